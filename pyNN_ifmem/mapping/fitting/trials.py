"""Simulates single cells under injected currents, with the kernels that the emulator uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core import trials
from ..._core.dispatch import IntegrateAndFire, kernel_for
from ..._core.events import InputRing
from ..._core.neurons import LANES, ChannelCoefficient, Coefficient, NeuronField, NeuronGroup
from ..._core.paths import FastPaths
from ..._util.arrays import Array, Floats, Ints, aligned_zeros
from ..._util.grid import TimeGrid
from ...network.coefficients import discretise, features_of
from ...network.dynamics import Dynamics, Values

HIGHEST_RATE = 1.0  # spikes a ms that are kept, on average over a trial


@dataclass(frozen=True)
class Specimen:
    """Variants of a cell without input. Each value is one for each variant, or one for all."""

    dynamics: Dynamics
    start: Mapping[int, Values]  # by field of the state; the others start at zero
    n_variants: int = 1
    kernel: type[NeuronGroup] = IntegrateAndFire
    n_further_fields: int = 0


@dataclass(frozen=True)
class Trains:
    """The spikes of each variant under each current. Results are by variant and then by current."""

    steps: Array  # a row for each, which is valid up to its count
    counts: Ints
    n_currents: int
    timestep: float
    duration: float

    def times(self, row: int) -> Floats:
        """Return one train in ms."""
        return np.asarray(self.steps[row, : self.counts[row]] * self.timestep)

    def rates_after(self, start: float) -> tuple[Floats, Floats]:
        """Return the rates in Hz: from whole periods of firing, and from plain counts."""
        first, last = round(start / self.timestep), round(self.duration / self.timestep)
        rates = trials.rates_between(self.steps, self.counts, first, last) * 1000 / self.timestep
        periodic, counted = rates.reshape(2, -1, self.n_currents)
        return periodic, counted

    def irregularity(self, start: float) -> Floats:
        """Return how much successive intervals differ: 0 if not at all, and near 1 in bursts."""
        found = trials.irregularity(self.steps, self.counts, round(start / self.timestep))
        return found.reshape(-1, self.n_currents)

    def counts_until(self, times: Sequence[float]) -> Floats:
        """Return the spikes up to each time, with the share of the interval that has passed."""
        steps = np.array([round(time / self.timestep) for time in times], np.int64)
        found = trials.counts_until(self.steps, self.counts, steps)
        return found.reshape(-1, self.n_currents, len(times))


def run(specimen: Specimen, currents: Floats, timestep: float, *, hold: float) -> Trains:
    """Give each variant each of the currents, which are in nA, by time and by current.

    Their number is a multiple of LANES, and each value holds for `hold` ms.
    """
    dynamics, n_variants = specimen.dynamics, specimen.n_variants
    n_windows, n_currents = currents.shape
    size, n_blocks = n_variants * n_currents, n_currents // LANES
    n_fields = NeuronField.CHANNEL_STATES + 2 * len(dynamics.channels) + specimen.n_further_fields
    state = aligned_zeros(size // LANES, n_fields, LANES)
    for field, values in specimen.start.items():
        state.reshape(n_variants, n_blocks, -1, LANES)[:, :, field] = np.reshape(values, (-1, 1, 1))
    features = features_of(dynamics)
    substeps = max(1, math.ceil(timestep / dynamics.longest_step - 1e-9))
    table = discretise(dynamics, features, TimeGrid(timestep), substeps=substeps)
    table.update(enumerate(dynamics.further_coefficients, Coefficient.CHANNEL_COEFFICIENTS))
    last_of_channel = Coefficient.CHANNEL_COEFFICIENTS + ChannelCoefficient.PER_CHANNEL - 1
    columns = np.zeros((max(*table, last_of_channel) + 1, n_variants))
    for index, values in table.items():
        columns[index] = values
    entries = aligned_zeros(n_variants, len(columns), LANES)
    entries[:] = columns.T[:, :, None]
    group = kernel_for(specimen.kernel, size)(
        size,
        state,
        np.zeros(size // LANES, np.int64),
        ring=InputRing(),
        first_slot=0,
        first_cell=0,
        paths=FastPaths(),
    )
    group.configure(
        entries, np.arange(n_variants, dtype=np.int32).repeat(n_blocks), features, substeps
    )
    duration = n_windows * hold
    steps = np.empty((size, round(HIGHEST_RATE * duration)), np.int32)
    counts = np.zeros(size, np.int64)
    trials.run_trials(group, currents, round(hold / timestep), steps, counts)
    return Trains(steps, counts, n_currents, timestep=timestep, duration=duration)
