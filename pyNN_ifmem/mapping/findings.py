"""Everything that the chip dropped, clipped or substituted, each with its remedy."""

import math
from collections.abc import Iterator

import numpy as np

from .._util.arrays import Floats
from ..exceptions import Finding, counted
from ..network import Cells, Connections, Network
from ..network.models.neurons import StandardNeuron
from ..network.models.rules import Rewarded
from .configuration import Configuration
from .demand import is_on_chip
from .fitting.translations import describe, is_worth_a_warning
from .host_duties import host_findings
from .margins import dark_findings, linearity_findings, pedestal_findings

BIAS_TOLERANCE = 0.02  # relative; smaller errors are only listed in the report
ROUNDING_TOLERANCE = 0.01  # of a projection's mean weight
SHARING_TOLERANCE = 2.0  # losing up to one bit to a shared circuit is only listed


def tuning_findings(configuration: Configuration) -> Iterator[Finding]:
    """Yield what keeps a calibration's factors for single synapses from acting in full."""
    calibration, variation = configuration.calibration, configuration.variation
    assert calibration and variation
    if calibration.synapses is None:
        if calibration.stored_trims:
            yield Finding(
                "calibration",
                "The calibration was made in feed-through mode. Stored weights share their words, "
                "so its tuning of each cell does not apply. Call calibrate() again.",
            )
    elif calibration.synapses.max() > 1:
        for c in configuration.network.projections:
            codes = configuration.layout.scale(c).codes(c.magnitudes()) * variation.code_factors(c)
            if codes.max(initial=0) > configuration.chip.top_code + 0.5:
                yield Finding(
                    "calibration",
                    f"Projection '{c.label}' has changed since it was tuned, and would need codes "
                    f"up to {codes.max():.0f}. Call calibrate() again.",
                )


def findings(configuration: Configuration) -> Iterator[Finding]:
    """Yield every finding on the network as it is configured."""
    if calibration := configuration.calibration:
        calibrated = dict(enumerate(calibration.merging.tolist()))
        for index, occupancy in configuration.layout.packing.chips.items():
            if calibrated.get(index) != occupancy.merging:
                yield Finding(
                    "calibration",
                    f"Chip {index} was not calibrated with {occupancy.merging} row(s) per neuron, "
                    "so the calibration does not suit it. Call calibrate() again.",
                )
        yield from tuning_findings(configuration)
    for cells in configuration.network.neurons:
        yield from population_findings(configuration, cells)
    for connections in configuration.network.projections:
        if connections.size:
            yield from projection_findings(configuration, connections)
    yield from input_findings(configuration.network)
    if configuration.layout.is_stored:
        yield from host_findings(configuration)


def input_findings(network: Network) -> Iterator[Finding]:
    """Yield findings on noise that cells share, and on rewards that reach no rule."""
    for current in network.currents:
        if not current.kind.is_random or current.kind.is_independent:
            continue
        n_targets = sum(at.size for _, at in current.targets)
        if n_targets > 1:
            yield Finding(
                "shared noise",
                f"Population '{current.targets[0][0].label}': one NoisyCurrentSource gives "
                f"{n_targets} cells the same waveform, where NEST gives each its own. With "
                "independent=True each gets its own, and takes a chip for it.",
                warns=False,
            )
    learners = [c.post_cells for c in network.projections if isinstance(c.model.kind, Rewarded)]
    for c in network.rewards:
        if not any(np.isin(c.post_cells, cells).any() for cells in learners):
            yield Finding(
                (c, "unused"),
                f"Projection '{c.label}': its rewards have no effect, since no projection with a "
                "RewardModulatedRule ends on its targets. Add one, or reward other cells.",
            )


def worst_bias(requested: Floats, realised: Floats, unit: str) -> str:
    """Describe the largest error of a bias, or return "" if all are within the tolerance."""
    if requested.size == 1 and math.isclose(realised[0], requested[0], rel_tol=BIAS_TOLERANCE / 2):
        return ""  # the usual case, without the cost of NumPy
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(np.abs(realised - requested) / np.abs(requested))
    worst = errors.argmax()
    if errors[worst] <= BIAS_TOLERANCE:
        return ""
    return f"should be {requested[worst]:.4g} {unit}, and the chip gives {realised[worst]:.4g}"


def substitution_findings(configuration: Configuration, cells: Cells) -> Iterator[Finding]:
    """Yield findings on what the circuits replace in a model, measured where there is a fit."""
    name, fits = f"Population '{cells.label}'", configuration.fits.get(cells)
    texts = dict(configuration.circuitry(cells).tuning.substitutions)
    if not any(inlet.connections.size for inlet in configuration.layout.inlets.get(cells, [])):
        texts.pop("shape", None)
    if translations := fits.translations(cells.label) if fits else []:
        topic, reason = why_fitted(cells, texts.pop("leak", ""))
        n_off = sum(map(is_worth_a_warning, translations))
        if len(translations) > 1:
            name += f" ({len(translations)} kinds of cell, of which {n_off} differ notably)"
        text = describe(translations)
        message = f"{name}: {text} See placement().translations. {reason}"
        yield Finding(text, message, warns=n_off > 0, substitution=topic)
    has_own_equation = getattr(cells.model.kind, "has_own_equation", False)
    if fits and None in fits.fits and has_own_equation:
        texts["equation"] = (
            "no constant current makes some of its cells fire steadily, so the chip's neuron could "
            "not be fitted to them, and its error is not known. Use Fidelity(circuits=False)."
        )
    for topic, text in texts.items():
        yield Finding(topic, f"Population '{cells.label}': {text}", substitution=topic)


def why_fitted(cells: Cells, constant_leak: str) -> tuple[str, str]:
    """Return the substitution that makes a population need a fit, and that with a remedy."""
    kind = cells.model.kind
    if constant_leak:
        return "leak", constant_leak[0].upper() + constant_leak[1:]
    if isinstance(kind, StandardNeuron) and kind.has_own_equation:
        return "equation", (
            "The chip has another equation, and the model's own rates move at steps over 0.1 ms. "
            "Use Fidelity(circuits=False)."
        )
    if cells.model.standard_form(cells.parameters)["a"].any():
        return "a", (
            "The chip adapts only to its own spikes, and has no subthreshold adaptation `a`. Use "
            "a=0, or Fidelity(circuits=False)."
        )
    return "rest", "The chip's adaptation is a leak, not a current. Use Fidelity(circuits=False)."


def population_findings(configuration: Configuration, cells: Cells) -> Iterator[Finding]:
    """Yield findings on a population's substituted equations, its biases and its margins."""
    fidelity, laws = configuration.fidelity, configuration.chip.laws
    tuning = configuration.circuitry(cells).tuning
    if fidelity.circuits:
        yield from substitution_findings(configuration, cells)
    if fidelity.biases or fidelity.circuits:
        for name, parameter in tuning.origin.items():
            error = worst_bias(tuning.requested[name], tuning.realised[name], laws.bias_unit)
            if error and parameter:
                yield Finding(
                    (cells, name),
                    f"Population '{cells.label}': {parameter} is beyond the bias generator. Its "
                    f"bias {name} {error}. Change {parameter}, or use fidelity='ideal'.",
                )
    if fidelity.circuits or (cells.model.kind.is_native and fidelity.biases):
        yield from dark_findings(configuration, cells, tuning)
        yield from linearity_findings(configuration, cells, tuning)
    if fidelity.circuits or fidelity.mismatch:
        yield from pedestal_findings(configuration, cells, tuning)


def projection_findings(
    configuration: Configuration, connections: Connections
) -> Iterator[Finding]:
    """Yield findings on a projection's biases and codes."""
    name = f"Projection '{connections.label}':"
    if configuration.fidelity.biases:
        for cells, _ in connections.targets:
            requested, realised = configuration.gain_bias(connections, cells)
            if error := worst_bias(requested, realised, configuration.chip.laws.bias_unit):
                yield Finding(
                    (connections, "gain"),
                    f"{name} its weights are beyond the bias generator. The gain bias {error}. "
                    "Change the weights, or use Fidelity(biases=False).",
                )
    if configuration.fidelity.limits and is_on_chip(configuration.chip, connections):
        uneven = [bias for bias, values in connections.biases().items() if values.size > 1]
        for bias in uneven:
            yield Finding(
                (connections, bias),
                f"{name} {bias} differs between its connections, as simulated, but a real chip "
                "has one bias for them all. Give it one value, or use Fidelity(limits=False).",
            )
    if configuration.is_coded(connections):
        for topic, text in weight_findings(configuration, connections):
            yield Finding((connections, topic), f"{name} {text}")
        yield from rounding_findings(configuration, connections)


def in_parts(values: Floats) -> list[Floats]:
    """Split an array, so that the temporaries of working on it stay small."""
    return np.array_split(values, values.size // 2**16 + 1)


def count_zeroed(configuration: Configuration, connections: Connections) -> int:
    """Return how many weights that are not zero get the code 0."""
    scale = configuration.layout.scale(connections)
    parts = in_parts(connections.magnitudes())
    return sum(int(np.count_nonzero((scale.codes(part) == 0) & (part != 0))) for part in parts)


def rounding_findings(configuration: Configuration, connections: Connections) -> Iterator[Finding]:
    """Yield a finding if rounding to codes shifts a projection's mean weight.

    Errors of single weights average out in a network, but a shift of their mean does not.
    """
    kind = connections.model.kind
    scale = configuration.layout.scale(connections)
    if (
        not configuration.is_coded(connections)
        or kind.is_graded
        or kind.is_bistable
        or scale.top_code == 1
    ):
        return
    asked = given = 0.0
    for part in in_parts(connections.weight):
        kept = np.minimum(np.abs(part), scale.full)  # clipping has its own warning
        asked += kept.sum()
        given += scale.realise(kept).sum()
    if given and abs(shift := given / asked - 1) > ROUNDING_TOLERANCE:
        yield Finding(
            (connections, "mean"),
            f"Projection '{connections.label}': rounding to the codes shifts its mean weight by "
            f"{shift:+.1%}, from {asked / connections.size:.4g} to {given / connections.size:.4g}. "
            "A recurrent network can turn that into a change of rate over ten times as large. Use "
            f"multiples of {scale.full / scale.top_code:.4g}, another full_scale or w_max, or "
            "Fidelity(weights=False).",
        )


def stuck_codes(what: str, codes: float) -> str:
    """Return the message for a rule whose steps, of so many `codes`, are all rounded away."""
    return (
        f"its largest step of {what} is {codes:.2g} of a code, which plain rounding always undoes. "
        "Use rounding='accumulate' or 'stochastic', or steps of more than half a code."
    )


def weight_findings(
    configuration: Configuration, connections: Connections
) -> Iterator[tuple[str, str]]:
    """Yield a topic and a text for each way in which the codes change a projection's weights."""
    scale = configuration.layout.scale(connections)
    peaks = connections.peaks()
    peak = peaks.max()
    step = scale.full / scale.top_code
    if scale.top_code == 1 and (
        not connections.model.kind.is_static or np.ptp(peaks[peaks > 0] if peak else [0.0])
    ):
        yield "binary", (
            f"the synapses of a group have one weight on this chip, so each event delivers either "
            f"{scale.full:.4g} or nothing. Use equal static weights, one of the chip's own synapse "
            "types, or Fidelity(weights=False)."
        )  # fmt: skip
    if not connections.model.is_plastic and (zeroed := count_zeroed(configuration, connections)):
        yield "zero", (
            f"{zeroed} of {counted(connections.size, 'weight')} fell to zero, being less than half "
            f"a code ({step / 2:.3g}). Give weak connections a projection of their own, lower "
            "full_scale, or use Fidelity(weights=False)."
        )  # fmt: skip
    if peak > scale.full + step / 2:
        yield "clipped", (
            f"weights of up to {peak:.4g} are clipped to full_scale={scale.full:.4g}. Raise "
            "full_scale, or leave it out."
        )  # fmt: skip
    if not connections.full_scale and peak > 0 and scale.full > SHARING_TOLERANCE * peak:
        exact = connections.model.kind.is_static and np.array_equal(scale.realise(peaks), peaks)
        held = connections.held_peaks
        if not exact and held is not None and held.max(initial=0.0) > SHARING_TOLERANCE * peak:
            yield "shared", (
                f"it keeps the scale of its earlier weights, so those of up to {peak:.4g} use "
                f"codes up to {scale.codes(peaks).max()} only. Set the weights between two runs, "
                "which gives them a new scale."
            )  # fmt: skip
        elif not exact:
            yield "shared", (
                f"it has to share a synapse circuit with a stronger projection, so its weights of "
                f"up to {peak:.4g} use codes up to {scale.codes(peaks).max()} only. Allow more "
                "chips, bring the strengths closer, or use Fidelity(weights=False)."
            )  # fmt: skip
    if connections.model.rounding == "plain":
        steps = connections.model.kind.largest_steps(connections.parameters, peaks)
        for direction, largest in steps.items():
            if 0 < largest < step / 2:
                yield "plain", stuck_codes(direction, largest / step)
    if connections.model.is_plastic and connections.bounds()[0].min() < 0:
        yield "sign", (
            "its bounds allow the weights to change sign, but a synapse circuit has one polarity, "
            "so such weights act as zero. Keep w_min and w_max on one side of zero."
        )  # fmt: skip
