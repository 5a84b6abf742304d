"""Finds the transistors of a user's process in files of SPICE model cards."""

import math
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ..exceptions import FileFormatError

ModelFiles = str | PathLike[str] | Sequence[str | PathLike[str]]

# A binned model has a card for each range of sizes: name.1, name.2 and so on.
CARD = re.compile(r"^[ \t]*\.model\s+(\S+?)(?:\.\d+)?[\s+]+([np]mos)\b", re.I | re.M)
SUBCIRCUIT = re.compile(r"^[ \t]*\.subckt\b.*?^[ \t]*\.ends\b", re.I | re.M | re.S)


class ModelCards(NamedTuple):
    """The files to include, the names of the two models, and the transistors' size in um."""

    paths: tuple[Path, ...]
    nmos: str
    pmos: str
    width: float
    length: float


def cards_in(path: Path) -> list[tuple[str, str]]:
    """Return the name and the type of each MOS model that including a file makes known."""
    text = path.read_text(encoding="latin-1").lower()
    if re.search(r"^[ \t]*\.endl\b", text, re.M):
        raise FileFormatError(
            f"{path} is a library with .lib sections, which cannot be included whole. Give a file "
            "with the .model cards of one corner."
        )
    return CARD.findall(SUBCIRCUIT.sub("", text))


def read_models(
    files: ModelFiles, *, nmos: str | None, pmos: str | None, size: tuple[float, float]
) -> ModelCards:
    """Return the two models of these files; `nmos` and `pmos` choose where there are several."""
    if len(size) != 2 or not all(0 < side < math.inf for side in size):
        raise ValueError(f"size must be a width and a length in um, such as (2, 2), not {size!r}.")
    listed = [files] if isinstance(files, str | PathLike) else files
    paths = tuple(Path(file).resolve() for file in listed)
    cards = [card for path in paths for card in cards_in(path)]
    where = ", ".join(map(str, paths)) or "an empty list of files"

    def choose(kind: str, wanted: str | None) -> str:
        names = sorted({name for name, own in cards if own == kind})
        if not names:
            raise FileFormatError(
                f"There is no card '.model <name> {kind}' outside a subcircuit in {where}. Give "
                "the files that hold the cards of both an nmos and a pmos transistor."
            )
        if wanted is None and len(names) == 1:
            return names[0]
        if wanted is None or wanted.lower() not in names:
            raise ValueError(
                f"The {kind} models in {where} are {', '.join(names)}. Choose one of them, as "
                f"with {kind}={names[0]!r}."
            )
        return wanted.lower()

    return ModelCards(paths, choose("nmos", nmos), choose("pmos", pmos), *size)
