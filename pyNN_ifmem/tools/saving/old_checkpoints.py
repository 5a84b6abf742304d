"""Migrates a checkpoint of version 1, which held the arrays of that release's core.

Its layout is spelled out here, so that today's core is free to have another.
"""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np

from ..._util.arrays import Array, Ints, label_rows
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree, flatten, in_units, unflatten
from ...network import Cells, Connections, Receptor
from ...network.circuits import triplet_biases
from ...network.dynamics import Channel, Dynamics, Values
from ...network.models import bistable, neurons, rules, sources, synapses
from ...simulator import State
from .settings import Header

LANES = 8  # neurons were stored in blocks of so many, field by field
V, GATE, RELEASE, W, FIRST_CHANNEL = 0, 1, 2, 4, 5  # the fields of a block
LEAVING = 2**30 - 1  # on the agenda, in place of a projection: a spike that waits for the bus
SIDES = ("post", "pre")


def structure(header: Header, present: Header, state: State) -> Header:
    """Return the saved structure; what version 1 did not note is taken to be as it is now."""
    parts = ("population/", "projection/", "current/")
    unknown = {name: value for name, value in present.items() if not name.startswith(parts)}
    found = unknown | {"full_dpi": False, "outliers": 0.0} | header["structure"]
    for i, cells in enumerate(state.network.populations):
        known = {k: v for k, v in cells.parameters.items() if k not in cells.model.kind.added}
        if found.get(f"population/{i}") == replace(cells, parameters=known).structure():
            found[f"population/{i}"] = cells.structure()
    return found


def former_tau(receptor: Receptor, channel: Channel, cells: Cells) -> Values:
    """Return a channel's time constant in version 1, whose stand-in exponentials were others."""
    if receptor.jumps:
        return 0.01
    if receptor.rises:
        assert isinstance(cells.model.kind, neurons.StandardNeuron)
        p = cells.model.kind.standard_form(cells.parameters)
        return p[receptor.tau] + receptor.rise_time(p)
    return channel.tau


def neuron_state(old: Tree, cells: Cells, dynamics: Dynamics, grid: TimeGrid) -> Tree:
    """Return the state of a population of neurons."""
    kind, receptors = cells.model.kind, cells.model.receptors
    assert isinstance(kind, neurons.Neuron)
    fields = old["state"].transpose(1, 0, 2).reshape(FIRST_CHANNEL + 2 * len(receptors), -1)
    fields = fields[:, : cells.size]
    new = {kind.membrane: fields[V], kind.adaptation: fields[W], "gate": fields[GATE]}
    new["refractory_until"] = grid.ms(fields[RELEASE])
    hits = old["floor_hits"]
    new["floor_hits"] = np.zeros_like(hits) if dynamics.rests_on_floor else hits
    # The channels of leaky neurons were stored before the decay of their latest step.
    was_leaky = len(receptors) == 2 and not (dynamics.nonlinear or dynamics.jumps)
    was_leaky &= all(c.reversal is None and c.tau_rise is None for c in dynamics.channels)
    for k, (receptor, channel) in enumerate(zip(receptors, dynamics.channels, strict=True)):
        tau = former_tau(receptor, channel, cells) if was_leaky else np.inf
        decay = np.maximum(np.exp(-(1 / tau) * grid.dt), 1e-100)
        name = receptor.variable or f"{receptor.name}.isyn"
        scales = {name: decay * channel.reading, f"{name}.rise": channel.reading}
        for row, (key, scale) in enumerate(scales.items(), FIRST_CHANNEL + 2 * k):
            new |= in_units(key, fields[row], scale) | {f"{key}.scale": np.atleast_1d(scale)}
    return new


def source_state(old: Tree, cells: Cells, grid: TimeGrid, now: int) -> Tree:
    """Return the state of a population of spike sources."""
    if not isinstance(cells.model.kind, sources.Listed):
        return (
            in_units("previous_spike", old["previous"], grid.dt)
            | in_units("next_spike", old["upcoming"], grid.dt)
            | {"phase": old["phase"]}
        )
    trains = cells.parameters["spike_times"]
    first = np.cumsum([0, *map(len, trains[:-1])])
    past = [np.count_nonzero(grid.ceiling(train) < now) for train in trains]
    return {"just_played": old["cursor"] - first - past, "missed": 0}


def trace_state(traces: Array, tau: Array, grid: TimeGrid) -> Tree:
    """Return the traces on one side of a timing rule; `tau` has a row per group, or one."""
    first_trace, second_trace, latest, earlier_first, earlier_second, earlier = traces
    return {
        "tau": tau.T,
        "trace": np.stack([first_trace, second_trace]),
        "latest_spike": grid.ms(latest),
        "earlier_trace": np.stack([earlier_first, earlier_second]),
        "earlier_spike": grid.ms(earlier),
    }


def plastic_state(old: Tree, c: Connections, grid: TimeGrid, now: int) -> Tree:
    """Return the state of a plastic projection, without the spikes that are under way."""
    kind = c.model.kind
    dendritic = np.floor(c.delay * c.parameters.get("dendritic_delay_fraction", 0.0) + 0.5)
    is_due = old["next_write_back"] <= now
    new: Tree = {"written": c.magnitudes() if is_due else old["sent"]}
    for side, (index, lag) in enumerate([(c.post, dendritic), (c.pre, c.delay - dendritic)]):
        tau: Array = np.ones((1, 2))
        if isinstance(kind, rules.Timing):
            _, w_max = c.bounds()
            _, taus = kind.terms(c.parameters, w_max)
            tau = taus[side]
        elif isinstance(kind, rules.TripletCircuit):  # it had traces, which its leaks set
            tau = 1 / np.maximum(triplet_biases(c.parameters)[:, side, 1::2], 1e-12)
        # Synapses share their traces if they agree in the cell, the lag and the time constants.
        group, examples = label_rows([index, lag, *tau.T], c.size)
        new[SIDES[side]] = {"group": group}
        if isinstance(kind, rules.Timing | rules.TripletCircuit):
            new["time"] = grid.ms(old["origin"])
            by_group = tau if len(tau) == 1 else tau[examples]
            new[SIDES[side]] |= trace_state(old[f"traces{side}"], by_group, grid)
    if isinstance(kind, rules.Python):
        new |= {"rule": old.get("rule", {}), "latest_spike": old["latest"], "largest_change": 0.0}
    if isinstance(kind, bistable.Bistable):
        x, time, pre, post, calcium, depleted = old["state"].T
        new |= {"x": x, "calcium": calcium, "depleted": depleted, "time": grid.ms(time)}
        new |= {"latest_pre": grid.ms(pre), "latest_post": grid.ms(post)}
    return new


def synapse_states(tree: Tree, state: State, now: int) -> tuple[Tree, Tree]:
    """Return the state of each projection, and the projections' random streams."""
    grid = state.grid
    agenda = tree["state"]["agenda"]
    states: Tree = {}
    streams: Tree = {"thinning": {}, "release": {}, "rounding": {}}
    nonempty = [(str(i), c) for i, c in enumerate(state.network.projections) if c.size]
    for number, (i, c) in enumerate(nonempty):
        old = tree["state"]["projection"][i]
        streams["thinning"][i] = old["thinning"]
        if isinstance(c.model.kind, synapses.ShortTerm):
            u, available, active, time = old["state"].T
            states[i] = {"u": u, "available": available, "active": active, "time": grid.ms(time)}
            streams["release"][i] = old["stream"]
        elif c.model.is_plastic:
            states[i] = plastic_state(old, c, grid, now=now)
            streams["rounding"][i] = old["stream"]
            for side, name in enumerate(SIDES):
                states[i][name]["under_way"] = under_way(agenda, side << 30 | number, grid)
        if "shown" in old:  # these voltages were about to be taken from their weights
            edited = (c.magnitudes() != old["shown"]) | (c.learning != old["was_learning"])
            tree["projection"][i]["edited"] = {"weight": edited}
    return states, streams


def under_way(agenda: Tree, address: int, grid: TimeGrid) -> Tree:
    """Return the spikes on the agenda for one address, which is an item's upper 32 bits."""
    at = agenda["item"] >> 32 == address
    return {"time": grid.ms(agenda["step"][at]), "index": agenda["item"][at] % 2**32}


def events(old: Tree, state: State) -> Tree:
    """Return events by cell and receptor; slots went by population, block, receptor and lane."""
    places: list[Ints] = [np.empty((2, 0), np.int64)]
    for cells in state.network.neurons:
        shape = -(-cells.size // LANES), len(cells.model.receptors), LANES
        block, receptor, lane = np.indices(shape).reshape(3, -1)
        places.append(np.stack([cells.first + block * LANES + lane, receptor]))
    cell, receptor = np.concatenate(places, axis=1)[:, old["item"]]
    time = state.grid.ms(old["step"])
    return {"time": time, "cell": cell, "receptor": receptor, "weight": old["amount"]}


def bus_state(old: Tree, state: State) -> Tree:
    """Return the buses' accounts, and the events that wait for them."""
    free_at, n_events, longest_wait = np.moveaxis(old["bus"]["accounts"], 2, 0)
    return {
        "due": events(old["outbox"], state),
        "waiting": events(old["waiting"], state),
        "n_events": n_events,
        **in_units("free_at", free_at, state.dt),
        **in_units("longest_wait", longest_wait, state.dt),
    }


def recording(entry: Header, old: Tree, grid: TimeGrid, is_spiking: bool) -> Tree:
    """Return one part's recordings.

    Version 1 did not note what was being recorded, so that is told from its latest samples.
    """
    new: Tree = {"interval": grid.ms(entry["interval"]), "segment": {}}
    for i, (number, start, stop, annotations, samplings) in enumerate(entry["stretches"]):
        own: dict[str, Array] = old.get(str(i), {})
        notes = json.dumps([datetime.now().isoformat(), annotations]).encode()
        segment: Tree = {name: own[name] for name in ("spiking", "cells", "times") if name in own}
        segment |= {"number": number, "span": grid.ms([start, stop]), "samples": {}}
        segment["notes"] = np.frombuffer(notes, np.uint8)
        new["watched"] = {}
        for k, (variable, first, interval) in enumerate(samplings):
            sampling = {"indices": own[f"indices{k}"], "values": own[f"samples{k}"]}
            times = {"start": grid.ms(first), "interval": grid.ms(interval)}
            segment["samples"][str(k)] = {variable: sampling | times}
            if first + interval * len(sampling["values"]) > stop:
                new["watched"][variable] = sampling["indices"]
        if "spiking" in own and not is_spiking:
            new["watched"]["spikes"] = own["spiking"].nonzero()[0]
        new["segment"][str(i)] = segment
    return new


def migrate(header: Header, tree: Tree, state: State) -> Tree:
    """Return the tree of version 2. The network gets its saved values, which the state needs."""
    grid, network = state.grid, state.network
    old = tree["state"]
    now = int(old["now"])
    for own in tree.get("projection", {}).values():
        own["delay"] = grid.ms(own["delay"])
    for i, cells in enumerate(network.populations):
        added = cells.model.kind.added.items()
        tree["population"][str(i)]["parameter"] |= {k: np.full(cells.size, v) for k, v in added}
    tree["is_stored"] = np.array(header["is_stored"])
    network.restore(Saved(tree), grid)
    new: Tree = {"time": grid.ms(now), "n_spikes": old["n_spikes"], "population": {}}
    new["projection"], streams = synapse_states(tree, state, now)
    streams |= {"trial": header["trial"], "spike_source": {}}
    for i, cells in enumerate(network.populations):
        own = old["population"][str(i)]
        if cells.model.is_source:
            new["population"][str(i)] = source_state(own, cells, grid, now=now)
            if "streams" in own:
                streams["spike_source"][str(i)] = own["streams"]
        else:
            dynamics = state.mapper.configuration().circuitry(cells).dynamics
            new["population"][str(i)] = neuron_state(own, cells, dynamics, grid=grid)
    new |= {
        "input": events(old["input"], state),
        "leaving": under_way(old["agenda"], LEAVING, grid),
    }
    new["bus"] = bus_state(old, state) if "bus" in old else {}
    recordings: Tree = {}
    for (kind, i), part in network.named_parts().items():
        if entry := header["recordings"].get(f"{kind}/{i}"):
            tracer = state.recordings.tracers.get(part)
            is_spiking = tracer is not None and tracer.spiking is not None
            arrays = (Saved(tree) / "recording" / kind / i).tree
            recordings.setdefault(kind, {})[str(i)] = recording(
                entry, arrays, grid, is_spiking=is_spiking
            )
    clock = {"segment": header["segment_counter"], "has_run": bool(header["running"])}
    clock["requested_time"] = header["requested_time"]
    migrated = tree | clock | {"state": new, "stream": streams, "recording": recordings}
    return unflatten(flatten(migrated))
