"""Reading the fields of a node of neurons."""

import numpy as np

from ..._util.arrays import Floats
from .conventions import refusal
from .linear import spread
from .signals import INTEGRATORS, FlatGraph


class NeuronNode:
    """A node of neurons, whose fields are checked and given one value for each cell."""

    def __init__(self, graph: FlatGraph, name: str):
        self.name, self.kind, self.shape = name, graph.kind(name), graph.shape(name)
        self._node = graph.nodes[name]
        self.extras = self._node.metadata if isinstance(self._node.metadata, dict) else {}
        self.has_currents = self.kind.startswith("Cuba")
        self.leaks = self.kind not in ("IF", "I")
        self.fires = self.kind not in INTEGRATORS
        self.tau_field = "tau_mem" if self.has_currents else "tau"

    def _given(self, field: str) -> object:
        return getattr(self._node, field, self.extras.get(field))

    def unchecked(self, field: str, default: float = 0.0) -> Floats:
        """Return a field of the node or of its metadata, which may be infinite."""
        given = self._given(field)
        try:
            return spread(default if given is None else given, self.shape)  # type: ignore[arg-type]
        except (ValueError, TypeError):
            raise refusal(
                self.name, f"has a {field} that does not suit its shape {self.shape}. Mend it."
            ) from None

    def value(self, field: str, default: float = 0.0) -> Floats:
        """Return a field that has to be finite."""
        values = self.unchecked(field, default)
        if self._given(field) is not None and not np.isfinite(values).all():
            bad = values[~np.isfinite(values)][0]
            raise refusal(self.name, f"has a {field} of {bad:g}. Give it a finite one.")
        return values

    def time(self, field: str) -> Floats:
        """Return a time constant, in the graph's unit."""
        values = self.unchecked(field)
        if (bad := values[~(np.isfinite(values) & (values > 0))]).size:
            raise refusal(
                self.name, f"has a {field} of {bad[0]:g}. Give it a positive, finite one."
            )
        return values

    def levels(self) -> tuple[Floats, Floats]:
        """Return the threshold and the reset."""
        threshold, reset = self.value("v_threshold", np.inf), self.value("v_reset")
        if (threshold <= reset).any():
            raise refusal(
                self.name, "has a threshold that is not above its reset. Raise v_threshold."
            )
        return threshold, reset if self.fires else self.value("v_leak")
