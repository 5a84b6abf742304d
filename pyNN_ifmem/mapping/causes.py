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
    """A line for each cause, with the chips that it costs. Those that cost any add up to all."""
    neurons: Counter[int] = Counter()
    rows: Counter[int] = Counter()
    merged: dict[str, int] = defaultdict(int)
    is_pinned = False
    for occupancy in layout.packing.chips.values():
        for kind, indices in occupancy.groups:
            merging = min(kind.least_merging, chip.mergings[-1])
            neurons[kind.bias_class] += indices.size
            rows[kind.bias_class] += indices.size * merging
            merged[kind.cells.label] = max(merged[kind.cells.label], merging)
            is_pinned |= kind.chip >= 0
    own = {number: traits(layout.classes[number]) for number in neurons}
    together: dict[int, object] = dict.fromkeys(neurons)
    alone: dict[str, int] = {}  # the chips that a cause would take if it were the only one

    def chips_for(amounts: Counter[int], groups: dict[int, object]) -> int:
        totals: Counter[object] = Counter()
        for number, amount in amounts.items():
            totals[groups[number]] += amount
        return sum(-(-total // chip.rows) for total in totals.values())

    steps = [(f"its {counted(neurons.total(), 'neuron')}", chips_for(neurons, together))]
    groups: dict[int, object] = {number: layout.classes[number].model for number in neurons}
    steps.append(("different cell types", chips_for(neurons, groups)))
    for name in dict.fromkeys(name for values in own.values() for name in values):
        groups = {number: (group, own[number].get(name)) for number, group in groups.items()}
        if (n_values := len({values[name] for values in own.values() if name in values})) > 1:
            steps.append((f"{n_values} different values of {name}", chips_for(neurons, groups)))
            alone[steps[-1][0]] = chips_for(neurons, {n: own[n].get(name) for n in neurons})
    heavy = [f"'{label}' ({merging} each)" for label, merging in merged.items() if merging > 1]
    merging_cause = f"rows that are merged for the inputs of {listed(heavy)}"
    steps.append((merging_cause, chips_for(rows, groups)))
    alone[merging_cause] = chips_for(rows, together)
    rest = "neurons that need other circuits or merging than their neighbours"
    steps.append((rest + ", and pins" * is_pinned, layout.packing.n_chips))
    lines, so_far = [f"It takes {counted(layout.packing.n_chips, 'chip')}:"], 0
    for cause, total in steps:
        if total > so_far:
            lines.append(f"  {total - so_far}{' more' * bool(so_far)} for {cause}")
            so_far = total
        elif (cost := alone.get(cause, 0) - steps[0][1]) > 0:
            lines.append(f"  and, once the above are gone, {cost} more for {cause}")
    return lines
