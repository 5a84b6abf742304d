"""Builds an image's populations, projections and current sources in the present simulation."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyNN.parameters import Sequence

from ... import simulator
from ..._util.arrays import Ints
from ..._util.saved import Saved
from ...exceptions import FileFormatError
from ...network import Connections, Receptor, SynapseModel
from ...network.cells import read_parameters
from ...network.models.currents import CurrentKind
from ...network.models.neurons import StandardNeuron
from ...network.models.records import NAMED, CellKind, is_built_in
from ...network.models.synapses import SynapseKind
from ...populations import Population
from ...populations.assembly import Assembly
from ...populations.network import Network
from ...projections import Projection
from ...projections.checks import check_weights, delay_steps
from ...standardmodels import base, cells, electrodes
from ...standardmodels.synapses import StaticSynapse
from .settings import Header


def exported(family: Any) -> list[Any]:
    """The package's own model classes below this one."""
    own = [kind for kind in family.__subclasses__() if kind.__module__.startswith(base.__package__)]
    return own + [below for kind in own for below in exported(kind)]


def like(kind: Any, name: str, parameters: dict[str, Any], /, **attributes: Any) -> Any:
    """The class itself, or one that stands in for the user's subclass of it."""
    further = {key: 0.0 for key in parameters if key not in kind.default_parameters}
    if "kind" in attributes and attributes["kind"] != kind.kind:  # it may do without some
        known = kind.default_parameters | further
        attributes["default_parameters"] = {key: known[key] for key in known if key in parameters}
    elif further:
        attributes["default_parameters"] = kind.default_parameters | further
    differs = any(getattr(kind, key) != value for key, value in attributes.items())
    return type(name, (kind,), attributes) if differs or name != kind.__name__ else kind


def point_neuron(kind: CellKind, entry: Header, values: dict[str, Any]) -> Any:
    responses = {}
    for r in entry["receptors"]:
        (response,) = (
            known for known in exported(cells.Response)
            if (known.shape, known.variable == "gsyn") == (r["shape"], bool(r["reversal"]))
        )  # fmt: skip
        prefix = f"{r['name']}."
        own = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
        responses[r["name"]] = response(**own)
    soma = cells.AdExp if isinstance(kind, StandardNeuron) and kind.adapts else cells.LIF
    own = {key: value for key, value in values.items() if "." not in key}
    celltype = cells.PointNeuron
    if entry["name"] != celltype.__name__:
        celltype = type(entry["name"], (celltype,), {})  # type: ignore[assignment]
    return celltype(like(soma, soma.__name__, own, kind=kind)(**own), **responses)


def make_population(entry: Header, saved: Saved) -> Population:
    if entry["kind"] not in NAMED:
        raise FileFormatError(
            f"Population {entry['label']!r} of the image has the model {entry['kind']!r}, which "
            "the package does not know. If it is your own, define its record before load_image()."
        )
    state, kind = simulator.state, CellKind.named(entry["kind"])
    values: dict[str, Any] = {
        name: [Sequence(x) for x in array] if array.dtype == object else array
        for name, array in read_parameters(saved, entry["size"]).items()
    }
    saved.require(bool(values), "parameter")
    ancestor = {known.__name__: known for known in exported(base.CellType)}[entry["ancestor"]]
    if ancestor is cells.PointNeuron:
        celltype = point_neuron(kind, entry, values)
    else:
        known = {r.name: vars(r) for r in ancestor.receptors}
        receptors = tuple(Receptor(**known.get(r["name"], {}) | r) for r in entry["receptors"])
        saved.require(receptors == ancestor.receptors, "receptors")
        celltype = like(ancestor, entry["name"], values, kind=kind)(**values)
    population = Population(
        entry["size"], celltype, label=entry["label"], rng_seed=entry.get("seed")
    )
    state.network.change(population._cells, **population._cells.read(saved, state.grid))
    return population


def gather(populations: list[Population], numbers: Ints) -> Any:
    """A group that holds these cells in this order: whole populations, if that can be done."""
    owners = np.searchsorted([p._cells.first for p in populations], numbers, "right") - 1
    breaks = np.flatnonzero((np.diff(owners) != 0) | (np.diff(numbers) < 0)) + 1
    parts = [populations[i] for i in owners[np.append(0, breaks)]]
    if len(set(map(id, parts))) < len(parts):
        runs = np.split(numbers, breaks)
        parts = [p[run - p._cells.first] for p, run in zip(parts, runs, strict=True)]
    if len(parts) == 1:
        return parts[0]
    group = Assembly()
    group.populations = parts  # PyNN's constructor compares every pair of them
    return group


def read_end(saved: Saved, end: str, populations: list[Population]) -> tuple[Any, Ints]:
    """One side's group, and each connection's index in it."""
    n_cells = simulator.state.network.n_cells
    numbers = saved.ints(f"{end}_cells", below=n_cells)
    saved.require(0 < np.unique(numbers).size == numbers.size, f"{end}_cells")
    group = gather(populations, numbers)
    order = np.argsort(known := group._numbers())
    index_of = order[np.searchsorted(known, numbers, sorter=order)].astype(np.int32)
    return group, index_of[saved.ints(end, saved.floats("weight").size, below=numbers.size)]


def synapse_type(kind: SynapseKind, names: set[str]) -> Any:
    """A frozen projection shows its weights and delays alone."""
    alike = [known for known in exported(base.SynapseType) if known.synapse_model.kind == kind]
    if kind.is_plastic or kind.is_static or not alike:
        return StaticSynapse()
    return min(alike, key=lambda known: len(names ^ known.default_parameters.keys()))()


def make_projection(entry: Header, saved: Saved, populations: list[Population]) -> Projection:
    state, kind = simulator.state, SynapseKind.named(entry["kind"])
    (pre, sources), (post, targets) = (read_end(saved, end, populations) for end in ("pre", "post"))
    saved.require(np.diff(sources.astype(np.int64) * post.size + targets) >= 0, "pre")
    saved.require(entry["full_scale"] is None or 0 < entry["full_scale"] < np.inf, "full_scale")
    saved.require(kind.frozen({})[0] == kind and entry["receptor"] in post.receptor_types, "")
    data = Connections(
        str(entry["label"]),
        SynapseModel(kind, circuit=str(entry["circuit"]), is_frozen=kind.is_plastic),
        entry["receptor"],
        pre._numbers(),
        post._numbers(),
        state.network.by_population(post._numbers()),
        sources,
        targets,
        parameters=dict.fromkeys(saved / "parameter", np.empty(0)),
        full_scale=entry["full_scale"],
    )
    if data.size:  # the time step may be another one
        steps = delay_steps(state, data, saved.floats("delay", data.size))
        saved.tree["delay"] = state.grid.ms(steps)
    if "sign" not in saved:
        signs = check_weights(data, saved.floats("weight"))
        saved.tree.update(zip(("inhibitory", "sign"), map(np.array, signs), strict=True))
    data = replace(data, **data.read(saved, state.grid))
    return Projection._around(data, pre, post, synapse_type(kind, set(data.parameters)))


def rebuild(header: Header, saved: Saved) -> Network:
    network = simulator.state.network
    populations = [
        make_population(entry, saved / "population" / i)
        for i, entry in enumerate(header["populations"])
    ]
    projections = [
        make_projection(entry, saved / "projection" / i, populations)
        for i, entry in enumerate(header["projections"])
    ]
    every_cell = np.concatenate([np.empty(0, object), *(p.all_cells for p in populations)])
    for i, name in enumerate(header["currents"]):
        own, kind = saved / "current" / i, CurrentKind.named(name)
        sources = exported(electrodes.CurrentSource)
        source = next(known for known in sources if isinstance(kind, type(known.kind)))
        values = {key: (own / "parameter").floats(key) for key in own / "parameter"}
        targets = every_cell[own.ints("targets", below=network.n_cells)]
        options: dict[str, Any] = {"independent": True} if kind.is_independent else {}
        options |= {"seed": values.pop("seed")} if "seed" in values else {}
        record = {} if is_built_in(type(kind)) else {"kind": kind}
        like(source, source.__name__, values, **record)(**values, **options).inject_into(targets)
    network.set_storage_mode(bool(saved.bools("is_stored", ())))
    return Network(*populations, *projections)
