"""A SONATA circuit of NEST's models, through PyNN's importer."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyNN_ifmem as sim

h5py = pytest.importorskip("h5py")
CELL = {"C_m": 120.0, "tau_m": 22.0, "V_th": -47.0, "E_L": -78.0, "V_reset": -55.0, "I_e": 150.0}
TIMES = np.arange(4.0, 190.0, 6.0)
# Source population, sources, targets, and weights in pA.
EDGES = {
    "drive": ("inputs", [0, 0, 0], [0, 1, 2], [110.0, 140.0, 170.0]),
    "inhibition": ("cells", [2, 1], [0, 2], [-90.0, -60.0]),
}


def write_nodes(folder, name, size, types):
    with h5py.File(folder / f"{name}.h5", "w") as file:
        nodes = file.create_group(f"nodes/{name}")
        nodes["node_id"] = nodes["node_group_index"] = np.arange(size)
        nodes["node_type_id"] = nodes["node_group_id"] = np.zeros(size, int)
        nodes.create_group("0")
    (folder / f"{name}.csv").write_text(types)
    return {"nodes_file": f"{folder}/{name}.h5", "node_types_file": f"{folder}/{name}.csv"}


def write_edges(folder, name):
    source, pre, post, weights = EDGES[name]
    with h5py.File(folder / f"{name}.h5", "w") as file:
        edges = file.create_group(f"edges/{name}")
        edges["source_node_id"], edges["target_node_id"] = pre, post
        edges["source_node_id"].attrs["node_population"] = source
        edges["target_node_id"].attrs["node_population"] = "cells"
        edges["edge_type_id"] = edges["edge_group_id"] = np.zeros(len(pre), int)
        edges["edge_group_index"] = np.arange(len(pre))
        edges["0/syn_weight"] = weights
    types = "edge_type_id model_template delay\n0 nest:static_synapse 2.0\n"
    (folder / f"{name}.csv").write_text(types)
    return {"edges_file": f"{folder}/{name}.h5", "edge_types_file": f"{folder}/{name}.csv"}


def write_circuit(folder):
    (folder / "cell.json").write_text(json.dumps(CELL))
    cells = (
        "node_type_id model_type model_template dynamics_params\n"
        "0 point_process nest:iaf_psc_alpha cell.json\n"
    )
    nodes = [
        write_nodes(folder, "cells", 3, cells),
        write_nodes(folder, "inputs", 1, "node_type_id model_type\n0 virtual\n"),
    ]
    circuit = {
        "target_simulator": "NEST",
        "manifest": {"$BASE_DIR": str(folder)},
        "components": {"point_neuron_models_dir": str(folder)},
        "networks": {"nodes": nodes, "edges": [write_edges(folder, name) for name in EDGES]},
    }
    (folder / "circuit.json").write_text(json.dumps(circuit))
    return str(folder / "circuit.json")


def on_nest():
    import nest

    nest.ResetKernel()
    nest.resolution = 0.1
    cells = nest.Create("iaf_psc_alpha", 3, params=CELL | {"V_m": -70.0})
    groups = {"cells": cells, "inputs": nest.Create("spike_generator", 1, {"spike_times": TIMES})}
    for source, *columns in EDGES.values():
        for i, j, weight in zip(*columns, strict=True):
            nest.Connect(groups[source][i], cells[j], syn_spec={"weight": weight, "delay": 2.0})
    recorders = nest.Create("spike_recorder", 3)
    nest.Connect(cells, recorders, "one_to_one")
    nest.Simulate(200.0)
    return [recorder.events["times"] for recorder in recorders]


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("fidelity", ["ideal", "chip"])
def test_an_imported_circuit_fires_as_on_nest(tmp_path, nest, fidelity):
    from pyNN.serialization import import_from_sonata

    sim.setup(timestep=0.1, fidelity=fidelity)
    network = import_from_sonata(write_circuit(tmp_path), sim)
    network.get_component("inputs").set(spike_times=[sim.Sequence(TIMES)])
    cells = network.get_component("cells")
    cells.record(["spikes", "V_m"])
    sim.run(200.0)
    trains = cells.get_data().segments[0].spiketrains
    for train, expected in zip(trains, on_nest(), strict=True):
        assert len(expected) >= 3
        if fidelity == "ideal":
            assert_allclose(train.magnitude, expected)
        else:
            assert abs(len(train) - len(expected)) <= 1
