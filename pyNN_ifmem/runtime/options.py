"""The arguments of setup(), checked."""

import difflib
import os
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from .._util.limits import LONGEST_STEP, SHORTEST_STEP
from .._util.units import milliseconds
from ..chips import CHIPS, IFMEM, IFMEM2, Chip
from ..exceptions import require_choice, warn_user
from ..fidelity import Fidelity
from ..mapping.corrections import Calibration
from .board.settings import Board

OWN = ("timestep", "min_delay", "max_delay", "chip", "chips", "fidelity", "die", "rng_seed",
       "threads", "device", "calibration", "spike_precision", "fast_paths")  # fmt: skip
SYNONYMS = {"dt": "timestep", "seed": "rng_seed"}
# Options of PyNN's other backends, which have no meaning here.
FOREIGN = (
    "t_flush", "verbosity", "recording_precision", "rng_type", "grng_seed", "rng_seeds",
    "rng_seeds_seed", "use_cvode", "rtol", "atol", "native_rng_baseseed", "default_maxstep",
    "quit_on_end", "debug", "label", "file", "filename", "reference", "save_format", "loglevel",
    "useSystemSim", "maxNeuronLoss", "maxSynapseLoss", "hardwareNeuronSize", "hardware",
    "n_chips_required", "n_boards_required", "time_scale_factor", "record_sample_times",
    "backend", "model_name", "reuse_genn_model", "spinnaker_hostname", "spalloc_num_boards",
    "realtime_proportion", "generate_connections_on_chip", "convert_direct_connections",
    "stop_on_spinnaker", "stop_after_loader", "disable_software_watchdog",
    "allocation_fudge_factor",
)  # fmt: skip
MPI_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


@dataclass(frozen=True)
class Options:
    """The arguments of setup(), checked, with the defaults filled in. Times are in ms."""

    timestep: float
    min_delay: float | None
    max_delay: float | None
    chip: Chip
    chips: int | None
    fidelity: Fidelity
    die: int
    rng_seed: int
    threads: int
    calibration: Calibration | None
    device: Board | None
    on_grid: bool  # whether listed spikes are recorded at their step, not as listed
    fast_paths: bool


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, or raise ValueError unless it is a whole number from `least` up."""
    if isinstance(value, str) and value.strip().isdigit():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def check_names(names: list[str]) -> None:
    """Refuse an option that looks like one of ours misspelt, and warn of any other unknown one."""
    for name in names:
        if name in OWN or name in FOREIGN:
            continue
        nearest = difflib.get_close_matches(SYNONYMS.get(name, name.lower()), OWN, 1, 0.65)
        if nearest:
            raise TypeError(f"setup() has no option {name!r}. Did you mean {nearest[0]!r}?")
        warn_user(f"setup() ignores the option {name!r}, which it does not know. Leave it out.")


def refuse_mpi() -> None:
    """Raise RuntimeError if this process is one of several under MPI."""
    size = max(int(os.environ.get(name) or 1) for name in MPI_SIZE_VARIABLES)
    if size > 1:
        raise RuntimeError(
            f"pyNN_ifmem runs in one process, but this is one of {size} under MPI, and each would "
            "simulate the whole network. Start the script without mpirun."
        )


def with_default(given: dict[str, Any], name: str, default: Any) -> tuple[str, Any]:
    """Return the name and the value of an option if it is given, or else of its variable."""
    if given.get(name) is not None:
        return name, given[name]
    variable = f"IFMEM_{name.upper()}"
    return variable, os.environ.get(variable) or default


def parse_switch(name: str, value: object) -> bool:
    """Return a truth value that was given as such, or as the text of an environment variable."""
    if value in (True, "1", "on"):
        return True
    if value in (False, "0", "off"):
        return False
    raise ValueError(f"{name} must be True, False, 'on' or 'off', not {value!r}.")


def parse_timestep(timestep: Any) -> float:
    """Return the time step in ms, or raise ValueError if it is out of range."""
    dt = milliseconds(timestep, "timestep")
    if dt <= 0:
        raise ValueError(f"timestep must be positive, not {dt:g} ms.")
    if not SHORTEST_STEP <= dt <= LONGEST_STEP:
        raise ValueError(
            f"timestep must be from {SHORTEST_STEP:g} to {LONGEST_STEP:g} ms, not {dt:g}. Times "
            "are in ms, and 0.1 is usual."
        )
    return dt


def parse_delay_limit(name: str, value: Any) -> float | None:
    """Return min_delay or max_delay in ms, or None if it is "auto"."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    return milliseconds(value, name)


def parse_calibration(given: Calibration | str | None, chip: Chip, die: int) -> Calibration | None:
    """Return the calibration, loaded if need be. Raise ValueError unless it is this die's."""
    if given is None:
        return None
    calibration = given if isinstance(given, Calibration) else Calibration.load(given)
    if (calibration.chip, calibration.die) != (chip.name, die):
        raise ValueError(
            f"The calibration is for die {calibration.die} of {calibration.chip}, and this is "
            f"die {die} of {chip.name}. Set that die and chip, or calibrate this one."
        )
    if calibration.scaling.shape[1] != chip.rows:
        raise ValueError(
            f"The calibration is for a chip of {calibration.scaling.shape[1]} rows, and this "
            f"{chip.name} has {chip.rows}. Use that description, or calibrate this one."
        )
    return calibration


def parse_options(timestep: Any, min_delay: Any, given: dict[str, Any]) -> Options:
    """Check the arguments of setup(), and fill in the defaults."""
    check_names(list(given))
    dt = parse_timestep(timestep)
    least = parse_delay_limit("min_delay", min_delay)
    most = parse_delay_limit("max_delay", given.get("max_delay"))
    if least is not None and least < dt:
        raise ValueError(f"min_delay ({least:g} ms) must be at least the timestep ({dt:g} ms).")
    if most is not None and most < (least or dt):
        raise ValueError(
            f"max_delay ({most:g} ms) must be at least min_delay ({least or dt:g} ms)."
        )
    name, chip = with_default(given, "chip", "ifmem")
    if not isinstance(chip, Chip):
        require_choice(name, chip, CHIPS)
        chip = CHIPS[chip]
    _, fidelity = with_default(given, "fidelity", "chip")
    if not isinstance(fidelity, Fidelity):
        fidelity = Fidelity.preset(fidelity)
    precision = given.get("spike_precision", "off_grid")
    require_choice("spike_precision", precision, ("on_grid", "off_grid"))
    device = given.get("device")
    if device is not None:
        device = device if isinstance(device, Board) else Board(os.fspath(device))
        chip = IFMEM2 if chip == IFMEM else chip
        if fidelity != Fidelity(headroom=fidelity.headroom):  # which only chooses biases
            raise ValueError(
                f"A board is what it is, so the fidelity must be 'chip', not {fidelity}. Leave it "
                "out, or use device=None."
            )
    die = whole_number(*with_default(given, "die", 0), 0)
    return Options(
        calibration=parse_calibration(given.get("calibration"), chip, die),
        device=device,
        timestep=dt,
        min_delay=least,
        max_delay=most,
        chip=chip,
        chips=None if given.get("chips") is None else whole_number("chips", given["chips"], 1),
        fidelity=fidelity,
        die=die,
        rng_seed=whole_number("rng_seed", given.get("rng_seed", 42), 0),
        threads=whole_number("threads", given.get("threads") or 1, 1),
        on_grid=precision == "on_grid",
        fast_paths=parse_switch(*with_default(given, "fast_paths", default=True)),
    )
