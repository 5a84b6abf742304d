"""Turns a user's rule into straight-line code, by calling it with symbols in place of arrays.

A symbol stands for one synapse's value. Whatever looks across synapses, or asks for a value in
order to branch on it, raises Untraceable. The code computes in doubles alone, so whatever NumPy or
Python would compute differently, in integers or truth values, raises it too.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Numba's own np.floor_divide and np.remainder differ from NumPy's; its operators do not.
OPERATORS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}",
    "true_divide": "{} / {}", "negative": "-{}", "positive": "{}", "square": "{0} * {0}",
    "floor_divide": "{0} // {1} if {1} != 0 else {0} / {1}",
    "remainder": "{0} % {1} if {1} != 0 else np.nan", "sign": "np.sign({}) + 0.0",
    "heaviside": "0.0 if {0} < 0 else 1.0 if {0} > 0 else {1} if {0} == 0 else np.nan",
}  # fmt: skip
FUNCTIONS = {
    "absolute", "arccos", "arccosh", "arcsin", "arcsinh", "arctan", "arctan2", "arctanh", "cbrt",
    "ceil", "copysign", "cos", "cosh", "deg2rad", "degrees", "exp", "exp2", "expm1", "fabs",
    "float_power", "floor", "fmax", "fmin", "fmod", "hypot", "log", "log10", "log1p", "log2",
    "logaddexp", "logaddexp2", "maximum", "minimum", "power", "rad2deg", "radians", "reciprocal",
    "rint", "sin", "sinh", "sqrt", "tan", "tanh", "trunc",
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
# The types of numbers whose arithmetic the code can follow, each with its dtype.
NUMBERS: dict[type, type] = {
    bool: bool, np.bool_: bool, int: int, np.int64: int, float: float, np.float64: float,
}  # fmt: skip
LARGEST_INTEGER = 2**32  # sums of these stay exact in a double


class Untraceable(Exception):
    """The method must run in Python. The message says why."""


@dataclass
class Trace:
    """The expressions so far, each with its variable, and the numbers that they refer to."""

    variables: dict[str, str] = field(default_factory=dict)
    constants: list[float] = field(default_factory=list)

    def variable(self, expression: str) -> str:
        """Return the name of the variable that holds this expression."""
        return self.variables.setdefault(expression, f"v{len(self.variables)}")

    def symbol(self, value: object) -> "Symbol":
        """Return the value as a symbol.

        A number is read when the code runs, so another value needs no new code.
        """
        if isinstance(value, Symbol):
            return value
        number: Any = value[()] if type(value) is np.ndarray and value.ndim == 0 else value
        dtype = NUMBERS.get(type(number))
        if dtype is None:
            raise Untraceable(f"it computes with a {type(number).__name__}")
        if dtype is int and abs(number) > LARGEST_INTEGER:
            raise Untraceable(f"it computes with the large integer {number}")
        self.constants.append(float(number))
        name = self.variable(f"constants[{len(self.constants) - 1}]")
        return Symbol(self, name, is_array=False, number_type=dtype)

    def combine(self, template: str, values: Iterable[object], number_type: type) -> "Symbol":
        """Return the symbol for the template, filled in with these values."""
        symbols = [self.symbol(value) for value in values]
        masks = {symbol.mask for symbol in symbols if symbol.is_array}
        if len(masks) > 1:
            raise Untraceable("it combines different selections of the synapses")
        name = self.variable(template.format(*(symbol.name for symbol in symbols)))
        mask = next(iter(masks), None)
        return Symbol(self, name, is_array=bool(masks), number_type=number_type, mask=mask)

    def apply(self, name: str, inputs: tuple[object, ...]) -> "Symbol":
        """Return the symbol for the result of NumPy's element-wise function of this name."""
        if name == "power" and type(inputs[1]) is int and inputs[1] == 2:
            name, inputs = "square", inputs[:1]
        symbols = [self.symbol(value) for value in inputs]
        types = {symbol.number_type for symbol in symbols}
        has_array = any(symbol.is_array for symbol in symbols)
        if not has_array and can_raise_in_python(name, inputs):
            raise Untraceable(f"it applies {name} to s.t, where Python and NumPy differ")
        if types == {bool} and (has_array or name.startswith("bitwise")):
            name = ON_TRUTHS.get(name, name)  # Python's own True counts as the integer 1
        if name in CONDITIONS:
            return self.combine(f"1.0 * ({CONDITIONS[name]})", symbols, bool)
        is_division = name in ("divide", "true_divide") and int in types
        if name in FUNCTIONS and float in types:
            return self.combine(f"np.{name}({', '.join('{}' for _ in symbols)})", symbols, float)
        if name in OPERATORS and (float in types or is_division):
            return self.combine(OPERATORS[name], symbols, float)
        is_sum = name in ("add", "subtract", "negative") and int in types
        if is_sum or (name == "multiply" and types == {bool, int}):
            return self.combine(f"{OPERATORS[name]} + 0.0", symbols, int)  # no integer is -0.0
        raise Untraceable(f"it applies np.{name} to {sorted(t.__name__ for t in types)}")


def can_raise_in_python(name: str, inputs: tuple[object, ...]) -> bool:
    """Return whether Python's floats can raise or turn complex here, where NumPy's do not."""
    if name in ("divide", "true_divide", "floor_divide", "remainder"):
        return isinstance(inputs[1], Symbol) or inputs[1] == 0
    return name == "power"


@dataclass(eq=False, repr=False)
class Symbol(NDArrayOperatorsMixin):
    """Stands in for an array with a value per synapse, or for a single number such as s.t."""

    trace: Trace
    name: str  # of its variable in the code
    is_array: bool = True
    number_type: type = float  # or int, or bool
    mask: str | None = None  # the variable that selects its synapses, if it has only some

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, out: Any = None, **options: object
    ) -> "Symbol":
        if method != "__call__" or options:
            raise Untraceable(f"it calls {ufunc.__name__}.{method} with {list(options)}")
        result = self.trace.apply(ufunc.__name__, inputs)
        if out is None:
            return result
        target: Symbol = out[0]
        target._require_writable(result, result.mask == target.mask)
        target.name = result.name
        return target

    def __array_function__(
        self, function: Callable, types: object, values: tuple, options: dict[str, Any]
    ) -> "Symbol":
        filling = {np.zeros_like: (0.0,), np.ones_like: (1.0,), np.full_like: values[1:2]}
        if function is np.where and len(values) == 3:
            symbols = [self.trace.symbol(value) for value in values]
            widest = max((s.number_type for s in symbols[1:]), key=[bool, int, float].index)
            return self.trace.combine("{1} if {0} != 0 else {2}", symbols, widest)
        if function is np.clip and values:
            bounds = {name.removeprefix("a_"): value for name, value in options.items()}
            return self.trace.symbol(values[0])._clipped(*values[1:], **bounds)
        if function in (np.round, np.around) and values:
            return self.trace.symbol(values[0])._rounded(*values[1:], **options)
        is_plain = self.is_array and self.number_type is float and not options
        if function in filling and len(values) < 3 and is_plain:
            return self.trace.combine("{1}", [self, *filling[function]], float)
        raise Untraceable(f"it calls {function.__name__}")

    def _clipped(self, min: object = None, max: object = None) -> "Symbol":
        raised = replace(self) if min is None else self.trace.apply("maximum", (self, min))
        return raised if max is None else self.trace.apply("minimum", (raised, max))

    def _rounded(self, decimals: int = 0) -> "Symbol":
        if type(decimals) is not int or not 0 <= decimals <= 15 or self.number_type is not float:
            raise Untraceable("it rounds integers, or to an unusual number of decimals")
        return self.trace.combine("np.rint({0} * {1}) / {1}", [self, 10.0**decimals], float)

    def _converted(self, number_type: type) -> "Symbol":
        if number_type is not float:
            raise Untraceable(f"it converts to {number_type}")
        return replace(self, number_type=float)

    def __getattr__(self, name: str) -> Callable[..., "Symbol"]:
        """Return one of the methods of an array that can be traced.

        An AttributeError would let getattr() take its default, where an array has a value.
        """
        if name.startswith("__"):
            raise AttributeError(name)
        methods: dict[str, Callable[..., Symbol]] = {
            "clip": self._clipped,
            "round": self._rounded,
            "astype": self._converted,
            "copy": lambda: replace(self),
        }
        if not self.is_array or name not in methods:
            raise Untraceable(f"it uses .{name} of an array or a number")
        return methods[name]

    def _require_writable(self, value: "Symbol", fits: bool) -> None:
        """Raise unless this is an array of the value's size, which can hold it unchanged."""
        holds = self.number_type is float or self.number_type is value.number_type is bool
        if not (self.is_array and fits and holds):
            raise Untraceable("it writes into a number, or an array of another size or type")

    def _selection(self, key: object) -> str | None:
        """Return the variable of the mask that the key is, or None for `[:]`."""
        if self.is_array and self.mask is None:
            if isinstance(key, Symbol) and key.number_type is bool:
                if key.is_array and key.mask is None:
                    return key.name
            elif isinstance(key, slice) and key == slice(None):
                return None
        raise Untraceable("it picks synapses by their place")

    def __getitem__(self, key: object) -> "Symbol":
        mask = self._selection(key)
        return self if mask is None else replace(self, mask=mask)

    def __setitem__(self, key: object, value: object) -> None:
        mask, symbol = self._selection(key), self.trace.symbol(value)
        self._require_writable(symbol, not symbol.is_array or symbol.mask == mask)
        if mask is None:
            self.name = symbol.name
        else:
            self.name = self.trace.variable(f"{symbol.name} if {mask} != 0 else {self.name}")

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable("it needs the values themselves, as `if` does")

    __bool__ = __float__ = __array__ = __iter__ = __repr__ = _refuse
