"""The report on what happened during the runs since the last reset."""

from dataclasses import dataclass

from .._util.tables import Table, as_html


@dataclass(frozen=True)
class BusReport:
    """`load` is the share of the time that the bus was asked for; above 1 its queue grows."""

    chip: int
    direction: str  # "input" or "output"
    n_events: int
    load: float
    longest_wait: float  # ms


@dataclass(frozen=True)
class RunReport:
    duration: float  # ms
    n_spikes: int  # of all neurons, recorded or not
    buses: tuple[BusReport, ...] = ()  # with `bus` on
    floor_hits: tuple[tuple[str, int], ...] = ()  # by population, how often v met its lower rail
    energy: float | None = None  # J, of the neurons' spikes, where a figure has been published
    latency: tuple[float, float] | None = None  # ms; the mean and the longest of the host's loop

    def _parts(self) -> list[str | Table]:
        parts: list[str | Table] = [f"{self.n_spikes} spikes in {self.duration:g} ms"]
        if self.energy is not None:
            parts.append(f"The neurons' spikes took about {self.energy:.3g} J")
        if self.latency is not None:
            parts.append(
                "The host's loop took {:.3g} ms on average, and {:.3g} ms at most".format(
                    *self.latency
                )
            )
        table = Table("chip", "bus", "events", "load", "longest wait (ms)")
        busiest = sorted(self.buses, key=lambda bus: -bus.load)[:8]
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
