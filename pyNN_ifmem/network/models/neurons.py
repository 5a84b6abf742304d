"""Neurons."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ..._core.dispatch import IntegrateAndFire
from ..._core.neurons import NeuronGroup
from ..._util.arrays import Array, Floats
from ..domains import FINITE, POSITIVE, require, require_below
from ..dynamics import Dynamics, Parameters, Readout
from ..receptors import Receptor
from .records import CellKind


class Neuron(CellKind):
    """A neuron: the kernel that integrates it, and the names of its variables."""

    kernel: ClassVar[type[NeuronGroup]] = IntegrateAndFire
    # What the model calls the two variables of the equation in dynamics.py.
    membrane: ClassVar[str] = "v"
    adaptation: ClassVar[str] = "w"
    # Further variables of a kernel of its own. In the state they follow the channels.
    variables: ClassVar[tuple[str, ...]] = ()

    def flaw(self) -> str | None:
        if self.variables and self.kernel is IntegrateAndFire:
            return "has further `variables`, which its kernel lacks. Name a kernel that has them."
        return super().flaw() or self.kernel_flaw(NeuronGroup)


class StandardNeuron(Neuron):
    """A model that every chip can approximate. Its methods take the standard form."""

    has_device = True
    adapts: ClassVar[bool] = False  # whether the standard form is an AdExp's
    # A chip's circuits stand in for an equation of the record's own in one of two ways. They are
    # fitted to it, starting from the standard form, and the fit measures what is lost.
    is_fitted: ClassVar[bool] = False
    # Or they follow the standard form as it is, and this says in words what is lost by that.
    lost: ClassVar[str] = ""

    @property
    def has_own_equation(self) -> bool:
        """Whether its kernel or its dynamics() are other than those of its standard form."""
        base = Adaptive if self.adapts else StandardNeuron
        return self.overrides("kernel", base) or self.overrides("dynamics", base)

    def flaw(self) -> str | None:
        if self.adapts != isinstance(self, Adaptive):
            return "changes `adapts`. Derive it from Adaptive if it adapts, or else from Leaky."
        return super().flaw()

    def keeps_offset(self, p: Parameters) -> bool:
        """Return whether `p` has an i_offset, which the standard form takes as it is."""
        if "i_offset" not in p:
            return False
        other = p["i_offset"] + 1.0
        return np.array_equal(self.standard_form({**p, "i_offset": other})["i_offset"], other)

    def firing_form(self, p: Parameters) -> Parameters:
        """Return the standard form `p`, with v_thresh moved to a spike_level() of the record's own.

        That is for estimates which take v_thresh as the level at which the neuron fires.
        """
        if not self.overrides("spike_level", Adaptive if self.adapts else StandardNeuron):
            return p
        level = self.spike_level(p)
        if self.adapts:  # past v_thresh, the exponential term makes it fire anyway
            level = np.where(p["delta_T"] > 0, np.minimum(level, p["v_thresh"]), level)
        return {**p, "v_thresh": level + np.zeros_like(p["v_thresh"])}

    def standard_form(self, p: Parameters) -> Parameters:
        """Return the parameters as those of PyNN's LIF, or of its AdExp if the model adapts."""
        return p

    def adaptation_readout(self, p: Parameters) -> Readout:
        """Return how the model's adaptation variable follows from the standard form's w."""
        return Readout("w")

    def resting_state(self, p: Parameters) -> Parameters:
        """Return the variables that are not zero at rest, from which a fit's trials start."""
        return {self.membrane: p["v_rest"]}

    def spike_level(self, p: Parameters) -> Floats:
        """Return the v, in mV, at which the neuron fires."""
        return p["v_thresh"]

    def dynamics(self, receptors: Sequence[Receptor], p: Parameters) -> Dynamics:
        """Return the coefficients of the model's own equation, without any chip."""
        resistance = p["tau_m"] / p["cm"]  # MOhm
        return Dynamics(
            leak=1 / p["tau_m"],
            target=p["v_rest"] + resistance * p["i_offset"],
            resistance=resistance,
            threshold=self.spike_level(p),
            reset=p["v_reset"],
            refractory=p["tau_refrac"],
            channels=[receptor.channel(p) for receptor in receptors],
            jumps=any(receptor.jumps for receptor in receptors),
        )


class Leaky(StandardNeuron):
    """PyNN's leaky integrate-and-fire neuron."""

    name = "leaky"


class Adaptive(StandardNeuron):
    """The adaptive exponential neuron (Brette & Gerstner 2005)."""

    name = "adaptive"
    adapts = True

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        p = self.standard_form(p)
        require_below(owner, p, low="v_reset", high="v_spike", where=p["delta_T"] > 0)
        require_below(owner, p, low="v_reset", high="v_thresh", where=p["delta_T"] == 0)
        require(owner, "v_thresh", p["v_thresh"], domain=FINITE)

    def spike_level(self, p: Parameters) -> Floats:
        """Return v_spike, or v_thresh where there is no exponential term."""
        return np.where(p["delta_T"] > 0, p["v_spike"], p["v_thresh"])

    def dynamics(self, receptors: Sequence[Receptor], p: Parameters) -> Dynamics:
        dynamics = super().dynamics(receptors, p)
        dynamics.nonlinear = True
        dynamics.longest_step = 0.1  # ms
        dynamics.sink = 1 / p["cm"]
        dynamics.tau_w = p["tau_w"]
        dynamics.w_coupling = p["a"] * 1e-3  # nS to uS
        dynamics.w_origin = p["v_rest"]
        dynamics.w_jump = p["b"]
        dynamics.gain = p["delta_T"] / p["tau_m"]
        dynamics.centre = p["v_thresh"]
        dynamics.steepness = 1 / np.where(p["delta_T"] > 0, p["delta_T"], np.inf)
        dynamics.readouts[self.adaptation] = Readout("w")
        return dynamics


class NativeNeuron(Neuron):
    """A chip's own neuron. The laws of that chip give its equation."""

    has_device = True
    is_native = True
    adaptation = "i_ahp"


class Dpi(NativeNeuron):
    """The current-mode neuron of chips/dpi.py."""

    name = "dpi"
    membrane = "i_mem"
    domains = dict.fromkeys(
        ("I_th", "I_spike", "I_refractory", "I_ahp_tau", "I_ahp_pulse"), POSITIVE
    )
    added = {"I_ahp_pulse": 40.0}

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        require_below(owner, p, low="I_reset", high="I_spike")


class LowPower(NativeNeuron):
    """The voltage-mode neuron of chips/low_power.py."""

    name = "low_power"
    domains = dict.fromkeys(("I_leak", "I_sf", "I_refractory", "I_adapt_leak"), POSITIVE)
