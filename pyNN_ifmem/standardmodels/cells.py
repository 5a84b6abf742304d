"""Neurons and spike sources."""

from copy import deepcopy
from typing import Any

from pyNN import errors
from pyNN.parameters import ParameterSpace, Sequence
from pyNN.standardmodels import StandardCellType, cells, receptors

from ..network import Receptor
from ..network.models import neurons, sources
from .base import CellType, Model


def two_receptors(shape: str, variable: str) -> tuple[Receptor, Receptor]:
    """Return the excitatory and inhibitory receptors of one of PyNN's standard neurons."""
    excitatory, inhibitory = (
        Receptor(
            name,
            f"{variable}_{name[:3]}",
            shape,
            tau=f"tau_syn_{letter}",
            reversal=f"e_rev_{letter}" if variable == "gsyn" else "",
        )
        for name, letter in (("excitatory", "E"), ("inhibitory", "I"))
    )
    return excitatory, inhibitory


class IF_curr_exp(CellType, cells.IF_curr_exp):
    receptors = two_receptors("exponential", "isyn")
    recordable = ["spikes", "v", "isyn_exc", "isyn_inh"]


class IF_curr_alpha(CellType, cells.IF_curr_alpha):
    receptors = two_receptors("alpha", "isyn")
    recordable = IF_curr_exp.recordable


class IF_curr_delta(CellType, cells.IF_curr_delta):
    receptors = (Receptor("excitatory", None, "delta"), Receptor("inhibitory", None, "delta"))


class IF_cond_exp(CellType, cells.IF_cond_exp):
    receptors = two_receptors("exponential", "gsyn")


class IF_cond_alpha(CellType, cells.IF_cond_alpha):
    receptors = two_receptors("alpha", "gsyn")


class EIF_cond_exp_isfa_ista(CellType, cells.EIF_cond_exp_isfa_ista):
    kind = neurons.Adaptive()
    receptors = IF_cond_exp.receptors


class EIF_cond_alpha_isfa_ista(CellType, cells.EIF_cond_alpha_isfa_ista):
    kind = neurons.Adaptive()
    receptors = IF_cond_alpha.receptors


class DPINeuron(CellType, StandardCellType):
    """The IFMEM chip's neuron, set by its bias currents. All of them, and the weights, are in nA.

    I_tau, I_th       the membrane's leak and gain: tau = 0.1064 pC / I_tau
    I_dc              constant input
    I_reset, I_spike  the membrane current after a spike, and the one that triggers it
    I_refractory      the refractory period is 0.4 pC / I_refractory
    I_fb_gain, I_fb_th, I_fb_norm   height, midpoint and width of the positive feedback
    I_ahp_tau, I_ahp_th, I_ahp_w    leak, gain and pulse height of the adaptation current
    I_ahp_pulse       that pulse lasts 0.4 pC / I_ahp_pulse
    I_tau_excitatory, I_tau_inhibitory   the synapses' leaks: tau = 0.0532 pC / I_tau

    A weight is the jump of the synaptic current. The circuit's equation is used at any fidelity.
    """

    kind = neurons.Dpi()
    receptors = (
        Receptor("excitatory", "isyn_exc", "exponential"),
        Receptor("inhibitory", "isyn_inh", "exponential"),
    )
    conductance_based = False
    default_parameters = {
        "I_tau": 0.005,
        "I_th": 0.001,
        "I_dc": 0.0,
        "I_reset": 0.001,
        "I_spike": 1.0,
        "I_refractory": 0.2,
        "I_fb_gain": 0.05,
        "I_fb_th": 0.1,
        "I_fb_norm": 0.02,
        "I_ahp_tau": 0.01,
        "I_ahp_th": 0.01,
        "I_ahp_w": 0.0,
        "I_ahp_pulse": 40.0,
        "I_tau_excitatory": 0.01,
        "I_tau_inhibitory": 0.01,
    }
    default_initial_values = {"i_mem": 0.001, "i_ahp": 0.0, "isyn_exc": 0.0, "isyn_inh": 0.0}
    recordable = ["spikes", "v", *default_initial_values]
    units = {"v": "mV", **dict.fromkeys(default_parameters | default_initial_values, "nA")}


class LIF(Model, cells.LIF):
    kind = neurons.Leaky()


class AdExp(Model, cells.AdExp):
    kind = neurons.Adaptive()


class PostSynapticResponse(Model):
    """A receptor of a PointNeuron."""

    shape = "exponential"
    variable = "gsyn"

    def __init_subclass__(cls) -> None:
        # A point neuron has one compartment, so PyNN's `locations` has no meaning.
        cls.default_parameters = {
            name: value for name, value in cls.default_parameters.items() if name != "locations"
        }
        cls.recordable = [cls.variable]  # type: ignore[attr-defined]
        cls.units = cls.units | {
            name: "mV" if name == "e_syn" else "ms" for name in cls.default_parameters
        }
        super().__init_subclass__()

    def __init__(self, locations: object = None, **parameters: Any):
        super().__init__(**parameters)

    def receptor(self, name: str) -> Receptor:
        """Return the receptor that this response is, under the name that the neuron gives it."""
        is_beta = self.shape == "beta"
        return Receptor(
            name,
            f"{name}.{self.variable}",
            self.shape,
            tau=f"{name}.tau_decay" if is_beta else f"{name}.tau_syn",
            tau_rise=f"{name}.tau_rise" if is_beta else "",
            reversal=f"{name}.e_syn" if self.variable == "gsyn" else "",
        )


class CurrExpPostSynapticResponse(PostSynapticResponse, receptors.CurrExpPostSynapticResponse):
    variable = "isyn"


class CondExpPostSynapticResponse(PostSynapticResponse, receptors.CondExpPostSynapticResponse):
    pass


class CondAlphaPostSynapticResponse(PostSynapticResponse, receptors.CondAlphaPostSynapticResponse):
    shape = "alpha"


class CondBetaPostSynapticResponse(PostSynapticResponse, receptors.CondBetaPostSynapticResponse):
    shape = "beta"


ExpPSR = CondExpPostSynapticResponse
AlphaPSR = CondAlphaPostSynapticResponse
BetaPSR = CondBetaPostSynapticResponse


class PointNeuron(CellType, cells.PointNeuron):
    """A LIF or AdExp neuron with named receptors, whose parameters are named like "AMPA.tau_syn".

    Each receptor that a neuron uses takes at least one of the chip's synapse circuits.
    """

    def __init__(self, neuron: LIF | AdExp, **post_synaptic_receptors: PostSynapticResponse):
        if not isinstance(neuron, LIF | AdExp) or not all(
            isinstance(response, PostSynapticResponse)
            for response in post_synaptic_receptors.values()
        ):
            raise errors.InvalidModelError(
                "A PointNeuron takes pyNN_ifmem's LIF or AdExp, and its post-synaptic responses."
            )
        if len({response.variable for response in post_synaptic_receptors.values()}) > 1:
            raise errors.InvalidModelError(
                "A PointNeuron's receptors must be all current-based or all conductance-based."
            )
        self.neuron = neuron
        self.post_synaptic_receptors = post_synaptic_receptors
        self.kind = neuron.kind
        self.receptors = tuple(
            post_synaptic_receptors[name].receptor(name) for name in self.receptor_types
        )
        self.default_parameters = dict(neuron.default_parameters)
        values = dict(neuron.parameter_space.items())
        for name in self.receptor_types:
            response = post_synaptic_receptors[name]
            response.set_parent(self)  # type: ignore[attr-defined]
            for key, value in response.parameter_space.items():
                self.default_parameters[f"{name}.{key}"] = response.default_parameters[key]
                values[f"{name}.{key}"] = value
        self.parameter_space = ParameterSpace(deepcopy(values), self.get_schema())

    @property
    def conductance_based(self) -> bool:
        return any(receptor.reversal for receptor in self.receptors)

    def get_parameter_names(self) -> list[str]:
        return list(self.default_parameters)

    def has_parameter(self, name: str) -> bool:
        return name in self.default_parameters


class SpikeSourceArray(CellType, cells.SpikeSourceArray):
    kind = sources.Listed()


class SpikeSourcePoisson(CellType, cells.SpikeSourcePoisson):
    kind = sources.Poisson()


class SpikeSourcePoissonRefractory(CellType, cells.SpikeSourcePoissonRefractory):
    kind = sources.Poisson()


class SpikeSourceGamma(CellType, cells.SpikeSourceGamma):
    kind = sources.Gamma()


class SpikeSourceInhGamma(CellType, cells.SpikeSourceInhGamma):
    kind = sources.VaryingGamma()


class SpikeSourceInhPoisson(CellType, StandardCellType):
    """Poisson spikes whose rate follows a schedule: `rates[k]`, in Hz, holds from `times[k]` ms on.

    Each is one list for all cells, or a list for each. The source is silent before the first time,
    before `start`, and after `duration` ms from there.
    """

    kind = sources.VaryingPoisson()
    default_parameters = {
        "rates": Sequence([1.0]), "times": Sequence([0.0]), "start": 0.0, "duration": 1e10,
    }  # fmt: skip
    units = {"rates": "Hz", **dict.fromkeys(("times", "start", "duration"), "ms")}
    recordable = ["spikes"]
    injectable = False
    receptor_types = ()


def list_standard_models() -> list[str]:
    """Return the names of PyNN's standard cell types that run here."""
    names = [model.__name__ for model in CellType.__subclasses__() if model is not PointNeuron]
    return [name for name in names if hasattr(cells, name)]
