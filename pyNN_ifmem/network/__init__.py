"""The network as plain arrays in PyNN's units, with one record per model. It knows no chip."""

from .cells import CellModel, Cells, Pins
from .connections import Connections, SynapseModel
from .currents import Current
from .network import AnyPart, Edits, Network
from .parts import Part
from .receptors import Receptor

__all__ = ["AnyPart", "CellModel", "Cells", "Connections", "Current", "Edits", "Network", "Part",
           "Pins", "Receptor", "SynapseModel"]  # fmt: skip
