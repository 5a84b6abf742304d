"""The clocked neurons of training frameworks, which pyx/neurons/stepped.pyx integrates."""

from collections.abc import Sequence
from dataclasses import replace

from ..._core.stepped import SteppedGroup
from ..domains import NOT_NEGATIVE, POSITIVE, Domain
from ..dynamics import Dynamics, Parameters
from ..receptors import Receptor
from .neurons import StandardNeuron

SWITCH = Domain("0 or 1", lambda x: (x == 0) | (x == 1))
# The parameters that only the clocked equation has. They ask nothing of a chip's biases.
CLOCK = ("step", "first_tick", "reset_delay", "multiple_spikes")


class Stepped(StandardNeuron):
    """A leaky neuron that is updated every `step` ms, from `first_tick` on.

        i[t] = alpha i[t - 1] + input[t],   alpha = exp(-step / tau_syn)
        v[t] = beta v[t - 1] + gain i[t],   beta = exp(-step / tau_m)

    These are samples of PyNN's leaky neuron, if a step's input comes at its start. With delta
    synapses it comes at its end. So that neuron is the standard form.
    """

    name = "stepped"
    kernel = SteppedGroup
    variables = ("unsent_spikes",)
    domains = {
        "step": POSITIVE, "first_tick": NOT_NEGATIVE, "reset_delay": SWITCH,
        "multiple_spikes": SWITCH,
    }  # fmt: skip
    lost = "the framework's clock, so it fires whenever v reaches the threshold"
    subtracts = False

    def dynamics(self, receptors: Sequence[Receptor], p: Parameters) -> Dynamics:
        leaky = super().dynamics(receptors, p)
        return replace(
            leaky,
            jumps=True,  # a tick takes in what arrives at that very time, also for currents
            further_coefficients=(
                float(not leaky.jumps), float(self.subtracts), p["reset_delay"],
                p["multiple_spikes"],
            ),
            further_times=(p["step"], p["first_tick"]),
        )  # fmt: skip


class Subtracting(Stepped):
    """The same, but a spike takes v_thresh - v_reset off v: with `reset_delay`, a step later."""

    name = "stepped, with subtraction"
    lost = "the reset by subtraction and the framework's clock, so each spike sets v to v_reset"
    subtracts = True
