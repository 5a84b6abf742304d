"""Compiles one method of a user's rule with Numba; see Compiled in pyx/plasticity/callbacks.pyx."""

import logging
from collections.abc import Mapping
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from .rule_purity import ReadOnly
from .rule_tracing import Term, Trace, Untraceable

logger = logging.getLogger("PyNN")


@cache
def numba_if_there() -> Any:
    try:
        import numba
    except ImportError as error:
        logger.info("Rules run in Python, since Numba cannot be imported: %s", error)
        return None
    return None if numba.config.DISABLE_JIT else numba


@lru_cache(256)
def compiled(source: str) -> Any:
    numba, scope = numba_if_there(), {"np": np}
    exec(source, scope)
    pointer, real = numba.types.CPointer, numba.float64
    signature = numba.void(
        numba.int64, pointer(numba.int32), real, pointer(pointer(real)), pointer(real)
    )
    return numba.cfunc(signature, error_model="numpy")(scope["respond"])


def traced(rule: Any, method: str, columns: Mapping[str, Floats]) -> tuple[str, list[float]]:
    """The source for one method, and the constants that it reads from the last column."""
    trace, numbers = Trace(), {name: k for k, name in enumerate(columns)}

    def read(name: str) -> Term:
        place = "synapse" if columns[name].size > 1 else "0"
        return Term(trace, trace.name(f"columns[{numbers[name]}][{place}]"))

    now = Term(trace, "now", is_array=False)
    view = SimpleNamespace(
        t=now,
        elapsed=now - read(" latest"),
        w=read(" weight") / read(" w_max"),
        **{n: read(n) if columns[n].size > 1 else columns[n][0] for n in rule.default_parameters},
        **{name: read(name) for name in rule.state},
    )
    change = getattr(ReadOnly(rule), method)(view)
    values = [*(getattr(view, n) for n in rule.state), now, 0.0 if change is None else change]
    results = [trace.term(value) for value in values]
    if any(term.mask for term in results):
        raise Untraceable("it gives values for some of the synapses only")
    body = [
        "synapse = synapses[i]",
        *(f"{name} = {expression}" for expression, name in trace.variables.items()),
        *(f"results[{len(results)} * i + {k}] = {term.name}" for k, term in enumerate(results)),
    ]
    head = [
        "def respond(size, synapses, now, columns, results):",
        f"constants = columns[{len(columns)}]",
        "for i in range(size):",
    ]
    return "\n        ".join(["\n    ".join(head), *body]), trace.constants


def compile_method(rule: Any, method: str, columns: Mapping[str, Floats]) -> tuple[Any, Floats]:
    """The function, or None if the method must run in Python; and its constants."""
    try:
        with np.errstate(all="ignore"):
            source, constants = traced(rule, method, columns)
        return compiled(source) if numba_if_there() else None, np.array(constants)
    except Exception as error:  # if it is the rule's own, Python meets it again and reports it
        logger.info("%s.%s runs in Python: %s", type(rule).__name__, method, error)
        return None, np.empty(0)
