"""What a device must offer, and what both devices share: sources, synapses and their rules."""

from .interface import Device, Sampling

__all__ = ["Device", "Sampling"]
