"""How much of the time each synapse circuit's pulse was on, and what overlaps cost it."""

from collections import defaultdict

import numpy as np

from .._util.arrays import Floats
from ..chips.synapse import overlap_loss
from ..exceptions import WarnOnce, enumerated
from ..mapping.configuration import Configuration
from ..mapping.design import per_target
from ..network import Cells
from .activity import ChipActivity, CircuitActivity
from .device.ledger import Ledger

HARMLESS_OVERLAP = 0.05  # of a circuit's charge


def circuit_activities(
    configuration: Configuration, ledger: Ledger, duration: float
) -> dict[int, list[CircuitActivity]]:
    """Return the circuits that got events in `duration` ms, by chip. A misfit has none."""
    found: dict[int, list[CircuitActivity]] = defaultdict(list)
    used = [c for c in ledger.accounts if c.size]
    if not used or duration <= 0 or not configuration.layout.fits(None):
        return found
    chip, n_chips = configuration.chip, configuration.layout.packing.n_chips
    # Without a weight memory, each synapse is a circuit of its own.
    per_row = 1 if chip.words_per_row else max(circuit.synapses for circuit in chip.circuits)
    events = np.zeros((n_chips, len(chip.circuits), chip.rows, per_row))
    widths = np.zeros(n_chips)
    labels: dict[tuple[int, int], list[str]] = defaultdict(list)

    def width(cells: Cells, _: int) -> Floats:
        return configuration.pulse_width(cells)

    for c in used:
        at = configuration.addresses[c]
        place = at["chip"], at["circuit"], at["row"], at["word"] % per_row
        np.add.at(events, place, ledger.sent(c).astype(float))
        widths[at["chip"]] = per_target(c, width)[c.post]
        reached = np.zeros(events.shape[:2], bool)
        reached[place[:2]] = True
        for index, k in np.argwhere(reached).tolist():
            labels[index, k].append(c.label)
    rates = events.max(axis=3) / duration  # a ms
    for index, k in np.argwhere(rates.any(axis=2)).tolist():
        duties = rates[index, k] * widths[index]
        found[index].append(
            CircuitActivity(
                name=chip.circuits[k].name,
                projections=tuple(labels[index, k]),
                pulse_width=float(widths[index]),
                rate=1000 * float(rates[index, k].max()),
                duties=tuple(duties.tolist()),
                lost=overlap_loss(float(duties.max())),
            )
        )
    return found


def warn_of_overlaps(chips: tuple[ChipActivity, ...], warn: WarnOnce) -> None:
    """Warn of the circuit that loses most, among those of each set of projections."""
    circuits = [(chip.chip, circuit) for chip in chips for circuit in chip.circuits]
    for index, c in sorted(circuits, key=lambda entry: -entry[1].lost):
        if c.lost > HARMLESS_OVERLAP:
            labels = enumerated([f"'{label}'" for label in c.projections])
            warn(
                ("overlap", *c.projections),
                f"The circuit {c.name} of chip {index} got {c.rate:.0f} Hz from {labels}, which "
                f"is a duty of {c.duty:.0%} for its pulses of {1000 * c.pulse_width:.3g} us. "
                "Pulses cannot overlap, so on a real chip independent events would lose "
                f"{c.lost:.0%} of their charge, which the simulation delivers. Lower the rates, "
                "or the largest weights onto these cells, which allows shorter pulses.",
            )
