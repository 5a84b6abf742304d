"""The container of saved work: a zip of named NumPy arrays and a JSON header, without pickles."""

import errno
import json
import math
import os
import secrets
import shutil
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from pyNN.errors import InvalidDimensionsError, InvalidParameterValueError

from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Array
from .._util.memory import require_memory
from ..exceptions import FileFormatError

FilePath = str | os.PathLike[str]
HEADER = "header"
BEST_DEFLATION = 1032  # no deflated byte stands for more than so many
READ_HEADER = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
# How reading shows that a file does not hold what it should.
DAMAGE_ERRORS = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError,
    ArithmeticError, NotImplementedError, RecursionError, SyntaxError, tokenize.TokenError,
    InvalidParameterValueError, InvalidDimensionsError,
)  # fmt: skip


def replaceable(path: FilePath) -> Path:
    """Return the file that writing to `path` replaces, or raise if that is no ordinary file."""
    target = Path(os.path.realpath(path))  # a link stays, and what it points to is replaced
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is not an ordinary file, so it cannot be replaced. Name a file.")
    return target


@contextmanager
def drafting(path: FilePath) -> Iterator[Path]:
    """Yield the name for a new file, which replaces `path` once it is whole and on the disk."""
    target = replaceable(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written: there is no folder {target.parent}.")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part{target.suffix[:12]}")
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())  # some file systems report a full disk only now
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"{path} cannot be written: {error.strerror}. Any older file is as it was. Make room, "
            "or write to another disk.",
        ) from None
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield an open file, which replaces `path` only once it is complete and on the disk."""
    with drafting(path) as draft, draft.open("xb") as file:
        yield file


@atomic
def write_archive(
    path: FilePath, kind: str, version: int, header: dict[str, Any], arrays: dict[str, Array]
) -> None:
    """Write the arrays, and a header that also says which `kind` and `version` of file it is."""
    preface = {"format": f"pyNN_ifmem {kind}", "version": version, "arrays": sorted(arrays)}
    text = np.frombuffer(json.dumps(preface | header).encode(), np.uint8)
    with replacing(path) as file:
        archive = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        # One that is given up is not closed, since that can fail and hide the reason.
        undo.on_failure(setattr, archive, "fp", None)
        for name, array in {HEADER: text, **arrays}.items():
            member = archive.open(f"{name}.npy", "w", force_zip64=True)
            np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
            member.close()
        archive.close()


@contextmanager
def blaming(path: FilePath, kind: str, *further: type[Exception]) -> Iterator[None]:
    """Turn the errors that a file's contents cause, and any `further`, into a FileFormatError."""
    try:
        yield
    except FileFormatError:
        raise
    except (*DAMAGE_ERRORS, *further) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FileFormatError(
            f"{path} is damaged, or is no {kind} of pyNN_ifmem: {cause}. Use an intact copy."
        ) from error


def read_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    """Return one array, which is allocated only if the member is as long as its header says."""
    with archive.open(entry) as member:
        shape, _, dtype = READ_HEADER[np.lib.format.read_magic(member)](member)
        declared = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or declared != entry.file_size - member.tell():
            raise ValueError(f"{entry.filename} does not hold the {dtype} {shape} that it declares")
        member.seek(0)
        return np.lib.format.read_array(member)


def read_members(file: IO[bytes], path: FilePath) -> dict[str, Array]:
    """Return all arrays by name, unless the sizes that they declare are impossible or too large."""
    with zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
        size = os.fstat(file.fileno()).st_size
        total = sum(entry.file_size for entry in entries)
        methods = {entry.compress_type for entry in entries}
        if total > BEST_DEFLATION * size or methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError(f"its {size} bytes cannot hold the {total} that it declares")
        require_memory(total, f"Reading {path}", "Read it on a machine with more memory.")
        return {e.filename.removesuffix(".npy"): read_member(archive, e) for e in entries}


def read_archive(
    path: FilePath, kind: str, version: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays. `version` is the newest that this release knows."""
    with open(path, "rb") as file, blaming(path, kind, OSError, RuntimeError):
        arrays = read_members(file, path)
        header = json.loads(arrays.pop(HEADER).tobytes())
        found, found_version = header["format"], int(header["version"])
        if missing := set(header["arrays"]) - arrays.keys():
            raise ValueError(f"it lacks {', '.join(sorted(missing))}")
    if found != f"pyNN_ifmem {kind}":
        raise FileFormatError(f"{path} is a {found}, not a {kind}. Give the other file.")
    if found_version > version:
        raise FileFormatError(
            f"{path} has format version {found_version}, and this release reads up to {version}. "
            "Upgrade pyNN_ifmem."
        )
    return header, arrays
