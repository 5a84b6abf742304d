"""Static and short-term synapses."""

from pyNN.standardmodels import synapses

from ..network import SynapseModel
from .base import SynapseType


class StaticSynapse(SynapseType, synapses.StaticSynapse):
    pass


class TsodyksMarkramSynapse(SynapseType, synapses.TsodyksMarkramSynapse):
    synapse_model = SynapseModel("resources")
    default_initial_values = {"u": 0.0, "x": 1.0}


class SimpleStochasticSynapse(SynapseType, synapses.SimpleStochasticSynapse):
    synapse_model = SynapseModel("unreliable")


class StochasticTsodyksMarkramSynapse(SynapseType, synapses.StochasticTsodyksMarkramSynapse):
    synapse_model = SynapseModel("quantal")
    default_initial_values = {"u": 0.0}


class MultiQuantalSynapse(SynapseType, synapses.MultiQuantalSynapse):
    synapse_model = SynapseModel("quantal")
    default_initial_values = {"u": 0.0, "a": None}  # all n sites are filled at first
