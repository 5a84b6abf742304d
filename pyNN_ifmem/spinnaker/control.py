"""Setting up and running, and the calls that concern only a SpiNNaker machine."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

import pyNN_ifmem as ifmem

MACHINE_OPTIONS = (
    "database_socket_addresses", "time_scale_factor", "n_chips_required", "n_boards_required",
    "graph_label",
)  # fmt: skip


@dataclass
class DialectState:
    """What the dialect must remember from one call to the next."""

    min_delay: float
    plastic: list[ifmem.Projection] = field(default_factory=list)  # those not yet modulated
    modulating: list[ifmem.Projection] = field(default_factory=list)
    scaled: list[Any] = field(default_factory=list)  # projections onto delta and alpha synapses


def dialect_state() -> DialectState:
    """Return what the dialect remembers of the present simulation."""
    state = ifmem.simulator.state
    if DialectState not in state.members:
        state.members[DialectState] = DialectState(state.default_delay)
    found: DialectState = state.members[DialectState]
    return found


def setup(
    timestep: Any = None,
    min_delay: Any = "auto",
    max_delay: object = None,
    *machine: object,
    **options: Any,
) -> int:
    """Start a new simulation. timestep="auto" is 1 ms, and `max_delay` is ignored, as on SpiNNaker.

    The options of pyNN_ifmem.setup(), such as `fidelity`, can be given too.
    """
    if timestep is None:
        timestep = 0.1
    elif str(timestep) == "auto":
        timestep = 1.0
    options = {
        "rng_seed" if key == "seed" else key: value
        for key, value in options.items()
        if key not in MACHINE_OPTIONS and not key.startswith("extra_")
    }
    return ifmem.setup(timestep, "auto" if min_delay is None else min_delay, **options)


def run_until(time_point: Any = None, callbacks: Any = None, *, tstop: Any = None) -> float:
    """Run until this time in ms, which sPyNNaker calls `tstop`, and return the time reached."""
    return ifmem.run_until(time_point if tstop is None else tstop, callbacks)


def get_min_delay() -> float:
    """Return the shortest delay that a synapse can have, in ms."""
    return dialect_state().min_delay


def name() -> str:
    """Return the name of the simulator."""
    return "IFMEM"


def get_machine() -> SimpleNamespace:
    """Return a stand-in for the machine: the chips that the network takes so far, in a row."""
    n_chips = max(len(ifmem.placement().chips), 1)
    return SimpleNamespace(
        n_chips=n_chips, width=n_chips, height=1, max_chip_x=n_chips - 1, max_chip_y=0, chips=[],
        ethernet_connected_chips=[], total_cores=n_chips, total_available_user_cores=n_chips,
    )  # fmt: skip


def has_no_effect(*arguments: object, **options: object) -> None:
    """Do nothing: this call only says how SpiNNaker shares a network among its cores."""


def NativeRNG(seed_value: int | None = None, **options: Any) -> ifmem.NativeRNG:
    """Seed NumPy's global generator, as on SpiNNaker, and return a generator of that seed."""
    seed = options.pop("seed", seed_value)
    np.random.seed(seed)
    return ifmem.NativeRNG(seed, **options)
