"""Turns signals into counts of spikes, by sample, time and channel."""

from importlib import import_module

from .signals import bands, delta

__all__ = ["BandFilters", "DeltaModulator", "bands", "delta"]


def __getattr__(name: str) -> type:
    """Import a transformer when it is first used, since only those need scikit-learn."""
    if name in ("BandFilters", "DeltaModulator"):
        found: type = getattr(import_module(f"{__name__}.transformers"), name)
        return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
