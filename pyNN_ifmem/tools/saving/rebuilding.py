"""Builds an image's populations, projections and current sources in the present simulation."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pyNN.parameters import Sequence

from ... import simulator
from ..._util.arrays import Array, Ints
from ..._util.saved import Saved
from ...exceptions import FileFormatError
from ...network import Connections, Receptor, SynapseModel
from ...network.cells import read_parameters
from ...network.models.currents import CurrentKind
from ...network.models.neurons import StandardNeuron
from ...network.models.records import NAMED, CellKind, is_built_in
from ...network.models.synapses import SynapseKind
from ...populations import Population, PopulationView
from ...populations.assembly import Assembly
from ...populations.network import Network
from ...projections import Projection
from ...projections.checks import check_weights, delay_steps
from ...standardmodels import base, cells, electrodes
from ...standardmodels.synapses import StaticSynapse
from .settings import Header

Model = TypeVar("Model")
AnyGroup = Population | PopulationView | Assembly


def built_in_subclasses(family: type[Model]) -> list[type[Model]]:
    """Return the package's own model classes below this one, at any depth."""
    own = [cls for cls in family.__subclasses__() if cls.__module__.startswith(base.__package__)]
    return own + [below for cls in own for below in built_in_subclasses(cls)]


def stand_in(known: Any, name: str, parameters: Collection[str], /, **attributes: object) -> Any:
    """Return the `known` class, or a new subclass that stands in for the user's subclass of it.

    The result has this name, takes these parameters, and has these class attributes.
    """
    further = {key: 0.0 for key in parameters if key not in known.default_parameters}
    defaults = known.default_parameters | further
    if attributes.get("kind", known.kind) != known.kind:  # another record may do without some
        defaults = {key: value for key, value in defaults.items() if key in parameters}
        attributes["default_parameters"] = defaults
    elif further:
        attributes["default_parameters"] = defaults
    differs = any(getattr(known, key) != value for key, value in attributes.items())
    return type(name, (known,), attributes) if differs or name != known.__name__ else known


def point_neuron(kind: CellKind, entry: Header, values: Mapping[str, object]) -> base.CellType:
    """Return the PointNeuron that a header's entry and its parameters describe."""
    responses = {}
    for r in entry["receptors"]:
        (response,) = (
            known for known in built_in_subclasses(cells.PostSynapticResponse)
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
    return celltype(stand_in(soma, soma.__name__, own, kind=kind)(**own), **responses)


def make_population(entry: Header, saved: Saved) -> Population:
    """Make the population that a header's entry and its saved arrays describe."""
    if entry["kind"] not in NAMED:
        raise FileFormatError(
            f"Population {entry['label']!r} of the image has the model {entry['kind']!r}, which "
            "the package does not know. If it is your own, define its record before load_image()."
        )
    state = simulator.state
    kind = CellKind.named(entry["kind"])
    values: dict[str, Any] = {
        name: [Sequence(x) for x in array] if array.dtype == object else array
        for name, array in read_parameters(saved, entry["size"]).items()
    }
    saved.require(bool(values), "parameter")
    ancestor = {known.__name__: known for known in built_in_subclasses(base.CellType)}[
        entry["ancestor"]
    ]
    if ancestor is cells.PointNeuron:
        celltype = point_neuron(kind, entry, values)
    else:
        known = {r.name: vars(r) for r in ancestor.receptors}
        receptors = tuple(Receptor(**known.get(r["name"], {}) | r) for r in entry["receptors"])
        saved.require(receptors == ancestor.receptors, "receptors")
        shown = ancestor.shown_parameters(values)
        celltype = stand_in(ancestor, entry["name"], shown, kind=kind)(**shown)
    population = Population(
        entry["size"], celltype, label=entry["label"], rng_seed=entry.get("seed")
    )
    state.network.change(population._cells, **population._cells.read(saved, state.grid))
    return population


def group_of(populations: list[Population], numbers: Ints) -> AnyGroup:
    """Return a group that holds these cells in this order: of whole populations, if possible."""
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


def read_end(saved: Saved, end: str, populations: list[Population]) -> tuple[AnyGroup, Ints]:
    """Return the group at a projection's "pre" or "post" end, and each connection's index in it."""
    n_cells = simulator.state.network.n_cells
    numbers = saved.ints(f"{end}_cells", below=n_cells)
    saved.require(0 < np.unique(numbers).size == numbers.size, f"{end}_cells")
    group = group_of(populations, numbers)
    known = group._numbers()
    order = np.argsort(known)
    index_of = order[np.searchsorted(known, numbers, sorter=order)].astype(np.int32)
    return group, index_of[saved.ints(end, saved.floats("weight").size, below=numbers.size)]


def synapse_type(kind: SynapseKind, names: set[str]) -> base.SynapseType:
    """Return the package's synapse type of this kind whose parameters are closest to `names`.

    A plastic projection is frozen in an image, and so shows its weights and delays alone.
    """
    alike = [
        known for known in built_in_subclasses(base.SynapseType) if known.synapse_model.kind == kind
    ]
    if kind.is_plastic or kind.is_static or not alike:
        return StaticSynapse()
    return min(alike, key=lambda known: len(names ^ known.default_parameters.keys()))()


def make_projection(entry: Header, saved: Saved, populations: list[Population]) -> Projection:
    """Make the projection that a header's entry and its saved arrays describe."""
    state = simulator.state
    kind = SynapseKind.named(entry["kind"])
    pre, sources = read_end(saved, "pre", populations)
    post, targets = read_end(saved, "post", populations)
    saved.require(np.diff(sources.astype(np.int64) * post.size + targets) >= 0, "pre")
    saved.require(entry["full_scale"] is None or 0 < entry["full_scale"] < np.inf, "full_scale")
    saved.require(kind.frozen({})[0] == kind and entry["receptor"] in post.receptor_types, "")
    data = Connections(
        str(entry["label"]),
        SynapseModel(
            kind,
            circuit=str(entry["circuit"]),
            is_frozen=kind.is_plastic,
            was_plastic=bool(entry.get("was_plastic")),
        ),
        entry["receptor"],
        pre_cells=pre._numbers(),
        post_cells=post._numbers(),
        targets=state.network.by_population(post._numbers()),
        pre=sources,
        post=targets,
        parameters=dict.fromkeys(saved / "parameter", np.empty(0)),
        full_scale=entry["full_scale"],
    )
    if data.size:  # the time step may be another one
        steps = delay_steps(state, data, saved.floats("delay", data.size))
        saved.tree["delay"] = state.grid.ms(steps)
    if "sign" not in saved:
        inhibitory, sign = check_weights(data, saved.floats("weight"))
        saved.tree.update(inhibitory=np.array(inhibitory), sign=np.array(sign))
    data = replace(data, **data.read(saved, state.grid))
    return Projection._around(data, pre, post, synapse=synapse_type(kind, set(data.parameters)))


def inject_current(name: str, saved: Saved, every_cell: Array) -> None:
    """Make a current source of the kind `name`, and inject it into its saved targets."""
    kind = CurrentKind.named(name)
    sources = built_in_subclasses(electrodes.CurrentSource)
    source = next(known for known in sources if isinstance(kind, type(known.kind)))
    parameters = saved / "parameter"
    values = {key: parameters.floats(key) for key in parameters}
    targets = every_cell[saved.ints("targets", below=every_cell.size)]
    options: dict[str, object] = {}
    if kind.is_independent:
        options["independent"] = True
    if "seed" in values:
        options["seed"] = values.pop("seed")
    record = {} if is_built_in(type(kind)) else {"kind": kind}
    stand_in(source, source.__name__, values, **record)(**values, **options).inject_into(targets)


def rebuild(header: Header, saved: Saved) -> Network:
    """Make all parts of an image, and return its populations and projections."""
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
        inject_current(name, saved / "current" / i, every_cell)
    simulator.state.network.set_storage_mode(is_stored=bool(saved.bools("is_stored", ())))
    simulator.state.network.restore_headroom(saved)
    return Network(*populations, *projections)
