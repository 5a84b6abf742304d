"""The weights with which pyNN_ifmem's delta and alpha synapses do what SpiNNaker's do.

The equations are those of sPyNNaker 7.4.1: input_type_delta.h, neuron_model_lif_impl.h and
synapse_types_alpha_impl.h.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyNN_ifmem as ifmem

from .cells import IF_curr_alpha, IF_curr_delta
from .control import dialect_state

WEIGHTS = ("weight", "requested_weight", "w_min", "w_max", "eta")


def parts(cells: Any) -> list[Any]:
    """Return an assembly's populations and views, or the one that is given."""
    return list(getattr(cells, "populations", [cells]))


def weight_factors(cells: Any, receptor: str) -> NDArray:
    """Return for each cell what a weight of 1 on SpiNNaker is in PyNN's terms."""
    step = ifmem.get_time_step()

    def parameter(name: str) -> NDArray:
        return np.broadcast_to(np.asarray(cells.get(name), float), cells.size)

    if isinstance(cells.celltype, IF_curr_delta):
        # A charge in pC flows for one step, and leaks meanwhile; PyNN's weight is the jump in mV.
        leak = step / parameter("tau_m")
        return np.asarray(-np.expm1(-leak) / leak / parameter("cm"))
    if isinstance(cells.celltype, IF_curr_alpha):
        # The current t exp(-t / tau) / tau^2 is sampled at each step. PyNN's weight is the peak,
        # which carries a charge of e tau.
        tau = parameter("tau_syn_I" if receptor == "inhibitory" else "tau_syn_E")
        ratio = step / tau
        charge = np.exp(-ratio) * (ratio / np.expm1(-ratio)) ** 2
        return np.asarray(np.maximum(charge, 1e-30) / (np.e * tau))
    return np.ones(cells.size)


def without_roundoff(values: NDArray) -> NDArray:
    """Return values to 14 digits, so that a weight of 0.1 reads as 0.1 after two conversions."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.maximum(np.abs(values), 1e-200))))
    return np.asarray(np.round(values * scale) / scale)


class ConvertingProjection(ifmem.Projection):
    """A projection that takes and shows SpiNNaker's weights, holds PyNN's, and keeps its timing."""

    _has_spinnaker_timing = True

    def __init__(self, pre: Any, post: Any, connector: Any, **options: Any):
        receptor = options["receptor_type"]
        self._takes_charges = receptor != "reward" and any(
            isinstance(getattr(cells, "celltype", None), IF_curr_alpha | IF_curr_delta)
            for cells in parts(post)
        )
        if self._takes_charges and options.get("full_scale") is not None:
            largest = max(weight_factors(cells, receptor).max() for cells in parts(post))
            options["full_scale"] = options["full_scale"] * largest
        super().__init__(pre, post, connector, **options)
        if self._takes_charges:
            dialect_state().scaled.append(self)

    def _weight_factors(self, post: NDArray) -> NDArray:
        """Return weight_factors() for these targets, or a single one if they are all alike."""
        factors = np.concatenate([weight_factors(p, self.receptor_type) for p in parts(self.post)])
        return factors[post] if np.ptp(factors) else factors[:1]

    def _stored_values(self, values: dict[str, NDArray], post: NDArray) -> dict[str, NDArray]:
        values = super()._stored_values(values, post)
        if not self._takes_charges or not post.size:
            return values
        factors = self._weight_factors(post)
        return values | {name: values[name] * factors for name in values.keys() & set(WEIGHTS)}

    def _as_charges(self, weights: NDArray, at: slice = slice(None)) -> NDArray:
        """Return the weights of the connections `at` these places in SpiNNaker's terms."""
        if not self._takes_charges or not weights.size:
            return weights
        return without_roundoff(weights / self._weight_factors(self._data.post[at]))

    def _values(self, name: str, at: slice = slice(None)) -> NDArray:
        values = super()._values(name, at)
        return self._as_charges(values, at) if name in WEIGHTS else values

    def _weight_view(self, view: str, magnitudes: NDArray) -> NDArray:
        values = super()._weight_view(view, magnitudes)
        return self._as_charges(values) if view in WEIGHTS else values

    def _weight_units(self) -> str:
        return "pC" if self._takes_charges else super()._weight_units()

    def _rescale(self, before: NDArray) -> None:
        """Keep the weights' meaning, now that their factors are no longer `before`."""
        data = self._data
        ratio = self._weight_factors(data.post) / before
        if not data.size or (ratio == 1).all():
            return
        bounds = {name: x * ratio for name, x in data.parameters.items() if name in WEIGHTS}
        starting = data.weight * ratio
        self._assign(bounds | {"weight": data.sign * data.magnitudes() * ratio})
        self._state.network.change(data, weight=starting)  # for reset()
