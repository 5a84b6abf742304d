"""Takes the steps of calibration in turn, checks them, and reports what is left."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ..._util.progress import progress_bar
from ...mapping.corrections import Calibration, Errors, PopulationError
from ...network import Connections
from ...runtime.board.limits import require_board_can_run
from ...runtime.simulation import Simulation
from .biases import BiasTuner
from .cells import CellTuner
from .learning import tune_learning
from .rehearsal import Comparison
from .wiring import tune_wiring

# All of these are assumed. The rehearsals share a budget in ms, which on a board is real time.
BUDGET, FEWEST_ROUNDS, MOST_ROUNDS = 60_000.0, 10, 20
BOARD_BUDGET, FEWEST_BOARD_ROUNDS = 16_000.0, 5
WEIGHT_ROUNDS = 40
CHANCE = 0.01  # by so much, two equally good calibrations may differ in Comparison.cost()
BENCH, NETWORK = "tuning on the bench", "tuning in the network"


class Calibrator:
    """Calibrates the chips of a simulation. Every calibration that it makes has this `headroom`."""

    def __init__(self, simulation: Simulation, headroom: float | None = None):
        self.simulation = simulation
        self.configuration = simulation.mapper.configuration()
        self.chip = simulation.options.chip
        if contact := simulation.contact:
            require_board_can_run(
                self.configuration, simulation.grid, contact.board, warn=contact.warn
            )
        self.packing = self.configuration.layout.packing
        merging = np.ones(self.packing.n_chips, np.int64)
        for index, occupancy in self.packing.chips.items():
            merging[index] = occupancy.merging
        self.blank = Calibration(
            self.chip.name,
            simulation.options.die,
            trims={},
            scaling=np.ones((merging.size, self.chip.rows)),
            merging=merging,
            headroom=headroom,
        )

    def run(self, *, scaling: bool, tuned: Sequence[Connections] = ()) -> Calibration:
        """Take all steps in turn, and return the result with its errors."""
        if not self.packing.n_chips:
            return self.blank
        settings = sorted({s for chip in self.packing.chips.values() for s in chip.wiring if s})
        settings = [setting for setting in settings if not self.chip.is_wired(setting.role)]
        with progress_bar("calibrating", 4 + len(settings), "step") as bar:
            bench = BiasTuner(self.simulation, self.blank)
            bench.tune_neurons()
            bar.update()
            for setting in settings:
                bench.tune_synapses(setting)
                bar.update()
            known = bench.result.trims
            bench.result = tune_learning(self.simulation, bench.result)
            # A rehearsal does not learn, so it is no judge of the learning circuits' trims.
            learning = {name: x for name, x in bench.result.trims.items() if name not in known}
            bar.update()
            if scaling:
                bench.even_out([setting for setting in settings if setting.role != "inhibitory"])
            bar.update()
            untuned = replace(self.blank, trims=learning)
            return self.rehearse(untuned, bench.result, scaling=scaling, tuned=tuned)

    def rounds(self, duration: float) -> int:
        """Return how many rehearsals of so many ms the cells get."""
        if self.simulation.contact:
            return max(int(BOARD_BUDGET / duration), FEWEST_BOARD_ROUNDS)
        return int(np.clip(BUDGET / duration, FEWEST_ROUNDS, MOST_ROUNDS))

    def rehearse(
        self,
        untuned: Calibration,
        benched: Calibration,
        *,
        scaling: bool,
        tuned: Sequence[Connections],
    ) -> Calibration:
        """Go on from the bench's result in the network, and keep what helps on fresh stimuli.

        The bench is judged only after the network has been tuned from it, since errors that it
        rightly removes may have cancelled others.
        """
        simulation, in_bins = self.simulation, bool(tuned)
        tuning = Comparison(simulation, self.blank, in_bins=in_bins)
        duration = tuning.duration
        check = Comparison(simulation, self.blank, in_bins=in_bins, fresh=True, duration=duration)
        tuner = CellTuner(self.configuration, tuning, scaling=scaling, tuned=tuned)
        rounds = WEIGHT_ROUNDS if tuned else self.rounds(duration)

        def tune_from(start: Calibration) -> Calibration:
            return tuner.run(tune_wiring(self.configuration, tuning, start), rounds)

        before = check.on_die(untuned)
        result = tune_from(benched)
        after = check.on_die(result)
        dropped: tuple[str, ...] = ()

        def consider(other: Calibration, counts: Floats, *without: str) -> None:
            nonlocal result, after, dropped
            if check.cost(counts) + CHANCE < check.cost(after):
                result, after, dropped = other, counts, without

        if result is not benched:
            consider(benched, check.on_die(benched), NETWORK)
        if check.cost(before) + CHANCE < check.cost(after):
            other = tune_from(untuned)
            consider(other, check.on_die(other), BENCH)
            consider(untuned, before, BENCH, NETWORK)
        if self.blank.headroom is not None:  # the user's yardstick is the chip as it was
            check = self.with_guessed_room(in_bins=in_bins, duration=duration)
            before = check.on_die(untuned)
        return replace(result, errors=errors_of(check, before, after), dropped=dropped)

    def with_guessed_room(self, *, in_bins: bool, duration: float) -> Comparison:
        """Return the check on fresh stimuli, at the operating points from before the headroom."""
        network = self.simulation.network
        network.limit_headroom(None)
        try:
            return Comparison(
                self.simulation, self.blank, in_bins=in_bins, fresh=True, duration=duration
            )
        finally:
            network.limit_headroom(self.blank.headroom)


def errors_of(check: Comparison, before: Floats, after: Floats) -> Errors:
    """Return each population's errors, given the spike counts. A repeated label gets a number."""
    errors = Errors()
    for cells in check.populations:
        label, number = cells.label, 1
        while label in errors:
            number += 1
            label = f"{cells.label} ({number})"
        errors[label] = PopulationError(
            before=check.mean_error(before, cells),
            after=check.mean_error(after, cells),
            cells_before=check.cell_error(before, cells),
            cells_after=check.cell_error(after, cells),
            rate=float(1000 * check.goal[:, cells.span].sum() / cells.size / check.duration),
        )
    return errors
