"""Static and short-term synapses."""

from pyNN.standardmodels import synapses

from ..network import SynapseModel
from ..network.models.synapses import Quantal, Resources, Reward, Unreliable
from .base import SynapseType


class StaticSynapse(SynapseType, synapses.StaticSynapse):
    pass


class RewardSynapse(SynapseType, synapses.StaticSynapse):
    """Each spike adds `weight`, in 1/ms, to the modulator d of those synapses onto its target that
    have a RewardModulatedRule. A negative weight punishes. It takes nothing of a chip.
    """

    synapse_model = SynapseModel(Reward())
    units = {"weight": "1/ms", "delay": "ms"}


class TsodyksMarkramSynapse(SynapseType, synapses.TsodyksMarkramSynapse):
    synapse_model = SynapseModel(Resources())
    default_initial_values = {"u": 0.0, "x": 1.0}


class SimpleStochasticSynapse(SynapseType, synapses.SimpleStochasticSynapse):
    synapse_model = SynapseModel(Unreliable())


class StochasticTsodyksMarkramSynapse(SynapseType, synapses.StochasticTsodyksMarkramSynapse):
    synapse_model = SynapseModel(Quantal())
    default_initial_values = {"u": 0.0}


class MultiQuantalSynapse(SynapseType, synapses.MultiQuantalSynapse):
    """A synapse with `n` release sites, each of which releases at random (Fuhrmann et al. 2002).

    `U` is the chance of release from rest. An empty site refills with the time constant `tau_rec`,
    and facilitation fades with `tau_facil`.
    """

    synapse_model = SynapseModel(Quantal())
    default_initial_values = {"u": 0.0, "a": None}  # all n sites are filled at first
