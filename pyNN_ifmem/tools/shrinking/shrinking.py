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
from ..headroom import least_headroom
from .changes import Changes, list_changes
from .drafts import Draft
from .search import Search

TOLERABLE = 0.15  # the relative change of a neuron's rate


def find(state: simulator.State, chips: int) -> tuple[Draft | None, Changes]:
    """Return the best way to fit so many chips, and its report. Nothing is changed.

    The draft is None if the network fits as it is.
    """
    network, options = state.network, replace(state.options, chips=chips)
    mapper = Mapper(network, options.chip, most_chips=chips, fidelity=options.fidelity, die=0)
    layout = mapper.configuration().layout
    chips_before = layout.packing.n_chips
    if layout.fits(chips):
        return None, Changes(chips_before, chips_before)
    tracers = state.recordings.tracers
    fixed = {
        c
        for c in network.projections
        if c.model.is_plastic or (c in tracers and tracers[c].watched)
    }
    search = Search(network, options, fixed)
    search.measure()
    draft, error = search.tuned(search.best())
    chips_after = draft.layout.packing.n_chips
    return draft, Changes(chips_before, chips_after, list_changes(draft), rate_change=error)


def make_changes(state: simulator.State, draft: Draft) -> None:
    """Make a draft's changes to the user's network."""
    draft.apply(state.network, {part: part for part in state.network.parts})
    for cells, offsets in draft.copy.offsets.items():
        celltype = SpikeSourceGamma(**drives.regular_sources(offsets.rates))
        sources = Population(offsets.indices.size, celltype, label=f"offsets of {cells.label}")
        state.network.add(offsets.connections(sources._cells, cells, state.options))


@atomic
def shrink(chips: int = 1) -> Changes:
    """Change the network so that it fits on so many chips, and return what was given up.

    Nearly equal parameters are merged, offset currents become input from regular sources, and the
    weakest connections are dropped while the others grow to keep each neuron's mean input. Set the
    stimuli first: the network is rehearsed with them, to keep its rates and to find the least
    headroom. From then on the simulation has at most `chips` chips. If that is out of reach,
    ChipResourceError says why, and nothing changes.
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
    state.network.limit_headroom(undo.suspended(lambda: least_headroom(state)))
    changes = replace(changes, headroom=state.network.headroom)
    if (changes.rate_change or 0.0) > TOLERABLE:
        state.warn(
            (changes, "rates"),
            f"shrink() has moved a neuron's rate by {changes.rate_change:.0%}. Print what it "
            "returned to see the changes, or allow more chips.",
        )
    return changes
