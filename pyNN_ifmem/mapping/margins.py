"""How far an operating point is from where the circuits stop behaving as they are simulated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats
from ..chips.dpi import DpiLaws
from ..chips.laws import Tuning, tau_bias
from ..chips.synapse import NEAR_DARK
from ..exceptions import Finding
from ..network import Cells, Part
from .configuration import Configuration
from .demand import Inlet, circuit_biases

LEAST_MARGIN = 8.0  # below this, an event from rest loses over 12%
HARMLESS_LOSS = 0.03  # of the current that makes the neuron fire
HIGHEST_PEDESTAL = 0.35  # of the threshold; above, a die's rates spread by more than 25%
RESTLESS_PEDESTAL = 0.5  # above this, some neurons of a die fire at rest


class Linearity(NamedTuple):
    """Per neuron, or one for all."""

    margin: Floats  # of an event of the mean code
    loss: Floats  # the most that all these circuits lose together, as a share of what fires it


def synapse_linearity(configuration: Configuration, inlet: Inlet, cells: Cells) -> Linearity | None:
    chip, c, layout = configuration.chip, inlet.connections, configuration.layout
    full = layout.scale(c).full
    if chip.laws.synapse is None or not full:
        return None
    tuning, gain = configuration.circuitry(cells).tuning, configuration.gain_bias(c, cells)[1]
    if c.model.is_plastic:
        share = 1.0 if c.model.kind.is_bistable or chip.top_code == 1 else 0.5
    else:
        peaks = c.peaks()
        share = min(float(peaks.sum()) / max(np.count_nonzero(peaks), 1) / full, 1.0) or 1.0
    pulse = tuning.realised["I_dac"] * chip.top_code * share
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
    margin = drive / np.log(2 + b["I_ahp_th"] * drive / laws.dark_current)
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
