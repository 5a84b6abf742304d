"""Compiles one method of a user's rule with Numba; see Compiled in pyx/plasticity/callbacks.pyx."""

import logging
from collections.abc import Mapping
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from .rule_purity import ReadOnly
from .rule_tracing import Symbol, Trace, Untraceable

logger = logging.getLogger("PyNN")
# The columns besides the rule's own state and parameters. No name of a user's has a space.
LATEST, WEIGHT, W_MAX = " latest", " weight", " w_max"


class TracedMethod(NamedTuple):
    """The source of a function, and the constants that it reads from its last column."""

    source: str
    constants: Floats


@cache
def numba_if_there() -> Any:
    """Return the module, or None if it is missing or switched off."""
    try:
        import numba
    except ImportError as error:
        logger.info("Rules run in Python, since Numba cannot be imported: %s", error)
        return None
    return None if numba.config.DISABLE_JIT else numba


@lru_cache(256)
def compiled(source: str) -> object:
    """Return the C function for this source."""
    numba, scope = numba_if_there(), {"np": np}
    exec(source, scope)
    pointer, real = numba.types.CPointer, numba.float64
    signature = numba.void(
        numba.int64, pointer(numba.int32), real, pointer(pointer(real)), pointer(real)
    )
    return numba.cfunc(signature, error_model="numpy")(scope["respond"])


def traced(rule: Any, method: str, columns: Mapping[str, Floats]) -> TracedMethod:
    """Call one method with symbols and return its code, or raise if it must run in Python."""
    if set(np.geterr().values()) - {"ignore", "warn", "print"}:
        raise Untraceable("np.seterr() asks NumPy to act on errors of arithmetic")
    trace = Trace()
    numbers = {name: k for k, name in enumerate(columns)}

    def read(name: str) -> Symbol:
        place = "synapse" if columns[name].size > 1 else "0"
        return Symbol(trace, trace.variable(f"columns[{numbers[name]}][{place}]"))

    now = Symbol(trace, "now", is_array=False)
    view = SimpleNamespace(
        t=now,
        elapsed=now - read(LATEST),
        w=read(WEIGHT) / read(W_MAX),
        **{n: read(n) if columns[n].size > 1 else columns[n][0] for n in rule.default_parameters},
        **{name: read(name) for name in rule.state},
    )
    with np.errstate(all="ignore"):
        change = getattr(ReadOnly(rule), method)(view)
    values = [*(getattr(view, n) for n in rule.state), now, 0.0 if change is None else change]
    results = [trace.symbol(value) for value in values]
    if any(result.mask for result in results):
        raise Untraceable("it gives values for some of the synapses only")
    head = [
        "def respond(size, synapses, now, columns, results):",
        f"constants = columns[{len(columns)}]",
        "for i in range(size):",
    ]
    body = [
        "synapse = synapses[i]",
        *(f"{name} = {expression}" for expression, name in trace.variables.items()),
        *(f"results[{len(results)} * i + {k}] = {x.name}" for k, x in enumerate(results)),
    ]
    source = "\n        ".join(["\n    ".join(head), *body])
    return TracedMethod(source, np.array(trace.constants))
