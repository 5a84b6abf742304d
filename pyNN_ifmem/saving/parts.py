"""What images and checkpoints share: a network's settings as named arrays."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..chips import CHIPS
from ..mapping.corrections import Calibration
from ..network import Cells
from ..simulator import State

Arrays = dict[str, Array]


def nested(prefix: str, arrays: dict[str, Any]) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def below(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def describe_setup(state: State) -> dict[str, Any]:
    options = state.options
    return {
        "timestep": options.timestep,
        "chip": next((k for k, chip in CHIPS.items() if chip == options.chip), options.chip.name),
        "fidelity": asdict(options.fidelity),
        "die": options.die,
        "rng_seed": options.rng_seed,
    }


def pack_cells(cells: Cells) -> Arrays:
    """A parameter that is a list per cell is joined up, and comes with the lists' lengths."""
    arrays = nested("initial", cells.initial)
    for name, values in cells.parameters.items():
        is_listed = values.dtype == object
        arrays[f"parameter/{name}"] = np.concatenate(list(values)) if is_listed else values
        if is_listed:
            arrays[f"lengths/{name}"] = np.array([len(value) for value in values])
    return arrays


def unpack_parameters(arrays: Arrays) -> Arrays:
    parameters = below("parameter", arrays)
    for name, lengths in below("lengths", arrays).items():
        parts = np.split(parameters[name], np.cumsum(lengths)[:-1])
        parameters[name] = np.fromiter(parts, object, len(parts))
    return parameters


def pack_calibration(state: State) -> tuple[dict | None, Arrays]:
    if state.mapper.calibration is None:
        return None, {}
    header, arrays = state.mapper.calibration.as_arrays()
    return header, nested("calibration", arrays)


def unpack_calibration(header: dict[str, Any], arrays: Arrays) -> Calibration | None:
    own = header["calibration"]
    return Calibration.from_arrays(own, below("calibration", arrays)) if own else None
