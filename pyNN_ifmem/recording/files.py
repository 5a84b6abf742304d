"""The files that record() was asked for."""

import os
from typing import Any

import neo
import numpy as np

from ..formats.recordings import is_path, write_block
from .recorder import Variables, merge_blocks, names

Request = tuple[Any, Variables, Any]  # cells, their variables, and a file's name or a Neo IO


def joint_block(requests: list[Request]) -> neo.Block:
    """Each variable of each cell once; `channel_index` counts through their whole populations."""
    if len(requests) == 1:
        return requests[0][0].get_data(requests[0][1])
    masks: dict[Any, dict[str, Any]] = {}
    for group, variables, _ in requests:
        for cells in getattr(group, "populations", [group]):
            whole = getattr(cells, "grandparent", cells)
            for name in names(variables, whole.celltype.recordable):
                own = masks.setdefault(whole, {}).setdefault(name, np.zeros(whole.size, bool))
                own[cells._indices] = True
    parts, offset = [], 0
    for whole, wanted in masks.items():
        place = offset + np.arange(whole.size)
        parts += [(whole[mask].get_data(name), place) for name, mask in wanted.items()]
        offset += whole.size
    label = ";".join(str(whole.label) for whole in masks)
    block = merge_blocks(parts, label, "\n".join(whole.describe() for whole in masks))
    block.annotate(size=offset)
    return block


def write_requested(requests: list[Request]) -> None:
    """All that goes to one file is written together. One that fails costs no other its data."""
    by_file: dict[Any, list[Request]] = {}
    for request in requests:
        key = os.path.realpath(request[2]) if is_path(request[2]) else id(request[2])
        by_file.setdefault(key, []).append(request)
    failures = []
    for own in by_file.values():
        try:
            write_block(own[0][2], joint_block(own))
        except Exception as error:
            failures.append((own[0][2], error))
    if failures:
        reasons = "; ".join(f"{file}: {error}" for file, error in failures)
        raise OSError(
            f"end() could not write {reasons}. Any other files are written, and the data are still "
            "there: use write_data() with another name."
        ) from failures[0][1]
