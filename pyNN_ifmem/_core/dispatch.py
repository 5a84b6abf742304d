"""Picks the build of the vectorised modules that suits this processor."""

import os

from .neurons import has_avx2

if has_avx2() and os.environ.get("IFMEM_PORTABLE") != "1":
    from .kernels_avx2 import IntegrateAndFire
    from .timing_avx2 import Pairing, TimingPathway, Traces
else:
    from .kernels import IntegrateAndFire
    from .timing import Pairing, TimingPathway, Traces

__all__ = ["IntegrateAndFire", "Pairing", "TimingPathway", "Traces"]
