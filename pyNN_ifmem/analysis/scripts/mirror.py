"""Builds on a peer the network that a script builds here, for scripts that the peer cannot run."""

from typing import Any

import numpy as np
from pyNN.parameters import Sequence

from ... import simulator
from ..._util.arrays import compact
from ...network import Cells, Connections, Current, Part
from ...network.models import rules

DEPENDENCES = {
    (0.0, 0.0): "AdditiveWeightDependence",
    (1.0, 1.0): "MultiplicativeWeightDependence",
    (0.0, 1.0): "AdditivePotentiationMultiplicativeDepression",
}
SOURCES = {"constant": "DCSource", "sine": "ACSource", "steps": "StepCurrentSource"}


def as_given(values: Any) -> Any:
    if values.dtype == object:
        return [Sequence(entry) for entry in values]
    return float(values[0]) if compact(values).size == 1 else np.array(values)


class Mirror:
    """The script itself sees our results, so what it decides from them is the same for both."""

    def __init__(self, peer: Any):
        self.peer = peer
        self.twins: dict[Part, Any] = {}
        self.stamps: dict[Part, dict[str, int]] = {}

    def lacks(self, what: str) -> NotImplementedError:
        return NotImplementedError(
            f"{self.peer.__name__} has no counterpart of {what}. Use `ifmem explain`, which "
            "needs no peer."
        )

    def _population(self, cells: Cells) -> Any:
        is_known = cells.model.kind.is_unchanged() and hasattr(self.peer, cells.model.ancestor)
        if cells.model.ancestor == "PointNeuron" or not is_known:
            raise self.lacks(f"the {cells.model.name} of population '{cells.label}'")
        values = {name: as_given(x) for name, x in cells.parameters.items()}
        twin = self.peer.Population(cells.size, getattr(self.peer, cells.model.ancestor)(**values))
        twin.record("spikes")
        return twin

    def _synapse(self, c: Connections) -> Any:
        if c.model.kind.is_static:
            return self.peer.StaticSynapse()
        p = {name: as_given(x) for name, x in c.parameters.items()}
        if not c.model.kind.behaves_as(rules.Pair) or c.model.pairing != "all":
            raise self.lacks(f"the synapses of projection '{c.label}'")
        low, high = (c.sign * as_given(x) for x in c.bounds())
        return self.peer.STDPMechanism(
            self.peer.SpikePairRule(
                *(p[name] for name in ("tau_plus", "tau_minus", "A_plus", "A_minus"))
            ),
            getattr(self.peer, DEPENDENCES[c.model.exponents])(w_min=low, w_max=high),
            dendritic_delay_fraction=p["dendritic_delay_fraction"],
        )

    def _projections(self, c: Connections) -> list[Any]:
        """One for each pair of populations that it joins."""
        state, twins = simulator.state, []
        pre, post = c.pre_cells[c.pre], c.post_cells[c.post]
        for source, own in state.network.by_population(pre) if c.size else []:
            for target, within in state.network.by_population(post[own]):
                at = own[within]
                columns = (
                    pre[at] - source.first,
                    post[at] - target.first,
                    c.weight[at],
                    state.grid.ms(c.delay[at]),
                )
                connector = self.peer.FromListConnector(np.column_stack(columns))
                ends = self.twins[source], self.twins[target]
                twins.append(
                    self.peer.Projection(
                        *ends, connector, self._synapse(c), receptor_type=c.receptor
                    )
                )
        return twins

    def _current(self, current: Current) -> Any:
        if not current.kind.is_unchanged():
            raise self.lacks(f"the current {type(current.kind).__name__}")
        p = {name: x for name, x in current.parameters.items() if name != "seed"}
        values = p if current.kind.takes_lists else {name: float(x[0]) for name, x in p.items()}
        twin = getattr(self.peer, SOURCES.get(current.kind.name, "NoisyCurrentSource"))(**values)
        for cells, at in current.targets:
            twin.inject_into(self.twins[cells][at])
        return twin

    def follow(self) -> None:
        """Take up what has changed since the last run."""
        network = simulator.state.network
        for part in network.named_parts().values():
            before = self.stamps.get(part)
            changed = {
                name for name, stamp in part.stamps.items() if stamp != (before or {}).get(name)
            }
            if isinstance(part, Cells):
                self._follow_cells(part, before is None, changed)
            elif before is None:
                self.twins[part] = (
                    self._projections(part)
                    if isinstance(part, Connections)
                    else self._current(part)
                )
            elif changed - {"label"}:
                raise self.lacks("a projection or a current source that changes between runs")
            self.stamps[part] = dict(part.stamps)

    def _follow_cells(self, cells: Cells, is_new: bool, changed: set[str]) -> None:
        if is_new:
            self.twins[cells] = self._population(cells)
        elif "parameters" in changed:
            self.twins[cells].set(**{name: as_given(x) for name, x in cells.parameters.items()})
        for name, values in cells.initial.items():
            edited = simulator.state.network.edits.get(cells, {}).get(f"initial {name}")
            if edited is not None and (values.any() or not is_new or name == "v"):
                twin = self.twins[cells] if edited.all() else self.twins[cells][edited]
                twin.initialize(**{name: as_given(values[edited])})

    def weights(self, c: Connections) -> Any:
        """Rows of source, target and weight."""
        return [row for twin in self.twins.get(c, []) for row in twin.get("weight", format="list")]
