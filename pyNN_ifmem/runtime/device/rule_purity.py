"""Copies of a user's functions that can reach nothing but numbers, arithmetic and each other.

Such a copy has no side effects, so calling it once shows all that the function does in a run.
"""

import builtins
import dis
import inspect
import math
import sys
from functools import cache, lru_cache
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .rule_tracing import NUMBERS, Untraceable

HARMLESS = (
    abs, float, getattr, int, max, min, pow, range, setattr,
    np.around, np.clip, np.full_like, np.ones_like, np.round, np.where, np.zeros_like,
)  # fmt: skip
IMPURE = ("STORE_GLOBAL", "DELETE_GLOBAL", "IMPORT_NAME", "SETUP_FINALLY", "SETUP_WITH")


@cache
def global_names(code: CodeType) -> frozenset[str]:
    """Return the global names that the code reads; raise if it can reach out in other ways."""
    names: set[str] = set()
    for step in dis.get_instructions(code):
        rebinds = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if rebinds or step.opname in IMPURE or getattr(code, "co_exceptiontable", None):
            raise Untraceable(f"{code.co_name} sets outer names, imports or catches exceptions")
        if step.opname == "LOAD_GLOBAL":
            names.add(step.argval)
    inner = [global_names(constant) for constant in code.co_consts if inspect.iscode(constant)]
    return frozenset(names.union(*inner))


class ReadOnly:
    """Stands in for a module, for a rule's class, or for the rule as `self`."""

    def __init__(self, original: object):
        object.__setattr__(self, "original", original)

    def __getattribute__(self, name: str) -> Any:
        original = object.__getattribute__(self, "original")
        if isinstance(original, ModuleType):
            return confined(getattr(original, name))
        kind = original if inspect.isclass(original) else type(original)
        if hasattr(kind, "__getattr__") or kind.__getattribute__ is not object.__getattribute__:
            raise Untraceable(f"{kind.__name__} works out its attributes itself")
        found = inspect.getattr_static(original, name)
        is_unbound = inspect.isclass(original) or name in vars(original)
        return member(found, None if is_unbound else self)

    def __setattr__(self, name: str, value: object) -> None:
        raise Untraceable(f"it sets self.{name}")


class SealedFunction:
    """Stands in for a function. It can be called, but its attributes cannot be used as memory."""

    def __init__(self, function: FunctionType):
        object.__setattr__(self, "function", function)

    def __call__(self, /, *arguments: object, **options: object) -> object:
        return self.function(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        raise Untraceable(f"it uses .{name} of a function")

    def __setattr__(self, name: str, value: object) -> None:
        raise Untraceable(f"it sets .{name} of a function")


class Super:
    """Stands in for super() without arguments, and finds them in the caller as that does."""

    def __init__(self) -> None:
        caller = sys._getframe(1)
        rule = caller.f_locals[caller.f_code.co_varnames[0]]
        classes = type(object.__getattribute__(rule, "original")).__mro__
        own = object.__getattribute__(caller.f_locals["__class__"], "original")
        self.found = rule, classes[classes.index(own) + 1 :]

    def __getattribute__(self, name: str) -> Any:
        rule, classes = object.__getattribute__(self, "found")
        for base in classes:
            if name in vars(base):
                return member(vars(base)[name], rule)
        raise AttributeError(name)


def member(found: object, rule: ReadOnly | None) -> object:
    """Return the confined copy of a class's attribute, bound to `rule` if it is a method."""
    if isinstance(found, staticmethod):
        return confined(found.__func__)
    if isinstance(found, FunctionType) and rule is not None:
        return MethodType(confined(found), rule)
    return confined(found)


stand_in_for_class: Any = lru_cache(256)(ReadOnly)  # one for each, so that `is` still holds


def confined(value: Any) -> Any:
    """Return the value, or a stand-in that can change nothing; raise if there is none."""
    is_math = inspect.isbuiltin(value) and value.__module__ == "math"
    is_numpys = isinstance(value, np.ufunc) and vars(np).get(value.__name__) is value
    is_constant = value is None or type(value) is str or type(value) in NUMBERS
    if is_math or is_numpys or is_constant or any(value is known for known in HARMLESS):
        return value
    if value is np or value is math:
        return ReadOnly(value)
    if value is super:
        return Super
    if inspect.isclass(value) and (hasattr(value, "on_pre") or hasattr(value, "on_post")):
        return stand_in_for_class(value)
    if not isinstance(value, FunctionType):
        name = getattr(value, "__name__", f"a {type(value).__name__} from outside")
        raise Untraceable(f"it uses {name}")
    scope = {
        name: confined(value.__globals__.get(name, getattr(builtins, name, ...)))
        for name in global_names(value.__code__)
    }
    cells = tuple(CellType(confined(cell.cell_contents)) for cell in value.__closure__ or ())
    copy = FunctionType(
        value.__code__, scope, None, tuple(map(confined, value.__defaults__ or ())), cells
    )
    copy.__kwdefaults__ = {k: confined(x) for k, x in (value.__kwdefaults__ or {}).items()}
    return SealedFunction(copy)
