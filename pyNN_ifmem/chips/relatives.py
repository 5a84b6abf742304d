"""Chips whose synapses learn by themselves. They have no weight memory: each group of synapses
has one weight bias, so a static connection is either there or not."""

from .description import Chip, LocalWiring, SynapseCircuit
from .layouts import AddressLayout, Field
from .low_power import LowPowerLaws

STDP_ROLES = ("excitatory", "depressing", "stdp_circuit")
STOP_LEARNING_ROLES = ("excitatory", "stop_learning")

# Indiveri, Chicca & Douglas (2006)
INDIVERI_2006 = Chip(
    name="Indiveri 2006",
    rows=32,
    most_merged=1,
    circuits=(
        SynapseCircuit("plastic0", STDP_ROLES, 3),
        SynapseCircuit("plastic1", STDP_ROLES, 3),
        SynapseCircuit("inhibitory", ("inhibitory",), 2),
    ),
    weight_bits=1,
    words_per_row=0,
    laws=LowPowerLaws(membrane_capacitance=0.432, mirror_current=1e-3),
    spike_energy=900e-12,
)

# Indiveri & Fusi (2007). The neuron is that of 2006; one bias group per kind is assumed.
INDIVERI_2007 = Chip(
    name="Indiveri 2007",
    rows=16,
    most_merged=1,
    circuits=(
        SynapseCircuit("plastic", STOP_LEARNING_ROLES, 120),
        SynapseCircuit("excitatory", ("excitatory",), 4),
        SynapseCircuit("inhibitory", ("inhibitory",), 4),
    ),
    weight_bits=1,
    words_per_row=0,
    laws=LowPowerLaws(membrane_capacitance=0.432),
)

# Indiveri & Chicca (2011); the synapses' order and the capacitance are those of pyNCS. Of a row's
# 8 hard-wired synapses, one takes all the pulses of the other kind of neuron.
IFSLWTA = Chip(
    name="IFSLWTA",
    rows=128,
    most_merged=128,
    circuits=(
        SynapseCircuit("inhibitory", ("inhibitory",), 2),
        SynapseCircuit("depressing0", ("excitatory", "depressing"), 1),
        SynapseCircuit("depressing1", ("excitatory", "depressing"), 1),
        SynapseCircuit("plastic", STOP_LEARNING_ROLES, 28),
        *(
            SynapseCircuit(name, (name,), inputs, is_wired=True)
            for name, inputs in (
                ("local_self", 1),
                ("local_first", 2),
                ("local_further", 4),
                ("local_to_inhibitory", 124),
                ("local_from_inhibitory", 4),
            )
        ),
    ),
    weight_bits=1,
    words_per_row=0,
    laws=LowPowerLaws(membrane_capacitance=1.0569),
    local_wiring=LocalWiring(n_inhibitory=4, reach=3),
    layout=AddressLayout(
        row=Field("row", 5, 7, is_reversed=True),
        word=Field("synapse", 0, 5),
        output=Field("neuron", 0, 7),
    ),
)
