"""What each chip is, and the laws between its biases and its behaviour."""

from .description import Chip, SynapseCircuit
from .ifmem import IFMEM, IFMEM2
from .relatives import IFSLWTA, INDIVERI_2006, INDIVERI_2007

CHIPS = {
    "ifmem": IFMEM,
    "ifmem2": IFMEM2,
    "ifslwta": IFSLWTA,
    "indiveri2006": INDIVERI_2006,
    "indiveri2007": INDIVERI_2007,
}

__all__ = [
    "CHIPS",
    "IFMEM",
    "IFMEM2",
    "IFSLWTA",
    "INDIVERI_2006",
    "INDIVERI_2007",
    "Chip",
    "SynapseCircuit",
]
