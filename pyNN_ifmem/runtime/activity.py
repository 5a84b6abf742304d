"""The report on what happened during the runs since the last reset."""

from dataclasses import dataclass, field

from .._util.tables import Table, as_html
from ..exceptions import counted

MOST_SHOWN = 8


@dataclass(frozen=True)
class BusReport:
    """One bus of one chip.

    chip, direction  the chip's number, and "input" or "output"
    n_events         how many it carried
    load             the share of the time that it was asked for; above 1 its queue grows
    longest_wait     of an event, in ms
    """

    chip: int
    direction: str
    n_events: int
    load: float
    longest_wait: float


@dataclass(frozen=True)
class CircuitActivity:
    """How busy one of a chip's synapse circuits was, over the whole time.

    name, projections  the circuit's name, and the labels of the projections that it serves
    pulse_width        in ms
    rate               of events in the busiest row, in Hz
    duties             by row, the rate times the pulse width; `duty` is the largest
    lost               the share of that row's charge that independent events lose by overlapping
    """

    name: str
    projections: tuple[str, ...] = field(compare=False)  # labels may be numbered otherwise
    pulse_width: float
    rate: float
    duties: tuple[float, ...]
    lost: float

    @property
    def duty(self) -> float:
        return max(self.duties)


@dataclass(frozen=True)
class ChipActivity:
    """What the neurons that now sit on one chip, and their synapses, have done.

    chip                           its number
    n_synaptic_events, n_spikes    how many reached its synapses, and left its neurons
    n_weight_updates               a rule visits a synapse at every spike on either side of it
    spike_energy, synaptic_energy  in J; `energy` is their sum
    power                          in W
    circuits                       a CircuitActivity for each synapse circuit that got events
    """

    chip: int
    n_synaptic_events: int
    n_spikes: int
    n_weight_updates: int
    spike_energy: float
    synaptic_energy: float
    power: float
    circuits: tuple[CircuitActivity, ...] = ()

    @property
    def energy(self) -> float:
        return self.spike_energy + self.synaptic_energy


@dataclass(frozen=True)
class LoopReport:
    """How the callbacks and the turns of structural plasticity kept up with a running board.

    times     of the calls and turns during which the board ran on, in ms
    lags      for each, the ms of real time from that moment on the board until the host's events
              followed what it set; `longest_lag` is the largest
    missed    the times of the calls and turns that were left out, since the next was due already
    restarts  the times at which the board stopped and started again, for new biases or a new run()
    gain_error  the largest signed share by which new weights were off, since the biases stayed
    """

    times: tuple[float, ...] = ()
    lags: tuple[float, ...] = ()
    missed: tuple[float, ...] = ()
    restarts: tuple[float, ...] = ()
    gain_error: float = 0.0

    @property
    def longest_lag(self) -> float:
        return max(self.lags, default=0.0)

    def __str__(self) -> str:
        text = f"{counted(len(self.missed), 'period')} missed, "
        text += f"{counted(len(self.restarts), 'restart')} of the board"
        if abs(self.gain_error) >= 0.005:
            text += f"; new weights were off by up to {self.gain_error:+.0%}"
        if not self.lags:
            return text
        return (
            f"The board ran on through {counted(len(self.lags), 'call')}, with a lag of "
            f"{sum(self.lags) / len(self.lags):.3g} ms on average, and {self.longest_lag:.3g} ms "
            f"at most; {text}"
        )


@dataclass(frozen=True)
class RunReport:
    """What has happened since the last reset. Print it to see its tables.

    duration      in ms
    n_spikes      of all neurons, recorded or not
    n_synaptic_events, n_weight_updates   the sums over all chips
    chips         a ChipActivity for each chip
    buses         a BusReport for each bus, if the fidelity has `bus` on
    floor_hits    by population, how often v met its lower rail
    energy        in J, of the neurons' spikes alone
    energy_basis  each figure behind the energies, marked as sourced or assumed
    latency       on a board, the mean and the longest time of the host's loop, in ms
    loop          on a board, a LoopReport with the callbacks' lags and the missed periods
    n_foreign_events, n_stale_events   on a board, events of other chips and of earlier runs
    n_spikes_in_gaps   on a board, spikes that came while the host was late
    fast_paths    the names of the core's fast paths that the runs took; see docs/architecture.md
    """

    duration: float
    n_spikes: int
    buses: tuple[BusReport, ...] = ()
    floor_hits: tuple[tuple[str, int], ...] = ()
    energy: float | None = None
    latency: tuple[float, float] | None = None
    chips: tuple[ChipActivity, ...] = ()
    energy_basis: tuple[str, ...] = ()
    n_foreign_events: int = 0
    n_stale_events: int = 0
    n_spikes_in_gaps: int = 0
    fast_paths: tuple[str, ...] = ()
    loop: LoopReport | None = None

    @property
    def n_synaptic_events(self) -> int:
        return sum(chip.n_synaptic_events for chip in self.chips)

    @property
    def n_weight_updates(self) -> int:
        return sum(chip.n_weight_updates for chip in self.chips)

    @property
    def total_energy(self) -> float:
        """The energy of spikes and synaptic events together, in J."""
        return sum(chip.energy for chip in self.chips)

    @property
    def power(self) -> float:
        """The mean power of spikes and synaptic events together, in W."""
        return sum(chip.power for chip in self.chips)

    def _chip_table(self) -> Table:
        table = Table(
            "chip", "synaptic events", "spikes", "weight updates", "energy (J)", "power (W)"
        )
        for c in self.chips[:MOST_SHOWN]:
            table.add(
                c.chip, c.n_synaptic_events, c.n_spikes, c.n_weight_updates, c.energy, c.power
            )
        if len(self.chips) > MOST_SHOWN:
            table.footer = f"... and {len(self.chips) - MOST_SHOWN} more in .chips"
        return table

    def _circuit_table(self) -> Table:
        table = Table("chip", "circuit", "events (Hz)", "pulse (ms)", "duty", "lost to overlaps")
        circuits = [(chip.chip, circuit) for chip in self.chips for circuit in chip.circuits]
        for index, c in sorted(circuits, key=lambda entry: -entry[1].duty)[:MOST_SHOWN]:
            table.add(index, c.name, c.rate, c.pulse_width, f"{c.duty:.1%}", f"{c.lost:.1%}")
        if len(circuits) > MOST_SHOWN:
            table.footer = (
                f"... and {len(circuits) - MOST_SHOWN} quieter ones in .chips[i].circuits"
            )
        return table

    def _bus_table(self) -> Table:
        table = Table("chip", "bus", "events", "load", "longest wait (ms)")
        busiest = sorted(self.buses, key=lambda bus: -bus.load)[:MOST_SHOWN]
        for bus in busiest:
            table.add(bus.chip, bus.direction, bus.n_events, bus.load, bus.longest_wait)
        if len(self.buses) > len(busiest):
            table.footer = f"... and {len(self.buses) - len(busiest)} quieter ones in .buses"
        return table

    def _parts(self) -> list[str | Table]:
        """Return the report's paragraphs and tables."""
        parts: list[str | Table] = [f"{self.n_spikes} spikes in {self.duration:g} ms"]
        if self.chips:
            total = f"In all, an estimated {self.total_energy:.3g} J, or {self.power:.3g} W."
            parts += [self._chip_table(), "\n".join([total, *self.energy_basis])]
        if any(chip.circuits for chip in self.chips):
            parts.append(self._circuit_table())
        if self.latency is not None:
            mean, longest = self.latency
            parts.append(
                f"The host's loop took {mean:.3g} ms on average, and {longest:.3g} ms at most"
            )
        if self.loop and self.loop != LoopReport():
            parts.append(str(self.loop))
        if self.n_foreign_events or self.n_stale_events or self.n_spikes_in_gaps:
            parts.append(
                f"Ignored: {self.n_foreign_events} foreign events, {self.n_stale_events} stale "
                f"ones, {self.n_spikes_in_gaps} spikes in gaps"
            )
        if self.buses:
            parts.append(self._bus_table())
        parts += [f"'{label}' met its lower rail {hits} times" for label, hits in self.floor_hits]
        return parts

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(self._parts())
