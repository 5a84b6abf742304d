"""Current sources. They act through a bias, so neurons that share a chip share their current."""

from collections.abc import Iterable
from typing import Any

import neo
import numpy as np
from numpy.typing import ArrayLike
from pyNN import errors
from pyNN.parameters import ArrayParameter, ParameterSpace, Sequence
from pyNN.standardmodels import electrodes

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Floats
from .._util.generators import keep_generators
from .._util.units import plain_values
from ..network import Current
from ..network.dynamics import Parameters
from ..network.models import currents
from ..runtime.traces import Tracer
from .base import Model


def as_array(value: ArrayParameter | ArrayLike) -> Floats:
    """Return a number, a list or a Sequence as a new flat array."""
    return np.array(value.value if isinstance(value, ArrayParameter) else value, float).ravel()


class CurrentSource(Model):
    """The base of current sources. `kind` is the model's record."""

    kind: currents.CurrentKind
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
        self._given: dict[str, Floats] = {}  # before any rounding to a time step
        self.set_parameters(copy=True, **parameters)

    def _defaults(self) -> dict[str, Any]:
        return self.default_parameters

    def __getstate__(self) -> dict[str, Any]:
        """Return the state of a copy, which has the same parameters and is injected nowhere."""
        current = Current(self.kind, dict(self._current.parameters))
        return vars(self) | {"_state": None, "_tracer": None, "_current": current}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def describe(self, template: object = None, engine: object = "default") -> str:
        """Return the source's type and parameters as text."""
        values = ", ".join(f"{name}={getattr(self, name)}" for name in self.default_parameters)
        return f"{type(self).__name__}({values})"

    def __getattr__(self, name: str) -> Floats | float:
        if name not in self.default_parameters:
            raise AttributeError(
                f"{type(self).__name__} has no attribute {name!r}. Its parameters are "
                f"{', '.join(self.default_parameters)}; set them directly or by set_parameters()."
            )
        self._resume()
        value = self._current.parameters[name]
        return value.copy() if self.kind.takes_lists else float(value[0])

    def _checked(self) -> Parameters:
        """Return all parameters as they act at the present time step; raise if refused."""
        defaults = {name: as_array(value) for name, value in self._defaults().items()}
        return self.kind.checked(type(self).__name__, defaults | self._given, simulator.state.grid)

    @atomic
    def set_parameters(self, copy: bool = True, **parameters: Any) -> None:
        """Change parameters. If any value is refused, nothing changes."""
        self._resume()
        keep_generators(parameters)
        undo.save(self)
        values = self._given = dict(self._given)
        for name, value in plain_values(parameters, self.units).items():
            if name not in self.default_parameters:
                raise errors.NonExistentParameterError(
                    name, type(self).__name__, self.default_parameters
                )
            if hasattr(value, "next"):  # a RandomDistribution
                value = value.next()
            values[name] = as_array(value)
        if len({values[name].size for name in ("times", "amplitudes") if name in values}) > 1:
            # Times that fell in one step were joined, and the new list may suit the rest.
            self._given = {
                **self._current.parameters,
                **{name: values[name] for name in parameters},
            }
        if self._state is simulator.state:
            simulator.state.network.change(self._current, parameters=self._checked())
        else:
            self._current = Current(self.kind, self._checked())

    def get_native_parameters(self) -> ParameterSpace:
        values = {name: getattr(self, name) for name in self.default_parameters}
        if self.kind.takes_lists:
            values = {name: Sequence(value) for name, value in values.items()}
        return ParameterSpace(values, self.get_schema(), (1,))

    parameter_space = property(get_native_parameters)

    def _resume(self) -> None:
        """Become again what this source was in the present simulation, if another has used it."""
        state = simulator.state
        if self._state is state or self._state is None:
            return
        own = {name: vars(self)[name] for name in ("_state", "_current", "_tracer", "_given")}
        self._state.members.setdefault(self, own)
        vars(self).update(state.members.pop(self, {}))

    def _join(self) -> simulator.State:
        """Add the source to the present simulation, if not yet done; it can outlive a setup()."""
        self._resume()
        if self._state is not simulator.state:
            undo.save(self)
            self._current = Current(self.kind, self._checked())
            self._state, self._tracer = simulator.state, None
            simulator.state.network.add(self._current)
        return simulator.state

    @atomic
    def inject_into(self, cells: Iterable[simulator.ID]) -> None:
        """Inject the current into a population, a view, an assembly or a list of cells."""
        chosen = [cells] if isinstance(cells, simulator.ID) else list(cells)
        for population in {cell.parent for cell in chosen}:
            population._state.require_current(f"Population '{population.label}'")
            if not population.injectable:
                raise TypeError(
                    f"Can't inject current into a spike source, which '{population.label}' is."
                )
        network = self._join().network
        network.inject(self._current, np.array([int(cell) for cell in chosen], np.int64))
        if self._tracer:
            self.record()

    @atomic
    def record(self) -> None:
        """Record the current at every step."""
        state = self._join()
        undo.save(self)
        self._tracer = self._tracer or state.recordings.add(
            Tracer(state, self._current, ("current",))
        )
        self._tracer.watch("current", np.arange(self._current.size))

    @atomic
    def get_data(self) -> neo.AnalogSignal:
        """Return the current of the latest run; each sample is applied until the next."""
        self._resume()
        stretches = [s for s in self._tracer.stretches() if s.samplings] if self._tracer else []
        if not stretches or self._state is None:
            raise errors.NothingToWriteError(
                f"This {type(self).__name__} has recorded nothing. Call record(), then run()."
            )
        return stretches[-1].signal("current", None, units="nA", grid=self._state.grid)


class DCSource(CurrentSource, electrodes.DCSource):
    kind = currents.Constant()


class ACSource(CurrentSource, electrodes.ACSource):
    """A sine wave around `offset`, from `start` to `stop`. It has the given `phase` at `start`."""

    kind = currents.Sine()


class StepCurrentSource(CurrentSource, electrodes.StepCurrentSource):
    kind = currents.Steps()


class NoisyCurrentSource(CurrentSource, electrodes.NoisyCurrentSource):
    """Gaussian noise with a `mean` and a `stdev` in nA, drawn every `dt` ms from `start` to `stop`.

    independent  whether each cell gets a waveform of its own, as on NEST. A chip has one bias for
                 all its neurons, so each such cell takes a chip.
    seed         fixes the noise, whatever `rng_seed` is and whichever other sources there are
    """

    kind = currents.Noise()

    def __init__(self, *, independent: bool = False, seed: int | None = None, **parameters: Any):
        self._seed = seed
        if independent and not self.kind.is_independent:
            if not self.kind.behaves_as(currents.Noise):
                raise errors.NoModelAvailableError(
                    f"{type(self).__name__} has a record of its own, which independent=True "
                    "would replace. Derive that record from IndependentNoise."
                )
            self.kind = currents.IndependentNoise()
        super().__init__(**parameters)

    def _defaults(self) -> dict[str, Any]:
        usual, state = self.default_parameters["dt"], simulator.state
        own = {"dt": usual if usual >= state.dt and state.grid.is_on(usual) else state.dt}
        return self.default_parameters | own | ({} if self._seed is None else {"seed": self._seed})
