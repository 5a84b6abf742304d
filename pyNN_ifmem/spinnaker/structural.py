"""Structural plasticity, with sPyNNaker's meanings of weights and learning rates."""

import pyNN_ifmem as ifmem

from .synapses import STDPMechanism

DistanceDependentFormation = ifmem.DistanceDependentFormation
LastNeuronSelection = ifmem.LastNeuronSelection
RandomByWeightElimination = ifmem.RandomByWeightElimination
RandomSelection = ifmem.RandomSelection
StructuralMechanismStatic = ifmem.StructuralMechanismStatic


class StructuralMechanismSTDP(ifmem.StructuralMechanismSTDP, STDPMechanism):
    """Synapses that come and go, and learn as under the dialect's STDPMechanism."""
