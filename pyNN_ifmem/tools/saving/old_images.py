"""Migrates an image of version 1, which held every projection as a list of static routes."""

import numpy as np

from ..._util.arrays import compact
from ..._util.saved import Tree
from ...network.models.records import CellKind
from .settings import Header


def migrate_projection(old: Tree, edges: np.ndarray) -> Tree:
    """Return a projection's arrays as version 2 has them.

    `edges` holds the number of each population's first cell, and then the count of all cells.
    """
    new: Tree = {"learning": np.array(True), "rounded_delays": np.array(0)}
    for end in ("pre", "post"):
        owners = np.unique(np.searchsorted(edges, old[end], "right") - 1)
        new[f"{end}_cells"] = np.concatenate([np.arange(*edges[i : i + 2]) for i in owners])
    order = np.lexsort((old["post"], old["pre"]))
    new |= {end: np.searchsorted(new[f"{end}_cells"], old[end][order]) for end in ("pre", "post")}
    columns = {name: values[order] for name, values in old["column"].items()}
    new |= {"weight": columns.pop("weight"), "delay": columns.pop("delay")}
    new["parameter"] = {name: compact(values) for name, values in columns.items()}
    new["initial"] = {k: v[order] if v.size > 1 else v for k, v in old.get("initial", {}).items()}
    return new


def migrate(header: Header, tree: Tree) -> None:
    """Turn the header and the tree, in place, into those of version 2."""
    for i, entry in enumerate(header["populations"]):
        own = tree["population"][str(i)]
        per_cell = own.get("lengths", own["parameter"])  # any of these arrays shows the size
        size = len(next(iter(per_cell.values())))
        if size != entry["size"]:
            raise ValueError(f"population/{i} has {size} cells, and declares {entry['size']}")
        added = CellKind.named(entry["kind"]).added
        own["parameter"] |= {name: np.full(size, value) for name, value in added.items()}
        entry["name"] = entry["ancestor"] = entry["type"]
        receptors = []
        for name, shape, conducts in entry["receptors"]:
            receptor = {"name": name, "shape": shape}
            if entry["type"] == "PointNeuron":  # the other types know their own
                receptor["reversal"] = conducts
            receptors.append(receptor)
        entry["receptors"] = receptors
    edges = np.cumsum([0, *(entry["size"] for entry in header["populations"])])
    # An empty projection was saved without the cells that it joined.
    kept = [
        i for i in map(str, range(len(header["projections"]))) if tree["projection"][i]["pre"].size
    ]
    header["projections"] = [header["projections"][int(i)] for i in kept]
    tree["projection"] = {
        str(k): migrate_projection(tree["projection"][i], edges) for k, i in enumerate(kept)
    }
    chips = tree["chips"]
    chips["address"] = {str(k): chips["address"][i] for k, i in enumerate(kept)}
    chips |= {name: tree[name] for name in ("chip_of", "first_row")}
    tree["is_stored"] = np.array(header["is_stored"])
