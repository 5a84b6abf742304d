"""Chip images: the biases, SRAM, merging and routing of a network that has stopped learning."""

from os import PathLike
from typing import Any

import numpy as np
from pyNN.connectors import FromListConnector
from pyNN.network import Network
from pyNN.parameters import Sequence

from .. import control, simulator
from .._util.arrays import Ints
from ..assemblies import Assembly
from ..fidelity import Fidelity
from ..formats.archives import read_archive, write_archive
from ..mapping.report import placement_report
from ..network import Cells, Connections, Pins, SynapseModel
from ..populations import Population
from ..projections import Projection
from ..standardmodels import cells as cell_types
from ..standardmodels import circuits, electrodes, synapses
from .parts import (
    Arrays,
    below,
    describe_setup,
    nested,
    pack_calibration,
    pack_cells,
    unpack_calibration,
    unpack_parameters,
)  # fmt: skip

KIND, VERSION = "chip image", 1
CELL_TYPES = {
    kind.__name__: kind for kind in (*vars(cell_types).values(), circuits.LowPowerNeuron)
    if isinstance(kind, type) and issubclass(kind, cell_types.CellType)
}  # fmt: skip
RESPONSES = {
    (kind.shape, kind.variable == "gsyn"): kind for kind in cell_types.Response.__subclasses__()
}
SYNAPSE_TYPES = {
    "static": synapses.StaticSynapse,
    "unreliable": synapses.SimpleStochasticSynapse,
    "resources": synapses.TsodyksMarkramSynapse,
    "quantal": synapses.StochasticTsodyksMarkramSynapse,
    "depressing": circuits.DepressingSynapse,
}
CURRENT_TYPES = {kind.kind: kind for kind in electrodes.CurrentSource.__subclasses__()}


def chip_arrays(state: simulator.State) -> Arrays:
    """What the chips themselves are given."""
    configuration = state.mapper.configuration()
    reports = placement_report(configuration).chips
    arrays = {
        "sram": configuration.written_memory(),
        "merging": np.array([r.rows_per_neuron for r in reports]),
    }
    for report in reports:
        arrays |= nested(
            f"bias/{report.index}", {k: np.array(v) for k, v in (report.biases or {}).items()}
        )
    for i, addresses in enumerate(configuration.addresses.values()):
        arrays |= nested(f"address/{i}", addresses)
    return arrays


def describe_cells(state: simulator.State, cells: Cells) -> dict[str, Any]:
    ancestors = type(state.recorder_of[cells].population.celltype).__mro__
    return {
        "label": cells.label,
        "size": cells.size,
        "type": next(kind.__name__ for kind in ancestors if kind in CELL_TYPES.values()),
        "kind": cells.model.kind,
        "receptors": [(r.name, r.shape, bool(r.reversal)) for r in cells.model.receptors],
    }


def pack_routes(state: simulator.State, c: Connections) -> tuple[dict[str, Any], Arrays]:
    configuration = state.mapper.configuration()
    scale, magnitudes = configuration.layout.scale(c), state.device.written_weights(c)
    kind = "static" if c.model.is_plastic else c.model.kind
    if kind == "static" and configuration.is_coded(c):
        magnitudes = scale.realise(magnitudes)
    columns = {"weight": c.sign * magnitudes, "delay": state.grid.ms(c.delay)}
    if kind != "static":
        columns |= {name: np.broadcast_to(values, c.size) for name, values in c.parameters.items()}
    entry = {
        "label": c.label, "kind": kind, "receptor": c.receptor, "full_scale": scale.full or None,
        "circuit": "" if c.model.is_plastic else c.model.circuit,
    }  # fmt: skip
    ends = {"pre": c.pre_cells[c.pre], "post": c.post_cells[c.post]}
    return entry, ends | nested("column", columns) | nested(
        "initial", {} if kind == "static" else c.initial
    )


def save_image(path: str | PathLike[str]) -> None:
    """Save the network as it sits on the chips. Plastic weights are frozen at their codes."""
    state = simulator.state
    configuration, network = state.mapper.configuration(), state.network
    configuration.require_fit()
    calibration, arrays = pack_calibration(state)
    arrays |= nested("chips", chip_arrays(state))
    packing = configuration.layout.packing
    arrays |= {"chip_of": packing.chip_of, "first_row": packing.first_row}
    header = {
        "setup": describe_setup(state), "calibration": calibration, "is_stored": network.is_stored,
        "fits": not configuration.refusal,
        "populations": [describe_cells(state, cells) for cells in network.populations],
        "currents": [current.kind for current in network.currents],
    }  # fmt: skip
    projections = []
    for i, cells in enumerate(network.populations):
        arrays |= nested(f"population/{i}", pack_cells(cells))
    for i, connections in enumerate(network.projections):
        entry, routes = pack_routes(state, connections)
        projections.append(entry)
        arrays |= nested(f"projection/{i}", routes)
    for i, current in enumerate(network.currents):
        targets = np.concatenate([np.empty(0, int), *(c.first + at for c, at in current.targets)])
        arrays |= nested(
            f"current/{i}", nested("parameter", current.parameters) | {"targets": targets}
        )
    write_archive(path, KIND, VERSION, header | {"projections": projections}, arrays)


def make_population(entry: dict[str, Any], arrays: Arrays) -> Population:
    values: dict[str, Any] = {
        name: [Sequence(x) for x in array] if array.dtype == object else array
        for name, array in unpack_parameters(arrays).items()
    }
    if entry["type"] == "PointNeuron":
        soma = cell_types.AdExp if entry["kind"] == "adaptive" else cell_types.LIF
        responses = {
            name: RESPONSES[shape, conducts](
                **{k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{name}.")}
            )
            for name, shape, conducts in entry["receptors"]
        }
        celltype: Any = cell_types.PointNeuron(
            soma(**{k: v for k, v in values.items() if "." not in k}), **responses
        )
    else:
        celltype = CELL_TYPES[entry["type"]](**values)
    return Population(
        entry["size"], celltype, initial_values=below("initial", arrays), label=entry["label"]
    )


def gather(populations: list[Population], numbers: Ints) -> tuple[Any, Ints]:
    """The populations that these cells belong to, as one group; and the cells' indices in it."""
    owners = np.searchsorted([p._cells.first for p in populations], numbers, "right") - 1
    chosen = [populations[i] for i in np.unique(owners)]
    group = chosen[0] if len(chosen) == 1 else Assembly(*chosen)
    return group, np.searchsorted(group._numbers(), numbers)


def make_projection(
    entry: dict[str, Any], arrays: Arrays, populations: list[Population]
) -> Projection:
    (pre, sources), (post, targets) = (gather(populations, arrays[end]) for end in ("pre", "post"))
    columns = below("column", arrays)
    synapse = (synapses.MultiQuantalSynapse if "n" in columns else SYNAPSE_TYPES[entry["kind"]])()
    synapse.synapse_model = SynapseModel(entry["kind"], circuit=entry["circuit"])
    connector = FromListConnector(
        np.column_stack([sources, targets, *columns.values()]), list(columns)
    )
    projection = Projection(
        pre, post, connector, synapse, receptor_type=entry["receptor"], label=entry["label"],
        full_scale=entry["full_scale"],
    )  # fmt: skip
    projection.initialize(
        **{k: v if v.size > 1 else v[0] for k, v in below("initial", arrays).items()}
    )
    return projection


def load_image(path: str | PathLike[str], **options: Any) -> Network:
    """Start a new simulation from a chip image, and return its populations and projections.

    `options` are those of setup(), such as another die or a device, and override the saved ones.
    Find a part with `network.get_component(label)`.
    """
    header, arrays = read_archive(path, KIND, VERSION)
    setup = header["setup"] | {"fidelity": Fidelity(**header["setup"]["fidelity"])}
    if options.get("die", setup["die"]) == setup["die"]:  # a calibration belongs to its die
        setup["calibration"] = unpack_calibration(header, arrays)
    control.setup(**setup | options)
    state = simulator.state
    populations = [
        make_population(entry, below(f"population/{i}", arrays))
        for i, entry in enumerate(header["populations"])
    ]
    for cells in state.network.neurons if header["fits"] else []:
        chips, rows = (
            arrays[name][cells.first : cells.first + cells.size]
            for name in ("chip_of", "first_row")
        )
        cells.pins = Pins(chips, rows, arrays["chips/merging"][chips])
    projections = [
        make_projection(entry, own, populations)
        for i, entry in enumerate(header["projections"])
        if (own := below(f"projection/{i}", arrays))["pre"].size
    ]
    every_cell = np.concatenate([np.empty(0, object), *(p.all_cells for p in populations)])
    for i, kind in enumerate(header["currents"]):
        own = below(f"current/{i}", arrays)
        CURRENT_TYPES[kind](**below("parameter", own)).inject_into(every_cell[own["targets"]])
    state.set_storage_mode(header["is_stored"])
    if not options.keys() - {"device", "rng_seed", "threads"}:
        compare_chips(path, below("chips", arrays), state)
    return Network(*populations, *projections)


def compare_chips(path: object, saved: Arrays, state: simulator.State) -> None:
    present = chip_arrays(state)
    for name, array in saved.items():
        found = present.get(name, np.empty(0))
        if array.size and not (found.shape == array.shape and np.allclose(found, array, 1e-5, 0)):
            state.warn(
                "image",
                f"{path}: the network is whole, but its {name} is not set on the chips as it was, "
                "so mismatch may act differently. Save the image again to make this its placement.",
            )
