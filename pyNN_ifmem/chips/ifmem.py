"""The IFMEM chip (Moradi & Indiveri 2014; Azghadi et al. 2015)."""

from dataclasses import replace

from .description import BiasGenerator, Chip, SynapseCircuit
from .dpi import DpiLaws
from .layouts import AddressLayout, Field

# 22 bits of current, and 160 dB of range with the low-current mode (Delbruck et al. 2010),
# which leaves a factor of 24 for that mode. The master current is assumed.
GENERATOR = BiasGenerator(master=1000.0, bits=22, low_range=1 / 24)

# From the chip file ifmem2.csv of pyNCS. The places of the code and the channel are assumed.
LAYOUT = AddressLayout(
    row=Field("row", 0, 5),
    word=Field("word", 5, 5),
    circuit=Field("circuit", 10, 3),
    code=Field("code", 13, 5),
    output=Field("neuron", 0, 5, is_inverted=True),
    channel_shift=18,
)

# The names are from the same file; which of ours each one is, is inferred.
BIAS_NAMES = {
    "I_dc": "bNSin", "I_tau": "bNStau", "I_th": "bNSth", "I_refractory": "bNSrefr",
    "I_reset": "bNSreset", "I_ahp_w": "bNSaw", "I_ahp_tau": "bNSatau", "I_ahp_th": "bNSath",
    "tau_excitatory0": "bSEtau", "gain_excitatory0": "bSEthr",
    "tau_inhibitory0": "bSItau", "gain_inhibitory0": "bSIthr",
    **{f"dac_excitatory{bit}": f"bsynwex{bit}" for bit in range(5)},
    **{f"dac_inhibitory{bit}": f"bsynwinh{bit}" for bit in range(5)},
}  # fmt: skip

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
    layout=LAYOUT,
    bias_names=tuple(BIAS_NAMES.items()),
)

# As that file lists it: bSEtau and bSEthr serve all three excitatory circuits.
IFMEM2 = replace(IFMEM, tied=("excitatory0", "excitatory1", "excitatory2"))
