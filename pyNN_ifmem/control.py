"""Setting up, running and resetting a simulation."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from pyNN import common
from pyNN.common.control import DEFAULT_MIN_DELAY, DEFAULT_TIMESTEP

from . import simulator
from ._core import undo
from ._core.undo import atomic
from ._util.units import milliseconds
from .chips import Chip
from .exceptions import ChipResourceError
from .fidelity import Fidelity
from .mapping.corrections import Calibration
from .mapping.report import PlacementReport, placement_report
from .projections.checks import require_storable
from .recording.files import write_requested
from .running import Callback, pace_of, run_to_time
from .runtime import energy
from .runtime.activity import RunReport
from .runtime.annotations import checked
from .runtime.board.settings import Board
from .runtime.checks import bus_reports
from .runtime.duties import warn_of_overlaps
from .runtime.options import refuse_mpi


@atomic
def setup(
    timestep: float = DEFAULT_TIMESTEP,
    min_delay: float | str = DEFAULT_MIN_DELAY,
    *,
    max_delay: float | str = "auto",
    chip: str | Chip | None = None,
    chips: int | None = None,
    fidelity: str | Fidelity | None = None,
    die: int | None = None,
    calibration: Calibration | str | PathLike[str] | None = None,
    rng_seed: int = 42,
    device: Board | str | PathLike[str] | None = None,
    threads: int = 1,
    spike_precision: str = "off_grid",
    fast_paths: bool | None = None,
    **extra_params: Any,
) -> int:
    """Start a new, empty simulation. Times are in ms.

    timestep         the step of the simulation
    min_delay        the shortest delay allowed, and the default one; "auto" is the time step
    max_delay        the longest delay allowed; by default there is no limit
    chip             "ifmem", "ifmem2", "ifslwta", "indiveri2006", "indiveri2007" or a Chip
                     (default: $IFMEM_CHIP, or "ifmem")
    chips            the most chips to use; None takes as many as the network needs
    fidelity         "ideal", "chip", "silicon" or a Fidelity (default: $IFMEM_FIDELITY, or "chip")
    die              which manufactured chip (default: $IFMEM_DIE, or 0)
    calibration      a Calibration of that die, or the file it was saved to
    rng_seed         seeds the sources and the stochastic synapses (default: 42)
    device           None is the emulator; or "/dev/aerfx2_0", "tcp://host:50001", or a Board
    threads          the most threads to use
    spike_precision  "on_grid" records listed spikes at their step instead of as listed
    fast_paths       False keeps to the core's plain loops (default: $IFMEM_FAST_PATHS, or True)

    Options meant for other backends are accepted too. This call tries one die of one chip:

        sim.setup(timestep=0.1, chips=1, fidelity="silicon", die=3)
    """
    refuse_mpi()
    given = extra_params | dict(
        max_delay=max_delay, chip=chip, chips=chips, fidelity=fidelity, die=die,
        calibration=calibration, rng_seed=rng_seed, device=device, threads=threads,
        spike_precision=spike_precision, fast_paths=fast_paths,
    )  # fmt: skip
    session = simulator.session()
    session.start(session.options(timestep, min_delay, **given))
    return rank()


@atomic
def end(compatible_output: bool = True) -> None:
    """Write the files that record() was given. Recorded data can still be read afterwards."""
    write_requested(simulator.state.write_on_end)
    undo.setattr(simulator.state, "write_on_end", [])


def run_until(time_point: float, callbacks: Sequence[Callback] | None = None) -> float:
    """Advance to the step nearest to a time in ms, and return that step's time.

    Each callback is called with the present time, and returns the time of its next call. A board
    runs on meanwhile, so a callback that is too slow for its period misses calls.
    """
    time = milliseconds(time_point, "The time to run until")
    return run_to_time(simulator.state, time, callbacks)


def run(simtime: float, callbacks: Sequence[Callback] | None = None) -> float:
    """Advance by a time in ms; see run_until()."""
    duration = milliseconds(simtime, "The time to run for")
    if duration < 0:
        raise ValueError(f"The time to run for must not be negative, and is {duration:g} ms.")
    state = simulator.state
    return run_to_time(state, (state.postponed_time or state.requested_time) + duration, callbacks)


run_for = run


@atomic
def reset(
    annotations: dict[str, Any] | None = None, *, keep_weights: bool = False, die: int | None = None
) -> None:
    """Go back to time zero and the initial values, and start a new segment of the recordings.

    Parameters stay as they are. Plastic weights go back to where they were last set, unless
    `keep_weights` is true. Random sources give fresh spikes.

    With `die`, the network moves to that die, and then does bit for bit what it would if it had
    been built there: random sources start over, and only that die's own calibration applies. The
    present wiring stays, with a warning if structural plasticity has made it.
    """
    simulator.state.reset(checked(annotations or {}), keep_weights=keep_weights, die=die)


@atomic
def placement() -> PlacementReport:
    """Place the network on chips without running it, and report the result.

    Raises ChipResourceError if it does not fit, unless the fidelity has `limits` off.
    """
    configuration = simulator.state.mapper.configuration()
    configuration.require_fit()
    return placement_report(configuration)


@atomic
def run_report() -> RunReport:
    """Report what happened since the last reset: each chip's activity and energy, and the buses."""
    simulator.state.announce_read()
    report = report_on(simulator.state)
    if simulator.state.options.fidelity.circuits:
        warn_of_overlaps(report.chips, simulator.state.warn)
    return report


def report_on(state: simulator.State) -> RunReport:
    """Return the run_report() of any simulation."""
    n_spikes, chip = state.device.n_spikes, state.options.chip
    ignored, pace = state.device.ignored_events(), pace_of(state)
    return RunReport(
        n_foreign_events=ignored.get("foreign", 0),
        n_stale_events=ignored.get("stale", 0),
        n_spikes_in_gaps=ignored.get("in gaps", 0) + ignored.get("late", 0),
        duration=state.t,
        n_spikes=n_spikes,
        buses=bus_reports(state),
        floor_hits=tuple((cells.label, hits) for cells, hits in state.device.floor_hits().items()),
        energy=energy.spike_energy(chip) * n_spikes,
        latency=state.device.latency(),
        chips=energy.chip_activities(state.mapper.configuration(), state.device.ledger, state.t),
        energy_basis=energy.basis(chip),
        fast_paths=tuple(sorted(state.device.fast_paths_taken())),
        loop=pace.report() if pace else None,
    )


@atomic
def store_weights() -> PlacementReport:
    """Write the present codes into the chips' SRAM and freeze them; events then carry no weight.

    Connections that share a word share its code, so they are packed by code, on more merged rows
    if need be. If that fails, ChipResourceError is raised and nothing changes. The stored weights
    outlast reset(). The report's notes say what a host must still do, such as routing and delays.
    """
    state = simulator.state
    if not state.options.chip.words_per_row:
        raise ChipResourceError(
            f"The {state.options.chip.name} chip has no weight memory. To freeze its weights, set "
            "projection.learning = False.",
            needed=1,
            available=0,
            resource="words",
        )
    for circuit in state.options.chip.circuits:
        if circuit.synapses != (words := state.options.chip.words_per_row):
            raise ChipResourceError(
                f"Storage mode needs every circuit to reach all {words} words of its row, and "
                f"{circuit.name!r} reaches {circuit.synapses}. Make the two equal in the chip's "
                "description, or set projection.learning = False.",
                needed=words,
                available=circuit.synapses,
                resource="words",
            )
    for connections in state.network.projections:
        require_storable(connections)
    state.network.set_storage_mode(is_stored=True)
    return placement()


@atomic
def release_weights() -> None:
    """Go back from storage mode to feed-through mode, where learning can go on."""
    simulator.state.network.set_storage_mode(is_stored=False)


def get_current_time() -> float:
    """Return the time that the simulation has reached, in ms."""
    state = simulator.state
    return state.postponed_time or state.t


_, get_time_step, get_min_delay, get_max_delay, num_processes, rank = common.build_state_queries(
    simulator
)
