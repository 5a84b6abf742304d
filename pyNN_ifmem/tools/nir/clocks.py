"""When each layer of a stepped graph ticks, and the delays that bring its input to the right tick.

A framework takes a step's input through all layers at once, and only what goes back waits for the
next step. Here each projection takes time, so each layer ticks a little after those that feed it.
"""

from collections.abc import Mapping

from ... import simulator
from .signals import Signal


def forward_order(inputs: list[str], feeders: Mapping[str, list[str]]) -> list[str]:
    """Return the layers so that only the edges that close a loop lead backwards."""
    finished: list[str] = []
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for later in feeders:
                if name in feeders[later]:
                    visit(later)
            finished.append(name)

    for name in [*inputs, *feeders]:
        visit(name)
    return [name for name in reversed(finished) if name in feeders]


class Clocks:
    """The ticks of a graph's layers. The attributes are in time steps, and `step` is in ms."""

    def __init__(
        self, inputs: list[str], signals: Mapping[str, Signal], step: float, *,
        multiple_spikes: bool,
    ):  # fmt: skip
        state = simulator.state
        self.grid = grid = state.grid
        self.period = grid.step_at(step)
        if not self.period or not grid.is_on(step):
            raise ValueError(
                f"A step of the graph takes {step:g} ms, which is no multiple of the time step of "
                f"{grid.dt:g} ms. Use setup(timestep={step / 10:g}), or give another step."
            )
        self.shortest = grid.step_at(state.default_delay)
        # The first and last time at which each node can send the spikes of the first step.
        self.first = dict.fromkeys(inputs, 0)
        self.last = dict.fromkeys(inputs, self.period - 1)
        feeders = {name: [key[0] for key in signal.terms] for name, signal in signals.items()}
        for name in forward_order(inputs, feeders):
            earlier = [self.last[source] for source in feeders[name] if source in self.last]
            self.first[name] = max(earlier, default=self.period - 1) + self.shortest
            self.last[name] = self.first[name] + (self.period - 1 if multiple_spikes else 0)

    def first_tick(self, name: str) -> float:
        """Return the time of a layer's first tick, in ms."""
        return float(self.grid.ms(self.first[name]))

    def delay(self, source: str, target: str) -> float:
        """Return the ms that take spikes to the same step, or on the way back to the next one."""
        if self.first[source] < self.first[target]:
            steps = self.first[target] - self.period + 1 - self.first[source]
            return float(self.grid.ms(max(steps, self.shortest)))
        steps = self.first[target] + self.period - self.last[source]
        if steps < self.shortest:
            simulator.state.warn(
                (source, target, "late"),
                f"The way back from the NIR node '{source}' to '{target}' takes "
                f"{self.grid.ms(self.shortest - steps):g} ms too long, so spikes can come a step "
                "later than in the framework. Use a shorter timestep and min_delay.",
                UserWarning,
            )
        return float(self.grid.ms(max(steps, self.shortest)))
