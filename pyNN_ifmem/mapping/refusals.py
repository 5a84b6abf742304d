"""The errors for networks that do not fit, in the user's terms."""

from ..chips import Chip
from ..exceptions import ChipResourceError, counted
from .causes import account
from .demand import NeuronGroup
from .packing import Misfit, Occupancy
from .placer import Layout

MOST_MISFITS = 4
STORAGE = " In storage mode, connections that share a word must have the same code."


def refusal(chip: Chip, layout: Layout, most_chips: int | None) -> ChipResourceError | None:
    """The numbers are those of the first cause, and the message has them all."""
    explain = {"circuits": too_many_settings, "inputs": too_many_inputs, "pin": broken_pin}
    misfits = {(m.kind.cells, m.cause): m for m in reversed(layout.packing.misfits)}
    first = layout.packing.misfits[:1]
    distinct = first + [m for m in reversed(misfits.values()) if m is not first[0]]
    errors = [explain[m.cause](chip, layout, m) for m in distinct[:MOST_MISFITS]]
    lines = [str(error) for error in errors]
    if (n_more := len(distinct) - len(errors)) > 0:
        lines.append(f"The same holds in {counted(n_more, 'more case')}.")
    if most_chips is not None and layout.packing.n_chips > most_chips:
        if not errors:
            errors = [too_many_chips(chip, layout, most_chips)]
            lines = [str(errors[0])]
        lines += account(chip, layout)
    if not errors:
        return None
    if any(error.resource != "circuits" for error in errors):
        lines.append(
            f"sim.shrink(chips={most_chips or layout.packing.n_chips}) tries to make it fit."
        )
    return ChipResourceError(
        "\n".join(lines), errors[0].needed, errors[0].available, errors[0].resource
    )


def heaviest_role(chip: Chip, kind: NeuronGroup) -> tuple[str, int]:
    """The kind of input that takes the most rows, and how many of it there are."""
    totals: dict[str, int] = {}
    for setting, inputs in kind.inputs.items():
        totals[setting.role] = totals.get(setting.role, 0) + inputs
    return max(
        totals.items(),
        key=lambda item: item[1] / (chip.inputs_per_row(item[0]) or 1),
        default=("excitatory", 0),
    )


def too_many_settings(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    roles = [setting.role for setting in misfit.kind.inputs]
    circuits = {
        role: len({chip.bias_owner(c.name) for c in chip.circuits if role in c.roles})
        for role in roles
    }
    role = max(circuits, key=lambda role: roles.count(role) - circuits[role])
    labels = [
        f"'{inlet.connections.label}' ({inlet.connections.receptor})"
        for inlet in layout.inlets[misfit.kind.cells]
        if inlet.role == role and inlet.counts[misfit.kind.indices].any()
    ]
    remedy = "Use fewer receptors, or let projections have the same full_scale."
    if not circuits[role]:
        remedy = "Leave them out, or use a chip that has such a circuit."
    if any(role in c.roles for c in chip.circuits if c.name in chip.tied):
        remedy = f"{', '.join(chip.tied)} count as one, since they share their biases. {remedy}"
    return ChipResourceError(
        f"Population '{misfit.kind.cells.label}' does not fit on the {chip.name} chip. Its neurons "
        f"need {counted(roles.count(role), f'{role} synapse circuit')}, one per receptor and "
        f"full_scale among the projections {', '.join(labels)}, and a row has {circuits[role]}. "
        f"{remedy}",
        roles.count(role), circuits[role], "circuits",
    )  # fmt: skip


def too_many_inputs(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    kind = misfit.kind
    role, inputs = heaviest_role(chip, kind)
    most = chip.inputs_per_row(role) * chip.mergings[-1]
    opening = (
        f"Population '{kind.cells.label}' does not fit on the {chip.name} chip. It has neurons "
        f"with up to {inputs} {role} inputs"
    )
    if inputs > most:
        return ChipResourceError(
            f"{opening}, and a neuron can have {most}. Keep to {most} {role} inputs per neuron, "
            "or use Fidelity(limits=False).",
            inputs, most, f"{role} inputs",
        )  # fmt: skip
    reason = STORAGE if layout.is_stored else " Each receptor and full_scale takes whole circuits."
    return ChipResourceError(
        f"{opening}, which takes {kind.least_merging} merged rows, and the chip can merge "
        f"{chip.mergings[-1]}.{reason} Use fewer inputs per neuron, or Fidelity(limits=False).",
        kind.least_merging, chip.mergings[-1], "rows",
    )  # fmt: skip


def broken_pin(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    kind = misfit.kind
    host = layout.packing.chips[kind.chip]
    others = sorted({f"'{tenant.cells.label}'" for tenant, _ in host.groups}) or ["nothing"]
    placed = sum(indices.size for tenant, indices in host.groups if tenant is kind)
    rows = (host.n_neurons - placed + kind.indices.size) * max(host.merging, kind.least_merging)
    numbers = (2, 1, "chips")
    if host.bias_class != kind.bias_class:
        difference = layout.classes[kind.bias_class].differences(layout.classes[host.bias_class])[0]
        reason = f"The chip's biases are set for {', '.join(others)}, and {difference}"
    elif 0 < kind.merging < kind.least_merging:
        role, inputs = heaviest_role(chip, kind)
        reason = (
            f"Its neurons have up to {inputs} {role} inputs each, which takes "
            f"{kind.least_merging} merged rows per neuron, and they were given {kind.merging}"
        )
        numbers = (kind.least_merging, kind.merging, "rows")
    elif kind.merging not in (-1, host.merging):
        reason = (
            f"It was given {counted(kind.merging, 'row')} per neuron, but merging is one setting "
            f"per chip, and {', '.join(others)} set it to {host.merging}"
        )
    elif rows > chip.rows:
        reason = f"The neurons pinned there take {rows} rows, and the chip has {chip.rows}"
        numbers = (rows, chip.rows, "rows")
    else:
        reason = f"The rows or synapse circuits that it needs are taken by {', '.join(others)}"
    return ChipResourceError(
        f"Population '{kind.cells.label}' cannot sit where it is pinned on chip {kind.chip}. "
        f"{reason}. Pin it elsewhere, or release it with pin(None).",
        *numbers,
    )


def why_opened(layout: Layout, occupancy: Occupancy) -> str:
    """Why the chips before this one would not do."""
    if occupancy.cause == "biases":
        chips, own = layout.packing.chips, layout.classes[occupancy.bias_class]
        # Compare with the most similar of a few chips; all of them would take too long.
        first = next(
            index for index, chip in chips.items() if chip.bias_class != occupancy.bias_class
        )
        nearby = {first, *range(occupancy.index - 4, occupancy.index)} & chips.keys()
        comparisons = [
            (own.model != other.model, own.differences(other), index)
            for index in nearby
            if (other := layout.classes[chips[index].bias_class]) != own
        ]
        _, differences, index = min(comparisons, key=lambda c: (c[0], len(c[1]), c[2]))
        return f"{' and '.join(differences)} from chip {index}, and a chip has one set of biases"
    return {
        "first": "",
        "pinned": "pinned",
        "full": "the earlier chips with these biases are full",
        "circuits": "the earlier chips with these biases lack synapse circuits or merged rows",
    }[occupancy.cause]


def too_many_chips(chip: Chip, layout: Layout, most_chips: int) -> ChipResourceError:
    chips = layout.packing.chips
    surplus = next(occupancy for index, occupancy in chips.items() if index >= most_chips)
    kind = surplus.groups[0][0]
    cells, needed = kind.cells, layout.packing.n_chips
    opening = (
        f"Population '{cells.label}' does not fit on {counted(most_chips, f'{chip.name} chip')}."
    )
    remedy = f"Use setup(chips={needed})"
    rows = sum(occupancy.n_neurons * occupancy.merging for occupancy in chips.values())
    available = most_chips * chip.rows
    if surplus.cause != "full" or rows <= available:
        reason = why_opened(layout, surplus)
        if surplus.cause == "pinned":
            reason = f"it is pinned to chip {surplus.index}"
        return ChipResourceError(
            f"{opening} It needs a further chip because {reason}. {remedy}, or change that.",
            needed, most_chips, "chips",
        )  # fmt: skip
    own = [k for occupancy in chips.values() for k, _ in occupancy.groups if k.cells is cells]
    heaviest = max(own, key=lambda k: (k.least_merging, heaviest_role(chip, k)[1]))
    role, inputs = heaviest_role(chip, heaviest)
    merging = heaviest.least_merging
    n_neurons = sum(occupancy.n_neurons for occupancy in chips.values())
    cause = f"It has {counted(cells.size, 'neuron')}"
    alternative = f"keep to {available} neurons"
    if merging > 1:
        cause = (
            f"Its {cells.size} neurons have up to {inputs} {role} inputs each, which takes "
            f"{merging} merged rows per neuron"
        )
        affordable = 1 << max((available // n_neurons).bit_length() - 1, 0)
        if n_neurons <= available and affordable * chip.inputs_per_row(role) < inputs:
            alternative = (
                f"keep to {affordable * chip.inputs_per_row(role)} {role} inputs per neuron"
            )
        else:
            alternative = "use fewer neurons or inputs"
    company = " with the other populations" if n_neurons > cells.size else ""
    have = "the chip has" if most_chips == 1 else "the chips have"
    return ChipResourceError(
        f"{opening} {cause}: {rows} rows{company}, and {have} {available}."
        f"{STORAGE if layout.is_stored else ''} {remedy}, or {alternative}.",
        rows, available, "rows",
    )  # fmt: skip
