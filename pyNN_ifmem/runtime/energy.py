"""What each chip did, and an estimate of the energy that took."""

import numpy as np

from .._util.arrays import Floats
from ..chips import Chip
from ..chips.relatives import INDIVERI_2006
from ..mapping.configuration import Configuration
from ..mapping.netlists import SUPPLY
from ..network import Cells, Connections
from .activity import ChipActivity
from .device.ledger import Ledger

MEASURED = INDIVERI_2006  # the only one whose paper gives an energy


def spike_energy(chip: Chip) -> float:
    return (MEASURED.spike_energy or 0.0) if chip.spike_energy is None else chip.spike_energy


def basis(chip: Chip) -> tuple[str, ...]:
    if chip.spike_energy is None:
        source = "assumed: as Indiveri et al. (2006) measured on an earlier chip"
    elif (chip.name, chip.spike_energy) == (MEASURED.name, MEASURED.spike_energy):
        source = "sourced: Indiveri et al. 2006"
    else:
        source = "assumed: from the chip's description"
    return (
        f"A spike takes {spike_energy(chip) * 1e12:g} pJ ({source}).",
        f"A synaptic event takes the charge of its pulse, at the present mean weight, from "
        f"{SUPPLY} V (assumed).",
        "Constant biases, the buses, the SRAM and the host are left out.",
    )


def event_energies(configuration: Configuration, c: Connections) -> Floats:
    """J, for each postsynaptic cell."""
    chip, full = configuration.chip, configuration.layout.scale(c).full

    def top_pulse(cells: Cells, _: int) -> Floats:
        if chip.laws.synapse is None:
            return configuration.gain_bias(c, cells)[1]
        return configuration.circuitry(cells).tuning.realised["I_dac"] * chip.top_code

    share = min(float(np.abs(c.magnitudes()).mean()) / full, 1.0) if full else 0.0
    charge = configuration.per_target(c, top_pulse) * share * chip.laws.constants.pulse_width  # pC
    return charge * 1e-12 * SUPPLY


def chip_activities(
    configuration: Configuration, ledger: Ledger, now: float
) -> tuple[ChipActivity, ...]:
    packing, duration = configuration.layout.packing, now - ledger.since
    totals = np.zeros((4, packing.chip_of.size))  # by cell: events, spikes, updates, energy
    totals[1, : ledger.spikes.size - 1] = ledger.spikes[:-1]
    for c in (c for c in ledger.accounts if c.size):
        events, updates = ledger.traffic(c)
        totals[:, c.post_cells] += (
            events,
            0 * events,
            updates,
            events * event_energies(configuration, c),
        )
    on_chip = packing.chip_of >= 0
    sums = [np.bincount(packing.chip_of[on_chip], x[on_chip], packing.n_chips) for x in totals]
    each, per_second = spike_energy(configuration.chip), 1000 / duration if duration > 0 else 0.0
    return tuple(
        ChipActivity(
            index, int(events), int(spikes), int(updates), spikes * each, energy,
            (spikes * each + energy) * per_second,
        )
        for index, (events, spikes, updates, energy) in enumerate(np.transpose(sums).tolist())
    )  # fmt: skip
