"""What images and checkpoints share: the options of setup(), and the calibration."""

from dataclasses import asdict
from typing import Any

from ..._util.saved import Saved, Tree
from ...chips.coding import encode
from ...mapping.corrections import Calibration
from ...simulator import State

Header = dict[str, Any]


def describe_setup(state: State) -> Header:
    """Return the options that say what is simulated, without the device, threads and fast paths."""
    options = state.options
    return {
        "timestep": options.timestep,
        "chip": encode(options.chip),
        "chips": options.chips,
        "fidelity": {name: encode(value) for name, value in asdict(options.fidelity).items()},
        "die": options.die,
        "rng_seed": options.rng_seed,
        "spike_precision": "on_grid" if options.on_grid else "off_grid",
    }


def describe_calibration(state: State) -> tuple[Header, Tree]:
    """Return the entries for the calibration in a file's header and in its arrays."""
    calibration = state.mapper.calibration
    header, tree = calibration.describe() if calibration else (None, {})
    return {"calibration": header}, {"calibration": tree}


def read_calibration(header: Header, saved: Saved) -> Calibration | None:
    """Return the calibration that describe_calibration() wrote, if there was one."""
    own = header["calibration"]
    return Calibration.described(own, saved / "calibration") if own else None
