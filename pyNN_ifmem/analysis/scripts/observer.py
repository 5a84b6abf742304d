"""Listens to a script's simulations, and notes their spikes, voltages and final weights."""

import time
from dataclasses import asdict, dataclass, field
from itertools import pairwise

import numpy as np

from ... import control
from ..._core import undo
from ..._util.arrays import Array, Bools, Floats, Ints
from ...mapping.findings import findings
from ...network import Cells
from ...runtime.device import Device, Sampling
from ...simulator import CompletedRun, Listener, State
from .blueprint_writer import BlueprintWriter
from .jobs import Job
from .outcomes import LearnedWeights, NetworkOutcome, Outcome, Recording, Spikes, Voltages, Window

MEMBRANE_PARAMETERS = ("cm", "I_tau", "I_leak")  # each model has one of these
MOST_VOLTAGES = 3  # cells of a population whose v is kept
MOST_SAMPLES = 10**6  # of each


@dataclass
class Period:
    """Runs that follow each other, with the same cells recorded. Times are in ms."""

    start: float  # on the script's clock
    stop: float
    offset: float  # what to add to that clock, to lay all runs end to end
    recorded: Bools  # by cell of the network
    follows: bool  # whether it goes on from the one before, with no reset between them


@dataclass
class History:
    """What one simulation has done so far."""

    number: int
    periods: list[Period] = field(default_factory=list)
    # Of each run: the cells' numbers, the times, and whether the script recorded each spike.
    spikes: list[tuple[Ints, Floats, Bools]] = field(default_factory=list)
    voltages: dict[Cells, list[Voltages]] = field(default_factory=dict)
    nudged: set[Cells] = field(default_factory=set)
    weights: dict[int, LearnedWeights] = field(default_factory=dict)  # as before the latest reset
    report: dict | None = None
    n_chips: int = 0  # the most that any run took

    @property
    def duration(self) -> float:
        return self.periods[-1].stop + self.periods[-1].offset if self.periods else 0.0


class Observer(Listener):
    """Fills in the `networks` of an outcome.

    It sees every run as it ends, so nothing depends on what the script later reads or clears.
    """

    def __init__(self, job: Job, outcome: Outcome):
        self.job = job
        self.outcome = outcome
        self.state: State | None = None
        self.history = History(number=-1)
        self.writer: BlueprintWriter | None = None
        self._device: Device | None = None  # of the latest run, until the clock is set back
        self._began = 0.0

    def started(self, state: State) -> None:
        undo.save(self)
        self.finish()
        self.state = state
        self.history = History(self.history.number + 1)
        self.writer = BlueprintWriter(self.history.number) if self.job.makes_blueprint else None
        state.mapper.substitutions = self.job.substitutions

    def before_run(self, state: State, stop: int, logged: Array) -> None:
        if self.job.nudge:
            self._nudge(state)
        if self.job.watches_all:
            for cells in state.network.neurons:
                logged[cells.span] = 1
        if self.writer and stop > state.now:
            self.writer.before_run(state, stop, logged, goes_on=state.device is self._device)
        self._began = time.perf_counter()

    def _nudge(self, state: State) -> None:
        """Change each new membrane a little, to see what a difference of no importance does."""
        for cells in state.network.neurons:
            if cells not in self.history.nudged:
                names = cells.parameters.keys() & MEMBRANE_PARAMETERS
                values = {name: cells.parameters[name] * (1 + self.job.nudge) for name in names}
                state.network.set_parameters(cells, np.arange(cells.size), values)
                self.history.nudged.add(cells)

    def after_run(self, state: State, run: CompletedRun) -> None:
        self.outcome.run_time += time.perf_counter() - self._began
        if run.stop == run.start:
            return
        history = self.history
        goes_on = state.device is self._device  # loading a checkpoint makes a new one
        if not (goes_on or history.periods):
            self._take_loaded_recordings(state, run.start)
        start, stop = state.grid.ms([run.start, run.stop]).tolist()
        offset = self._extend(start, stop, run.recorded != 0, goes_on=goes_on)
        is_recorded = run.recorded[run.cells] != 0
        kept = is_recorded
        if self.job.watches_all:
            kept = is_recorded | is_neuron(state)[run.cells]
            for sampling in run.samplings:
                self._keep_voltages(state, sampling, offset)
        if kept.any():
            times = np.maximum(run.times[kept], start) + offset
            undo.append(history.spikes, (run.cells[kept], times, is_recorded[kept]))
        if self.writer:
            self.writer.after_run(state, run, offset)
        n_chips = state.mapper.configuration().layout.packing.n_chips
        undo.setattr(history, "n_chips", max(history.n_chips, n_chips))
        undo.setattr(self, "_device", state.device)

    def _extend(self, start: float, stop: float, recorded: Bools, *, goes_on: bool) -> float:
        """Add a run to the periods, and return its offset."""
        periods = self.history.periods
        if goes_on and np.array_equal(periods[-1].recorded, recorded):
            undo.setattr(periods[-1], "stop", stop)
        else:
            offset = periods[-1].offset if goes_on else self.history.duration - start
            undo.append(periods, Period(start, stop, offset, recorded=recorded, follows=goes_on))
        return periods[-1].offset

    def _take_loaded_recordings(self, state: State, now: int) -> None:
        """Count what a checkpoint had recorded, if the script began by loading one."""
        if self.writer:
            return  # a peer can only take over from here
        loaded = [
            (cells, stretch)
            for cells in state.network.populations
            for stretch in state.recordings.tracers[cells].stretches()
            if stretch.spiking is not None
        ]
        for number in sorted({stretch.number for _, stretch in loaded}):
            end = now if number == state.segment_counter else np.inf
            own = [(cells, s) for cells, s in loaded if s.number == number and s.start < end]
            edges = sorted({edge for _, s in own for edge in (s.start, min(s.stop, end))})
            for k, (start, stop) in enumerate(pairwise(edges)):
                recorded = np.zeros(state.network.n_cells, bool)
                for cells, stretch in own:
                    recorded[cells.span] = stretch.spiking if stretch.start <= start else False
                first, last = state.grid.ms([start, stop]).tolist()
                offset = self._extend(first, last, recorded, goes_on=k > 0)
            for cells, stretch in own:
                indices, times = stretch.all_spikes()
                kept = times <= state.grid.ms(end)
                spikes = cells.first + indices[kept], times[kept] + offset, kept[kept]
                undo.append(self.history.spikes, spikes)

    def _keep_voltages(self, state: State, sampling: Sampling, offset: float) -> None:
        if sampling.variable != "v" or not isinstance(sampling.subject, Cells):
            return
        parts = self.history.voltages.setdefault(sampling.subject, [])
        cells = parts[0].cells if parts else sampling.indices[:MOST_VOLTAGES]
        columns = np.flatnonzero(np.isin(sampling.indices, cells))
        steps = sampling.first_step + sampling.interval * np.arange(len(sampling.samples))
        times = state.grid.ms(steps) + offset
        is_new = times > (parts[-1].times[-1] + state.dt / 2 if parts else -np.inf)
        is_new &= times <= MOST_SAMPLES * sampling.interval * state.dt
        if columns.size == cells.size and is_new.any():
            undo.append(parts, Voltages(cells, times[is_new], sampling.samples[is_new][:, columns]))

    def before_reset(self, state: State) -> None:
        """Note what the reset is about to erase, in case no run follows."""
        if state.device is self._device:
            self._note_final_state(state)
            if self.writer:
                self.writer.before_reset(state)
        undo.setattr(self, "_device", None)

    def _note_final_state(self, state: State) -> None:
        weights = {}
        for index, c in enumerate(state.network.projections):
            if c.size and c.model.is_plastic:
                units = c.targets[0][0].model.receptor(c.receptor).weight_unit
                weights[index] = LearnedWeights(c.label, state.weights(c, "weight"), units)
        self.history.weights = weights
        self.history.report = asdict(control.report_on(state))

    def finish(self) -> None:
        """Add the present simulation to the outcome, if it has run."""
        state, history = self.state, self.history
        if state is None or not history.periods:
            return
        if self._device is not None:
            self._note_final_state(state)
        self._device = None
        found = findings(state.mapper.configuration()) if self.job.lists_findings else []
        network = NetworkOutcome(
            number=history.number,
            settings=state.provenance() | {"timestep": state.dt},
            duration=history.duration,
            recordings=self._recordings(state),
            weights=history.weights,
            n_chips=history.n_chips,
            report=history.report or {},
            findings=[(f.substitution, f.message) for f in found],
            translations=state.mapper.configuration().translations(),
            blueprint=self.writer.blueprint if self.writer else None,
        )
        if network.blueprint:
            network.blueprint.watch(network.recordings)
        undo.append(self.outcome.networks, network)

    def _recordings(self, state: State) -> list[Recording]:
        """Return the populations whose spikes the script records.

        With `watches_all`, also those whose v it records; and all neurons if it records neither.
        """
        history, populations = self.history, state.network.populations
        windows = {cells: self._windows(cells) for cells in populations}
        unrecorded = [cells for cells in history.voltages if not windows[cells]]
        if self.job.watches_all and not (unrecorded or any(windows.values())):
            unrecorded = state.network.neurons
        windows |= {cells: self._windows(cells, whole=True) for cells in unrecorded}
        nothing = np.empty(0, np.int64), np.empty(0), np.empty(0, bool)
        numbers, times, is_recorded = map(
            np.concatenate, zip(nothing, *history.spikes, strict=True)
        )
        places = dict(state.network.by_population(numbers))
        recordings = []
        for index, cells in enumerate(populations):
            if not windows[cells]:
                continue
            at = places.get(cells, nothing[0])
            if cells not in unrecorded:
                at = at[is_recorded[at]]
            voltages = history.voltages.get(cells)
            recordings.append(
                Recording(
                    label=cells.label,
                    network=history.number,
                    index=index,
                    size=cells.size,
                    is_source=cells.model.is_source,
                    windows=windows[cells],
                    spikes=Spikes(numbers[at] - cells.first, times[at]),
                    voltages=Voltages.joined(voltages) if voltages else None,
                )
            )
        return recordings

    def _windows(self, cells: Cells, *, whole: bool = False) -> list[Window]:
        """Return when a population's cells were recorded, or with `whole` when they existed."""
        windows: list[Window] = []
        was_recorded = False
        for period in self.history.periods:
            recorded = period.recorded[cells.span]  # empty if it did not exist yet
            if whole:
                recorded = np.ones_like(recorded)
            if recorded.any():
                start, stop = period.start + period.offset, period.stop + period.offset
                follows = period.follows and was_recorded
                windows.append(Window(start, stop, recorded, follows=follows))
            was_recorded = bool(recorded.any())
        return windows


def is_neuron(state: State) -> Bools:
    """Return for each cell of the network whether it is a neuron."""
    found = np.zeros(state.network.n_cells, bool)
    for cells in state.network.neurons:
        found[cells.span] = True
    return found
