"""One population of neurons in the core's layout (see pyx/neurons/neurons.pxd)."""

import math

import numpy as np
from pyNN.errors import NoModelAvailableError

from ..._core import undo
from ..._core.dispatch import IntegrateAndFire, kernel_for
from ..._core.engine import Engine
from ..._core.events import InputRing
from ..._core.neurons import LANES, ChannelCoefficient, Coefficient, Feature, NeuronField
from ..._core.paths import FastPath
from ..._util.arrays import Floats, Ints, aligned_zeros
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree, in_units
from ...network import Cells, Edits
from ...network.coefficients import discretise, features_of, suits_leaky_kernel
from ...network.dynamics import Dynamics, Readout, Values
from ...network.models.neurons import Neuron
from ..device.components import Component


class PopulationState(Component):
    """The state of one population, which outlives every change of parameters and placement."""

    def __init__(
        self,
        cells: Cells,
        engine: Engine,
        ring: InputRing,
        first_slot: int,
        grid: TimeGrid,
        *,
        on_circuits: bool = True,
    ):
        super().__init__(engine)
        assert isinstance(cells.model.kind, Neuron)
        self.cells = cells
        self.grid = grid
        self.kind = cells.model.kind
        self.everyone = np.arange(cells.size)
        self.n_channels = len(cells.model.receptors)
        self.n_blocks = -(-cells.size // LANES)
        self.first_slot = first_slot
        self.n_slots = self.n_blocks * self.n_channels * LANES
        kernel, variables = self.kind.kernel, self.kind.variables
        if on_circuits and not self.kind.is_native:  # the chip's equation stands in for its own
            kernel, variables = IntegrateAndFire, ()
        n_fields = NeuronField.CHANNEL_STATES + 2 * self.n_channels
        self.further_fields = {name: n_fields + k for k, name in enumerate(variables)}
        self.state = aligned_zeros(self.n_blocks, n_fields + len(variables), LANES)
        self.flat_state = self.state.reshape(-1)
        block, lane = np.divmod(np.arange(self.n_blocks * LANES), LANES)
        self._places = block * self.state[0].size + lane
        # Padding stays refractory for ever, at a voltage far above any floor.
        padding = np.arange(cells.size, self.n_blocks * LANES)
        self.flat_state[self.positions(NeuronField.RELEASE, padding)] = np.inf
        self.flat_state[self.positions(NeuronField.V, padding)] = 1e6
        self.next_review = np.zeros(self.n_blocks, np.int64)
        self.core = kernel_for(kernel, cells.size)(
            cells.size,
            self.state,
            self.next_review,
            ring=ring,
            first_slot=first_slot,
            first_cell=cells.first,
            paths=engine.paths,
        )
        self.has_own_kernel = kernel is not IntegrateAndFire
        self.dynamics: Dynamics | None = None
        self.features = 0
        self.owed_decays: list[Values] = []  # see pyx/neurons/leaky.pxd
        # For each channel and for what makes it rise: the physical value of a stored 1.
        self.scales: list[Values] = []

    def positions(self, field: int, indices: Ints) -> Ints:
        """Return where a field of these neurons is in the flat state."""
        return self._places[indices] + field * LANES

    def slots(self, channel: int, indices: Ints) -> Ints:
        """Return where a channel of these neurons is in the input ring."""
        block, lane = np.divmod(indices.astype(np.int64), LANES)
        return self.first_slot + (block * self.n_channels + channel) * LANES + lane

    def configure(self, dynamics: Dynamics) -> None:
        """Give the core the coefficients of this equation, and keep the state."""
        if dynamics is self.built_from:
            return
        undo.save(self)
        undo.save_contents(self.state)
        self.built_from = self.dynamics = dynamics
        self.features = features_of(dynamics)
        paths = self.engine.paths
        substeps = max(1, math.ceil(self.grid.dt / dynamics.longest_step - 1e-9))
        is_leaky = suits_leaky_kernel(self.features, self.n_channels, substeps, paths=paths)
        if is_leaky and not self.has_own_kernel:
            self.features |= Feature.LEAKY
        table = discretise(dynamics, self.features, self.grid, substeps=substeps)
        n_fields = (
            Coefficient.CHANNEL_COEFFICIENTS + self.n_channels * ChannelCoefficient.PER_CHANNEL
        )
        times = (self.grid.nearest(ms).astype(float) for ms in dynamics.further_times)
        further = (*dynamics.further_coefficients, *times)
        table.update(enumerate(further, n_fields))
        n_fields += len(further)
        # Neurons that are all alike need two blocks: a full one, and the last with its padding.
        is_uniform = all(np.size(values) == 1 for values in table.values())
        n_entries = self.n_blocks
        if is_uniform and paths.allows(FastPath.SHARED_COEFFICIENTS):
            n_entries = min(self.n_blocks, 2)
        used = self.cells.size - (self.n_blocks - n_entries) * LANES
        columns = np.zeros((n_fields, n_entries * LANES))
        for index, values in table.items():
            columns[index, :used] = values
        columns[:, used:] = columns[:, used - 1 : used]
        columns[Coefficient.THRESHOLD, used:] = np.inf  # padding never fires
        entries = aligned_zeros(n_entries, n_fields, LANES)
        entries[:] = columns.reshape(n_fields, n_entries, LANES).transpose(1, 0, 2)
        entry_of_block = np.arange(n_entries - self.n_blocks, n_entries, dtype=np.int32).clip(0)
        self.core.configure(entries, entry_of_block, self.features, substeps)
        self.next_review[:] = 0
        self._rescale_channels(dynamics, table)
        if self.is_fresh:
            self.start()
        else:
            self._lift_to_floor(self.everyone, keep_gate=True)

    def _rescale_channels(self, dynamics: Dynamics, table: dict[int, Values]) -> None:
        """Store the channels as the new coefficients expect them, with their values unchanged."""
        old = self.scales
        self.scales, self.owed_decays = [], []
        for k, channel in enumerate(dynamics.channels):
            first = Coefficient.CHANNEL_COEFFICIENTS + k * ChannelCoefficient.PER_CHANNEL
            decay = (
                table[first + ChannelCoefficient.DECAY] if self.features & Feature.LEAKY else 1.0
            )
            self.owed_decays.append(decay)
            self.scales += [decay * channel.reading, channel.reading]
        if self.is_fresh:
            return
        for k, before in enumerate(old):
            at = self.positions(NeuronField.CHANNEL_STATES + k, self.everyone)
            self.flat_state[at] *= np.divide(before, self.scales[k])

    def owed_decay(self, channel: int, indices: Ints) -> Floats:
        """Return the factor from a channel's stored value to its present one."""
        return self.of(self.owed_decays[channel], indices)

    def locate(self, variable: str) -> tuple[int, int | None]:
        """Return a variable's field in the state, and its channel if it is one."""
        assert self.dynamics is not None
        if variable in self.dynamics.readouts:
            fields = {"v": NeuronField.V, "w": NeuronField.W, **self.further_fields}
            return fields[self.dynamics.readouts[variable].state], None
        if variable in self.kind.variables:
            raise self._lacks(variable)
        channel = [receptor.variable for receptor in self.cells.model.receptors].index(variable)
        return NeuronField.CHANNEL_STATES + 2 * channel, channel

    def _lacks(self, variable: str) -> NoModelAvailableError:
        return NoModelAvailableError(
            f"Population '{self.cells.label}': the chip's neuron has no {variable}. Use "
            "Fidelity(circuits=False)."
        )

    def of(self, values: Values, indices: Ints) -> Floats:
        """Return these neurons' values, given one for each neuron or one for all."""
        values = np.asarray(values)
        return values[indices] if values.size > 1 else values.repeat(indices.size)

    def read_out(self, readout: Readout, stored: Floats, indices: Ints) -> Floats:
        """Return these neurons' stored values as the model's variable."""
        if np.all(readout.scale == 1) and not np.any(readout.offset):
            return stored
        return stored * self.of(readout.scale, indices) + self.of(readout.offset, indices)

    def present(self, variable: str, dynamics: Dynamics, pending: Floats) -> Floats:
        """Return a variable of all neurons. A channel includes what the ring has for it now."""
        plain, channels = self._named_fields()
        if variable in plain:
            stored = self.flat_state[self.positions(plain[variable], self.everyone)]
            readout = dynamics.readouts.get(variable)
            return self.read_out(readout, stored, self.everyone) if readout else stored
        if variable in self.kind.variables:
            raise self._lacks(variable)
        k = channels.index(variable)
        values = self.flat_state[self.positions(NeuronField.CHANNEL_STATES + k, self.everyone)]
        arrived = pending[self.engine.now % len(pending), self.slots(k // 2, self.everyone)]
        rises = dynamics.channels[k // 2].tau_rise is not None
        return values * self.scales[k] + (0.0 if rises else arrived * self.scales[k + 1])

    def restart(self) -> None:
        super().restart()
        undo.setattr(self.core, "floor_hits", 0)

    def start(self) -> None:
        """Go to the initial values. The injected current is the injector's."""
        undo.save_contents(self.state)
        self.next_review[:] = 0
        fields = np.flatnonzero(np.arange(self.state.shape[1]) != NeuronField.INJECTED)
        self.flat_state[self.positions(0, self.everyone) + LANES * fields[:, None]] = 0.0
        undo.setattr(self.core, "floor_hits", 0)
        for variable in self.cells.initial:
            self._initialise(variable, self.everyone)

    def take_edits(self, edits: Edits) -> None:
        """Apply the initial values that the user has set since the last run."""
        if self.is_fresh:
            self.start()
            return
        undo.save_contents(self.state)
        for variable in self.cells.initial:
            if (edited := edits.get(f"initial {variable}")) is not None:
                self._initialise(variable, edited.nonzero()[0])

    def _initialise(self, variable: str, indices: Ints) -> None:
        if variable in self.kind.variables and not self.further_fields:
            return  # part of what the record says is lost on the circuits
        field, channel = self.locate(variable)
        values = self.cells.starting[variable][indices]
        if channel is not None:
            values = values / self.of(self.scales[2 * channel], indices)
        elif self.dynamics:
            readout = self.dynamics.readouts[variable]
            values = (values - self.of(readout.offset, indices)) / self.of(readout.scale, indices)
        self.flat_state[self.positions(field, indices)] = values
        if field == NeuronField.V:
            self._lift_to_floor(indices, keep_gate=False)

    def note_input(self, last_channel_is_fed: bool) -> None:
        """Tell the kernel whether it may skip the last channel, being empty and never fed."""
        last_channel = self.state[:, -2 - len(self.further_fields)]
        may_skip = self.engine.paths.allows(FastPath.IDLE_CHANNEL)
        is_idle = may_skip and not (last_channel_is_fed or last_channel.any())
        undo.setattr(self.core, "last_channel_is_idle", is_idle)

    @property
    def floor_hits(self) -> int:
        """How often a neuron was stopped by the floor; zero if it is meant to rest there."""
        return 0 if self.dynamics and self.dynamics.rests_on_floor else self.core.floor_hits

    def _named_fields(self) -> tuple[dict[str, int], list[str]]:
        """Return the fields that are stored as they are, by name, and the channels' names.

        Each channel is followed by the variable that makes it rise.
        """
        plain = {
            self.kind.membrane: NeuronField.V,
            self.kind.adaptation: NeuronField.W,
            "gate": NeuronField.GATE,
        }
        channels = [r.variable or f"{r.name}.isyn" for r in self.cells.model.receptors]
        names = [name + suffix for name in channels for suffix in ("", ".rise")]
        return {**plain, **self.further_fields}, names

    def save(self) -> Tree:
        def column(field: int) -> Floats:
            return self.flat_state[self.positions(field, self.everyone)]

        plain, channels = self._named_fields()
        tree: Tree = {name: column(field) for name, field in plain.items()}
        # Only the leaky kernel keeps the gate up, and it may be the one that goes on from here.
        if self.dynamics and self.features in (0, Feature.GATED):
            tree["gate"] = self._gate(column(NeuronField.V), self.everyone)
        tree |= {
            "refractory_until": self.grid.ms(column(NeuronField.RELEASE)),
            "floor_hits": self.floor_hits,
        }
        for k, (name, scale) in enumerate(zip(channels, self.scales, strict=True)):
            tree |= in_units(name, column(NeuronField.CHANNEL_STATES + k), scale)
            tree[f"{name}.scale"] = np.atleast_1d(scale)
        return tree

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        size, (plain, channels) = self.cells.size, self._named_fields()
        columns = {field: saved.floats(name, size) for name, field in plain.items()}
        columns[NeuronField.RELEASE] = saved.moments(
            "refractory_until", self.grid, size, latest=2.0**53
        )
        for k, name in enumerate(channels):
            self.scales.append(saved.floats(f"{name}.scale", size, 1, least=5e-324))
            columns[NeuronField.CHANNEL_STATES + k] = saved.from_units(name, self.scales[k], size)
        for field, values in columns.items():
            self.flat_state[self.positions(field, self.everyone)] = values
        self.core.floor_hits = int(saved.ints("floor_hits", ()))

    def _gate(self, v: Floats, indices: Ints) -> Floats:
        """Return these neurons' gate at v, or zero for those that are refractory."""
        d = self.dynamics
        assert d is not None
        gate = 1 - self.of(d.knee, indices) / (v - self.of(d.pole, indices))
        is_free = self.flat_state[self.positions(NeuronField.RELEASE, indices)] <= self.engine.now
        return np.where(is_free, gate, 0.0)

    def _lift_to_floor(self, indices: Ints, keep_gate: bool) -> None:
        """Lift v to the floor, and set the gate: with `keep_gate`, only where v was lifted."""
        d = self.dynamics
        assert d is not None
        v, floor = (
            self.flat_state[self.positions(NeuronField.V, indices)],
            self.of(d.floor, indices),
        )
        undo.setattr(self.core, "floor_hits", self.core.floor_hits + np.count_nonzero(v < floor))
        if keep_gate:
            indices, v, floor = indices[v < floor], v[v < floor], floor[v < floor]
        v = np.maximum(v, floor)
        self.flat_state[self.positions(NeuronField.V, indices)] = v
        self.flat_state[self.positions(NeuronField.GATE, indices)] = self._gate(v, indices)
