"""NIR, the Neuromorphic Intermediate Representation (Pedersen et al. 2024), in and out."""

from .exporting import to_nir
from .importing import from_nir

__all__ = ["from_nir", "to_nir"]
