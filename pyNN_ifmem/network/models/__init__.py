"""One record per model: all that the mapper, the devices and the files need to know of it."""

from . import bistable, currents, izhikevich, neurons, rules, sources, stepped, synapses, traub

__all__ = [
    "bistable", "currents", "izhikevich", "neurons", "rules", "sources", "stepped", "synapses",
    "traub",
]  # fmt: skip
