"""The IFMEM chip (Moradi & Indiveri 2014; Azghadi et al. 2015)."""

from .description import BiasGenerator, Chip, SynapseCircuit
from .dpi import DpiLaws

# 22 bits of current, and 160 dB of range with the low-current mode (Delbruck et al. 2010),
# which leaves a factor of 24 for that mode. The master current is assumed.
GENERATOR = BiasGenerator(master=1000.0, bits=22, low_range=1 / 24)

IFMEM = Chip(
    name="IFMEM",
    rows=32,
    most_merged=32,
    circuits=(
        SynapseCircuit("excitatory0", ("excitatory",), 32),
        SynapseCircuit("excitatory1", ("excitatory",), 32),
        SynapseCircuit("excitatory2", ("excitatory",), 32),
        SynapseCircuit("inhibitory0", ("inhibitory",), 32),
    ),
    weight_bits=5,
    words_per_row=32,
    laws=DpiLaws(GENERATOR),
)
