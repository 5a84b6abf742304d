"""Current sources. On the chip they act through a bias, so all targets get the same waveform."""

from collections.abc import Iterable
from typing import Any

import neo
import numpy as np
from pyNN import errors
from pyNN.parameters import ArrayParameter, ParameterSpace, Sequence
from pyNN.standardmodels import electrodes

from .. import simulator
from .._frontend.checks import require, require_ascending
from .._frontend.traces import Tracer
from .._util.arrays import Floats
from .._util.units import plain_values
from ..network import Current
from .base import Model


class CurrentSource(Model):
    kind: str
    units = {
        **dict.fromkeys(("amplitude", "amplitudes", "offset", "mean", "stdev"), "nA"),
        **dict.fromkeys(("start", "stop", "times", "dt"), "ms"),
        "frequency": "Hz",
        "phase": "deg",
    }

    def __init__(self, **parameters: Any):
        self._state: simulator.State | None = None
        self._current = Current(self.kind, {})
        self._tracer: Tracer | None = None
        self.set_parameters(True, **self.default_parameters | self._defaults() | parameters)

    def _defaults(self) -> dict[str, float]:
        return {}

    def __getattr__(self, name: str) -> Any:
        if name not in self.default_parameters:
            raise AttributeError(
                f"{type(self).__name__} has no attribute {name!r}. Its parameters are "
                f"{', '.join(self.default_parameters)}; set them directly or by set_parameters()."
            )
        value = self._current.parameters[name]
        return value.copy() if self.kind == "steps" else float(value[0])

    def _checked(self, parameters: dict[str, Floats]) -> dict[str, Floats]:
        for name, value in parameters.items():
            if value.size != 1:
                raise errors.InvalidDimensionsError(
                    f"{type(self).__name__}: {name} has {value.size} values. Give it one, and use "
                    "a source for each different current."
                )
            require(type(self).__name__, name, value)
        return parameters

    def set_parameters(self, copy: bool = True, **parameters: Any) -> None:
        """Change parameters. If any value is refused, nothing changes."""
        values = dict(self._current.parameters)
        for name, value in plain_values(parameters, self.units).items():
            if name not in self.default_parameters:
                raise errors.NonExistentParameterError(
                    name, type(self).__name__, self.default_parameters
                )
            if hasattr(value, "next"):  # a RandomDistribution
                value = value.next()
            values[name] = np.array(
                value.value if isinstance(value, ArrayParameter) else value, float
            ).ravel()
        self._current.parameters = self._checked(values)
        if self._state:
            self._state.network.revision += 1

    def get_native_parameters(self) -> ParameterSpace:
        values = {name: getattr(self, name) for name in self.default_parameters}
        if self.kind == "steps":
            values = {name: Sequence(value) for name, value in values.items()}
        return ParameterSpace(values, self.get_schema(), (1,))

    parameter_space = property(get_native_parameters)

    def _join(self) -> simulator.State:
        """Become part of the present simulation, if not yet; a source can outlive a setup()."""
        if self._state is not simulator.state:
            self._current = Current(self.kind, self._checked(self._current.parameters))
            self._state, self._tracer = simulator.state, None
            simulator.state.network.add(self._current)
        return simulator.state

    def inject_into(self, cells: Iterable[Any]) -> None:
        """Inject the current into a population, a view, an assembly or a list of cells."""
        chosen = [cells] if isinstance(cells, simulator.ID) else list(cells)
        for population in {cell.parent for cell in chosen}:
            population._state.require_current(f"Population '{population.label}'")
            if not population.injectable:
                raise TypeError(
                    f"Can't inject current into a spike source, which '{population.label}' is."
                )
        network = self._join().network
        numbers = np.array([int(cell) for cell in chosen], np.int64)
        self._current.targets += [
            (target, numbers[at] - target.first) for target, at in network.by_population(numbers)
        ]
        network.revision += 1

    def record(self) -> None:
        """Record the current at every step."""
        state = self._join()
        self._tracer = self._tracer or Tracer(state, self._current)
        self._tracer.watch("current", np.zeros(1, np.int64))

    def get_data(self) -> neo.AnalogSignal:
        """The current of the latest run; each sample is applied until the next."""
        stretches = [s for s in self._tracer.stretches() if s.samplings] if self._tracer else []
        if not stretches or self._state is None:
            raise errors.NothingToWriteError(
                f"This {type(self).__name__} has recorded nothing. Call record(), then run()."
            )
        return stretches[-1].signal("current", None, "nA", self._state.grid)


class DCSource(CurrentSource, electrodes.DCSource):
    kind = "constant"


class ACSource(CurrentSource, electrodes.ACSource):
    kind = "sine"


class StepCurrentSource(CurrentSource, electrodes.StepCurrentSource):
    kind = "steps"

    def _checked(self, parameters: dict[str, Floats]) -> dict[str, Floats]:
        """Times move to the nearest step; of several at one step, the last counts."""
        times, amplitudes = parameters["times"], parameters["amplitudes"]
        if times.size != amplitudes.size:
            raise errors.InvalidDimensionsError(
                f"StepCurrentSource has {times.size} times and {amplitudes.size} amplitudes. "
                "Change both at once, with set_parameters()."
            )
        require_ascending("StepCurrentSource", "times", times, strictly=True)
        require("StepCurrentSource", "amplitudes", amplitudes)
        grid = simulator.state.grid
        steps = grid.nearest(times)
        last = np.diff(steps, append=-1) != 0
        return {"amplitudes": amplitudes[last], "times": grid.ms(steps[last])}


class NoisyCurrentSource(CurrentSource, electrodes.NoisyCurrentSource):
    kind = "noise"

    def _defaults(self) -> dict[str, float]:
        usual, state = self.default_parameters["dt"], simulator.state
        return {"dt": usual if usual >= state.dt and state.grid.is_on(usual) else state.dt}

    def _checked(self, parameters: dict[str, Floats]) -> dict[str, Floats]:
        grid, hold = simulator.state.grid, super()._checked(parameters)["dt"][0]
        if grid.nearest(hold) < 1 or not grid.is_on(hold):
            raise errors.InvalidParameterValueError(
                f"NoisyCurrentSource: dt is {hold:g} ms, and must be a multiple of the time step, "
                f"{grid.dt:g} ms."
            )
        return parameters
