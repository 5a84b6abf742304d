"""NativeRNG."""

from pyNN import random


class NativeRNG(random.NumpyRNG):
    """Networks are built in NumPy here, so the simulator's own generator is NumPy's.

    It also takes `NativeRNG(host_rng, seed)`, as pynn_genn and pynn_spinnaker do. Without a seed
    of its own, it then has that of `host_rng`.
    """

    def __init__(self, *arguments: object, host_rng: object = None, **options: object):
        if arguments and isinstance(arguments[0], random.AbstractRNG):
            host_rng, arguments = arguments[0], arguments[1:]
        if isinstance(host_rng, random.AbstractRNG) and not arguments and "seed" not in options:
            options["seed"] = host_rng.seed
        super().__init__(*arguments, **options)
