"""The code of a script or a Jupyter notebook, and running it as the main program."""

import ast
import json
import linecache
import re
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

# IPython's commands that only wrap Python code, and those that cannot change a result.
WRAPPERS = ("time", "timeit", "capture", "prun")
HARMLESS = ("matplotlib", "config", "load_ext", "reload_ext", "autoreload", "pip", "conda")
COMMAND = re.compile(r"(?P<indent>\s*)(?:\w+\s*=\s*)?(?P<mark>%%?|!)(?P<name>\w*)(?P<rest>.*)")


class Cell(NamedTuple):
    """A whole script, or one code cell of a notebook."""

    name: str  # as tracebacks and warnings show it
    tree: ast.Module


def without_commands(text: str, name: str) -> str:
    """Return a cell's code without IPython's commands, and warn of any that could matter."""
    lines = text.splitlines()
    for number, line in enumerate(lines):
        command = COMMAND.fullmatch(line)
        if command is None:
            continue
        is_magic = command["mark"] != "!"
        if not (is_magic and command["name"] in WRAPPERS + HARMLESS):
            warnings.warn_explicit(
                f"{name}: `{line.strip()}` needs IPython, and is skipped. If the network depends "
                "on it, write it in Python.",
                UserWarning,
                name,
                lineno=number + 1,
            )
            if command["mark"] == "%%":  # the cell is in another language
                return ""
        wraps_code = command["mark"] == "%" and command["name"] in WRAPPERS
        if wraps_code and command["rest"].strip():
            lines[number] = re.sub(r"%\w+(\s+-\w\s*\d*)*\s+", "", line, count=1)
        else:
            lines[number] = command["indent"] + "pass"
    return "\n".join(lines)


def read_cells(path: Path) -> list[Cell]:
    """Return the parsed code of a script, or of each code cell of a notebook."""
    if path.suffix != ".ipynb":
        return [Cell(str(path.absolute()), ast.parse(path.read_bytes(), path))]
    try:
        entries = json.loads(path.read_bytes())["cells"]
        texts = ["".join(entry["source"]) for entry in entries if entry["cell_type"] == "code"]
    except (ValueError, LookupError, TypeError):
        sys.exit(f"{path.name} is no Jupyter notebook of format 4. Save it again in Jupyter.")
    cells = []
    for number, text in enumerate(texts, 1):
        name = f"{path.name}, code cell {number}"
        linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
        try:
            tree = ast.parse(text, name)
        except SyntaxError:
            tree = ast.parse(without_commands(text, name), name)
        cells.append(Cell(name, tree))
    return cells


def run_as_main(path: Path, cells: list[Cell]) -> None:
    """Run the cells in a new module `__main__`, which stays so for exit handlers and pickles."""
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__file__ = str(path.absolute())
    if path.suffix == ".ipynb":
        vars(main)["display"] = print
    for cell in cells:
        exec(compile(cell.tree, cell.name, "exec", dont_inherit=True), vars(main))
