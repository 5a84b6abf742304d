"""One population of neurons in the core's layout (see pyx/neurons.pxd)."""

import math
from typing import Any

import numpy as np

from .._core.dispatch import kernel_for
from .._core.engine import Engine
from .._core.events import InputRing
from .._core.neurons import (
    LANES,
    ChannelCoefficient,
    Coefficient,
    Feature,
    State,
)
from .._util.arrays import Floats, Ints, aligned_zeros
from .._util.grid import TimeGrid
from ..chips.dynamics import Dynamics, Values
from ..network import Cells
from .propagators import second_order, third_order

FLAT_GATE = 100.0  # above this many times I_th, the gate is within 1% of 1
FASTEST_DECAY = 1e-100  # in a step; as good as zero, but it can be divided by
REFRACTORY_RESOLUTION = 1e-3  # ms; as in NEST, the period is rounded to this, then up to a step


def noise_interval(grid: TimeGrid) -> int:
    """Steps between the kicks that stand for noise: about 1 ms, which membranes smooth."""
    return max(int(grid.nearest(1.0)), 1)


def features_of(dynamics: Dynamics) -> int:
    flags = {
        Feature.GATED: np.any(dynamics.knee),
        Feature.CONDUCTANCES: any(c.reversal is not None for c in dynamics.channels),
        Feature.RISING: any(c.tau_rise is not None for c in dynamics.channels),
        Feature.JUMPS: dynamics.jumps,
        Feature.NONLINEAR: dynamics.nonlinear,
        Feature.LOW_POWER: dynamics.low_power is not None,
    }
    features = sum(feature for feature, present in flags.items() if present)
    is_leaky = len(dynamics.channels) == 2 and not features & ~Feature.GATED
    return features | Feature.LEAKY * is_leaky


def discretise(d: Dynamics, features: int, grid: TimeGrid, substeps: int) -> dict[int, Values]:
    """The coefficients for one integration step."""
    h = grid.dt / substeps
    # Linear neurons get the exact effect of their input; the others its mean over the step.
    is_linear = not features & (Feature.CONDUCTANCES | Feature.NONLINEAR)
    membrane = d.leak if is_linear else 0.0
    refractory = np.round(np.divide(d.refractory, REFRACTORY_RESOLUTION)) * REFRACTORY_RESOLUTION
    # Uniform kicks of this half-width keep up a standard deviation of 1 against the leak.
    kick = np.sqrt(-3 * np.expm1(-2 * noise_interval(grid) * grid.dt / d.noise_time))
    table: dict[int, Any] = {
        Coefficient.LEAK: -np.expm1(-d.leak * h) if is_linear else d.leak * h,
        Coefficient.TARGET: d.target,
        Coefficient.RESISTANCE: d.resistance,
        Coefficient.THRESHOLD: d.threshold,
        Coefficient.RESET: d.reset,
        Coefficient.REFRACTORY: grid.ceiling(refractory),
        Coefficient.FLOOR: d.floor,
        Coefficient.STEEP_BELOW: d.floor + FLAT_GATE * np.asarray(d.knee),
        Coefficient.KNEE: d.knee,
        Coefficient.POLE: d.pole,
        Coefficient.SINK: d.sink * h,
        Coefficient.SHUNT: d.shunt * h,
        Coefficient.W_RELAXATION: -np.expm1(-h / d.tau_w),
        Coefficient.W_COUPLING: d.w_coupling,
        Coefficient.W_ORIGIN: d.w_origin,
        Coefficient.W_JUMP: d.w_jump,
        Coefficient.GAIN: d.gain * h,
        Coefficient.GAIN_SLOPE: d.gain_slope * h,
        Coefficient.CENTRE: d.centre,
        Coefficient.STEEPNESS: d.steepness,
        Coefficient.SATURATION: d.saturation,
        Coefficient.KICK: d.noise * kick,
        Coefficient.KICK_SLOPE: d.noise_slope * kick,
    }
    if d.low_power:
        table[Coefficient.DRAIN] = d.low_power.drain * h
        table[Coefficient.SOFTNESS] = d.low_power.softness
        table[Coefficient.W_GROWTH] = d.low_power.growth
        table[Coefficient.SHUNT] = d.shunt  # an exponent here, not a rate
    for k, channel in enumerate(d.channels):
        first = Coefficient.CHANNEL_COEFFICIENTS + k * ChannelCoefficient.PER_CHANNEL
        decay = 1 / channel.tau
        entries: dict[int, Values] = {
            ChannelCoefficient.DECAY: np.maximum(np.exp(-decay * h), FASTEST_DECAY),
            ChannelCoefficient.EFFECT: channel.effect * second_order(membrane, decay, h),
            ChannelCoefficient.REVERSAL: 0.0 if channel.reversal is None else channel.reversal,
        }
        entries[ChannelCoefficient.ONSET] = channel.onset
        if np.any(channel.mirror):
            entries[ChannelCoefficient.MIRROR] = channel.mirror
            entries[ChannelCoefficient.MIRROR_RATE] = decay * h / channel.mirror
            entries[ChannelCoefficient.MIRROR_EFFECT] = (
                channel.effect * channel.tau * channel.mirror
            )
        if channel.tau_rise is not None:
            rise = 1 / channel.tau_rise
            entries[ChannelCoefficient.RISE_DECAY] = np.exp(-rise * h)
            entries[ChannelCoefficient.RISE_FEED] = second_order(decay, rise, h)
            entries[ChannelCoefficient.RISE_EFFECT] = channel.effect * third_order(
                membrane, decay, rise, h
            )
        elif features & Feature.RISING:  # among rising channels, all input enters by the rise
            entries[ChannelCoefficient.RISE_FEED] = entries[ChannelCoefficient.DECAY]
            entries[ChannelCoefficient.RISE_EFFECT] = entries[ChannelCoefficient.EFFECT]
        table.update({first + index: values for index, values in entries.items()})
    return table


class NeuronBank:
    """The state of one population, which outlives every change of parameters and placement."""

    def __init__(self, cells: Cells, engine: Engine, ring: InputRing, first_slot: int):
        self.engine = engine
        self.cells = cells
        self.n_channels = len(cells.model.receptors)
        self.n_blocks = -(-cells.size // LANES)
        self.first_slot = first_slot
        self.n_slots = self.n_blocks * self.n_channels * LANES
        self.state = aligned_zeros(self.n_blocks, State.CHANNEL_STATES + 2 * self.n_channels, LANES)
        self.flat_state = self.state.reshape(-1)
        self.next_review = np.zeros(self.n_blocks, np.int64)
        self.core = kernel_for(cells.size)(
            cells.size, self.state, self.next_review, ring, first_slot, cells.first
        )
        self.core.last_channel_is_idle = True
        self.dynamics: Dynamics | None = None
        self.features = 0
        self.owed_decays: list[Values] = [1.0] * self.n_channels  # see pyx/leaky.pxd

    def positions(self, field: int, indices: Ints) -> Ints:
        """Where a field of these neurons is in the flat state."""
        block, lane = np.divmod(indices.astype(np.int64), LANES)
        return (block * self.state.shape[1] + field) * LANES + lane

    def slots(self, channel: int, indices: Ints) -> Ints:
        """Where a channel of these neurons is in the input ring."""
        block, lane = np.divmod(indices.astype(np.int64), LANES)
        return self.first_slot + (block * self.n_channels + channel) * LANES + lane

    def configure(self, dynamics: Dynamics, grid: TimeGrid) -> None:
        if dynamics is self.dynamics:
            return
        is_new, self.dynamics = self.dynamics is None, dynamics
        self.features = features_of(dynamics)
        substeps = max(1, math.ceil(grid.dt / dynamics.longest_step - 1e-9))
        table = discretise(dynamics, self.features, grid, substeps)
        # Neurons that are all alike need two blocks: a full one, and the last with its padding.
        is_uniform = all(np.size(values) == 1 for values in table.values())
        n_entries = min(self.n_blocks, 2) if is_uniform else self.n_blocks
        used = self.cells.size - (self.n_blocks - n_entries) * LANES
        n_fields = (
            Coefficient.CHANNEL_COEFFICIENTS + self.n_channels * ChannelCoefficient.PER_CHANNEL
        )
        columns = np.zeros((n_fields, n_entries * LANES))
        for index, values in table.items():
            columns[index, :used] = values
        columns[:, used:] = columns[:, used - 1 : used]
        columns[Coefficient.THRESHOLD, used:] = np.inf  # padding never fires
        entries = aligned_zeros(n_entries, n_fields, LANES)
        entries[:] = columns.reshape(n_fields, n_entries, LANES).transpose(1, 0, 2)
        entry_of_block = np.arange(n_entries - self.n_blocks, n_entries, dtype=np.int32).clip(0)
        self.core.configure(entries, entry_of_block, self.features, substeps)
        self._owe_decays(table)
        if is_new:
            self.restart()
        else:
            self._lift_to_floor(np.arange(self.cells.size), keep_gate=True)

    def _owe_decays(self, table: dict[int, Values]) -> None:
        """Store the channels as the new coefficients expect them, with their values unchanged."""
        for k, old in enumerate(self.owed_decays):
            first = Coefficient.CHANNEL_COEFFICIENTS + k * ChannelCoefficient.PER_CHANNEL
            new = table[first + ChannelCoefficient.DECAY] if self.features & Feature.LEAKY else 1.0
            at = self.positions(State.CHANNEL_STATES + 2 * k, np.arange(self.cells.size))
            self.flat_state[at] *= np.divide(old, new)
            self.owed_decays[k] = new

    def owed_decay(self, channel: int, indices: Ints) -> Floats:
        """The factor from a channel's stored value to its present one."""
        return self.of(self.owed_decays[channel], indices)

    def locate(self, variable: str) -> tuple[int, int | None]:
        """A variable's field in the state, and its channel if it is one."""
        assert self.dynamics is not None
        if variable in self.dynamics.readouts:
            return {"v": State.V, "w": State.W}[self.dynamics.readouts[variable].state], None
        channel = [receptor.variable for receptor in self.cells.model.receptors].index(variable)
        return State.CHANNEL_STATES + 2 * channel, channel

    def of(self, values: Values, indices: Ints) -> Floats:
        return np.broadcast_to(values, self.cells.size)[indices]

    def restart(self) -> None:
        """Go back to the initial values."""
        self.state[:] = 0.0
        self.next_review[:] = 0
        padding = np.arange(self.cells.size, self.n_blocks * LANES)
        # Padding stays refractory for ever, at a voltage far above any floor.
        self.flat_state[self.positions(State.RELEASE, padding)] = np.inf
        self.flat_state[self.positions(State.V, padding)] = 1e6
        self.cells.initialised = [(name, np.arange(self.cells.size)) for name in self.cells.initial]
        self.apply_initial_values()

    def apply_initial_values(self) -> None:
        assert self.dynamics is not None
        for variable, indices in self.cells.initialised:
            field, channel = self.locate(variable)
            values = self.cells.initial[variable][indices]
            if channel is not None:
                values = values / self.of(self.dynamics.channels[channel].reading, indices)
                values /= self.owed_decay(channel, indices)
            self.flat_state[self.positions(field, indices)] = values
            if field == State.V:
                self._lift_to_floor(indices, keep_gate=False)
            if channel == self.n_channels - 1 and values.any():
                self.core.last_channel_is_idle = False
        self.cells.initialised = []

    def _lift_to_floor(self, indices: Ints, keep_gate: bool) -> None:
        d = self.dynamics
        assert d is not None
        v, floor = self.flat_state[self.positions(State.V, indices)], self.of(d.floor, indices)
        self.core.floor_hits += np.count_nonzero(v < floor)
        if keep_gate:
            indices, v, floor = indices[v < floor], v[v < floor], floor[v < floor]
        v = np.maximum(v, floor)
        self.flat_state[self.positions(State.V, indices)] = v
        gate = 1 - self.of(d.knee, indices) / (v - self.of(d.pole, indices))
        is_free = self.flat_state[self.positions(State.RELEASE, indices)] <= self.engine.now
        self.flat_state[self.positions(State.GATE, indices)] = gate * is_free
