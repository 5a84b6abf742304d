"""Calibration from spikes alone, after Azghadi et al. (2015) and Indiveri & Chicca (2011).

Each step sends a stimulus, compares the spikes with those of a chip that is exactly as designed,
and turns the biases that the design says would close the gap. All chips are tuned at once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.progress import progress_bar
from ...mapping.corrections import Calibration
from ...mapping.wirings import Setting
from ...runtime.board.limits import require_board_can_run
from ...runtime.simulation import Simulation
from .bench import Bench, Stimulus
from .learning import tune_learning
from .rehearsal import rehearse

DURATION = 600.0  # ms of each stimulus
BURST = 150.0  # ms
LOW_RATE, HIGH_RATE = 50.0, 140.0  # Hz above the undriven rate, unless refractoriness forbids
FLOOD = 300.0  # times the current for HIGH_RATE; then an interval is all refractory period
NUDGE = 0.1  # of a bias's logarithm, to learn its effect on the perfect chip
RUNAWAY = 0.55  # of the highest rate, under the weakest of the test currents
ROUNDS = 4
LARGEST_STEP = 0.4  # of a logarithm, in one round
SCALING_RANGE = 2.0

# Measures something of every cell, given a bench and a calibration.
Protocol = Callable[[Bench, Calibration | None], Floats]
Knob = dict[str, Floats]  # the biases that turn together, and on which chips (1 or 0)


class Calibrator:
    """Tunes the chips of a simulation step by step; `result` holds what it has found so far."""

    def __init__(self, simulation: Simulation):
        self.simulation = simulation
        self.mapper = simulation.mapper
        self.chip = simulation.options.chip
        if contact := simulation.contact:
            configuration = self.mapper.configuration()
            require_board_can_run(configuration, simulation.grid, contact.board, warn=contact.warn)
        self.actual = Bench(simulation, perfect=False)
        self.perfect = Bench(simulation, perfect=True)
        self.packing = self.actual.layout.packing
        self.n_chips = self.packing.n_chips
        self.is_neuron = self.packing.chip_of >= 0
        merging = np.ones(self.n_chips, np.int64)
        for index, occupancy in self.packing.chips.items():
            merging[index] = occupancy.merging
        self.blank = Calibration(
            self.chip.name,
            simulation.options.die,
            trims={},
            scaling=np.ones((self.n_chips, self.chip.rows)),
            merging=merging,
        )
        self.result = self.blank

    def run(self, *, scaling: bool) -> Calibration:
        """Take all steps in turn, and return the result."""
        settings = sorted({s for chip in self.packing.chips.values() for s in chip.wiring if s})
        settings = [setting for setting in settings if not self.chip.is_wired(setting.role)]
        if not self.n_chips:
            return self.result
        with progress_bar("calibrating", 4 + len(settings), "step") as bar:
            self.tune_neurons()
            bar.update()
            for setting in settings:
                self.tune_synapses(setting)
                bar.update()
            self.result = tune_learning(self.simulation, self.result)
            bar.update()
            if scaling:
                self.even_out([setting for setting in settings if setting.role != "inhibitory"])
            bar.update()
            knob: Knob = dict.fromkeys(self.chip.laws.knobs.excitability, np.ones(self.n_chips))
            self.result = rehearse(self.simulation, self.result, knob)
        return self.result

    def per_chip(self, values: Floats, among: Array | None = None) -> Floats:
        """Return the mean over each chip's neurons, or over those for which `among` is not zero."""
        chosen = self.is_neuron if among is None else self.is_neuron & (among > 0)
        chips = self.packing.chip_of[chosen]
        total = np.bincount(chips, values[chosen], self.n_chips)
        return np.asarray(total / np.maximum(np.bincount(chips, minlength=self.n_chips), 1))

    def per_cell(self, values: Floats) -> Floats:
        """Return for each cell its chip's value."""
        return values[self.packing.chip_of]

    def search(
        self, response: Callable[[Floats], Floats], goal: Floats, *, low: float, high: float
    ) -> Floats:
        """Return for each chip the stimulus at which a rising response meets a goal."""
        lows: Floats = np.full(self.n_chips, low)
        highs = lows
        while (short := (response(highs) < goal) & (highs < high)).any():
            lows, highs = np.where(short, highs, lows), np.where(short, highs * 4, highs)
        for _ in range(4):
            middle = np.sqrt(lows * highs)
            short = response(middle) < goal
            lows, highs = np.where(short, middle, lows), np.where(short, highs, middle)
        return highs

    def tune(
        self, knobs: list[Knob], protocols: list[Protocol], among: Array | None = None
    ) -> None:
        """Turn the knobs until the protocols read as on the perfect chip, among these cells.

        This is Newton's method, with the slopes of the perfect chip.
        """

        def readings(bench: Bench, calibration: Calibration | None) -> Floats:
            means = [self.per_chip(protocol(bench, calibration), among) for protocol in protocols]
            return np.log(np.maximum(np.stack(means, axis=1), 1e-3))

        goal, nudge = readings(self.perfect, None), np.full(self.n_chips, NUDGE)
        slopes = [readings(self.perfect, self.blank.turned(k, nudge)) - goal for k in knobs]
        # The small diagonal keeps a knob still if the spikes say next to nothing about it.
        jacobian = np.stack(slopes, axis=2) / NUDGE
        transposed = jacobian.transpose(0, 2, 1)
        inverse = np.linalg.solve(transposed @ jacobian + 1e-3 * np.eye(len(knobs)), transposed)
        for _ in range(ROUNDS):
            steps = inverse @ (goal - readings(self.actual, self.result))[:, :, None]
            for knob, step in zip(knobs, steps[:, :, 0].T, strict=True):
                self.result = self.result.turned(knob, step.clip(-LARGEST_STEP, LARGEST_STEP))

    def under_current(
        self, currents: Floats, bench: Bench, calibration: Calibration | None
    ) -> Floats:
        """Return each cell's steady rate under its chip's current."""
        stimulus = Stimulus(DURATION, self.per_cell(currents), rates={})
        return bench.measure(calibration, stimulus).rates_after(DURATION / 3)

    def tune_neurons(self) -> None:
        """Tune the neurons' biases.

        A flood of current shows the refractory period, and two moderate ones show all the rest.
        """

        def rate(currents: Floats) -> Floats:
            return self.per_chip(self.under_current(currents, self.perfect, None))

        idle = rate(np.zeros(self.n_chips))
        room = rate(np.full(self.n_chips, 300.0)) - idle
        self.low_rate = idle + np.minimum(LOW_RATE, 0.2 * room)
        self.high_rate = idle + np.minimum(HIGH_RATE, 0.5 * room)
        # Near rheobase, the spread of the neurons would bias their mean.
        clear = 0.75 * self.low_rate + 0.25 * self.high_rate
        low = self.search(rate, clear, low=1e-3, high=1e3)
        self.high_current = self.search(rate, self.high_rate, low=1e-3, high=1e3)
        names, configuration = self.chip.laws.knobs, self.mapper.configuration()
        adapts = any(
            np.any(configuration.circuitry(cells).tuning.realised.get(names.adaptation, 0.0))
            for cells in self.mapper.network.neurons
        )
        groups = [[names.refractory], [names.leak], [names.threshold, names.onset], [names.reset]]
        if adapts:
            groups.append([names.adaptation])
        knobs: list[Knob] = [
            {n: np.ones(self.n_chips) for n in own if n} for own in groups if own[0]
        ]
        protocols: list[Protocol] = [
            partial(self.under_current, x)
            for x in (low, self.high_current, FLOOD * self.high_current)
        ]
        # A board's biases cannot be switched at a known moment, so it shows no latency.
        if not self.simulation.contact:
            n_wanted = len(knobs) + 1 if names.reset else len(knobs)
            for current in (low, self.high_current)[: n_wanted - len(protocols)]:
                protocols.append(partial(self.latency, current, idle == 0))
        self.tune(knobs, protocols)
        if names.reset:
            self.stop_runaways(low, idle + RUNAWAY * room)

    def stop_runaways(self, currents: Floats, limit: Floats) -> None:
        """Lower the reset of each chip on which a neuron fires faster than `limit`.

        On a high pedestal, mismatch can put a neuron's reset at its threshold.
        """
        for _ in range(2 * ROUNDS):
            rates = self.under_current(currents, self.actual, self.result)
            chips = self.per_chip((rates > self.per_cell(limit)).astype(float)) > 0
            if not chips.any():
                return
            step = np.full(self.n_chips, -NUDGE / 3)
            self.result = self.result.turned({self.chip.laws.knobs.reset: chips}, step)

    def latency(
        self, currents: Floats, rests: Array, bench: Bench, calibration: Calibration | None
    ) -> Floats:
        """Return the ms from a current's onset to each cell's first spike, on chips that rest.

        Neither the reset nor adaptation has a part in it.
        """
        stimulus = Stimulus(2 * BURST, self.per_cell(currents), rates={}, wait=BURST)
        spikes = bench.measure(calibration, stimulus)
        return (spikes.first_after(BURST, 2 * BURST) - BURST) * self.per_cell(rests)

    def under_events(
        self,
        settings: list[Setting],
        drive: Floats,
        currents: Floats,
        bench: Bench,
        calibration: Calibration | None,
        until: float = np.inf,
    ) -> Floats:
        """Return each cell's rate under `drive` codes a second at synapses with these settings.

        If the events stop at `until` ms, return the wait for a spike instead. It counts from their
        start, or from their end if they hold back a current.
        """
        strength = bench.strength(settings)
        rates = dict.fromkeys(
            settings, self.per_cell(drive) / np.where(strength > 0, strength, np.inf)
        )
        stimulus = Stimulus(DURATION, self.per_cell(currents), rates, events_until=until)
        spikes = bench.measure(calibration, stimulus)
        if until == np.inf:
            return spikes.rates_after(DURATION / 3)
        since = until if currents.any() else 0.0
        return spikes.first_after(since, DURATION) - since

    def drive_for(
        self, settings: list[Setting], currents: Floats, goal: Floats, *, inhibits: bool
    ) -> Floats:
        """Return the codes a second that bring each perfect chip to the rate `goal`."""
        sign = -1.0 if inhibits else 1.0
        among = self.perfect.strength(settings)
        reachable = self.per_chip(among, among) > 0

        def response(drive: Floats) -> Floats:
            rates = self.under_events(
                settings, drive, currents, bench=self.perfect, calibration=None
            )
            return np.where(reachable, sign * self.per_chip(rates, among), np.inf)

        return self.search(response, sign * goal, low=100.0, high=1e7)

    def tune_synapses(self, setting: Setting) -> None:
        """Tune the gain and the time constant of the circuits that have this setting.

        Steady events show a synapse's charge, and the wait for a spike shows its time constant.
        Inhibition is measured against a current, by how much and for how long it holds it back.
        """
        gain: Knob = {}
        tau: Knob = {}
        for index, circuit in enumerate(self.chip.circuits):
            chips = np.zeros(self.n_chips)
            chips[[i for i, c in self.packing.chips.items() if c.wiring[index] == setting]] = 1
            if chips.any():
                gain[f"gain_{circuit.name}"] = tau[f"tau_{circuit.name}"] = chips
        inhibits = any(
            c.inhibitory
            for c, parts in self.actual.settings.items()
            for s, _ in parts
            if s == setting
        )
        currents = self.high_current if inhibits else np.zeros(self.n_chips)
        drive = self.drive_for([setting], currents, self.low_rate, inhibits=inhibits)
        steady = partial(self.under_events, [setting], drive, currents)
        strong = drive * (30 if inhibits else 10)
        waiting = partial(self.under_events, [setting], strong, currents, until=BURST)
        self.tune([gain, tau], [steady, waiting], self.perfect.strength([setting]))

    def even_out(self, settings: list[Setting]) -> None:
        """Scale each neuron's codes until it fires as a perfect one does.

        Codes can only shrink, so each chip's gain rises to suit its weakest neuron.
        """
        driven = self.perfect.strength(settings) > 0
        if not driven.any():
            return
        no_current = np.zeros(self.n_chips)
        drive = self.drive_for(settings, no_current, self.low_rate, inhibits=False)
        rates = partial(self.under_events, settings, currents=no_current, calibration=None)
        goal = rates(drive, bench=self.perfect)
        slope = (rates(drive * np.exp(NUDGE), bench=self.perfect) - goal) / NUDGE
        slope = np.maximum(self.per_cell(self.per_chip(slope, driven)), 1.0)
        wanted: Floats = np.zeros(goal.size)
        tuned = self.result
        chips, rows = self.packing.chip_of[driven], self.packing.first_row[driven]
        gains: Knob = {
            name: np.ones(self.n_chips) for name in tuned.trims if name.startswith("gain_")
        }
        for _ in range(ROUNDS):
            found = self.under_events(
                settings, drive, no_current, bench=self.actual, calibration=self.result
            )
            wanted += (0.8 * (goal - found) / slope).clip(-LARGEST_STEP, LARGEST_STEP)
            wanted = wanted.clip(-np.log(SCALING_RANGE), np.log(SCALING_RANGE))
            table = np.zeros(tuned.scaling.shape)
            table[chips, rows % self.chip.rows] = wanted[driven]
            headroom = table.max(axis=1)
            scaled = replace(tuned, scaling=np.exp(table - headroom[:, None]))
            self.result = scaled.turned(gains, headroom)
