"""How far an operating point is from where the circuits stop behaving as they are simulated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, compact
from ..chips.dpi import DpiLaws
from ..chips.laws import Tuning, tau_bias
from ..chips.synapse import NEAR_DARK, margin_of
from ..exceptions import Finding
from ..network import Cells, Connections
from .configuration import Configuration
from .demand import Inlet, circuit_biases
from .loads import ASSUMED_RATE

LEAST_MARGIN = 8.0  # below this, an event from rest loses over 12%
HARMLESS_LOSS = 0.03  # of the current that makes the neuron fire
HIGHEST_PEDESTAL = 0.35  # of the threshold; above, a die's rates spread by more than 25%
FIRING_PEDESTAL = 0.5  # above this, some neurons of a die fire at rest
FIRING_REST = 0.55  # the same for the current at v_rest, where that lies above the reset


class Linearity(NamedTuple):
    """How linear a projection's synapse circuits are. Each array is per neuron, or one for all."""

    margin: Floats  # of an event of the neuron's mean code
    loss: Floats  # the most that all these circuits lose together, as a share of what fires it


def mean_shares(configuration: Configuration, c: Connections, cells: Cells) -> Floats:
    """Return the share of the full scale that an event carries on average, by neuron or for all."""
    if c.model.is_plastic:
        is_binary = c.model.kind.is_bistable or configuration.chip.top_code == 1
        return np.full(1, 1.0 if is_binary else 0.5)
    typical = compact(c.peaks()) * c.model.kind.steady_share(c.parameters, ASSUMED_RATE)
    typical = np.minimum(typical / configuration.layout.scale(c).full, 1.0)
    if typical.size == 1:
        return np.where(typical > 0, typical, 1.0)
    total = np.bincount(c.post, typical, c.post_cells.size)
    count = np.bincount(c.post, typical > 0, c.post_cells.size)
    shares = np.ones(cells.size)
    for target, at, indices in c.local_targets():
        if target is cells:
            shares[indices] = np.where(count > 0, total / np.maximum(count, 1), 1.0)[at]
    return shares


def synapse_linearity(configuration: Configuration, inlet: Inlet, cells: Cells) -> Linearity | None:
    """Return how linear an inlet's circuits are; None if they are no DPIs, or carry nothing."""
    chip, c = configuration.chip, inlet.connections
    if chip.laws.synapse is None or not configuration.layout.scale(c).full:
        return None
    tuning = configuration.circuitry(cells).tuning
    _, gain = configuration.gain_bias(c, cells)
    pulse = tuning.realised["I_dac"] * chip.top_code * mean_shares(configuration, c, cells)
    per_circuit = 1
    if chip.offers(inlet.role):
        per_circuit = max(k.synapses for k in chip.circuits if inlet.role in k.roles)
    n_circuits = -(-int(inlet.counts.sum(axis=1).max()) // per_circuit)
    needed = tuning.needs[cells.model.channel(c.receptor)]
    margin = chip.laws.synapse.margin(gain, pulse, configuration.pulse_width(cells))
    return Linearity(margin, n_circuits * gain / needed)


def adaptation_margin(configuration: Configuration, tuning: Tuning) -> Floats | None:
    """Return the margin of each neuron's adaptation circuit, or None if there is no such circuit.

    It is infinite for a neuron that does not adapt.
    """
    laws, biases = configuration.chip.laws, tuning.realised
    if not isinstance(laws, DpiLaws) or "I_ahp_th" not in biases:
        return None
    drive = laws.adaptation_drive(biases)
    margin = margin_of(biases["I_ahp_th"], drive, laws.dark_current)
    return np.where(drive * biases["I_ahp_th"] > 0, margin, np.inf)


def linearity_findings(
    configuration: Configuration, cells: Cells, tuning: Tuning
) -> Iterator[Finding]:
    """Yield a finding for each synapse or adaptation circuit that leaves its linear range."""
    warns = not configuration.fidelity.full_dpi
    remedy = "Fidelity(full_dpi=True) simulates that."
    for inlet in configuration.layout.inlets.get(cells, []):
        if linearity := synapse_linearity(configuration, inlet, cells):
            margin, loss = np.broadcast_arrays(*linearity)
            least = margin[loss > HARMLESS_LOSS].min(initial=np.inf)
            if least < LEAST_MARGIN:
                yield Finding(
                    (inlet.connections, "margin"),
                    f"Projection '{inlet.connections.label}': its synapse circuits have a margin "
                    f"of only {least:.2g}, so they are not linear: sparse events lose about "
                    f"{min(1 / least, 1):.0%} of their charge. Use higher codes, as with a lower "
                    f"full_scale. {remedy}",
                    warns,
                )
    own = adaptation_margin(configuration, tuning)
    if own is not None and own.min() < LEAST_MARGIN / 2:
        yield Finding(
            (cells, "margin"),
            f"Population '{cells.label}': its adaptation circuit has a margin of only "
            f"{own.min():.2g}, so it is not linear, and adapts less at low rates. Use a higher or "
            "longer pulse and a lower gain: I_ahp_w, I_ahp_pulse and I_ahp_th, or less adaptation. "
            + remedy,
            warns,
        )


def dark_findings(configuration: Configuration, cells: Cells, tuning: Tuning) -> Iterator[Finding]:
    """Yield a finding for each bias in use that is near the transistors' dark current."""
    dark = configuration.chip.laws.constants.dark_current
    inputs = [inlet.connections for inlet in configuration.layout.inlets.get(cells, [])]
    used = {c.receptor for c in inputs}
    idle = tuning.idle | {tau_bias(r) for r in cells.model.receptors if r.name not in used}

    def check(part: Cells | Connections, name: str, bias: Floats, cause: str) -> Iterator[Finding]:
        if (least := bias[bias > 0].min(initial=np.inf)) < NEAR_DARK * dark:
            owner = "Population" if part is cells else "Projection"
            yield Finding(
                (part, name, "dark"),
                f"{owner} '{part.label}': the bias {name} is {1000 * least:.3g} pA, near or below "
                f"the dark current of {1000 * dark:.3g} pA. It is simulated as given, but real "
                f"transistors would not hold it reliably. Change {cause}, or use fidelity='ideal'.",
            )

    for name, values in tuning.realised.items():
        if name not in idle and not name.startswith("I_rev_"):
            cause = tuning.origin[name] or "the weights"
            if name.startswith("I_ahp_") and cells in configuration.fits:
                cause = "the cell's adaptation"  # a fit draws on all of its parameters
            yield from check(cells, name, values, cause=cause)
    for c in inputs:
        _, gain = configuration.gain_bias(c, cells)
        yield from check(c, "of its gain", gain, cause="the weights")
        for name, values in circuit_biases(configuration.chip, c).items():
            yield from check(c, name, values, cause=name)


def pedestal_findings(
    configuration: Configuration, cells: Cells, tuning: Tuning
) -> Iterator[Finding]:
    """Yield findings on neurons that rest so near their threshold that mismatch matters.

    The pedestal is the membrane current at the lower of v_rest and v_reset. A current cannot be
    negative, so any room for v to fall below that raises the pedestal.
    """
    room = configuration.loads[cells].room.max()
    pedestal = float(np.max(tuning.pedestal))
    remedy = (
        "With the stimuli set, calibrate() or shrink() measures the least room that will do, uses "
        "it, and gives it as `.headroom`. Or set Fidelity(headroom=...), or use weaker inhibition."
    )
    if (measured := configuration.measured_headroom) is not None:
        remedy = "Trade room for evenness with Fidelity(headroom=...), or use weaker inhibition."
        if room == measured:
            yield Finding(
                (cells, "headroom"),
                f"Population '{cells.label}': v has {room:g} mV of room below rest, which was "
                "enough for the stimuli under which it was measured. It may meet the lower rail, "
                "which run_report().floor_hits counts. Measure again if the stimuli change much.",
                warns=False,
            )
    may_fire = room > 0 and pedestal > FIRING_PEDESTAL
    if room > 0 and pedestal > HIGHEST_PEDESTAL:
        further_effect = " and can make some fire at rest" if may_fire else ""
        yield Finding(
            (cells, "pedestal"),
            f"Population '{cells.label}': v needs {room:.3g} mV of room below rest, for its "
            "inhibition, negative currents or initial values. So the cells rest on a pedestal of "
            f"{pedestal:.0%} of their threshold current, whose mismatch spreads their rates further"
            f"{further_effect}. {remedy}",
            warns=configuration.fidelity.mismatch and may_fire,
        )
    rest = np.asarray(tuning.rest)
    near = (rest > FIRING_REST) & (rest < 1)
    if near.any() and not may_fire:
        yield Finding(
            (cells, "rest"),
            f"Population '{cells.label}': its cells rest at {rest[near].max():.0%} of their "
            "threshold current, since v_reset and any room below it must be currents too. So "
            "mismatch can make some fire at rest. Bring v_rest closer to v_reset.",
            warns=configuration.fidelity.mismatch,
        )
