"""The report on what happened during the runs since the last reset."""

from dataclasses import dataclass

from .._util.tables import Table, as_html

MOST_SHOWN = 8


@dataclass(frozen=True)
class BusReport:
    """`load` is the share of the time that the bus was asked for; above 1 its queue grows."""

    chip: int
    direction: str  # "input" or "output"
    n_events: int
    load: float
    longest_wait: float  # ms


@dataclass(frozen=True)
class ChipActivity:
    """Of the neurons that now sit on one chip, and of their synapses. Energies are in J."""

    chip: int
    n_synaptic_events: int
    n_spikes: int
    n_weight_updates: int  # a rule visits a synapse at every spike on either side of it
    spike_energy: float
    synaptic_energy: float
    power: float  # W

    @property
    def energy(self) -> float:
        return self.spike_energy + self.synaptic_energy


@dataclass(frozen=True)
class RunReport:
    duration: float  # ms
    n_spikes: int  # of all neurons, recorded or not
    buses: tuple[BusReport, ...] = ()  # with `bus` on
    floor_hits: tuple[tuple[str, int], ...] = ()  # by population, how often v met its lower rail
    energy: float | None = None  # J, of the neurons' spikes alone
    latency: tuple[float, float] | None = None  # ms; the mean and the longest of the host's loop
    chips: tuple[ChipActivity, ...] = ()
    energy_basis: tuple[str, ...] = ()  # each figure, marked as sourced or assumed
    # Of a board: events of other chips and of earlier runs, and spikes while the host was late.
    n_foreign_events: int = 0
    n_stale_events: int = 0
    n_spikes_in_gaps: int = 0

    @property
    def n_synaptic_events(self) -> int:
        return sum(chip.n_synaptic_events for chip in self.chips)

    @property
    def n_weight_updates(self) -> int:
        return sum(chip.n_weight_updates for chip in self.chips)

    @property
    def total_energy(self) -> float:
        """J, of spikes and synaptic events."""
        return sum(chip.energy for chip in self.chips)

    @property
    def power(self) -> float:
        """W, of spikes and synaptic events."""
        return sum(chip.power for chip in self.chips)

    def _activity(self) -> list[str | Table]:
        table = Table(
            "chip", "synaptic events", "spikes", "weight updates", "energy (J)", "power (W)"
        )
        for c in self.chips[:MOST_SHOWN]:
            table.add(
                c.chip, c.n_synaptic_events, c.n_spikes, c.n_weight_updates, c.energy, c.power
            )
        if len(self.chips) > MOST_SHOWN:
            table.footer = f"... and {len(self.chips) - MOST_SHOWN} more in .chips"
        total = f"In all, an estimated {self.total_energy:.3g} J, or {self.power:.3g} W."
        return [table, "\n".join([total, *self.energy_basis])] if self.chips else []

    def _parts(self) -> list[str | Table]:
        parts: list[str | Table] = [f"{self.n_spikes} spikes in {self.duration:g} ms"]
        parts += self._activity()
        if self.latency is not None:
            parts.append(
                "The host's loop took {:.3g} ms on average, and {:.3g} ms at most".format(
                    *self.latency
                )
            )
        ignored = self.n_foreign_events, self.n_stale_events, self.n_spikes_in_gaps
        if any(ignored):
            parts.append(
                "Ignored: {} foreign events, {} stale ones, {} spikes in gaps".format(*ignored)
            )
        table = Table("chip", "bus", "events", "load", "longest wait (ms)")
        busiest = sorted(self.buses, key=lambda bus: -bus.load)[:MOST_SHOWN]
        for bus in busiest:
            table.add(bus.chip, bus.direction, bus.n_events, bus.load, bus.longest_wait)
        if len(self.buses) > len(busiest):
            table.footer = f"... and {len(self.buses) - len(busiest)} quieter ones in .buses"
        rails = [f"'{label}' met its lower rail {hits} times" for label, hits in self.floor_hits]
        return parts + [table] * bool(table.rows) + list(rails)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(self._parts())
