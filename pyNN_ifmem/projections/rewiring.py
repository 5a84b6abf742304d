"""Removes and adds a projection's connections, while all others stay where they are."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from pyNN import errors

from .._core.undo import atomic
from .._util.arrays import Floats, Ints, carried, rank_within
from .._util.units import plain_values
from ..connectors import weight_unit_check
from ..exceptions import ChipResourceError
from ..mapping.addresses import FIELDS, destinations, find_addresses, find_seats
from ..mapping.placer import Layout
from ..network import Connections, Pins
from ..network.connections import aligned_copy
from ..simulator import State
from .checks import checked_fields


class ProjectionRewiring:
    """The method of Projection that changes its wiring."""

    _state: State
    _data: Connections

    @atomic
    def rewire(
        self, remove: Iterable[Sequence[int]] = (), add: Iterable[Sequence[Any]] = ()
    ) -> None:
        """Remove the connections (pre, post), and add those given as (pre, post, weight, delay).

        Other synapses keep their state and their place on the chip. If a row has no room, or
        anything else is refused, nothing changes.
        """
        data = self._data
        require_rewirable(self)
        shown = self._shown_indices()
        gone = columns(data, remove, "remove", names=("pre", "post"), shown=shown)
        new = columns(data, add, "add", names=("pre", "post", "weight", "delay"), shown=shown)
        rewire(self, find_pairs(data, *gone, shown=shown), new)

    def _shown_indices(self) -> tuple[Ints, Ints]:
        """Return the index by which get() names each presynaptic and each postsynaptic cell."""
        return np.arange(self._data.pre_cells.size), np.arange(self._data.post_cells.size)


def require_rewirable(projection: Any) -> None:
    """Raise an error if the projection's wiring cannot change now."""
    state, data, tracer = projection._state, projection._data, projection._tracer
    state.require_current(f"Projection '{data.label}'")
    if data.model.kind.is_reward:
        reason = "it carries rewards. Set the weights of unwanted connections to zero"
    elif state.options.chip.is_wired(data.model.circuit):
        reason = "its synapses are hard-wired on the chip. Use another synapse type"
    elif state.network.is_stored:
        reason = "the chips store the weights. Call release_weights() first"
    elif tracer and (tracer.watched or any(s.variables() for s in tracer.stretches())):
        reason = (
            "its recording has a channel for each connection. Call record(None) and "
            "get_data(clear=True) first"
        )
    else:
        return
    raise RuntimeError(f"Projection '{data.label}' cannot be rewired, since {reason}.")


def columns(
    data: Connections, rows: Iterable, what: str, *, names: tuple[str, ...], shown: Sequence[Ints]
) -> list[Any]:
    """Return the columns of a list of connections. The first two are places among `shown`."""
    owner = f"Projection '{data.label}'"
    try:
        found: list[Any] = list(zip(*rows, strict=True)) or [()] * len(names)
        ends = np.array(found[:2], float)
    except (TypeError, ValueError):
        found = []
    if len(found) != len(names):
        raise errors.ConnectionError(f"{owner}: {what} must be a list of ({', '.join(names)}).")
    places = []
    for name, indices, known in zip(names, ends, shown, strict=False):
        order = known.argsort()
        places.append(order[known.searchsorted(indices, sorter=order) % known.size])
        if (wrong := indices[known[places[-1]] != indices]).size:
            raise errors.ConnectionError(
                f"{owner}: {what} has the {name}synaptic index {wrong[0]:g}. Use whole numbers "
                f"from {known.min()} to {known.max()}, of the cells that it joins."
            )
    return [*places, *map(list, found[2:])]


def pair_numbers(data: Connections, pre: Ints, post: Ints) -> Ints:
    """Return numbers that rise in the order of a projection's connections."""
    return pre.astype(np.int64) * data.post_cells.size + post


def find_pairs(data: Connections, pre: Ints, post: Ints, *, shown: Sequence[Ints]) -> Ints:
    """Return one connection for each of these pairs; the oldest, where a pair has several."""
    present, wanted = pair_numbers(data, data.pre, data.post), pair_numbers(data, pre, post)
    at = np.searchsorted(present, wanted) + rank_within(wanted)
    if (missing := np.flatnonzero(at >= np.searchsorted(present, wanted, "right"))).size:
        raise errors.ConnectionError(
            f"Projection '{data.label}' has no connection from {shown[0][pre[missing[0]]]} to "
            f"{shown[1][post[missing[0]]]} left to remove. get() lists those that it has."
        )
    return np.asarray(at)


def newcomers(projection: Any, pre: Ints, post: Ints, *, weight: Any, delay: Any) -> Connections:
    """Return the new connections by themselves, checked, with the parameters of the others."""
    data, synapse = projection._data, projection.synapse_type
    given = {"weight": weight, "delay": delay}
    values = plain_values(given, synapse.units, weight_unit_check(projection))
    values = {name: np.asarray(x, float) for name, x in values.items()}
    for name, own in data.parameters.items():
        if own.size > 1 and (own == own[0]).all():
            continue
        if own.size > 1 or not (own.size or synapse.parameter_space[name].is_homogeneous):
            raise errors.ConnectionError(
                f"Projection '{data.label}': its connections differ in {name}, so a new one has "
                "no value to take. Give them one value, rewire, and then set() it again."
            )
        if not own.size:  # it has never had a connection
            lazy = deepcopy(synapse.parameter_space[name])
            lazy.shape = projection.shape
            values[name] = np.array([lazy.evaluate(simplify=True)], float)
    shared = {name: own[:1] for name, own in data.parameters.items()}
    new = replace(data, pre=pre, post=post, parameters=shared, learned=None)
    values = projection._stored_values(values, post)
    new = replace(new, **checked_fields(projection._state, new, values))
    if data.size and not new.weight.any():
        return replace(new, sign=data.sign, inhibitory=data.inhibitory)
    if data.size and new.inhibitory != data.inhibitory:
        raise errors.ConnectionError(
            f"Projection '{data.label}': the new weights have the other sign than the present "
            "ones. Give each sign a projection of its own."
        )
    return new


def held_peaks(data: Connections, new: Connections | None) -> Floats | None:
    """Return the peaks that keep the scale as it is, unless a new weight lies beyond it."""
    if data.model.is_plastic:  # its scale follows from its bounds
        return None
    held = data.held_peaks
    if held is None:
        held = data.peaks() if data.size else np.empty(0)
    if new is not None and new.peaks().max() > held.max(initial=0.0):
        return np.append(held, new.peaks())
    return held


def rewire(projection: Any, gone: Ints, added: Sequence[Any]) -> None:
    """Remove the connections at the places `gone`, and add these columns of new ones."""
    state, data = projection._state, projection._data
    pre, post, weight, delay = added
    if not gone.size and not pre.size:
        return
    new = newcomers(projection, pre, post, weight=weight, delay=delay) if pre.size else None
    before = state.mapper.configuration().layout
    if any(c.seat is None and shares_targets(c, data) for c in state.network.projections):
        note_seats(state, before, data)
    origin, fields = merged(projection, gone, new)
    state.device.rewire(data, origin, lambda: state.network.rewire_from(data, origin, fields))
    layout = state.mapper.configuration().layout
    if layout.packing is not before.packing and before.fits(state.mapper.most_chips):
        layout = keep_places(state, before, data, is_kept=origin >= 0)
    if new is not None:
        note_seats(state, layout, data)


def merged(projection: Any, gone: Ints, new: Connections | None) -> tuple[Ints, dict[str, Any]]:
    """Return each connection's former index or -1, and the fields of the rewired projection."""
    data = projection._data
    origin: Ints = np.delete(np.arange(data.size), gone)
    order: Ints = np.empty(0, np.int64)
    fields: dict[str, Any] = {"held_peaks": held_peaks(data, new)}
    if new is not None:
        numbers = pair_numbers(data, new.pre, new.post)
        order = np.argsort(numbers, kind="stable")
        present = pair_numbers(data, data.pre, data.post)[origin]
        origin = np.insert(origin, np.searchsorted(present, numbers[order], "right"), -1)
        fields |= {"sign": new.sign, "inhibitory": new.inhibitory, "parameters": new.parameters}
    else:
        fields["parameters"] = {
            name: x[origin] if x.size > 1 else x for name, x in data.parameters.items()
        }
    source = data if new is None else new
    for name in ("pre", "post", "weight", "delay"):
        fields[name] = carried(getattr(data, name), origin, getattr(source, name)[order])
    fields["learned"] = None
    if data.model.is_plastic and origin.size:
        magnitudes = carried(data.magnitudes(), origin, source.magnitudes()[order])
        fields["learned"] = aligned_copy(magnitudes)
    defaults = projection.synapse_type.default_initial_values if data.initial else {}
    fields["initial"] = dict(data.initial)
    for name, x in data.initial.items():
        if x.size != 1:
            default = source.parameters["n"][:1] if defaults[name] is None else defaults[name]
            fields["initial"][name] = carried(x, origin, default)
    rounded = data.rounded_delays + (0 if new is None else new.rounded_delays)
    fields["rounded_delays"] = min(rounded, origin.size)
    fields["seat"] = carried(data.seat, origin, -1)
    n_post = data.post_cells.size
    room = np.bincount(data.post, minlength=n_post) if data.room is None else data.room
    fields["room"] = np.maximum(room, np.bincount(fields["post"], minlength=n_post))
    if data.first_wiring is None:
        fields["first_wiring"] = np.stack([data.pre, data.post])
    return origin, fields


def shares_targets(a: Connections, b: Connections) -> bool:
    """Return whether two projections end on a population in common."""
    return any(one is other for one, _ in a.targets for other, _ in b.targets)


def note_seats(state: State, layout: Layout, data: Connections) -> None:
    """Fix the seats of this projection, and of those that could move into its free ones."""
    network = state.network
    seats, first = find_seats(network, *destinations(network, layout)[:2]), 0
    for c in network.projections:
        if c is data or (c.seat is None and shares_targets(c, data)):
            network.change(c, seat=seats[first : first + c.size].copy())
        first += c.size


def keep_places(state: State, before: Layout, data: Connections, *, is_kept: Any) -> Layout:
    """Return the layout for a grown demand, or raise an error if anything would have to move."""
    network, chip, old = state.network, state.options.chip, before.packing
    wanted = find_addresses(chip, network, before)

    def is_in_place(layout: Layout) -> bool:
        now = layout.packing
        if not layout.fits(state.mapper.most_chips) or now.chips.keys() != old.chips.keys():
            return False
        if (now.chip_of != old.chip_of).any() or (now.first_row != old.first_row).any():
            return False
        if any(now.chips[i].merging != own.merging for i, own in old.chips.items()):
            return False
        found = find_addresses(chip, network, layout)
        return all(
            (found[c][name] == wanted[c][name])[is_kept if c is data else slice(None)].all()
            for c in network.projections
            for name in FIELDS
        )

    layout = state.mapper.configuration().layout
    if not state.mapper.refuses_misfits or is_in_place(layout):
        return layout
    merging = np.array([old.chips[i].merging if i in old.chips else 1 for i in range(old.n_chips)])
    for cells in network.neurons:  # the packer takes the most demanding neurons first
        own = old.chip_of[cells.span]
        network.change(cells, pins=Pins(own, old.first_row[cells.span], merging[own]))
    layout = state.mapper.configuration().layout
    if is_in_place(layout):
        return layout
    counts = np.bincount(data.post)
    target = int(max(data.post[~is_kept], key=lambda post: counts[post], default=0))
    raise ChipResourceError(
        f"Projection '{data.label}': the row of postsynaptic cell {target} is full. It has no "
        f"room for {counts[target]} of these synapses unless others move. Remove some in the "
        "same call, or pin the cells to more merged rows before the first run.",
        needed=int(counts[target]),
        available=int(np.count_nonzero(data.post[wanted[data]["circuit"] >= 0] == target)),
        resource="synapses in a row",
    )
