"""What the perfect chip does is the same for every die, so a sweep measures it once."""

import hashlib
import pickle
from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeVar

from ..._util.grid import TimeGrid
from ..._util.saved import flatten
from ...mapping.configuration import Mapper
from ...mapping.corrections import Calibration

T = TypeVar("T")
MOST_BYTES = 2**26
known: dict[bytes, tuple[Any, int]] = {}  # each answer and its bytes, oldest first


def digest(*things: Any) -> bytes:
    return hashlib.sha256(pickle.dumps(things)).digest()


def describe_design(mapper: Mapper, grid: TimeGrid, seed: int, on_board: bool) -> bytes:
    """All that decides what a perfect copy of the network does."""
    network, configuration = mapper.network, mapper.configuration()
    parts = network.named_parts().values()
    models = [repr(getattr(part, "model", None)) for part in parts]
    arrays = {name: (x.shape, x.tobytes()) for name, x in flatten(network.save(grid)).items()}
    return digest(
        repr(mapper.chip), repr(mapper.fidelity), mapper.most_chips, grid.dt, seed, on_board,
        models, [part.structure() for part in parts], arrays,
        configuration.layout.packing.chip_of.tobytes(),
    )  # fmt: skip


def settings_of(calibration: Calibration | None) -> Any:
    """Without the die's number."""
    if calibration is None:
        return None
    return {
        name: x.tobytes() for name, x in calibration.trims.items()
    }, calibration.scaling.tobytes()


def recalled(design: bytes | None, question: tuple, measure: Callable[[], T]) -> T:
    """A chip that is not perfect has no `design`, and is always measured."""
    if design is None:
        return measure()
    if (entry := known.get(key := digest(design, question))) is None:
        answer = measure()
        entry = known[key] = answer, len(pickle.dumps(answer))
        while sum(size for _, size in known.values()) > MOST_BYTES:
            del known[next(iter(known))]
    # A copy, and not a pickle: NumPy's ufunc.at is many times slower on unpickled arrays.
    result: T = deepcopy(entry[0])
    return result
