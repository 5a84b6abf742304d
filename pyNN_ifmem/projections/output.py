"""What a projection records and writes."""

from collections.abc import Callable
from typing import Any

import neo
import numpy as np
from pyNN import errors
from pyNN.models import BaseSynapseType

from .. import simulator
from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Array, Floats
from ..exceptions import require_choice
from ..formats.recordings import write_block, write_numbers
from ..network import Connections
from ..recording import Destination, Variables, make_block, make_segment, names, origin
from ..runtime.traces import Tracer
from ..standardmodels.structural import StructuralMechanism

WEIGHT_VIEWS = ("weight", "code", "requested_weight")
INDICES = ("presynaptic_index", "postsynaptic_index")


class ProjectionOutput:
    """The methods of Projection that record its weights and write them."""

    _state: simulator.State
    _data: Connections
    _tracer: Tracer | None = None
    _values: Callable[..., Array]
    get: Callable[..., Any]
    label: str | None
    receptor_type: str
    synapse_type: BaseSynapseType

    @atomic
    def record(
        self, variables: Variables | None = "weight", sampling_interval: float | None = None
    ) -> None:
        """Record "weight", "code" or "requested_weight" of every connection; None stops it."""
        self._state.require_current(f"Projection '{self.label}'")
        if self._tracer is None:
            undo.save(self)
            tracer = Tracer(self._state, self._data, WEIGHT_VIEWS, convert=self._weight_view)
            self._tracer = self._state.recordings.add(tracer)
        if variables is None:
            self._tracer.stop()
            return
        if isinstance(self.synapse_type, StructuralMechanism):
            raise RuntimeError(
                f"Projection '{self.label}' cannot record weights, since its connections come and "
                "go. Call get() between runs, or from a callback."
            )
        wanted = names(variables, WEIGHT_VIEWS)
        for name in wanted:
            require_choice(f"What projection '{self.label}' records", name, WEIGHT_VIEWS)
        self._tracer.sample_every(sampling_interval)
        if self._data.size:
            for name in wanted:
                self._tracer.watch(name, np.arange(self._data.size))

    def _weight_view(self, view: str, magnitudes: Floats) -> Array:
        return self._state.mapper.configuration().weight_view(self._data, view, magnitudes)

    def _weight_units(self) -> str:
        if self._data.model.kind.is_reward:
            return "1/ms"
        return self._data.targets[0][0].model.receptor(self.receptor_type).weight_unit

    @atomic
    def get_data(self, variables: Variables = "all", clear: bool = False) -> neo.Block:
        """Return the recordings, with a channel per connection in the order of get()."""
        self._state.announce_read()
        segments, chosen = [], names(variables, WEIGHT_VIEWS)
        stretches = self._tracer.stretches() if self._tracer else []
        for stretch in stretches:
            segment = make_segment(stretch, repr(self), self._state)
            for name in filter(chosen.__contains__, stretch.variables()):
                units = "dimensionless" if name == "code" else self._weight_units()
                signal = stretch.signal(name, None, units=units, grid=self._state.grid)
                assert signal is not None
                signal.array_annotate(**{index: self._values(index).copy() for index in INDICES})
                segment.analogsignals.append(signal)
            segments.append(segment)
        if clear and self._tracer:
            self._tracer.clear()
        block = make_block(segments, str(self.label), repr(self))
        block.annotate(projection=str(self.label), **origin(self._state))
        return block

    @atomic
    def write_data(
        self, io: Destination, variables: Variables = "all", clear: bool = False,
        annotations: dict[str, Any] | None = None,
    ) -> None:  # fmt: skip
        """Write the recorded weights to a Neo IO, or to a file as a population's are."""
        if self._tracer is None:
            raise errors.NothingToWriteError(
                f"Projection '{self.label}' records nothing. Call its record() before the run, or "
                "use save() for the present weights."
            )
        block = self.get_data(variables, clear)
        block.annotate(**annotations or {})
        write_block(io, block)

    def save(
        self, attribute_names: Variables, file: Destination, format: str = "list",
        gather: bool = True, with_address: bool = True,
    ) -> None:  # fmt: skip
        """Write attributes to a file; with the defaults, FromFileConnector reads it back.

        With format="array" an absent connection is zero, and several attributes follow each other.
        """
        wanted = names(attribute_names, self.synapse_type.get_parameter_names())
        if wanted == ["connections"]:
            wanted = self.synapse_type.get_parameter_names()
        values = self.get(wanted, format, with_address=with_address)
        if format == "array":
            values = np.vstack([np.where(np.isnan(array), 0.0, array) for array in values])
        elif with_address:
            wanted = ["i", "j", *wanted]
        write_numbers(file, values, {"columns": wanted})
