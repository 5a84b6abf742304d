"""Picks the build of the vectorised modules that suits this processor."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from .neurons import has_avx2

if TYPE_CHECKING:
    from . import kernels, timing
else:
    _suffix = "_avx2" if has_avx2() and os.environ.get("IFMEM_PORTABLE") != "1" else ""
    kernels = import_module(f"{__package__}.kernels{_suffix}")
    timing = import_module(f"{__package__}.timing{_suffix}")

IntegrateAndFire = kernels.IntegrateAndFire
Pairing, TimingPathway, Traces = timing.Pairing, timing.TimingPathway, timing.Traces
