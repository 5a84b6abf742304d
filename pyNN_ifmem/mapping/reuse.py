"""Lets simulations that build the same network, as the jobs of a sweep do, place it only once."""

import hashlib
import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from .._util.grid import TimeGrid
from .._util.saved import flatten
from ..chips import Chip
from ..network import Network
from ..network.models.records import is_built_in

T = TypeVar("T")
MOST_BYTES = 2**26  # of all that are kept
MOST_SYNAPSES = 10**6  # of a network whose placement is kept; it takes some 30 bytes for each


def has_only_our_models(network: Network) -> bool:
    """Return whether none of the user's code takes part, which can change under the same name."""
    records: list[object] = [cells.model.kind for cells in network.populations]
    records += [connections.model.kind for connections in network.projections]
    records += [current.kind for current in network.currents]
    has_rules = any(connections.model.rule for connections in network.projections)
    return not has_rules and all(is_built_in(type(record)) for record in records)


def digest_of(network: Network) -> bytes:
    """Return a digest of all that a placement depends on, which leaves out the sources' spikes."""
    digest = hashlib.blake2b(repr((network.is_stored, network.n_cells)).encode())
    for part in (*network.neurons, *network.projections, *network.currents):
        digest.update(repr((getattr(part, "model", None), part.structure())).encode())
        for name, array in flatten(part.save(TimeGrid(1.0))).items():
            digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    digest.update(repr([(cells.first, cells.size) for cells in network.populations]).encode())
    return digest.digest()


class Placements:
    """Recent placements, each in a form that refers to no network."""

    def __init__(self) -> None:
        self._kept: dict[bytes, tuple[object, bytes]] = {}  # with their chip and settings
        self._n_bytes = 0

    def get(self, network: Network, chip: Chip, settings: object, place: Callable[[], T]) -> T:
        """Return `place()`, or what it gave for an equal network, chip and settings."""
        size = sum(connections.size for connections in network.projections)
        if size > MOST_SYNAPSES or not has_only_our_models(network):
            return place()
        key, parts = digest_of(network), [chip, *network.populations, *network.projections]
        known = self._kept.get(key)
        if known and known[0] == (chip, settings):
            found: T = attached(known[1], parts)
            return found
        found = place()
        pickled = detached(found, parts)
        if self._n_bytes + len(pickled) > MOST_BYTES:
            self._kept, self._n_bytes = {}, 0
        self._kept[key] = (chip, settings), pickled
        self._n_bytes += len(pickled)
        return found


def detached(value: object, parts: list[Any]) -> bytes:
    """Return a value pickled, with only the index of each of these parts in its place."""
    index_of = {id(part): index for index, part in enumerate(parts)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, held: object) -> int | None:
            return index_of.get(id(held))

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def attached(pickled: bytes, parts: list[Any]) -> Any:
    """Return what detached() was given, with these parts in place of the earlier ones."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return parts[index]

    return Unpickler(io.BytesIO(pickled)).load()
