"""The files that record() was asked for."""

import os
from typing import Any, NamedTuple

import neo
import numpy as np

from .._util.arrays import Bools
from ..formats.recordings import is_path, write_block
from .recorder import Destination, Variables, merge_blocks, names


class Request(NamedTuple):
    """What record() was asked to write."""

    cells: Any  # a population, a view or an assembly
    variables: Variables
    destination: Destination


def joint_block(requests: list[Request]) -> neo.Block:
    """Return one block that has each variable of each cell once.

    Its `channel_index` counts through the cells' whole populations.
    """
    if len(requests) == 1:
        return requests[0].cells.get_data(requests[0].variables)
    masks: dict[Any, dict[str, Bools]] = {}  # by population and variable, the cells that are wanted
    for group, variables, _ in requests:
        for cells in getattr(group, "populations", [group]):
            population = getattr(cells, "grandparent", cells)
            for name in names(variables, population.celltype.recordable):
                wanted = masks.setdefault(population, {})
                wanted.setdefault(name, np.zeros(population.size, bool))[cells._indices] = True
    parts, offset = [], 0
    for population, wanted in masks.items():
        place = offset + np.arange(population.size)
        parts += [(population[mask].get_data(name), place) for name, mask in wanted.items()]
        offset += population.size
    label = ";".join(str(population.label) for population in masks)
    block = merge_blocks(parts, label, "\n".join(population.describe() for population in masks))
    block.annotate(**{"size": offset} | joint_annotations(requests))
    return block


def joint_annotations(requests: list[Request]) -> dict[str, Any]:
    """Return the annotations of all these cells. One that differs among them becomes a list."""
    values: dict[str, list] = {}
    for request in requests:
        for name, value in request.cells.annotations.items():
            values.setdefault(name, []).append(value)
    return {
        name: own[0] if all(repr(value) == repr(own[0]) for value in own) else own
        for name, own in values.items()
    }


def write_requested(requests: list[Request]) -> None:
    """Write each file once, with all that goes into it. One that fails stops no other."""
    by_file: dict[str | int, list[Request]] = {}
    for request in requests:
        destination = request.destination
        key = os.path.realpath(destination) if is_path(destination) else id(destination)
        by_file.setdefault(key, []).append(request)
    failures = []
    for own in by_file.values():
        try:
            write_block(own[0].destination, joint_block(own))
        except Exception as error:
            failures.append((own[0].destination, error))
    if failures:
        reasons = "; ".join(f"{file}: {error}" for file, error in failures)
        raise OSError(
            f"end() could not write {reasons}. Any other files are written, and the data are still "
            "there: use write_data() with another name."
        ) from failures[0][1]
