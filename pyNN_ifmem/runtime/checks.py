"""The warnings that a user gets about a simulation, before and after each run."""

from collections.abc import Iterable

from .._core import undo
from .._core.bus import Tally
from ..exceptions import Finding
from ..mapping.corrections import Calibration
from ..mapping.design import Design
from ..mapping.findings import findings, rounding_findings, stuck_codes
from ..network import Connections
from .activity import BusReport
from .simulation import Simulation

WAITS = slice(int(Tally.LONGEST_WAIT), None, len(Tally))  # in the flattened accounts
LONG_WAIT = 1.0  # ms on a bus that is worth a warning


def bus_reports(simulation: Simulation) -> tuple[BusReport, ...]:
    """Return what each bus has carried since the latest restart, if the buses are simulated."""
    dt = simulation.dt
    capacity = simulation.options.fidelity.event_rate * max(simulation.t, dt) / 1000
    accounts = simulation.device.bus_accounts().tolist()
    return tuple(
        BusReport(chip, direction, int(events), load=events / capacity, longest_wait=wait * dt)
        for direction, per_chip in zip(("input", "output"), accounts, strict=True)
        for chip, (_, events, wait) in enumerate(per_chip)
    )


class RunChecks:
    """Refuses a network that does not fit, and warns of what the chip changes in one that does."""

    def __init__(self) -> None:
        self._checked: tuple[Design, Calibration | None] | None = None

    def before_run(self, simulation: Simulation) -> None:
        """Check the placement if it is new, and the weights that were set since the last run."""
        configuration, warn = simulation.mapper.configuration(), simulation.warn
        checked = configuration.design, simulation.mapper.calibration  # no finding is the die's
        if checked != self._checked:
            configuration.require_fit()
            warn_of(simulation, findings(configuration))
            undo.setattr(self, "_checked", checked)
        for part in simulation.network.edits:  # a plastic weight changes no configuration
            if isinstance(part, Connections) and part.size and not warn.has_given((part, "mean")):
                warn_of(simulation, rounding_findings(configuration, part))

    def after_run(self, simulation: Simulation) -> None:
        """Warn of crowded buses, of learning that rounding undoes, and of the lower rail."""
        device, warn = simulation.device, simulation.warn
        waits = device.bus_accounts().ravel().tolist()[WAITS]
        if waits and max(waits) * simulation.dt > LONG_WAIT:
            bus = max(bus_reports(simulation), key=lambda bus: bus.longest_wait)
            warn(
                "bus",
                f"Events waited up to {bus.longest_wait:.3g} ms for the {bus.direction} bus of "
                f"chip {bus.chip}, whose load is {bus.load:.0%}. Lower the rates, pin fewer "
                "neurons to a chip, or use Fidelity(bus=False).",
            )
        for connections, step in device.stuck_rules().items():
            message = f"Projection '{connections.label}': {stuck_codes('learning so far', step)}"
            warn((connections, "plain"), message)
        for cells in device.floor_hits():
            if simulation.mapper.configuration().measured_headroom is not None:
                break  # the rail was found to be harmless, and the placement has a note on it
            warn(
                (cells, "floor"),
                f"Population '{cells.label}': the membrane current fell to zero, so v stopped at "
                "the circuit's lower rail. Give it more room with Fidelity(headroom=...), or use "
                "weaker inhibition or Fidelity(circuits=False).",
            )


def warn_of(simulation: Simulation, found: Iterable[Finding]) -> None:
    for finding in found:
        if finding.warns:
            simulation.warn(finding.topic, finding.message)
