"""Turns a user's rule into straight-line code, by calling it with terms in place of arrays.

A term stands for one synapse's value. Whatever looks across synapses, or asks for a value in
order to branch on it, raises Untraceable.
"""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

OPERATORS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}",
    "true_divide": "{} / {}", "negative": "-{}", "positive": "{}", "square": "{0} * {0}",
    "heaviside": "0.0 if {0} < 0 else 1.0 if {0} > 0 else {1} if {0} == 0 else np.nan",
}  # fmt: skip
FUNCTIONS = {
    "absolute", "arccos", "arccosh", "arcsin", "arcsinh", "arctan", "arctan2", "arctanh", "cbrt",
    "ceil", "copysign", "cos", "cosh", "deg2rad", "degrees", "exp", "exp2", "expm1", "fabs",
    "float_power", "floor", "floor_divide", "fmax", "fmin", "fmod", "hypot", "log", "log10",
    "log1p", "log2", "logaddexp", "logaddexp2", "maximum", "minimum", "power", "rad2deg", "radians",
    "reciprocal", "remainder", "rint", "sign", "sin", "sinh", "sqrt", "tan", "tanh", "trunc",
}  # fmt: skip
# Truth values are held as 0.0 and 1.0.
CONDITIONS = {
    "less": "{} < {}", "less_equal": "{} <= {}", "greater": "{} > {}", "greater_equal": "{} >= {}",
    "equal": "{} == {}", "not_equal": "{} != {}", "isfinite": "np.isfinite({})",
    "isnan": "np.isnan({})", "isinf": "np.isinf({})", "logical_not": "{} == 0",
    "logical_and": "({} != 0) & ({} != 0)", "logical_or": "({} != 0) | ({} != 0)",
    "logical_xor": "({} != 0) != ({} != 0)",
}  # fmt: skip
ON_TRUTHS = {
    "bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
    "invert": "logical_not", "multiply": "logical_and", "add": "logical_or",
    "minimum": "logical_and", "maximum": "logical_or",
}  # fmt: skip


class Untraceable(Exception):
    pass


@dataclass
class Trace:
    """The expressions so far, each with its variable, and the numbers that they refer to."""

    variables: dict[str, str] = field(default_factory=dict)
    constants: list[float] = field(default_factory=list)

    def name(self, expression: str) -> str:
        return self.variables.setdefault(expression, f"v{len(self.variables)}")

    def term(self, value: Any) -> "Term":
        """A number is read when the code runs, so another value needs no new code."""
        if isinstance(value, Term):
            return value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if not isinstance(value, Real | np.bool_):
            raise Untraceable(f"it computes with a {type(value).__name__}")
        self.constants.append(float(value))
        name = self.name(f"constants[{len(self.constants) - 1}]")
        return Term(self, name, is_array=False, is_truth=isinstance(value, bool | np.bool_))

    def combine(self, template: str, values: Any, is_truth: bool = False) -> "Term":
        terms = [self.term(value) for value in values]
        masks = {term.mask for term in terms if term.is_array}
        if len(masks) > 1:
            raise Untraceable("it combines different selections of the synapses")
        name = self.name(template.format(*(term.name for term in terms)))
        return Term(self, name, bool(masks), is_truth, masks.pop() if masks else None)


class Term(NDArrayOperatorsMixin):
    def __init__(
        self, trace: Trace, name: str, is_array: bool = True, is_truth: bool = False,
        mask: str | None = None,
    ):  # fmt: skip
        self.trace, self.name, self.mask = trace, name, mask
        self.is_array, self.is_truth = is_array, is_truth

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any
    ) -> "Term":
        if method != "__call__" or options:
            raise Untraceable(f"it calls {ufunc.__name__}.{method} with {options}")
        name = ufunc.__name__
        if name == "power" and type(inputs[1]) is int and inputs[1] == 2:
            name, inputs = "square", inputs[:1]
        terms = [self.trace.term(value) for value in inputs]
        are_truths = all(term.is_truth for term in terms)
        if are_truths and (name.startswith("bitwise") or any(term.is_array for term in terms)):
            name = ON_TRUTHS.get(name, name)  # Python's own True counts as the integer 1
        if name in CONDITIONS:
            result = self.trace.combine(f"1.0 * ({CONDITIONS[name]})", terms, is_truth=True)
        elif are_truths or not (name in OPERATORS or name in FUNCTIONS):
            raise Untraceable(f"it applies np.{name}" + " to truth values" * are_truths)
        else:
            call = f"np.{name}({', '.join(['{}'] * len(terms))})"
            result = self.trace.combine(OPERATORS.get(name, call), terms)
        if out is None or not out[0].is_array:  # `+=` gives a number anew, and changes an array
            return result
        if out[0].mask != result.mask or out[0].is_truth > result.is_truth:
            raise Untraceable("it writes into an array of another size or type")
        out[0].name = result.name
        return out[0]

    def __array_function__(self, function: Any, types: Any, values: Any, options: Any) -> "Term":
        filling = {np.zeros_like: [0.0], np.ones_like: [1.0], np.full_like: values[1:2]}
        if function is np.where and len(values) == 3:
            terms = [self.trace.term(value) for value in values]
            is_truth = terms[1].is_truth and terms[2].is_truth
            return self.trace.combine("{1} if {0} != 0 else {2}", terms, is_truth)
        if function is np.clip and values:
            bounds = {name.removeprefix("a_"): value for name, value in options.items()}
            return self.trace.term(values[0]).clip(*values[1:], **bounds)
        if function in (np.round, np.around) and values:
            return self.trace.term(values[0]).round(*values[1:], **options)
        if function in filling and len(values) < 3 and not (options or self.is_truth):
            return self.trace.combine("{1}", [self, *filling[function]])
        raise Untraceable(f"it calls {function.__name__}")

    def clip(self, min: Any = None, max: Any = None) -> "Term":
        raised: Any = self.copy() if min is None else np.maximum(self, min)
        clipped: Any = raised if max is None else np.minimum(raised, max)
        return clipped

    def round(self, decimals: int = 0) -> "Term":
        if decimals < 0:
            raise Untraceable("it rounds to a negative number of decimals")
        return self.trace.combine("np.rint({0} * {1}) / {1}", [self, 10.0**decimals])

    def __getattr__(self, name: str) -> NoReturn:
        """An AttributeError would let getattr() take its default, where an array has a value."""
        kind = AttributeError if name.startswith("__") else Untraceable
        raise kind(f"it uses .{name} of an array")

    def copy(self) -> "Term":
        return Term(self.trace, self.name, self.is_array, self.is_truth, self.mask)

    def astype(self, kind: Any) -> "Term":
        if kind is not float:
            raise Untraceable(f"it converts to {kind}")
        return Term(self.trace, self.name, self.is_array, False, self.mask)

    def _selection(self, key: Any) -> str | None:
        if self.is_array and self.mask is None:
            if isinstance(key, Term) and key.is_truth and key.is_array and key.mask is None:
                return key.name
            if isinstance(key, slice) and key == slice(None):
                return None
        raise Untraceable("it picks synapses by their place")

    def __getitem__(self, key: Any) -> "Term":
        mask = self._selection(key)
        return self if mask is None else Term(self.trace, self.name, True, self.is_truth, mask)

    def __setitem__(self, key: Any, value: Any) -> None:
        mask, term = self._selection(key), self.trace.term(value)
        if (term.is_array and term.mask != mask) or self.is_truth > term.is_truth:
            raise Untraceable("it writes into an array of another size or type")
        self.name = (
            self.trace.name(f"{term.name} if {mask} != 0 else {self.name}") if mask else term.name
        )

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("it needs the values themselves, as `if` does")

    __bool__ = __float__ = __array__ = __iter__ = _refuse
