"""The container of saved work: a zip of named NumPy arrays and a JSON header, without pickles."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._util.arrays import Array
from .text_tables import FileFormatError

Path_ = str | os.PathLike[str]
HEADER = "header"


@contextmanager
def replacing(path: Path_) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    path: Path_, kind: str, version: int, header: dict[str, Any], arrays: dict[str, Array]
) -> None:
    preface = {"format": f"pyNN_ifmem {kind}", "version": version, "arrays": sorted(arrays)}
    text = np.frombuffer(json.dumps(preface | header).encode(), np.uint8)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in {HEADER: text, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(path: Path_, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. `version` is the newest that this release knows."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if damaged := archive.testzip():
                    raise ValueError(f"the checksum of {damaged} is wrong")
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
            header = json.loads(arrays.pop(HEADER).tobytes())
            found, found_version = header["format"], header["version"]
            if missing := set(header["arrays"]) - arrays.keys():
                raise ValueError(f"it lacks {', '.join(sorted(missing))}")
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            ValueError,
            OSError,
            RuntimeError,
        ) as error:
            raise FileFormatError(
                f"{path} is damaged, or is no {kind} of pyNN_ifmem: {error}. Use an intact copy."
            ) from None
    if found != f"pyNN_ifmem {kind}":
        raise FileFormatError(f"{path} is a {found}, not a {kind}. Give the other file.")
    if found_version > version:
        raise FileFormatError(
            f"{path} has format version {found_version}, and this release reads up to {version}. "
            "Upgrade pyNN_ifmem."
        )
    return header, arrays
