"""Picks the build of the vectorised modules that suits this processor."""

import os

from .neurons import LANES, NeuronGroup, vector_bits

BITS = {"portable": 0, "avx2": 256, "avx512": 512}
_widest = os.environ.get("IFMEM_VECTORS") or "avx512"
if _widest not in BITS:
    raise ValueError(f"IFMEM_VECTORS is {_widest!r}. Use one of {', '.join(BITS)}, or unset it.")
_bits = min(vector_bits(), BITS[_widest])

if _bits == 512:
    from .fast_timing_avx512 import AdditivePathway, fastest_variant
    from .izhikevich_avx512 import IzhikevichGroup
    from .kernels_avx2 import IntegrateAndFire as Narrow
    from .kernels_avx512 import IntegrateAndFire
    from .queues_avx512 import QueuedBuses
    from .static_avx512 import StaticPathway
    from .traub_avx512 import TraubGroup
    from .twister_avx512 import Twister
elif _bits == 256:
    from .fast_timing_avx2 import AdditivePathway, fastest_variant
    from .izhikevich_avx2 import IzhikevichGroup
    from .kernels_avx2 import IntegrateAndFire
    from .queues_avx2 import QueuedBuses
    from .static_avx2 import StaticPathway
    from .traub_avx2 import TraubGroup
    from .twister_avx2 import Twister
else:
    from .fast_timing import AdditivePathway, fastest_variant
    from .izhikevich import IzhikevichGroup
    from .kernels import IntegrateAndFire
    from .queues import QueuedBuses
    from .static import StaticPathway
    from .traub import TraubGroup
    from .twister import Twister

__all__ = [
    "AdditivePathway", "IntegrateAndFire", "IzhikevichGroup", "QueuedBuses", "StaticPathway",
    "TraubGroup", "Twister", "fastest_variant", "kernel_for",
]  # fmt: skip


def kernel_for(kernel: type[NeuronGroup], n_neurons: int) -> type[NeuronGroup]:
    """Return the build of this kernel that suits so many neurons.

    Half a block gains nothing from AVX-512, which lowers the clock of some processors.
    """
    if kernel is IntegrateAndFire and _bits == 512 and n_neurons <= LANES // 2:
        return Narrow
    return kernel
