"""NativeRNG."""

from pyNN import random


class NativeRNG(random.NumpyRNG):
    """Networks are built in NumPy here, so the simulator's own generator is NumPy's."""
