"""Checks the weights, delays and parameters of a projection's connections."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyNN import errors
from pyNN.standardmodels.base import excitatory_receptor_types

from .._util.arrays import Floats, Ints, compact
from .._util.memory import require_memory
from ..exceptions import ChipResourceError
from ..network import Connections
from ..network.connections import LONGEST_DELAY
from ..network.domains import FINITE, require
from ..simulator import State
from ..standardmodels.native import NestCellType

INHIBITORY_BELOW = -50.0  # mV; the reversal potential that marks a receptor of unknown name


def is_inhibitory(connections: Connections, weights: Floats) -> bool:
    """Return whether a projection inhibits.

    The receptor's name decides if it tells, and else its reversal potential or the weights' sign.
    """
    name = connections.receptor
    if name in excitatory_receptor_types or name.lower().startswith("exc"):
        return False
    if name.lower().startswith(("inh", "gaba")):
        return True
    cells = connections.targets[0][0]
    reversal = cells.model.receptor(name).reversal
    if reversal:
        return bool(cells.parameters[reversal].mean() < INHIBITORY_BELOW)
    return bool((weights < 0).any()) or (connections.inhibitory and not weights.any())


def default_receptor(names: list[str], values: dict[str, Floats]) -> str:
    """Return the receptor for a projection that names none.

    As in PyNN it is the first, or the second for negative weights; but a name that tells wins.
    """
    weights = values["weight"]
    for bound in ("w_max", "w_min"):
        if not weights.any():
            weights = values.get(bound, weights)
    inhibits = bool((weights < 0).any() and not (weights > 0).any())
    for name in names:
        if name.lower().startswith(("inh", "gaba")) == inhibits:
            return name
    return names[1] if inhibits and len(names) > 1 else names[0]


def describe(connections: Connections, index: int) -> str:
    """Return how an error names one connection."""
    pair = f"{connections.pre[index]} to {connections.post[index]}"
    return f"Projection '{connections.label}', connection from {pair}"


def check_weights(connections: Connections, weights: Floats) -> tuple[bool, float]:
    """Raise an error unless the weights suit the receptor; return if they inhibit, and the sign."""
    require(f"Projection '{connections.label}'", "weight", weights, domain=FINITE)
    if connections.model.kind.is_reward:
        return False, 1.0
    inhibitory = is_inhibitory(connections, weights)
    cells = connections.targets[0][0]
    is_conductance = bool(cells.model.receptor(connections.receptor).reversal)
    sign = -1.0 if inhibitory and not is_conductance else 1.0
    wrong = np.flatnonzero(sign * weights < 0)
    if wrong.size:
        kind = "conductance" if is_conductance else "current"
        advice = "Change the sign, or the receptor_type."
        if (sign * weights > 0).any():
            advice = (
                "These have both signs, and a projection has one. Make the layer with "
                "sim.dense_layer(), or give each sign a projection of its own."
            )
        elif inhibitory:
            advice = f"Give them the other sign, which is how PyNN writes an inhibitory {kind}."
        elif is_conductance:
            advice = "To inhibit, use positive weights with receptor_type='inhibitory'."
        raise errors.ConnectionError(
            f"{describe(connections, wrong[0])}: the weight is {weights[wrong[0]]:g}, but weights "
            f"must be {'negative' if sign < 0 else 'positive'} for the {kind}-based receptor "
            f"'{connections.receptor}'. {advice}"
        )
    return inhibitory, sign


def warn_of_nests_jumps(projection: Any) -> None:
    """Warn if pyNN.nest would make this projection's jumps of v 1000 times as large."""
    if not projection.synapse_type.has_pynn_units or projection.receptor_type == "reward":
        return
    for cells in getattr(projection.post, "populations", [projection.post]):
        if isinstance(cells.celltype, NestCellType) and cells.celltype.receptors[0].jumps:
            owner = f"Projection '{projection.label}'"
            projection._state.warn(
                (owner, "jumps"),
                f"{owner}: its weights onto {cells._cells.model.name} are taken in mV, whereas "
                "pyNN.nest multiplies those of a standard synapse by 1000. Use "
                "native_synapse_type('static_synapse'), which is in mV on both.",
            )


def delay_steps(state: State, connections: Connections, delays: Floats) -> Ints:
    """Return delays in ms as whole steps, or raise an error if they are out of range."""
    require(f"Projection '{connections.label}'", "delay", delays, domain=FINITE)
    grid, options = state.grid, state.options
    steps = grid.nearest(np.maximum(delays, 0.0))
    longest = grid.nearest(options.max_delay or np.inf)
    for wrong, limit in (
        (steps < grid.nearest(state.default_delay), f"below min_delay, {state.default_delay:g} ms"),
        (steps > longest, f"above max_delay, {grid.ms(longest):g} ms"),
    ):
        if wrong.any():
            index = int(np.argmax(wrong))
            raise errors.ConnectionError(
                f"{describe(connections, index)}: the delay, {delays[index]:g} ms, is {limit}. "
                "Change the delay, or that limit in setup()."
            )
    # Each channel of each neuron has a place for every step that a spike can be under way.
    require_memory(
        8.0 * state.network.n_channels * 2 ** int(steps.max()).bit_length(),
        f"Projection '{connections.label}', with delays of up to {delays.max():g} ms,",
        "Use shorter delays or a longer time step.",
    )
    if steps.max() > LONGEST_DELAY:
        raise errors.ConnectionError(
            f"Projection '{connections.label}': a delay of {delays.max():g} ms is over 2^31 steps. "
            "Use shorter delays or a longer time step."
        )
    return steps.astype(np.int32)


def check_bounds(state: State, connections: Connections) -> None:
    """Raise an error if w_min and w_max leave no room, and warn of weights outside them."""
    owner, p = f"Projection '{connections.label}'", connections.parameters
    lowest, highest = connections.bounds()
    if (highest <= 0).any() or (connections.sign > 0 and (p["w_min"] > p["w_max"]).any()):
        raise errors.InvalidParameterValueError(
            f"{owner}: w_min={p['w_min'][0]:g} and w_max={p['w_max'][0]:g} leave no room for "
            f"weights onto '{connections.receptor}'. Make w_max the strongest weight allowed."
        )
    magnitudes, slack = connections.magnitudes(), 1e-12 * highest
    above, below = magnitudes > highest + slack, magnitudes < lowest - slack
    if above.any():
        clip = "Learning will clip them"
        if state.options.fidelity.weights and not connections.full_scale:
            clip = "The top code stands for w_max, so the chip clips them from the start"
        state.warn(
            (owner, "bounds"),
            f"{owner}: {np.count_nonzero(above)} of its weights lie outside the bounds, being "
            f"stronger than w_max={highest.min():g}. {clip}. Raise w_max to "
            f"{magnitudes[above].max():g} or more, or start with weaker weights.",
        )
    if below.any():
        state.warn(
            (owner, "lower bound"),
            f"{owner}: {np.count_nonzero(below)} of its weights lie outside the bounds, being "
            f"weaker than w_min={lowest.max():g}, and learning will clip them. Lower w_min to "
            f"{magnitudes[below].min():g}, or start with stronger weights.",
        )


def checked_fields(
    state: State, connections: Connections, values: dict[str, Floats]
) -> dict[str, Any]:
    """Return the fields for these values, checked. Each value is one, or one per connection."""
    size, values = connections.size, dict(values)
    weights, delays = values.pop("weight", None), values.pop("delay", None)
    if not size:
        return {"parameters": {**connections.parameters, **{name: np.empty(0) for name in values}}}
    fields: dict[str, Any] = {}
    if weights is not None:
        fields["inhibitory"], fields["sign"] = check_weights(connections, weights)
        fields["weight"] = np.array(np.broadcast_to(weights, size))
    if delays is not None:
        fields["delay"] = np.array(np.broadcast_to(delay_steps(state, connections, delays), size))
        off_grid = np.broadcast_to(~state.grid.is_on(delays), size)
        fields["rounded_delays"] = int(np.count_nonzero(off_grid))
    if values:
        connections.check(values)
        changed = {name: compact(np.array(array)) for name, array in values.items()}
        fields["parameters"] = {**connections.parameters, **changed}
    if connections.model.can_learn and (weights is not None or values.keys() & {"w_min", "w_max"}):
        learned = connections.learned if weights is None else None
        check_bounds(state, replace(connections, **fields, learned=learned))
    return fields


def require_storable(connections: Connections) -> None:
    """Raise ChipResourceError unless the synapses can run in storage mode."""
    if connections.model.kind.is_graded or connections.model.kind.is_bistable:
        raise ChipResourceError(
            f"Projection '{connections.label}' cannot run in storage mode: its synapse "
            "type needs a code in every event. Use static synapses, or feed-through mode.",
            needed=1,
            available=0,
            resource="weight bits in an event",
        )
