"""Why a network takes as many chips as it does. Each cause is counted on top of those before."""

from collections import Counter, defaultdict

from ..chips import Chip
from ..exceptions import counted
from .classes import BiasClass
from .placer import Layout

MOST_NAMED = 3


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more


def traits(own: BiasClass) -> dict[str, object]:
    return dict(own.parameters) | {"the injected current": own.currents}


def account(chip: Chip, layout: Layout) -> list[str]:
    """A line for each cause, with the chips that it costs. They add up to all that are taken."""
    neurons: Counter[int] = Counter()
    rows: Counter[int] = Counter()
    merged: dict[str, int] = defaultdict(int)
    is_pinned = False
    for occupancy in layout.packing.chips.values():
        for kind, indices in occupancy.tenants:
            merging = min(kind.least_merging, chip.mergings[-1])
            neurons[kind.bias_class] += indices.size
            rows[kind.bias_class] += indices.size * merging
            merged[kind.cells.label] = max(merged[kind.cells.label], merging)
            is_pinned |= kind.chip >= 0
    own = {number: traits(layout.classes[number]) for number in neurons}
    groups: dict[int, object] = dict.fromkeys(neurons)

    def chips_for(amounts: Counter[int]) -> int:
        totals: Counter[object] = Counter()
        for number, amount in amounts.items():
            totals[groups[number]] += amount
        return sum(-(-total // chip.rows) for total in totals.values())

    steps = [(f"its {counted(neurons.total(), 'neuron')}", chips_for(neurons))]
    groups = {number: layout.classes[number].model for number in neurons}
    steps.append(("different cell types", chips_for(neurons)))
    for name in dict.fromkeys(name for values in own.values() for name in values):
        before = len(set(groups.values()))
        groups = {number: (group, own[number].get(name)) for number, group in groups.items()}
        if len(set(groups.values())) > before:
            n_values = len({values[name] for values in own.values() if name in values})
            steps.append((f"{n_values} different values of {name}", chips_for(neurons)))
    heavy = [f"'{label}' ({merging} each)" for label, merging in merged.items() if merging > 1]
    steps.append((f"rows that are merged for the inputs of {listed(heavy)}", chips_for(rows)))
    rest = "neurons that need other circuits or merging than their neighbours"
    steps.append((rest + ", and pins" * is_pinned, layout.packing.n_chips))
    lines, so_far = [f"It takes {counted(layout.packing.n_chips, 'chip')}:"], 0
    for cause, total in steps:
        if total > so_far:
            lines.append(f"  {total - so_far}{' more' * bool(so_far)} for {cause}")
            so_far = total
    return lines
