"""Checks and stores the weights, delays and parameters of a projection's connections."""

from dataclasses import replace

import numpy as np
from pyNN import errors
from pyNN.standardmodels.base import excitatory_receptor_types

from .._util.arrays import Floats, Ints, aligned_zeros, compact
from .._util.memory import require_memory
from ..exceptions import ChipResourceError
from ..network import Connections
from ..simulator import State
from .checks import FINITE, require

INHIBITORY_BELOW = -50.0  # mV; the reversal potential that marks a receptor of unknown name


def is_inhibitory(connections: Connections, weights: Floats) -> bool:
    """By the receptor's name if it tells, else by its reversal potential or the weights' sign."""
    name = connections.receptor
    if name in excitatory_receptor_types or name.lower().startswith("exc"):
        return False
    if name.lower().startswith(("inh", "gaba")):
        return True
    cells = connections.targets[0][0]
    reversal = cells.model.receptors[cells.model.channel(name)].reversal
    if reversal:
        return bool(cells.parameters[reversal].mean() < INHIBITORY_BELOW)
    return bool((weights < 0).any()) or (connections.inhibitory and not weights.any())


def describe(connections: Connections, index: int) -> str:
    pair = f"{connections.pre[index]} to {connections.post[index]}"
    return f"Projection '{connections.label}', connection from {pair}"


def check_weights(connections: Connections, weights: Floats) -> tuple[bool, float]:
    """Returns whether they inhibit, and their sign."""
    require(f"Projection '{connections.label}'", "weight", weights, FINITE)
    inhibitory = is_inhibitory(connections, weights)
    cells = connections.targets[0][0]
    is_conductance = bool(cells.model.receptors[cells.model.channel(connections.receptor)].reversal)
    sign = -1.0 if inhibitory and not is_conductance else 1.0
    wrong = np.flatnonzero(sign * weights < 0)
    if wrong.size:
        kind = "conductance" if is_conductance else "current"
        raise errors.ConnectionError(
            f"{describe(connections, wrong[0])}: the weight is {weights[wrong[0]]:g}, but weights "
            f"must be {'negative' if sign < 0 else 'positive'} for the {kind}-based receptor "
            f"'{connections.receptor}'. Change the sign, or the receptor_type."
        )
    return inhibitory, sign


def delay_steps(state: State, connections: Connections, delays: Floats) -> Ints:
    require(f"Projection '{connections.label}'", "delay", delays, FINITE)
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
    channels = sum(max(c.size, 4) * len(c.model.receptors) for c in state.network.neurons)
    require_memory(
        8.0 * channels * 2 ** int(steps.max()).bit_length(),
        f"Projection '{connections.label}', with delays of up to {delays.max():g} ms,",
        "Use shorter delays or a longer time step.",
    )
    if steps.max() > np.iinfo(np.int32).max:
        raise errors.ConnectionError(
            f"Projection '{connections.label}': a delay of {delays.max():g} ms is over 2^31 steps. "
            "Use shorter delays or a longer time step."
        )
    return steps.astype(np.int32)


def check_bounds(state: State, connections: Connections) -> None:
    owner, p = f"Projection '{connections.label}'", connections.parameters
    lowest, highest = connections.bounds()
    if (highest <= 0).any() or (connections.sign > 0 and (p["w_min"] > p["w_max"]).any()):
        raise errors.InvalidParameterValueError(
            f"{owner}: w_min={p['w_min'][0]:g} and w_max={p['w_max'][0]:g} leave no room for "
            f"weights onto '{connections.receptor}'. Make w_max the strongest weight allowed."
        )
    magnitudes, slack = connections.magnitudes(), 1e-12 * highest
    outside = (magnitudes < lowest - slack) | (magnitudes > highest + slack)
    if outside.any():
        state.warn(
            (owner, "bounds"),
            f"{owner}: {np.count_nonzero(outside)} of its weights lie outside w_min and w_max, "
            "and learning will clip them. Start the weights within the bounds.",
        )


def check_rails(connections: Connections) -> None:
    low, middle, high = (
        connections.parameters[f"V_{name}"] for name in ("low", "threshold", "high")
    )
    if ((low >= middle) | (middle >= high)).any():
        raise errors.InvalidParameterValueError(
            f"Projection '{connections.label}': V_threshold ({middle[0]:g} mV) must lie between "
            f"V_low ({low[0]:g}) and V_high ({high[0]:g}). Change one of them."
        )


def assign(state: State, connections: Connections, values: dict[str, Floats]) -> None:
    """Store values, each with one element or one per connection, unless any of them is refused."""
    if not connections.size:
        connections.parameters.update(
            {name: np.empty(0) for name in values.keys() - {"weight", "delay"}}
        )
        return
    values = dict(values)
    weights, delays = values.pop("weight", None), values.pop("delay", None)
    draft = replace(connections, parameters=dict(connections.parameters))
    if weights is not None:
        draft.inhibitory, draft.sign = check_weights(draft, weights)
        draft.weight = np.array(np.broadcast_to(weights, draft.size))
        if draft.model.is_plastic:
            draft.learned = np.multiply(draft.sign, draft.weight, out=aligned_zeros(draft.size))
    if delays is not None:
        draft.delay = np.array(np.broadcast_to(delay_steps(state, draft, delays), draft.size))
        off_grid = np.broadcast_to(~state.grid.is_on(delays), draft.size)
        draft.rounded_delays = int(np.count_nonzero(off_grid))
    for name, array in values.items():
        is_users = draft.model.rule and name in draft.model.rule.default_parameters
        require(f"Projection '{draft.label}'", name, array, FINITE if is_users else None)
        draft.parameters[name] = compact(np.array(array))
    if draft.model.is_bistable:
        check_rails(draft)
    if draft.model.is_plastic and (weights is not None or values.keys() & {"w_min", "w_max"}):
        check_bounds(state, draft)

    draft.weight_revision += weights is not None
    draft.parameter_revision += delays is not None or bool(values)
    # A plastic weight changes nothing on the chip but its code, which each event carries.
    is_host_only = (
        draft.model.is_plastic and draft.sign == connections.sign and not state.network.is_stored
    )
    state.network.revision += not is_host_only or delays is not None or bool(values)
    if connections.learned is not None and draft.learned is not None:
        connections.learned[:] = draft.learned  # the device holds this very array
        draft.learned = connections.learned
    vars(connections).update(vars(draft))


def require_storable(connections: Connections) -> None:
    if (
        connections.model.kind in ("resources", "quantal", "depressing")
        or connections.model.is_bistable
    ):
        raise ChipResourceError(
            f"Projection '{connections.label}' cannot run in storage mode: its synapse "
            "type needs a code in every event. Use static synapses, or feed-through mode.",
            1, 0, "weight bits in an event",
        )  # fmt: skip
