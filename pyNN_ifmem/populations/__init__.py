"""PyNN's groups of cells: populations, views, assemblies and networks."""

from .assembly import Assembly
from .network import Network
from .population import Population, PopulationView

__all__ = ["Assembly", "Network", "Population", "PopulationView"]
