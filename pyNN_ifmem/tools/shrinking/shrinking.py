"""shrink(), which finds the changes on copies and only then makes them."""

from dataclasses import replace

from ... import simulator
from ..._core import undo
from ..._core.undo import atomic
from ...mapping.configuration import Mapper
from ...network import drives
from ...populations import Population
from ...runtime.options import whole_number
from ...standardmodels.cells import SpikeSourceGamma
from .changes import Changes, list_changes
from .drafts import Draft
from .search import Search

TOLERABLE = 0.15  # the relative change of a neuron's rate


def find(state: simulator.State, chips: int) -> tuple[Draft | None, Changes]:
    network, options = state.network, replace(state.options, chips=chips)
    layout = Mapper(network, options.chip, chips, options.fidelity, 0).configuration().layout
    if layout.fits(chips):
        return None, Changes(layout.packing.n_chips, layout.packing.n_chips)
    tracers = state.recordings.tracers
    fixed = {
        c
        for c in network.projections
        if c.model.is_plastic or (c in tracers and tracers[c].watched)
    }
    search = Search(network, options, fixed)
    search.measure()
    draft, error = search.tuned(search.best())
    n_chips = draft.mapper.configuration().layout.packing.n_chips
    return draft, Changes(layout.packing.n_chips, n_chips, list_changes(draft), error)


def make_changes(state: simulator.State, draft: Draft) -> None:
    parameters = {cells: draft.parameters(cells) for cells in state.network.neurons}
    for c, fields in draft.changes.items():
        state.network.change(c, **fields)
        vars(c).pop("is_full_matrix", None)
    for cells, own in parameters.items():
        state.network.change(cells, parameters=own)
    for cells, offsets in draft.built[1].items():
        size, label = offsets.indices.size, f"offsets of {cells.label}"
        sources = Population(
            size, SpikeSourceGamma(**drives.regular_sources(offsets.rates)), label=label
        )
        state.network.add(offsets.connections(sources._cells, cells, state.options))


@atomic
def shrink(chips: int = 1) -> Changes:
    """Change the network so that it fits on so many chips, and return what was given up.

    Nearly equal parameters are merged, offset currents become input from regular sources, and the
    weakest connections are dropped while the others grow to keep each neuron's mean input. Set the
    stimuli first: the network is rehearsed with them, to keep its rates. From then on the
    simulation has at most `chips` chips. If that is out of reach, ChipResourceError says why, and
    nothing changes.
    """
    state, chips = simulator.state, whole_number("chips", chips, 1)
    if state.now:
        raise RuntimeError(
            f"The network cannot be shrunk at {state.t:g} ms, with spikes under way. Call reset() "
            "first."
        )
    draft, changes = undo.suspended(lambda: find(state, chips))
    state.limit_chips(chips)
    if draft:
        make_changes(state, draft)
    if (changes.rate_change or 0.0) > TOLERABLE:
        state.warn(
            (changes, "rates"),
            f"shrink() has moved a neuron's rate by {changes.rate_change:.0%}. Print what it "
            "returned to see the changes, or allow more chips.",
        )
    return changes
