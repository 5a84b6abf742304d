"""Learning rules that users write in Python."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._core import undo
from ..._core.callbacks import CallbackPathway
from ..._core.plasticity import PlasticPathway
from ..._core.synapses import Side
from ..._util.arrays import Floats, Ints, carried, compact
from ..._util.saved import Saved, Tree
from ...mapping.configuration import Configuration
from ...network import Edits
from . import rule_compiler
from .learning import Grouping, PlasticSynapseState
from .rule_compiler import LATEST, W_MAX, WEIGHT, TracedMethod, logger


class PythonSynapseState(PlasticSynapseState):
    """Holds a user's per-synapse state, and shows the rule the synapses that a spike reaches."""

    core: CallbackPathway
    state: dict[str, Floats]
    latest: Floats  # ms; each synapse's latest spike
    largest_change = 0.0  # as a fraction of w_max
    runs_python = True

    def _pathway(self, earlier: list[Grouping], *arguments: Any) -> PlasticPathway:
        c = self.connections
        if self.is_fresh:
            self.state = {name: np.empty(c.size) for name in c.model.rule.state}
            self.latest, self.largest_change = np.zeros(c.size), 0.0
            self._initialise(self.state)
        self.w_max = compact(c.bounds()[1])
        core = CallbackPathway(*arguments)
        core.use_rule(self._respond, self.engine.failures, self.grid.per_ms)
        core.largest_change = self.largest_change
        return core

    def _columns(self) -> dict[str, Floats]:
        """Return the arrays that compiled code reads. Those that it replaces come first."""
        c, rule = self.connections, self.connections.model.rule
        columns = self.state | {LATEST: self.latest, WEIGHT: self.weight, W_MAX: self.w_max}
        return columns | {n: np.ascontiguousarray(c.parameters[n]) for n in rule.default_parameters}

    def compile(self) -> bool:
        """Let the core call compiled code at spikes of both sides; return whether that can be."""
        rule, columns = self.connections.model.rule, self._columns()
        methods: list[TracedMethod] = []
        functions = []
        for name in ("on_post", "on_pre"):  # in the order of Side
            try:
                methods.append(rule_compiler.traced(rule, name, columns))
                if not rule_compiler.numba_if_there():
                    return False
                functions.append(rule_compiler.compiled(methods[-1].source))
            except Exception as error:  # if it is the rule's own, Python meets it and reports it
                owner = type(rule).__name__
                logger.info("%s.%s runs in Python, and so do all rules: %s", owner, name, error)
                return False
        by_side = [[*columns.values(), method.constants] for method in methods]
        self.core.use_compiled(functions, by_side, len(self.state) + 1)
        return True

    def end_run(self) -> None:
        super().end_run()
        self.largest_change = self.core.largest_change

    def _initialise(self, names: Iterable[str]) -> None:
        """Set these state variables to their initial values."""
        c = self.connections
        for name in names:
            undo.save_contents(self.state[name])
            self.state[name][:] = c.initial.get(name, c.model.rule.state[name])

    def rewire(self, origin: Ints) -> list[Ints]:
        parents = super().rewire(origin)
        c = self.connections
        starting = {**c.model.rule.state, **c.initial}
        self.state = {
            name: carried(values, origin, np.broadcast_to(starting[name], c.size)[origin < 0])
            for name, values in self.state.items()
        }
        self.latest = carried(self.latest, origin, self.engine.now / self.grid.per_ms)
        return parents

    def take_edits(self, edits: Edits) -> None:
        super().take_edits(edits)
        self._initialise(name for name in self.state if f"initial {name}" in edits)

    def present(self, variable: str, configuration: Configuration) -> Floats:
        return self.state[variable].copy()

    def _respond(self, side: int, terminal: int, step: int) -> tuple[Ints, Floats, list[tuple]]:
        """Call the rule for one spike; see CallbackPathway in pyx/plasticity/callbacks.pyx."""
        c, rule = self.connections, self.connections.model.rule
        now, synapses = step / self.grid.per_ms, self.groupings[side].synapses(terminal)

        def of(values: Floats) -> Floats | float:
            return values[0] if values.size == 1 else values[synapses]

        view = SimpleNamespace(
            t=now,
            elapsed=now - self.latest[synapses],
            w=self.weight[synapses] / of(self.w_max),
            **{name: of(c.parameters[name]) for name in rule.default_parameters},
            **{name: values[synapses] for name, values in self.state.items()},
        )
        method = rule.on_pre if side == Side.PRE else rule.on_post
        response = method(view)
        changes = np.empty(synapses.size)
        changes[:] = 0.0 if response is None else response
        if not np.isfinite(changes).all():
            raise ValueError(
                f"Projection '{c.label}': {method.__qualname__} returned {changes} at {now:g} ms. "
                "It must return finite weight changes, or None."
            )
        states = [(values, getattr(view, name)) for name, values in self.state.items()]
        return synapses, changes, [*states, (self.latest, now)]

    def largest_step_in_codes(self) -> float:
        """Return the largest change so far, in codes; zero unless plain rounding could lose it."""
        is_plain = self.connections.model.rounding == "plain"
        if not (is_plain and self.built_from and self.converter.scale):
            return 0.0
        return float(self.largest_change * self.w_max.max() * self.converter.scale.codes_per_unit)

    def save(self) -> Tree:
        own = {"latest_spike": self.latest, "largest_change": self.largest_change}
        return super().save() | own | {"rule": self.state}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        c = self.connections
        self.latest = saved.floats("latest_spike", c.size)
        self.largest_change = float(saved.floats("largest_change", ()))
        self.state = {  # a user's state may hold anything, NaN too
            name: (saved / "rule").array(name, "f", c.size).astype(float)
            for name in c.model.rule.state
        }


def compile_rules(projections: Sequence[PythonSynapseState]) -> bool:
    """Compile all of a run's rules or none of them, and return whether they are compiled.

    Compiled code keeps the numbers that it has read from `self`, a class, a closure or a module,
    and any rule that runs in Python could change those. So can the user between two runs, which
    is why this is done before each.
    """
    if all(projection.compile() for projection in projections):
        return True
    for projection in projections:
        projection.core.use_python()
    return False
