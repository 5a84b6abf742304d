"""The last step of calibration runs the network itself, with its stimuli but no learning."""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Floats
from ..._util.grid import TimeGrid
from ..._util.seeds import Purpose
from ...mapping.configuration import Mapper
from ...mapping.corrections import Calibration
from ...network import Cells, Connections, Current, Network
from ...runtime.board.contact import Contact
from .bench import spikes_of
from .memory import describe_design, recalled, settings_of
from .twins import bench_device, bench_mapper, take_places

REHEARSAL = 2000.0, 10_000.0  # ms; it is made longer, up to the second, to get enough spikes
ENOUGH_SPIKES, FEW_SPIKES = 4000, 20  # of the network; of a chip, whose errors then count for less
REHEARSALS, CLOSE_ENOUGH = 16, 0.01
REHEARSED_RANGE = 0.3  # of a logarithm
NUDGE, LARGEST_STEP = 0.05, 0.1


class Rehearsal:
    def __init__(
        self,
        original: Mapper,
        grid: TimeGrid,
        die: int,
        seed: int,
        perfect: bool,
        contact: Contact | None,
    ):
        self.design = describe_design(original, grid, seed, bool(contact)) if perfect else None
        source, network = original.network, Network()
        network.set_storage_mode(source.is_stored)
        twins = {cells: replace(cells) for cells in source.populations}
        copies = {
            c: replace(
                c.frozen(), targets=[(twins[cells], at) for cells, at in c.targets], learned=None
            )
            for c in source.projections
        }
        currents = [
            replace(current, targets=tuple((twins[cells], at) for cells, at in current.targets))
            for current in source.currents
        ]
        parts: list[Cells | Connections | Current] = [*twins.values(), *copies.values(), *currents]
        for part in parts:
            network.add(part)
        self.mapper = bench_mapper(original, network, die, perfect)
        self.packing = take_places(self.mapper, original, twins, copies).packing
        self.device = bench_device(self.mapper, grid, seed, None if perfect else contact)

    def counts(self, calibration: Calibration | None, duration: float) -> Floats:
        """The spikes of each chip."""
        question = "rehearsal", settings_of(calibration), duration
        return recalled(self.design, question, lambda: self._counts(calibration, duration))

    def _counts(self, calibration: Calibration | None, duration: float) -> Floats:
        self.mapper.use(calibration)
        self.device.restart()
        self.device.streams.trial = 0  # every rehearsal has the same stimuli
        for purpose in (Purpose.SPIKE_SOURCE, Purpose.RELEASE):
            self.device.streams.rewind(purpose)
        chips = self.packing.chip_of
        spikes_of(self.device, self.mapper, duration, np.zeros(chips.size, np.uint8))
        counts = self.device.ledger.spikes[:-1]
        return np.bincount(chips[chips >= 0], counts[chips >= 0], self.packing.n_chips).astype(
            float
        )


def rehearse(
    mapper: Mapper,
    grid: TimeGrid,
    seed: int,
    tuned: Calibration,
    knob: dict[str, Floats],
    contact: Contact | None,
) -> Calibration:
    """A network can magnify what errors are left, so the last trim is made on it as a whole.

    Its mean rate and the differences between its chips respond with slopes of their own.
    """
    board, design = (
        Rehearsal(mapper, grid, tuned.die, seed, perfect, contact) for perfect in (False, True)
    )
    n_chips, blank = (
        tuned.merging.size,
        replace(tuned, trims={}, scaling=np.ones_like(tuned.scaling)),
    )
    duration, goal = REHEARSAL[0], design.counts(None, REHEARSAL[0])
    if 0 < goal.sum() < ENOUGH_SPIKES:
        duration = min(duration * ENOUGH_SPIKES / goal.sum(), REHEARSAL[1])
        goal = design.counts(None, duration)
    shares = (goal + FEW_SPIKES) / (goal + FEW_SPIKES).sum()

    def errors(counts: Floats) -> tuple[float, Floats]:
        whole = float(np.log((counts + FEW_SPIKES).sum() / (goal + FEW_SPIKES).sum()))
        return whole, np.log((counts + FEW_SPIKES) / (goal + FEW_SPIKES)) - whole

    def nudged(signs: Floats) -> tuple[float, Floats]:
        return errors(design.counts(blank.turned(knob, signs * NUDGE), duration))

    signs = (-1.0) ** np.arange(n_chips)
    common = max(-nudged(np.ones(n_chips))[0] / NUDGE, 0.5)
    own: Floats | float = max(-float(nudged(signs)[1] * signs @ shares) / NUDGE, 1.0)
    turn: Floats = np.zeros(n_chips)
    apart_before = turn
    best, least, before = tuned, np.inf, 0.0
    for _ in range(REHEARSALS // 2 if contact else REHEARSALS):
        trial = tuned.turned(knob, turn)
        whole, apart = errors(board.counts(trial, duration))
        if (cost := whole**2 + 0.25 * apart**2 @ shares) < least:
            best, least = trial, cost
        if cost < CLOSE_ENOUGH**2:
            break
        if whole * before < 0:  # it overshot
            common *= 1.5
        elif abs(whole) > 0.5 * abs(before) > 0:  # it crept
            common /= 1.7
        own, apart_before = own * np.where(apart * apart_before < 0, 2.0, 0.9), apart
        step = np.clip(whole / common + 0.6 * apart / own, -LARGEST_STEP, LARGEST_STEP)
        turn, before = np.clip(turn + step, -REHEARSED_RANGE, REHEARSED_RANGE), whole
    return best
