"""How far an operating point is from where the circuits stop behaving as they are simulated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, compact
from ..chips.dpi import DpiLaws
from ..chips.laws import Tuning, tau_bias
from ..chips.synapse import NEAR_DARK, margin_of
from ..exceptions import Finding
from ..network import Cells, Connections, Part
from .configuration import Configuration
from .demand import Inlet, circuit_biases
from .loads import ASSUMED_RATE

LEAST_MARGIN = 8.0  # below this, an event from rest loses over 12%
HARMLESS_LOSS = 0.03  # of the current that makes the neuron fire
HIGHEST_PEDESTAL = 0.35  # of the threshold; above, a die's rates spread by more than 25%
RESTLESS_PEDESTAL = 0.5  # above this, some neurons of a die fire at rest
RESTLESS_REST = 0.55  # the same for the current at v_rest, where that lies above the reset


class Linearity(NamedTuple):
    """Per neuron, or one for all."""

    margin: Floats  # of an event of the neuron's mean code
    loss: Floats  # the most that all these circuits lose together, as a share of what fires it


def mean_shares(configuration: Configuration, c: Connections, cells: Cells) -> Floats:
    """Of the full scale, what each neuron's events carry on average; or one value for all."""
    if c.model.is_plastic:
        return np.full(
            1, 1.0 if c.model.kind.is_bistable or configuration.chip.top_code == 1 else 0.5
        )
    peaks, shares = c.peaks(), np.ones(cells.size)
    typical = compact(peaks) * c.model.kind.steady_share(c.parameters, ASSUMED_RATE)
    typical = np.minimum(typical / configuration.layout.scale(c).full, 1.0)
    if typical.size == 1:
        return np.where(typical > 0, typical, 1.0)
    total, count = (np.bincount(c.post, x, c.post_cells.size) for x in (typical, typical > 0))
    for target, at, indices in c.local_targets():
        if target is cells:
            shares[indices] = np.where(count > 0, total / np.maximum(count, 1), 1.0)[at]
    return shares


def synapse_linearity(configuration: Configuration, inlet: Inlet, cells: Cells) -> Linearity | None:
    chip, c, layout = configuration.chip, inlet.connections, configuration.layout
    full = layout.scale(c).full
    if chip.laws.synapse is None or not full:
        return None
    tuning, gain = configuration.circuitry(cells).tuning, configuration.gain_bias(c, cells)[1]
    pulse = tuning.realised["I_dac"] * chip.top_code * mean_shares(configuration, c, cells)
    per_circuit = (
        max(k.synapses for k in chip.circuits if inlet.role in k.roles)
        if chip.offers(inlet.role)
        else 1
    )
    n_circuits = -(-int(inlet.counts.sum(axis=1).max()) // per_circuit)
    needed = tuning.needs[cells.model.channel(c.receptor)]
    return Linearity(chip.laws.synapse.margin(gain, pulse), n_circuits * gain / needed)


def adaptation_margin(configuration: Configuration, tuning: Tuning) -> Floats | None:
    """Infinite for a neuron that does not adapt."""
    laws, b = configuration.chip.laws, tuning.realised
    if not isinstance(laws, DpiLaws) or "I_ahp_th" not in b:
        return None
    drive = laws.adaptation_drive(b)
    margin = margin_of(b["I_ahp_th"], drive, laws.dark_current)
    return np.where(drive * b["I_ahp_th"] > 0, margin, np.inf)


def linearity_findings(
    configuration: Configuration, cells: Cells, tuning: Tuning
) -> Iterator[Finding]:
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
            "longer pulse and a lower gain: I_ahp_w, I_ahp_pulse and I_ahp_th, or a smaller b. "
            + remedy,
            warns,
        )


def dark_findings(configuration: Configuration, cells: Cells, tuning: Tuning) -> Iterator[Finding]:
    dark = configuration.chip.laws.constants.dark_current
    inputs = [inlet.connections for inlet in configuration.layout.inlets.get(cells, [])]
    used = {c.receptor for c in inputs}
    idle = tuning.idle | {tau_bias(r) for r in cells.model.receptors if r.name not in used}

    def check(part: Part, owner: str, name: str, cause: str, bias: Floats) -> Iterator[Finding]:
        if (least := bias[bias > 0].min(initial=np.inf)) < NEAR_DARK * dark:
            yield Finding(
                (part, name, "dark"),
                f"{owner}: the bias {name} is {1000 * least:.3g} pA, near or below the dark "
                f"current of {1000 * dark:.3g} pA. It is simulated as given, but real transistors "
                f"would not hold it reliably. Change {cause}, or use fidelity='ideal'.",
            )

    for name, values in tuning.realised.items():
        if name not in idle and not name.startswith("I_rev_"):
            cause = tuning.origin[name] or "the weights"
            yield from check(cells, f"Population '{cells.label}'", name, cause, values)
    for c in inputs:
        owner, gain = f"Projection '{c.label}'", configuration.gain_bias(c, cells)[1]
        yield from check(c, owner, "of its gain", "the weights", gain)
        for name, values in circuit_biases(configuration.chip, c).items():
            yield from check(c, owner, name, name, values)


def pedestal_findings(
    configuration: Configuration, cells: Cells, tuning: Tuning
) -> Iterator[Finding]:
    room, pedestal = configuration.loads[cells].room.max(), float(np.max(tuning.pedestal))
    is_restless = pedestal > RESTLESS_PEDESTAL
    if room > 0 and pedestal > HIGHEST_PEDESTAL:
        yield Finding(
            (cells, "pedestal"),
            f"Population '{cells.label}': v needs {room:.3g} mV of room below rest, for its "
            "inhibition, negative currents or initial values. So the cells rest on a pedestal of "
            f"{pedestal:.0%} of their threshold current, whose mismatch spreads their rates further"
            f"{' and can make some fire at rest' * is_restless}. Trade room for evenness with "
            "Fidelity(headroom=...), or use weaker inhibition.",
            warns=configuration.fidelity.mismatch and is_restless,
        )
    rest = np.asarray(tuning.rest)
    if not (room > 0 and is_restless) and (near := (rest > RESTLESS_REST) & (rest < 1)).any():
        yield Finding(
            (cells, "rest"),
            f"Population '{cells.label}': its cells rest at {rest[near].max():.0%} of their "
            "threshold current, since v_reset and any room below it must be currents too. So "
            "mismatch can make some fire at rest. Bring v_rest closer to v_reset.",
            warns=configuration.fidelity.mismatch,
        )
