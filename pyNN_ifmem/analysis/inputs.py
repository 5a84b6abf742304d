"""Digests of the values that a function reads: bound, enclosed and global ones.

They are the same in every process, so that a journal can tell whether it is a sweep's.
"""

import functools
import hashlib
import inspect
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pyNN import common

from .. import simulator

PLAIN = (bool, int, float, complex, str, bytes, range, Path, np.generic, type(None))
# They belong to a simulation of the caller's, which a job cannot use.
SIMULATED = (common.BasePopulation, common.Assembly, common.Projection, simulator.State)
LIBRARIES = (
    str(Path(__file__).parents[1]),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    site.getusersitepackages(),
)


def is_users(thing: ModuleType | type | FunctionType) -> bool:
    """Return whether a module, class or function comes from the user's code, not a library's."""
    name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    if name not in sys.modules or name == "__main__":
        return True
    path = getattr(sys.modules[name], "__file__", None)
    return path is not None and not path.startswith(LIBRARIES)


def names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that code names, in its inner functions too."""
    inner = [names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def read_by(function: FunctionType) -> dict[str, Any]:
    """Return a function's defaults, enclosed variables and globals, by name."""
    code, found = function.__code__, dict(vars(function))
    names = names_in(code)
    found |= {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not bound yet
            found[name] = cell.cell_contents
    for name, value in list(found.items()):
        if isinstance(value, ModuleType):
            del found[name]
            if is_users(value):
                found |= {f"{name}.{own}": vars(value)[own] for own in names & vars(value).keys()}
    arguments = code.co_varnames[: code.co_argcount]
    found |= zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    return found | (function.__kwdefaults__ or {})


def parts_of(value: Any) -> Mapping[str, Any] | None:
    """Return by name what a callable carries or reads; None if the value is something else."""
    if isinstance(value, functools.partial):
        bound = {f"argument {k + 1}": x for k, x in enumerate(value.args)} | value.keywords
        return {**(parts_of(value.func) or {"the function": value.func}), **bound, **vars(value)}
    if inspect.ismethod(value):
        return {**(parts_of(value.__func__) or {}), "self": value.__self__}
    if isinstance(value, FunctionType):
        return read_by(value) if is_users(value) else {}
    if isinstance(value, type):
        classes = [own for own in reversed(value.__mro__) if is_users(own)]
        members = {name: x for own in classes for name, x in vars(own).items()}
        return {name: x for name, x in members.items() if name[:2] != "__" or callable(x)}
    if isinstance(value, staticmethod | classmethod | property):
        return parts_of(getattr(value, "__func__", None) or getattr(value, "fget", None))
    return parts_of(value.__wrapped__) if hasattr(type(value), "cache_info") else None


def pieces(value: Any, enclosing: tuple[int, ...]) -> Iterator[str]:
    """Yield texts that tell a value from others. `enclosing` has the ids of what holds it."""
    yield type(value).__name__
    if id(value) in enclosing or isinstance(value, SIMULATED):
        return
    within = (*enclosing, id(value))
    if isinstance(value, PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype} {value.shape} {getattr(value, 'dimensionality', '')}"
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, Mapping):
        yield from sorted(digest(item, within) for item in value.items())
    elif isinstance(value, set | frozenset):
        yield from sorted(digest(element, within) for element in value)
    elif isinstance(value, list | tuple | np.ndarray):
        elements = value.flat if isinstance(value, np.ndarray) else value
        yield from (digest(element, within) for element in elements)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif (parts := parts_of(value)) is not None:
        yield getattr(value, "__qualname__", "")
        yield digest(parts, within)
    else:
        with suppress(TypeError, pickle.PicklingError):  # a lock or a file holds no value
            yield digest(contents(value), within)


def contents(value: object) -> Any:
    """Return what pickle would keep of an object, with its class."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return reduced
    _, *state = reduced
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in state)]


def digest(value: Any, enclosing: tuple[int, ...] = ()) -> str:
    return hashlib.sha256(repr(list(pieces(value, enclosing))).encode()).hexdigest()[:16]


def inputs_of(experiment: Callable) -> dict[str, str]:
    """Return a digest of each value that an experiment reads, but not of its code."""
    parts = parts_of(experiment)
    found = {"the experiment": experiment} if parts is None else dict(parts)
    digests = {
        name: digest(value, (id(experiment),) if parts else ()) for name, value in found.items()
    }
    return digests | {"the chip": simulator.session().options().chip.name}
