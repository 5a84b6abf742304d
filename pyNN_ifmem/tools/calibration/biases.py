"""Calibration on the bench, after Azghadi et al. (2015) and Indiveri & Chicca (2011).

Each step sends a stimulus, compares the spikes with those of a chip that is exactly as designed,
and turns the biases that the design says would close the gap. All chips are tuned at once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Array, Floats
from ...mapping.corrections import Calibration
from ...mapping.wirings import Setting
from ...runtime.simulation import Simulation
from .bench import Bench, Stimulus

DURATION = 600.0  # ms of each stimulus
BURST = 150.0  # ms
LOW_RATE, HIGH_RATE = 50.0, 140.0  # Hz above the undriven rate, unless refractoriness forbids
FLOOD = 300.0  # times the current for HIGH_RATE; then an interval is all refractory period
NUDGE = 0.1  # of a bias's logarithm, to learn its effect on the perfect chip
RUNAWAY = 0.55  # of the highest rate, under the weakest of the test currents
ROUNDS = 4
MOST_ROUNDS, MOST_ROUNDS_ON_A_BOARD = 6, 14  # a real die can be off as a whole
SETTLED, SMALL_STEP = 0.01, 0.1  # of a bias's logarithm
FAR_OFF = 0.3  # of a reading's logarithm; the perfect chip's slopes do not hold beyond
CLEARANCE = 1.5  # the least ratio of the test currents to the rheobase, and to each other
TAIL_DRIVES = 1.5, 12.0  # times the steady drive
LONG_TAIL = 35.0  # ms; a shorter one is lost in the intervals between spikes
LARGEST_STEP = 0.4  # of a logarithm, in one round
SCALING_RANGE = 2.0

# Measures something of every cell, given a bench and a calibration.
Protocol = Callable[[Bench, Calibration], Floats]
Knob = dict[str, Floats]  # the biases that turn together, and on which chips (1 or 0)


class BiasTuner:
    """Tunes the chips of a simulation on the bench; `result` holds what it has found so far."""

    def __init__(self, simulation: Simulation, blank: Calibration):
        self.simulation = simulation
        self.mapper = simulation.mapper
        self.chip = simulation.options.chip
        self.actual = Bench(simulation, perfect=False)
        self.perfect = Bench(simulation, perfect=True)
        self.packing = self.actual.layout.packing
        self.n_chips = self.packing.n_chips
        self.is_neuron = self.packing.chip_of >= 0
        self.blank = self.result = blank

    def per_chip(self, values: Floats, among: Array | None = None) -> Floats:
        """Return the mean over each chip's neurons, or over those for which `among` is not zero.

        A neuron that gave no reading has NaN, and is left out.
        """
        chosen = self.is_neuron & ~np.isnan(values)
        if among is not None:
            chosen &= among > 0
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
        self,
        knobs: list[Knob],
        protocols: list[Protocol],
        among: Array | None = None,
        *,
        first_leads: bool = False,
        tolerance: float = 0.0,
    ) -> None:
        """Turn the knobs until the protocols read as on the perfect chip, among these cells.

        This is Newton's method, with the slopes of the perfect chip. Each chip keeps the setting
        that read best, which may be the one it had. With `first_leads`, only the first knob turns
        while the first reading is far off. A chip that starts within `tolerance` is left alone.
        """

        def readings(bench: Bench, calibration: Calibration) -> Floats:
            means = [self.per_chip(protocol(bench, calibration), among) for protocol in protocols]
            return np.log(np.maximum(np.stack(means, axis=1), 1e-3))

        goal, nudge = readings(self.perfect, self.blank), np.full(self.n_chips, NUDGE)
        slopes = [readings(self.perfect, self.blank.turned(k, nudge)) - goal for k in knobs]
        # The small diagonal keeps a knob still if the spikes say next to nothing about it.
        jacobian = np.stack(slopes, axis=2) / NUDGE
        transposed = jacobian.transpose(0, 2, 1)
        inverse = np.linalg.solve(transposed @ jacobian + 1e-3 * np.eye(len(knobs)), transposed)

        def turned(logarithms: Floats) -> Calibration:
            calibration = self.result
            for knob, own in zip(knobs, logarithms.T, strict=True):
                calibration = calibration.turned(knob, own)
            return calibration

        turns: Floats = np.zeros((self.n_chips, len(knobs)))
        best = turns.copy()
        least: Floats = np.full(self.n_chips, np.inf)
        previous, damping = least, np.ones(self.n_chips)
        for k in range(MOST_ROUNDS_ON_A_BOARD if self.simulation.contact else MOST_ROUNDS):
            errors = goal - readings(self.actual, turned(turns))
            cost = np.linalg.norm(errors, axis=1)
            if k == 0:
                damping[np.abs(errors).max(axis=1) < tolerance] = 0.0
            damping[cost > 1.2 * previous] /= 2
            steps = (inverse @ errors.clip(-1, 1)[:, :, None])[:, :, 0]
            if first_leads:
                slope = jacobian[:, 0, 0]
                far = (np.abs(errors[:, 0]) > FAR_OFF) & (slope != 0)
                steps[far] = 0.0
                steps[far, 0] = errors[far, 0] / slope[far]
            longest = np.abs(steps).max(axis=1)
            steps *= (damping / np.maximum(longest / LARGEST_STEP, 1))[:, None]
            longest = np.abs(steps).max(axis=1)
            # The slopes hold over a small step, so that need not be measured again.
            trusted = np.where((longest < SMALL_STEP / 2)[:, None], turns + steps, turns)
            best[cost < least] = trusted[cost < least]
            least, previous, turns = np.minimum(least, cost), cost, turns + steps
            if longest.max() < (SMALL_STEP / 2 if k + 1 >= ROUNDS else SETTLED):
                break
        self.result = turned(best)

    def under_current(self, currents: Floats, bench: Bench, calibration: Calibration) -> Floats:
        """Return each cell's steady rate under its chip's current."""
        stimulus = Stimulus(DURATION, self.per_cell(currents), rates={})
        return bench.measure(calibration, stimulus).rates_after(DURATION / 3)

    def tune_neurons(self) -> None:
        """Tune the neurons' biases.

        A flood of current shows the refractory period, and two moderate ones show all the rest.
        """

        def rate(currents: Floats) -> Floats:
            return self.per_chip(self.under_current(currents, self.perfect, self.blank))

        idle = rate(np.zeros(self.n_chips))
        room = rate(np.full(self.n_chips, 300.0)) - idle
        self.low_rate = idle + np.minimum(LOW_RATE, 0.2 * room)
        self.high_rate = idle + np.minimum(HIGH_RATE, 0.5 * room)
        # Near rheobase, the spread of the neurons would bias their mean.
        clear = 0.75 * self.low_rate + 0.25 * self.high_rate
        low = self.search(rate, clear, low=1e-3, high=1e3)
        for _ in range(ROUNDS):  # a fast neuron has all its low rates right at the rheobase
            if not (is_near := rate(low / CLEARANCE) == 0).any():
                break
            low = np.where(is_near, low * np.sqrt(CLEARANCE), low)
        high = self.search(rate, self.high_rate, low=1e-3, high=1e3)
        self.high_current = np.maximum(high, CLEARANCE * low)
        runaway = np.maximum(idle + RUNAWAY * room, (rate(low) + idle + room) / 2 * (high < low))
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
        elif names.reset:
            # A wrong capacitor changes the pace alone, which no one bias does: more leak lowers
            # the membrane's currents, so the threshold and the reset must follow.
            levels: Knob = dict.fromkeys(names.excitability, np.ones(self.n_chips))
            pace = {name: -x for name, x in levels.items()} | knobs[1]
            self.tune([knobs[0], pace, levels], protocols, tolerance=FAR_OFF)
        self.tune(knobs, protocols)
        if names.reset:
            self.stop_runaways(low, runaway)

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
        self, currents: Floats, rests: Array, bench: Bench, calibration: Calibration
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
        calibration: Calibration,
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

    def tail(
        self, setting: Setting, drive: Floats, bench: Bench, calibration: Calibration
    ) -> Floats:
        """Return for how many ms longer each cell fires after a strong burst than after a weak one.

        That is the time constant times the logarithm of their ratio, whatever the gain and the
        threshold are. It is NaN for a cell that never fires, or never stops.
        """
        strength = bench.strength([setting])
        rates = self.per_cell(drive) / np.where(strength > 0, strength, np.inf)
        ends = []
        for factor in TAIL_DRIVES:
            burst = Stimulus(DURATION, np.zeros(rates.size), {setting: factor * rates}, BURST)
            last = bench.measure(calibration, burst).last()
            ends.append(np.where((last > 0) & (last < DURATION - BURST / 2), last, np.nan))
        return ends[1] - ends[0]

    def drive_for(
        self, settings: list[Setting], currents: Floats, goal: Floats, *, inhibits: bool
    ) -> Floats:
        """Return the codes a second that bring each perfect chip to the rate `goal`."""
        sign = -1.0 if inhibits else 1.0
        among = self.perfect.strength(settings)
        reachable = self.per_chip(among, among) > 0

        def response(drive: Floats) -> Floats:
            rates = self.under_events(
                settings, drive, currents, bench=self.perfect, calibration=self.blank
            )
            return np.where(reachable, sign * self.per_chip(rates, among), np.inf)

        return self.search(response, sign * goal, low=100.0, high=1e7)

    def tune_synapses(self, setting: Setting) -> None:
        """Tune the gain and the time constant of the circuits that have this setting.

        Steady events show a synapse's charge, and the wait for a spike shows its time constant.
        A slow synapse shows it more clearly in how long its neuron goes on firing.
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
        among = self.perfect.strength([setting])
        is_slow: Array = np.zeros(self.n_chips, bool)
        if not inhibits:
            tails = self.tail(setting, drive, self.perfect, calibration=self.blank)
            is_slow = self.per_chip(tails, among) > LONG_TAIL

        def timing(bench: Bench, calibration: Calibration) -> Floats:
            slow = self.per_cell(is_slow.astype(float)) > 0
            found: Floats = np.zeros(slow.size)
            if (among[~slow] > 0).any():
                found = waiting(bench, calibration)
                if not inhibits:  # this is linear in the gain, so a spread does not bias its mean
                    found = (BURST / np.maximum(found, 0.1)) ** 2
            if is_slow.any():
                found = np.where(slow, self.tail(setting, drive, bench, calibration), found)
            return found

        self.tune([gain, tau], [steady, timing], among, first_leads=True)

    def even_out(self, settings: list[Setting]) -> None:
        """Scale each neuron's codes until it fires as a perfect one does.

        Codes can only shrink, so each chip's gain rises to suit its weakest neuron.
        """
        driven = self.perfect.strength(settings) > 0
        if not driven.any():
            return
        no_current = np.zeros(self.n_chips)
        drive = self.drive_for(settings, no_current, self.low_rate, inhibits=False)
        rates = partial(self.under_events, settings, currents=no_current, calibration=self.blank)
        goal = rates(drive, bench=self.perfect)
        slope = (rates(drive * np.exp(NUDGE), bench=self.perfect) - goal) / NUDGE
        slope = np.maximum(self.per_cell(self.per_chip(slope, driven)), 1.0)
        wanted: Floats = np.zeros(goal.size)
        tuned = self.result
        chips, rows = self.packing.chip_of[driven], self.packing.first_row[driven]
        gains: Knob = {
            name: np.ones(self.n_chips) for name in tuned.trims if name.startswith("gain_")
        }
        trial, least = tuned, np.inf
        for _ in range(ROUNDS + 1):
            found = self.under_events(
                settings, drive, no_current, bench=self.actual, calibration=trial
            )
            if (cost := float(np.mean((goal - found)[driven] ** 2))) < least:
                self.result, least = trial, cost
            wanted += (0.8 * (goal - found) / slope).clip(-LARGEST_STEP, LARGEST_STEP)
            wanted = wanted.clip(-np.log(SCALING_RANGE), np.log(SCALING_RANGE))
            table = np.zeros(tuned.scaling.shape)
            table[chips, rows % self.chip.rows] = wanted[driven]
            headroom = table.max(axis=1)
            scaled = replace(tuned, scaling=np.exp(table - headroom[:, None]))
            trial = scaled.turned(gains, headroom)
