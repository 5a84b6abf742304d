"""Keeps measurements of the perfect chip. They hold for every die, so a sweep makes them once."""

import hashlib
import pickle
from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeVar

from ..._util.saved import flatten
from ...mapping.corrections import Calibration
from ...mapping.reuse import has_only_our_models
from ...runtime.simulation import Simulation

T = TypeVar("T")
MOST_BYTES = 2**26
known: dict[bytes, tuple[Any, int]] = {}  # each result and its size in bytes, oldest first


def digest(*things: object) -> bytes:
    return hashlib.sha256(pickle.dumps(things)).digest()


def fingerprint(simulation: Simulation) -> bytes | None:
    """Return a digest of all that decides what a copy of the network does on a perfect chip.

    There is none if the user's own code takes part, since that can change under the same name.
    """
    network, options = simulation.network, simulation.options
    if not has_only_our_models(network):
        return None
    arrays = flatten(network.save(simulation.grid))
    return digest(
        repr(options.chip),
        repr(options.fidelity),
        (options.chips, options.timestep, options.rng_seed, options.fast_paths),
        options.device is None,
        [(repr(getattr(part, "model", None)), part.structure()) for part in network.parts],
        {name: (array.shape, array.tobytes()) for name, array in arrays.items()},
        simulation.mapper.configuration().layout.packing.chip_of.tobytes(),
        [load.key() for load in simulation.mapper.configuration().loads.values()],
    )


def settings_of(calibration: Calibration) -> tuple:
    """Return what a calibration sets, without the number of its die."""
    trims = {name: factors.tobytes() for name, factors in calibration.trims.items()}
    synapses = None if calibration.synapses is None else calibration.synapses.tobytes()
    return trims, calibration.scaling.tobytes(), synapses, calibration.headroom


def cached(network: bytes | None, stimulus: tuple, measure: Callable[[], T]) -> T:
    """Return `measure()`, or what it gave before for this network's fingerprint and stimulus.

    A chip that is not perfect has None for a fingerprint, and is always measured.
    """
    if network is None:
        return measure()
    key = digest(network, stimulus)
    entry = known.get(key)
    if entry is None:
        measured = measure()
        entry = measured, len(pickle.dumps(measured))
        known[key] = entry
        # Another thread may be calibrating too, so this works on snapshots.
        while sum(size for _, size in list(known.values())) > MOST_BYTES:
            known.pop(next(iter(list(known)), b""), None)
    # A copy, and not a pickle: NumPy's ufunc.at is many times slower on unpickled arrays.
    result: T = deepcopy(entry[0])
    return result
