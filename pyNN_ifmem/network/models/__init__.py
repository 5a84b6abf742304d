"""One record per model: all that the mapper, the devices and the files need to know of it."""

from . import bistable, currents, neurons, rules, sources, synapses

__all__ = ["bistable", "currents", "neurons", "rules", "sources", "synapses"]
