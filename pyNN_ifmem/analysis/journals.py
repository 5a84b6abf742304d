"""A sweep's journal: a title, and then a line of JSON for each job that has ended."""

import functools
import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..exceptions import FileFormatError, listed, warn_user
from ..fidelity import Fidelity
from ..formats.archives import replacing
from .inputs import inputs_of

Row = dict[str, Any]
VERSION = 1
DEEPEST = 6  # levels of an argument that are looked at
FIXED = (bool, int, float, str, tuple, np.generic, np.ndarray, type(None))


def as_json(value: Any) -> str:
    """Return a value as JSON, with NumPy's arrays and numbers as lists and plain ones."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError(f"A sweep keeps numbers, strings, lists and dicts, not {value!r}.")

    return json.dumps(value, default=convert)


def key_of(job: Row) -> str:
    """Return what a job is known by, whatever the order of its parameters."""
    return as_json(dict(sorted(job.items())))


def fingerprint(value: Any, depth: int = 0) -> Any:
    """Return what tells a value from another, in a form that is the same in every process."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [list(value.shape), hashlib.sha256(value.tobytes()).hexdigest()[:16]]
    if isinstance(value, FIXED) and not isinstance(value, tuple | np.ndarray):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if depth > DEEPEST:
        return type(value).__name__
    if isinstance(value, dict):
        return {str(key): fingerprint(x, depth + 1) for key, x in value.items()}
    if isinstance(value, list | tuple | np.ndarray | set | frozenset):
        parts = [fingerprint(x, depth + 1) for x in value]
        return sorted(parts, key=str) if isinstance(value, set | frozenset) else parts
    if isinstance(value, functools.partial) or hasattr(value, "__qualname__"):
        return [name_of(value), bound_values(value, depth + 1)]
    if hasattr(value, "__dict__"):
        return [type(value).__name__, fingerprint(vars(value), depth + 1)]
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


def name_of(experiment: Callable) -> str:
    return str(getattr(getattr(experiment, "func", experiment), "__qualname__", ""))


def bound_values(experiment: Any, depth: int = 0) -> Row:
    """Return the values that an experiment carries. Its code is left out, so it can be mended."""
    if isinstance(experiment, functools.partial):
        own = dict(enumerate(experiment.args)) | experiment.keywords
        return bound_values(experiment.func, depth) | fingerprint(own, depth)
    code, found = getattr(experiment, "__code__", None), {}
    if code is None:
        return (
            {} if hasattr(experiment, "__qualname__") else {"self": fingerprint(experiment, depth)}
        )
    if hasattr(experiment, "__self__"):
        found["self"] = experiment.__self__
    names = code.co_varnames[: code.co_argcount]
    found |= zip(names[::-1], (experiment.__defaults__ or ())[::-1], strict=False)
    found |= experiment.__kwdefaults__ or {}
    for name, cell in zip(code.co_freevars, experiment.__closure__ or (), strict=True):
        if isinstance(cell.cell_contents, FIXED) or callable(cell.cell_contents):
            found[name] = cell.cell_contents
    if experiment.__name__ == "<lambda>":  # which is no name
        found["lambda"] = code.co_names, [x for x in code.co_consts if isinstance(x, FIXED)]
    return dict(fingerprint(found, depth))


def title_of(experiment: Callable, fidelity: Fidelity) -> Row:
    """Return a journal's first line, which says what sweep it belongs to."""
    return {
        "sweep": name_of(experiment),
        "fidelity": vars(fidelity),
        "version": VERSION,
        "arguments": bound_values(experiment),
        "inputs": inputs_of(experiment),
    }


def read_entries(path: Path) -> list[Row]:
    """Return a journal's title and entries, without a last line that was cut short."""
    try:
        *lines, _ = path.read_text(encoding="utf-8").split("\n")
        title, *entries = [json.loads(line) for line in lines]
        if not isinstance(title["fidelity"], dict) or "sweep" not in title:
            raise ValueError("it has no title")
        if not all(isinstance(e["job"], dict) and e.keys() >= {"result", "error"} for e in entries):
            raise ValueError("a line is not that of a job")
    except (ValueError, LookupError, TypeError):
        raise FileFormatError(
            f"{path} is no journal of a sweep, or is damaged. Name another file."
        ) from None
    return [title, *entries]


def require_same_sweep(path: Path, found: Row, title: Row) -> None:
    """Raise FileFormatError unless a journal's title is this sweep's; warn if it does not say."""
    # An older journal lacks the switches that came later, the arguments and the inputs.
    known = title | found | {"fidelity": vars(Fidelity()) | found["fidelity"]}
    for name in ("sweep", "fidelity", "version", "arguments"):
        if known[name] != title[name]:
            raise FileFormatError(
                f"{path} is the journal of another sweep: there {name!r} is {known[name]}, and "
                f"here it is {title[name]}. Name another file."
            )
    before, after = known["inputs"], found.get("inputs_afterwards", {})
    for name, digest in title["inputs"].items():
        if name in before and digest not in (before[name], after.get(name)):
            raise FileFormatError(
                f"{path} is the journal of another sweep: {name} was not the same there. Name "
                "another file."
            )
    if "arguments" not in found and title["arguments"]:
        warn_user(
            f"{path} does not say with which arguments it was made, and they are taken to be "
            f"{title['arguments']}. If they were others, name another file."
        )
    elif "inputs" not in found and (unknown := sorted(title["inputs"].keys() - {"the chip"})):
        warn_user(
            f"{path} is from an earlier release, and does not say what these were: "
            f"{listed(unknown, 5)}. If any has changed, name another file."
        )


def write_entries(path: Path, entries: list[Row]) -> None:
    with replacing(path) as file:
        file.write("".join(as_json(entry) + "\n" for entry in entries).encode())


def append_entry(path: Path, entry: Row) -> None:
    """Add a line to a journal. If the disk is full, leave the journal as it was."""
    size = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write((as_json(entry) + "\n").encode())
    except OSError as error:
        with suppress(OSError):  # read_entries() also passes over a line that is cut short
            os.truncate(path, size)
        raise OSError(
            error.errno,
            f"{path} cannot be written: {error.strerror}. The jobs in it are kept. Make room, and "
            "start the sweep again to do the rest.",
        ) from None


def open_journal(path: Path, title: Row) -> dict[str, Row]:
    """Begin a journal or check that it is this sweep's, and return the jobs that succeeded."""
    found, *entries = read_entries(path) if path.exists() and path.stat().st_size else [title]
    require_same_sweep(path, found, title)
    inputs = title["inputs"] | found.get("inputs", {})
    write_entries(path, [found | title | {"inputs": inputs}, *entries])
    return {key_of(entry.pop("job")): entry for entry in entries if not entry["error"]}


def close_journal(path: Path, experiment: Callable) -> None:
    """Note the inputs that the experiment has itself changed, such as a count of its calls."""
    title, *entries = read_entries(path)
    changed = {
        name: digest
        for name, digest in inputs_of(experiment).items()
        if digest != title["inputs"].get(name)
    }
    if changed != title.get("inputs_afterwards", {}):
        write_entries(path, [title | {"inputs_afterwards": changed}, *entries])
