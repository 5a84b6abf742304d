"""What each chip did, and an estimate of the energy that took."""

import numpy as np

from .._util.arrays import Floats
from ..chips import Chip
from ..chips.relatives import INDIVERI_2006
from ..mapping.configuration import Configuration
from ..mapping.design import per_target
from ..mapping.netlists import SUPPLY
from ..network import Cells, Connections
from .activity import ChipActivity
from .device.ledger import Ledger
from .duties import circuit_activities

MEASURED = INDIVERI_2006  # the only one whose paper gives an energy


def spike_energy(chip: Chip) -> float:
    """Return the J of a spike: the chip's own figure, or else that of the measured chip."""
    if chip.spike_energy is not None:
        return chip.spike_energy
    return MEASURED.spike_energy or 0.0


def basis(chip: Chip) -> tuple[str, ...]:
    """Return a sentence for each figure behind the energies, with its source."""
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
    """Return the J of one synaptic event of a projection, for each postsynaptic cell."""
    chip = configuration.chip
    full = configuration.layout.scale(c).full

    def top_pulse(cells: Cells, _: int) -> Floats:
        """Return the nA of the pulse of the top code."""
        if chip.laws.synapse is None:
            _requested, realised = configuration.gain_bias(c, cells)
            return realised
        return configuration.circuitry(cells).tuning.realised["I_dac"] * chip.top_code

    share = min(float(np.abs(c.magnitudes()).mean()) / full, 1.0) if full else 0.0
    width = per_target(c, lambda cells, _: configuration.pulse_width(cells))
    charge = per_target(c, top_pulse) * share * width  # pC
    return charge * 1e-12 * SUPPLY


def chip_activities(
    configuration: Configuration, ledger: Ledger, now: float
) -> tuple[ChipActivity, ...]:
    """Return what each chip has done from the ledger's start until `now`, in ms."""
    packing = configuration.layout.packing
    events, spikes, updates, energy = np.zeros((4, packing.chip_of.size))  # by cell
    spikes[: ledger.spikes.size - 1] = ledger.spikes[:-1]
    for c in ledger.accounts:
        if c.size:
            own_events, own_updates = ledger.traffic(c)
            events[c.post_cells] += own_events
            updates[c.post_cells] += own_updates
            energy[c.post_cells] += own_events * event_energies(configuration, c)
    on_chip = packing.chip_of >= 0
    by_chip = [
        np.bincount(packing.chip_of[on_chip], by_cell[on_chip], packing.n_chips).tolist()
        for by_cell in (events, spikes, updates, energy)
    ]
    per_spike = spike_energy(configuration.chip)
    duration = now - ledger.since
    per_second = 1000 / duration if duration > 0 else 0.0
    circuits = circuit_activities(configuration, ledger, duration)
    return tuple(
        ChipActivity(
            chip=index,
            n_synaptic_events=int(n_events),
            n_spikes=int(n_spikes),
            n_weight_updates=int(n_updates),
            spike_energy=n_spikes * per_spike,
            synaptic_energy=synaptic,
            power=(n_spikes * per_spike + synaptic) * per_second,
            circuits=tuple(circuits.get(index, ())),
        )
        for index, (n_events, n_spikes, n_updates, synaptic) in enumerate(
            zip(*by_chip, strict=True)
        )
    )
