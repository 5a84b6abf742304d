"""Why a network takes as many chips as it does. Each cause is counted on top of those before."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from ..chips import Chip
from ..exceptions import counted, listed
from .classes import BiasClass
from .placer import Layout

MOST_NAMED = 3


def traits(own: BiasClass) -> dict[str, object]:
    """Return the values that set a bias class apart, by the names that the user knows."""
    return dict(own.parameters) | {"the injected current": own.currents}


def chips_for(chip: Chip, rows: Counter[int], groups: Mapping[int, object]) -> int:
    """Return how many chips these rows take, if no two groups share a chip.

    Both `rows` and `groups` are by the number of the bias class.
    """
    totals: Counter[object] = Counter()
    for number, n_rows in rows.items():
        totals[groups[number]] += n_rows
    return sum(-(-total // chip.rows) for total in totals.values())


def explain_chip_count(chip: Chip, layout: Layout) -> list[str]:
    """Return a line for each cause, with the chips that it adds to the causes before it."""
    neurons: Counter[int] = Counter()  # by bias class
    rows: Counter[int] = Counter()
    merged: dict[str, int] = defaultdict(int)  # the most rows for one neuron, by population
    is_pinned = False
    for occupancy in layout.packing.chips.values():
        for group, indices in occupancy.groups:
            merging = min(group.least_merging, chip.mergings[-1])
            neurons[group.bias_class] += indices.size
            rows[group.bias_class] += indices.size * merging
            merged[group.cells.label] = max(merged[group.cells.label], merging)
            is_pinned |= group.chip >= 0
    traits_of = {number: traits(layout.classes[number]) for number in neurons}
    together: dict[int, object] = dict.fromkeys(neurons)
    fewest = chips_for(chip, neurons, together)

    # Each cause, and the chips that are needed for it and for all those before it.
    steps = [(f"its {counted(neurons.total(), 'neuron')}", fewest)]
    alone: dict[str, int] = {}  # the chips that a cause would take if it were the only one
    apart: dict[int, object] = {number: layout.classes[number].model for number in neurons}
    steps.append(("different cell types", chips_for(chip, neurons, apart)))
    for name in dict.fromkeys(name for own in traits_of.values() for name in own):
        value_of = {number: own.get(name) for number, own in traits_of.items()}
        apart = {number: (key, value_of[number]) for number, key in apart.items()}
        n_values = len({own[name] for own in traits_of.values() if name in own})
        if n_values > 1:
            cause = f"{n_values} different values of {name}"
            steps.append((cause, chips_for(chip, neurons, apart)))
            alone[cause] = chips_for(chip, neurons, value_of)
    heavy = [f"'{label}' ({merging} each)" for label, merging in merged.items() if merging > 1]
    cause = f"rows that are merged for the inputs of {listed(heavy, MOST_NAMED)}"
    steps.append((cause, chips_for(chip, rows, apart)))
    alone[cause] = chips_for(chip, rows, together)
    cause = "neurons that need other circuits or merging than their neighbours"
    if is_pinned:
        cause += ", and pins"
    steps.append((cause, layout.packing.n_chips))

    lines = [f"It takes {counted(layout.packing.n_chips, 'chip')}:"]
    so_far = 0
    for cause, total in steps:
        if total > so_far:
            more = " more" if so_far else ""
            lines.append(f"  {total - so_far}{more} for {cause}")
            so_far = total
        elif (cost := alone.get(cause, 0) - fewest) > 0:
            lines.append(f"  and, once the above are gone, {cost} more for {cause}")
    return lines
