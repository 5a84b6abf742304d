"""Static and short-term synapses, and what the record of any synapse offers."""

from typing import ClassVar

import numpy as np

from ..._core import short_term
from ..._core.short_term import Resource
from ..._util.arrays import Floats, as_columns
from .. import circuits
from ..domains import FRACTION, NOT_NEGATIVE, POSITIVE, Domain
from ..dynamics import Parameters
from .records import Record


class SynapseKind(Record):
    """The record of a synapse or of a learning rule."""

    is_static: ClassVar[bool] = False
    is_plastic: ClassVar[bool] = False
    is_graded: ClassVar[bool] = False  # whether the host scales the weight anew for every spike
    is_bistable: ClassVar[bool] = False  # whether the weight is a voltage on the chip
    is_reward: ClassVar[bool] = False  # whether it feeds learning rules in place of neurons
    initial_domains: ClassVar[dict[str, Domain]] = {}

    def flaw(self) -> str | None:
        if not self.is_bistable and self.overrides("delivered", SynapseKind):
            return "defines `delivered`, which only a bistable synapse has. Remove it."
        return super().flaw()

    def peaks(self, p: Parameters, magnitudes: Floats) -> Floats:
        """Return the most that one spike can deliver, given the greatest weight."""
        return magnitudes

    def steady_share(self, p: Parameters, rate: float) -> Floats | float:
        """Return the share of the peak that an event delivers, at `rate` spikes a ms."""
        return 1.0

    def delivered(self, p: Parameters, learned: Floats, low: Floats, high: Floats) -> Floats:
        """Return what a spike delivers through bistable synapses within these bounds."""
        return learned

    def largest_steps(self, p: Parameters, w_max: Floats) -> dict[str, float]:
        """Return the most by which a weight can change at once, by direction, if known."""
        return {}

    def frozen(self, p: Parameters) -> tuple["SynapseKind", Parameters]:
        """Return a record and parameters for an image, which deliver alike without learning."""
        return self, p


class Static(SynapseKind):
    """A synapse whose weight stays as it is."""

    name = "static"
    has_device = True
    is_static = True


class Reward(SynapseKind):
    """A connection that feeds the modulator of rewarded synapses, and no neuron."""

    name = "reward"
    has_device = True
    is_reward = True


class ShortTerm(SynapseKind):
    """A synapse whose kernel decides at each spike how much of the weight is delivered."""

    kernel: ClassVar[type[short_term.ShortTermPathway]]
    variables: ClassVar[dict[str, Resource]] = {}  # what initialize() can set
    has_device = True
    is_graded = True

    def flaw(self) -> str | None:
        return super().flaw() or self.kernel_flaw(short_term.ShortTermPathway)

    def capacity(self, p: Parameters) -> Floats | float:
        """Return the resources of a rested synapse."""
        return 1.0

    def columns(self, p: Parameters, per_ms: float, inactivation: Floats) -> Floats:
        """Return the kernel's parameters; `inactivation` is the synaptic current's tau in ms."""
        raise NotImplementedError

    def kernel_weights(self, p: Parameters, magnitudes: Floats) -> Floats:
        """Return the weights that the kernel multiplies by the resources that it releases."""
        return magnitudes


class Unreliable(ShortTerm):
    """A synapse that passes each spike on with the probability `p`."""

    name = "unreliable"
    kernel = short_term.UnreliablePathway
    is_graded = False

    def columns(self, p: Parameters, per_ms: float, inactivation: Floats) -> Floats:
        return as_columns(p["p"])


class Resources(ShortTerm):
    """The depressing and facilitating synapse of Tsodyks and Markram."""

    name = "resources"
    kernel = short_term.ResourcePathway
    variables = {"u": Resource.U, "x": Resource.AVAILABLE}
    initial_domains = {"u": FRACTION, "x": FRACTION}

    def peaks(self, p: Parameters, magnitudes: Floats) -> Floats:
        return np.asarray(magnitudes * np.where(p["tau_facil"] > 0, 1.0, p["U"]))

    def steady_share(self, p: Parameters, rate: float) -> Floats | float:
        """Return the steady state for Poisson spikes, after Markram et al. (1998)."""
        use = p["U"] * (1 + rate * p["tau_facil"]) / (1 + p["U"] * rate * p["tau_facil"])
        return np.asarray(np.where(p["tau_facil"] > 0, use, 1.0) / (1 + use * rate * p["tau_rec"]))

    def columns(self, p: Parameters, per_ms: float, inactivation: Floats) -> Floats:
        times = p["tau_rec"], p["tau_facil"], inactivation
        return as_columns(p["U"], *(time * per_ms for time in times))


class Quantal(ShortTerm):
    """A synapse with `n` sites that release at random (Fuhrmann et al. 2002)."""

    name = "quantal"
    kernel = short_term.QuantalPathway
    variables = {"u": Resource.U, "a": Resource.AVAILABLE}
    initial_domains = {"u": FRACTION, "a": NOT_NEGATIVE}

    def capacity(self, p: Parameters) -> Floats | float:
        return p.get("n", 1.0)

    def peaks(self, p: Parameters, magnitudes: Floats) -> Floats:
        return np.asarray(magnitudes * self.capacity(p))

    def columns(self, p: Parameters, per_ms: float, inactivation: Floats) -> Floats:
        return as_columns(p["U"], p["tau_rec"] * per_ms, p["tau_facil"] * per_ms, self.capacity(p))


class Depressing(ShortTerm):
    """The depression circuit: resources that are never active, and a full first spike."""

    name = "depressing"
    kernel = short_term.ResourcePathway
    domains = {"I_recover": POSITIVE}

    def _use(self, p: Parameters) -> Floats:
        """Return the share of its resources that a spike uses; never zero, to be divided by."""
        return np.maximum(circuits.depletion(p["I_depress"]), 1e-9)

    def columns(self, p: Parameters, per_ms: float, inactivation: Floats) -> Floats:
        return as_columns(self._use(p), per_ms / circuits.decay_rate(p["I_recover"]), 0.0, 1e-9)

    def steady_share(self, p: Parameters, rate: float) -> Floats | float:
        return np.asarray(1 / (1 + self._use(p) * rate / circuits.decay_rate(p["I_recover"])))

    def kernel_weights(self, p: Parameters, magnitudes: Floats) -> Floats:
        return magnitudes / self._use(p)
