"""The errors for networks that do not fit, in the user's terms."""

from ..chips import Chip
from ..exceptions import ChipResourceError, counted
from .causes import explain_chip_count
from .demand import PackingGroup
from .packing import Misfit, Occupancy
from .placer import Layout

MOST_MISFITS = 4
STORAGE = " In storage mode, connections that share a word must have the same code."


def refusal(chip: Chip, layout: Layout, most_chips: int | None) -> ChipResourceError | None:
    """Return the error that says why the network does not fit, or None if it fits.

    Its message has every cause, and its numbers are those of the first.
    """
    explain = {"circuits": too_many_settings, "inputs": too_many_inputs, "pin": broken_pin}
    distinct = distinct_misfits(layout.packing.misfits)
    errors = [explain[m.cause](chip, layout, m) for m in distinct[:MOST_MISFITS]]
    lines = [str(error) for error in errors]
    if (n_more := len(distinct) - len(errors)) > 0:
        lines.append(f"The same holds in {counted(n_more, 'more case')}.")
    if most_chips is not None and layout.packing.n_chips > most_chips:
        if not errors:
            errors = [too_many_chips(chip, layout, most_chips)]
            lines = [str(errors[0])]
        lines += explain_chip_count(chip, layout)
    if not errors:
        return None
    if any(error.resource != "circuits" for error in errors):
        lines.append(
            f"sim.shrink(chips={most_chips or layout.packing.n_chips}) tries to make it fit."
        )
    first = errors[0]
    return ChipResourceError(
        "\n".join(lines), first.needed, first.available, resource=first.resource
    )


def distinct_misfits(misfits: list[Misfit]) -> list[Misfit]:
    """Return the earliest misfit of each population and cause, beginning with the very first."""
    if not misfits:
        return []
    earliest = {(m.group.cells, m.cause): m for m in reversed(misfits)}
    return [misfits[0], *(m for m in reversed(earliest.values()) if m is not misfits[0])]


def heaviest_role(chip: Chip, group: PackingGroup) -> tuple[str, int]:
    """Return the role of the inputs that take the most rows, and how many such a neuron has."""
    totals: dict[str, int] = {}
    for setting, inputs in group.inputs.items():
        totals[setting.role] = totals.get(setting.role, 0) + inputs
    return max(
        totals.items(),
        key=lambda item: item[1] / (chip.inputs_per_row(item[0]) or 1),
        default=("excitatory", 0),
    )


def too_many_settings(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    """Return the error for neurons that need more synapse circuits than a row has."""
    group = misfit.group
    roles = [setting.role for setting in group.inputs]
    circuits = {
        role: len({chip.bias_owner(c.name) for c in chip.circuits if role in c.roles})
        for role in roles
    }
    role = max(circuits, key=lambda role: roles.count(role) - circuits[role])
    labels = [
        f"'{inlet.connections.label}' ({inlet.connections.receptor})"
        for inlet in layout.inlets[group.cells]
        if inlet.role == role and inlet.counts[group.indices].any()
    ]
    remedy = "Use fewer receptors, or let projections have the same full_scale."
    if not circuits[role]:
        remedy = "Leave them out, or use a chip that has such a circuit."
    if any(role in c.roles for c in chip.circuits if c.name in chip.tied):
        remedy = f"{', '.join(chip.tied)} count as one, since they share their biases. {remedy}"
    return ChipResourceError(
        f"Population '{group.cells.label}' does not fit on the {chip.name} chip. Its neurons "
        f"need {counted(roles.count(role), f'{role} synapse circuit')}, one per receptor and "
        f"full_scale among the projections {', '.join(labels)}, and a row has {circuits[role]}. "
        f"{remedy}",
        roles.count(role), circuits[role], resource="circuits",
    )  # fmt: skip


def too_many_inputs(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    """Return the error for neurons whose inputs take more rows than can be merged."""
    group = misfit.group
    role, inputs = heaviest_role(chip, group)
    most = chip.inputs_per_row(role) * chip.mergings[-1]
    opening = (
        f"Population '{group.cells.label}' does not fit on the {chip.name} chip. It has neurons "
        f"with up to {inputs} {role} inputs"
    )
    if inputs > most:
        return ChipResourceError(
            f"{opening}, and a neuron can have {most}. Keep to {most} {role} inputs per neuron, "
            "or use Fidelity(limits=False).",
            inputs, most, resource=f"{role} inputs",
        )  # fmt: skip
    reason = STORAGE if layout.is_stored else " Each receptor and full_scale takes whole circuits."
    return ChipResourceError(
        f"{opening}, which takes {group.least_merging} merged rows, and the chip can merge "
        f"{chip.mergings[-1]}.{reason} Use fewer inputs per neuron, or Fidelity(limits=False).",
        group.least_merging, chip.mergings[-1], resource="rows",
    )  # fmt: skip


def broken_pin(chip: Chip, layout: Layout, misfit: Misfit) -> ChipResourceError:
    """Return the error for neurons that cannot sit where they are pinned."""
    group = misfit.group
    occupancy = layout.packing.chips[group.chip]
    others = sorted({f"'{other.cells.label}'" for other, _ in occupancy.groups}) or ["nothing"]
    placed = sum(indices.size for other, indices in occupancy.groups if other is group)
    n_neurons = occupancy.n_neurons - placed + group.indices.size
    rows = n_neurons * max(occupancy.merging, group.least_merging)
    needed, available, resource = 2, 1, "chips"
    if occupancy.bias_class != group.bias_class:
        own, theirs = layout.classes[group.bias_class], layout.classes[occupancy.bias_class]
        difference = own.differences(theirs)[0]
        reason = f"The chip's biases are set for {', '.join(others)}, and {difference}"
    elif 0 < group.merging < group.least_merging:
        role, inputs = heaviest_role(chip, group)
        reason = (
            f"Its neurons have up to {inputs} {role} inputs each, which takes "
            f"{group.least_merging} merged rows per neuron, and they were given {group.merging}"
        )
        needed, available, resource = group.least_merging, group.merging, "rows"
    elif group.merging not in (-1, occupancy.merging):
        reason = (
            f"It was given {counted(group.merging, 'row')} per neuron, but merging is one setting "
            f"per chip, and {', '.join(others)} set it to {occupancy.merging}"
        )
    elif rows > chip.rows:
        reason = f"The neurons pinned there take {rows} rows, and the chip has {chip.rows}"
        needed, available, resource = rows, chip.rows, "rows"
    else:
        reason = f"The rows or synapse circuits that it needs are taken by {', '.join(others)}"
    return ChipResourceError(
        f"Population '{group.cells.label}' cannot sit where it is pinned on chip {group.chip}. "
        f"{reason}. Pin it elsewhere, or release it with pin(None).",
        needed, available, resource=resource,
    )  # fmt: skip


def why_opened(layout: Layout, occupancy: Occupancy) -> str:
    """Return why the chips before this one would not do."""
    if occupancy.cause == "biases":
        return f"{bias_differences(layout, occupancy)}, and a chip has one set of biases"
    return {
        "first": "",
        "pinned": "pinned",
        "full": "the earlier chips with these biases are full",
        "circuits": "the earlier chips with these biases lack synapse circuits or merged rows",
    }[occupancy.cause]


def bias_differences(layout: Layout, occupancy: Occupancy) -> str:
    """Say how a chip differs from the most similar of a few others; all would take too long."""
    chips = layout.packing.chips
    own = layout.classes[occupancy.bias_class]
    first = next(index for index, chip in chips.items() if chip.bias_class != occupancy.bias_class)
    nearby = {first, *range(occupancy.index - 4, occupancy.index)} & chips.keys()
    comparisons = []
    for index in nearby:
        other = layout.classes[chips[index].bias_class]
        if other != own:
            differences = own.differences(other)
            comparisons.append((own.model != other.model, len(differences), index, differences))
    *_, index, differences = min(comparisons)
    return f"{' and '.join(differences)} from chip {index}"


def too_many_chips(chip: Chip, layout: Layout, most_chips: int) -> ChipResourceError:
    """Return the error for a network that takes more chips than it may use."""
    chips = layout.packing.chips
    surplus = next(occupancy for index, occupancy in chips.items() if index >= most_chips)
    first_group, _ = surplus.groups[0]
    cells = first_group.cells
    needed = layout.packing.n_chips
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
            needed, most_chips, resource="chips",
        )  # fmt: skip
    own = [g for occupancy in chips.values() for g, _ in occupancy.groups if g.cells is cells]
    heaviest = max(own, key=lambda g: (g.least_merging, heaviest_role(chip, g)[1]))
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
        # The rows that each neuron could have, rounded down to a power of two.
        affordable = 1 << max((available // n_neurons).bit_length() - 1, 0)
        most_inputs = affordable * chip.inputs_per_row(role)
        if n_neurons <= available and most_inputs < inputs:
            alternative = f"keep to {most_inputs} {role} inputs per neuron"
        else:
            alternative = "use fewer neurons or inputs"
    company = " with the other populations" if n_neurons > cells.size else ""
    have = "the chip has" if most_chips == 1 else "the chips have"
    return ChipResourceError(
        f"{opening} {cause}: {rows} rows{company}, and {have} {available}."
        f"{STORAGE if layout.is_stored else ''} {remedy}, or {alternative}.",
        rows, available, resource="rows",
    )  # fmt: skip
