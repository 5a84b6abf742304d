"""The network as plain arrays in PyNN's units. It knows neither PyNN nor any chip."""

from .cells import CellModel, Cells, Pins, Receptor
from .connections import Connections, SynapseModel
from .currents import Current
from .network import Network

__all__ = ["CellModel", "Cells", "Connections", "Current", "Network", "Pins", "Receptor",
           "SynapseModel"]  # fmt: skip
