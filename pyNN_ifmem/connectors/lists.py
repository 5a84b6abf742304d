"""Connections that are spelled out: in a list, a file or a connection set."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyNN import connectors, errors
from pyNN.connectors import Connector
from pyNN.recording import files

from .._util.arrays import Floats
from .._util.units import plain_rows
from ..formats.connection_lists import read_connection_list
from .collector import Collector, connect_with_pynn


class FromListConnector(connectors.FromListConnector):
    """Connections from a list with a row for each: i, j, and parameters of the synapse.

    `column_names` names those parameters, which are "weight" and "delay" by default. Values with
    units are converted.
    """

    def __init__(
        self, conn_list: Any, column_names: Sequence[str] | None = None,
        location_selector: object = None, safe: bool = True, callback: Callable | None = None,
    ):  # fmt: skip
        self._weight_units: set[str] = set()
        names = ("weight", "delay") if column_names is None else column_names
        rows = plain_rows(conn_list, names, self._weight_units.add)
        super().__init__(rows, column_names, location_selector, safe=safe, callback=callback)


class FromFileConnector(connectors.FromFileConnector):
    """Connections from a text file with one per line: i, j, and parameters of the synapse.

    The header `# columns = ["i", "j", "weight", "delay"]`, or a row of names, says which column
    is which. Encoding, separators and line ends are recognised, and nothing is evaluated.
    """

    def __init__(
        self, file: Any, distributed: bool = False, location_selector: object = None,
        safe: bool = True, callback: Callable | None = None,
    ):  # fmt: skip
        connectors.Connector.__init__(self, location_selector, safe=safe, callback=callback)
        self.file = file
        self.distributed = distributed


def connect_table(
    connector: Connector, collector: Collector, table: Floats, names: Sequence[str],
    where: Callable[[int], str],
) -> None:  # fmt: skip
    """Connect the rows of a table with the columns i, j and `names`; `where` names a row."""
    for name in names:
        if name not in collector.values:
            raise ValueError(
                f"Projection '{collector.label}': the column {name!r} is no parameter of "
                f"{type(collector.projection.synapse_type).__name__}, which has "
                f"{', '.join(collector.values)}."
            )
    if not table.size:
        return
    # The connectors of sPyNNaker's dialect leave some rows out, and warn of them.
    left_out = np.zeros(len(table), bool)
    if hasattr(connector, "rows_to_leave_out"):
        left_out = connector.rows_to_leave_out(table, collector.shape)
    for side, indices, size in zip(("source", "target"), table.T, collector.shape, strict=False):
        wrong = ~((indices >= 0) & (indices < size) & (indices == np.floor(indices)) | left_out)
        if wrong.any():
            row = int(np.argmax(wrong))
            raise errors.ConnectionError(
                f"Projection '{collector.label}', {where(row)}: the {side} index is "
                f"{indices[row]:g}, and must be a whole number from 0 to {size - 1}."
            )
    if left_out.all():
        return
    if left_out.any():
        table = table[~left_out]
    pre, post = table[:, :2].astype(np.int32).T
    values = dict(zip(names, table.T[2:], strict=True))
    for name, lazy in collector.synapse_type.lazy.items():
        if name not in values:
            given = lazy.evaluate() if name in collector.synapse_type.listed else lazy
            values[name] = collector._evaluate(name, given, pre, post=post)
    collector.synapse_type.listed.clear()  # they follow the table's order
    values = {name: x.item() if x.size == 1 else x for name, x in values.items()}
    collector._convergent_connect(pre, post, connector.location_selector, **values)
    if connector.callback:
        connector.callback(1.0)


def from_list(connector: Connector, collector: Collector) -> None:
    table = np.asarray(connector.conn_list, float)

    def where(row: int) -> str:
        return f"row {row} of the list, ({', '.join(f'{x:g}' for x in table[row])})"

    connect_table(connector, collector, table, names=connector.column_names, where=where)


def from_file(connector: Connector, collector: Collector) -> None:
    file = connector.file
    if isinstance(file, files.BaseFile) and not isinstance(file, files.StandardTextFile):
        table = np.array(file.read(), float, ndmin=2)
        names = [name for name in binary_columns(file, table) if name not in ("i", "j")]
        connect_table(
            connector, collector, table, names=names, where=lambda row: f"row {row} of {file.name}"
        )
        return
    path = os.fspath(file.name if isinstance(file, files.BaseFile) else file)
    if connector.distributed:
        path += ".0"  # the file of the only MPI rank
    table, names, lines = read_connection_list(path, list(collector.values))
    connect_table(
        connector, collector, table, names=names, where=lambda row: f"{path}, line {lines[row]}"
    )


def binary_columns(file: files.BaseFile, table: Floats) -> Sequence[str]:
    """Return the column names of one of PyNN's binary files; raise if they are code."""
    usual = ("weight", "delay")[: max(table.shape[1] - 2, 0)]
    if not isinstance(file, files.NumpyBinaryFile):
        return file.get_metadata().get("columns", usual)
    raise errors.ConnectionError(
        f"{file.name}: a NumpyBinaryFile keeps its column names as code, which is never evaluated "
        "here. Use FromListConnector(file.read(), column_names=...), or save the list as text."
    )


def connection_set(connector: Connector, collector: Collector) -> None:
    """Connect a CSA set. PyNN's own passes cells for indices if the set carries values."""
    import csa

    if csa.arity(connector.cset) == 0:
        connect_with_pynn(connector, collector)
        return
    n_pre, n_post = collector.shape
    table = np.array(list(csa.cross((0, n_pre - 1), (0, n_post - 1)) * connector.cset), float)
    connect_table(
        connector, collector, table, names=("weight", "delay"), where=lambda row: f"element {row}"
    )
