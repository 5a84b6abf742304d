"""Connectors, with sPyNNaker's arguments in its order."""

import math
from copy import copy, deepcopy
from typing import Any

import numpy as np
from pyNN.connectors import IndexBasedExpression

import pyNN_ifmem as ifmem

from .._util.units import SYNAPSE_UNITS, WEIGHT_UNITS, plain
from .notices import warn_user
from .values import refuse_axes

REST = ("safe", "verbose", "callback")


class PositionalArguments:
    """Gives one of PyNN's connectors sPyNNaker's arguments; `verbose` is ignored."""

    positional: tuple[str, ...]

    def __init__(self, *values: Any, **options: Any):
        options |= zip(self.positional[: len(values)], values, strict=True)
        self.verbose = options.pop("verbose", False)
        if not isinstance(options.get("allow_self_connections", ""), str):
            options["allow_self_connections"] = bool(options["allow_self_connections"])
        if isinstance(options.get("n"), float | np.number):
            if abs(options["n"] - round(options["n"])) > 1e-3:  # as much as sPyNNaker forgives
                raise ValueError(
                    f"{type(self).__name__} has n={options['n']:g}. Give a whole number."
                )
            options["n"] = round(options["n"])
        super().__init__(**options)


class AllToAllConnector(PositionalArguments, ifmem.AllToAllConnector):
    positional = ("allow_self_connections", *REST)


class OneToOneConnector(PositionalArguments, ifmem.OneToOneConnector):
    positional = ("safe", "callback", "verbose")


class ArrayConnector(PositionalArguments, ifmem.ArrayConnector):
    positional = ("array", "safe", "callback", "verbose")


class CSAConnector(PositionalArguments, ifmem.CSAConnector):
    positional = ("cset", "safe", "callback", "verbose")


class FixedProbabilityConnector(PositionalArguments, ifmem.FixedProbabilityConnector):
    positional = ("p_connect", "allow_self_connections", "safe", "verbose", "rng", "callback")


class FixedNumberPreConnector(PositionalArguments, ifmem.FixedNumberPreConnector):
    positional = ("n", "allow_self_connections", "safe", "verbose", "with_replacement", "rng")


class FixedNumberPostConnector(PositionalArguments, ifmem.FixedNumberPostConnector):
    positional = FixedNumberPreConnector.positional


class FixedTotalNumberConnector(PositionalArguments, ifmem.FixedTotalNumberConnector):
    positional = ("n", "allow_self_connections", "with_replacement", "rng", *REST)


class DistanceDependentProbabilityConnector(
    PositionalArguments, ifmem.DistanceDependentProbabilityConnector
):
    positional = ("d_expression", "allow_self_connections", "n_connections", "rng", *REST)

    def __init__(self, *values: Any, **options: Any):
        options |= zip(self.positional[: len(values)], values, strict=True)
        if options.pop("n_connections", None) is not None:
            raise NotImplementedError(
                "n_connections is not supported, on SpiNNaker either. Leave it out."
            )
        refuse_axes(options.get("d_expression"))
        super().__init__(**options)


class IndexBasedProbabilityConnector(PositionalArguments, ifmem.IndexBasedProbabilityConnector):
    """`index_expression` is a function of i and j, or text such as "1 / (1 + abs(i - j))"."""

    positional = (
        "index_expression",
        "allow_self_connections",
        "rng",
        "safe",
        "callback",
        "verbose",
    )

    def __init__(self, index_expression: Any, *values: Any, **options: Any):
        class Expression(IndexBasedExpression):
            def __call__(self, i: Any, j: Any) -> Any:
                if callable(index_expression):
                    return index_expression(i, j)
                # The script's own code, as PyNN treats an expression of distance.
                return eval(
                    index_expression, vars(np) | {"numpy": np, "math": math, "i": i, "j": j}
                ) + 0 * (i + j)

        is_ready = isinstance(index_expression, IndexBasedExpression)
        super().__init__(index_expression if is_ready else Expression(), *values, **options)


class SmallWorldConnector(PositionalArguments, ifmem.SmallWorldConnector):
    positional = (
        "degree", "rewiring", "allow_self_connections", "n_connections", "rng", "safe", "callback",
        "verbose",
    )  # fmt: skip


class ExpandedConnector:
    """A connector that is turned into lists, once the sizes of both sides are known."""

    _weight_units: set[str]  # those in which it was given weights, if it takes any

    def _from_columns(self, pre: Any, post: Any, **values: Any) -> ifmem.FromListConnector:
        """Return the connector for these indices, with those of the values that are not None."""
        given = {name: column for name, column in values.items() if column is not None}
        table = ifmem.FromListConnector(np.column_stack([pre, post, *given.values()]), list(given))
        table._weight_units = getattr(self, "_weight_units", set())
        return table

    def tables(self, n_pre: int, n_post: int) -> dict[str | None, ifmem.FromListConnector]:
        """Return a FromListConnector for the projection's receptor (None), and any for others."""
        raise NotImplementedError


class ForgivingList:
    """Connections whose indices lie beyond a population are left out, with a warning."""

    def rows_to_leave_out(self, rows: Any, shape: tuple[int, int]) -> Any:
        beyond = (rows[:, :2] >= shape).any(axis=1)
        if beyond.any():
            warn_user(
                f"{beyond.sum()} connections of a list lie beyond its {shape[0]} sources or "
                f"{shape[1]} targets, and are left out, as on SpiNNaker. Take them out of the list."
            )
        return beyond


class FromFileConnector(ForgivingList, PositionalArguments, ifmem.FromFileConnector):
    __doc__ = ForgivingList.__doc__
    positional = ("file", "distributed", "safe", "callback", "verbose")


class FromListConnector(ForgivingList, ExpandedConnector, ifmem.FromListConnector):
    __doc__ = ForgivingList.__doc__

    def __init__(self, conn_list: Any, *values: Any, column_names: Any = None, **ignored: object):
        names = next((x for x in values if isinstance(x, list | tuple)), column_names)
        rows = conn_list if isinstance(conn_list, np.ndarray) else list(conn_list or [])
        super().__init__([tuple(row) for row in rows], names)

    def tables(self, n_pre: int, n_post: int) -> dict[str | None, ifmem.FromListConnector]:
        return {None: self}

    def get_extra_parameter_names(self) -> list[str] | None:
        """Return the names of the columns besides weight and delay, or None if there are none."""
        return [name for name in self.column_names if name not in ("weight", "delay")] or None

    def get_extra_parameters(self) -> Any:
        """Return those columns, or None."""
        names = self.get_extra_parameter_names()
        return names and self.conn_list[:, [2 + self.column_names.index(name) for name in names]]


def group_size(name: str, asked: int | None, n_pre: int, n_post: int) -> int:
    """Return the size of the groups; raise unless both sides divide into them alike."""
    if n_pre != n_post or n_pre % (asked or n_pre):
        raise ValueError(
            f"{name} cannot join {n_pre} to {n_post} cells in groups of {asked or n_pre}. Use "
            "equal sizes that are a multiple of n_neurons_per_group."
        )
    return asked or n_pre


class AllButMeConnector(ExpandedConnector):
    """Within each group, every cell reaches all others. `weights` are a group's, by source."""

    def __init__(
        self,
        n_neurons_per_group: int | None = None,
        weights: Any = None,
        *rest: object,
        **ignored: object,
    ):
        self.size = n_neurons_per_group
        self._weight_units = set()
        self.weights = plain(weights, WEIGHT_UNITS, "weights", on_unit=self._weight_units.add)

    def tables(self, n_pre: int, n_post: int) -> dict[str | None, ifmem.FromListConnector]:
        size = group_size("AllButMeConnector", self.size, n_pre=n_pre, n_post=n_post)
        pre, post = np.nonzero(~np.eye(size, dtype=bool))
        if self.weights is not None and np.size(self.weights) != pre.size:
            raise ValueError(
                f"AllButMeConnector has {np.size(self.weights)} weights. Give it {pre.size}."
            )
        firsts = np.arange(0, n_pre, size)[:, None]
        weights = None if self.weights is None else np.tile(np.ravel(self.weights), firsts.size)
        return {
            None: self._from_columns(
                (firsts + pre).ravel(), (firsts + post).ravel(), weight=weights
            )
        }


class OneToOneOffsetConnector(ExpandedConnector):
    """Within each group, cell i reaches cell i + offset; round the ends if `wrap` is true."""

    def __init__(
        self,
        offset: int,
        wrap: bool,
        n_neurons_per_group: int | None = None,
        *rest: object,
        **ignored: object,
    ):
        self.offset, self.wrap, self.size = offset, wrap, n_neurons_per_group

    def tables(self, n_pre: int, n_post: int) -> dict[str | None, ifmem.FromListConnector]:
        size = group_size("OneToOneOffsetConnector", self.size, n_pre=n_pre, n_post=n_post)
        pre = np.arange(n_pre)
        place = pre % size + self.offset
        kept = ((place >= 0) & (place < size)) | bool(self.wrap)
        return {None: self._from_columns(pre[kept], (pre - pre % size + place % size)[kept])}


class KernelConnector(ExpandedConnector):
    """Each target sees the sources around its place through one kernel. Shapes are rows, columns.

    Negative entries of the kernel go to the inhibitory receptor, in a projection of their own.
    """

    def __init__(
        self, shape_pre: Any, shape_post: Any, shape_kernel: Any, weight_kernel: Any = None,
        delay_kernel: Any = None, shape_common: Any = None, pre_sample_steps_in_post: Any = None,
        pre_start_coords_in_post: Any = None, post_sample_steps_in_pre: Any = None,
        post_start_coords_in_pre: Any = None, *rest: object, **ignored: object,
    ):  # fmt: skip
        def pair(value: Any, default: int) -> Any:
            return np.broadcast_to(default if value is None else value, 2)[:, None]

        def entries(name: str, given: Any) -> Any:
            kernel = plain(
                given, SYNAPSE_UNITS[name], f"{name}_kernel", on_unit=self._weight_units.add
            )
            if hasattr(kernel, "next"):
                return kernel.next(math.prod(shape_kernel))
            return None if kernel is None else np.broadcast_to(kernel, shape_kernel).ravel()

        self.shapes = tuple(shape_pre), tuple(shape_post), tuple(shape_kernel)
        self._weight_units = set()
        self.kernels = {
            "weight": entries("weight", weight_kernel),
            "delay": entries("delay", delay_kernel),
        }
        self.pre_step = pair(pre_sample_steps_in_post, default=1)
        self.pre_start = pair(pre_start_coords_in_post, default=0)
        self.post_step = pair(post_sample_steps_in_pre, default=1)
        self.post_start = pair(post_start_coords_in_pre, default=0)

    def with_kernels_of(self, synapse: Any) -> tuple["KernelConnector", Any]:
        """Return copies of both, with the synapse's arrays of the kernel's shape as kernels."""
        connector = copy(self)
        connector.kernels = dict(self.kernels)
        for name, kernel in self.kernels.items():
            given: Any = getattr(synapse, name, None)
            if kernel is None and np.shape(given) == self.shapes[2]:
                connector.kernels[name] = np.ravel(given)
                synapse = copy(synapse)
                vars(synapse)[name] = np.abs(given).max()  # the list's column overrides it
                if "parameter_space" in vars(synapse):
                    synapse.parameter_space = deepcopy(synapse.parameter_space)
                    synapse.parameter_space[name] = vars(synapse)[name]
        return connector, synapse

    def tables(self, n_pre: int, n_post: int) -> dict[str | None, ifmem.FromListConnector]:
        if (n_pre, n_post) != tuple(map(math.prod, self.shapes[:2])):
            raise ValueError(
                f"KernelConnector has the shapes {self.shapes[0]} and {self.shapes[1]}, and joins "
                f"{n_pre} to {n_post} cells. Make them agree."
            )
        limits, _, kernel = (np.array(shape)[:, None] for shape in self.shapes)
        post, entry = np.indices((n_post, kernel.prod())).reshape(2, -1)
        centre = self.post_start + np.unravel_index(post, self.shapes[1]) * self.post_step
        centre = -((self.pre_start - centre) // self.pre_step)
        place = centre + np.unravel_index(entry, self.shapes[2]) - kernel // 2
        kept = (
            (place >= 0) & (place < limits) & ((place - self.pre_start) % self.pre_step == 0)
        ).all(0)
        weights = self.kernels["weight"]
        tables = {}
        inhibits = np.zeros(entry.size, bool) if weights is None else weights[entry] < 0
        for receptor, at in ((None, kept & ~inhibits), ("inhibitory", kept & inhibits)):
            if receptor is None or at.any():
                values = {k: x if x is None else x[entry[at]] for k, x in self.kernels.items()}
                pre = np.ravel_multi_index(tuple(place[:, at]), self.shapes[0])
                tables[receptor] = self._from_columns(pre, post[at], **values)
        return tables
