"""Functions that build a network: PyNN's procedural interface, and a chip's own wiring."""

from typing import Any, TypeAlias

from pyNN import common
from pyNN.connectors import ArrayConnector, FixedProbabilityConnector
from pyNN.core import deprecated

from . import simulator
from ._core import undo
from ._core.undo import atomic
from .exceptions import ChipResourceError
from .network import SynapseModel
from .populations import Population
from .projections import Projection
from .recording import Destination, Variables
from .runtime.annotations import checked
from .standardmodels.synapses import StaticSynapse

Recordable: TypeAlias = common.IDMixin | common.BasePopulation | common.Assembly

create = atomic(common.build_create(Population))
connect = atomic(common.build_connect(Projection, FixedProbabilityConnector, StaticSynapse))
initialize = common.initialize
set = common.set


@atomic
@deprecated("Population.record()")
def record(
    variables: Variables,
    source: Recordable,
    filename: Destination | None,
    sampling_interval: float | None = None,
    annotations: dict[str, Any] | None = None,
) -> None:
    """Record variables of a cell, a population, a view or an assembly; end() writes the file."""
    cells = source.as_view() if isinstance(source, common.IDMixin) else source
    if annotations:
        undo.save_contents(cells.annotations)
        cells.annotations.update(checked(annotations))  # PyNN's Assembly has no annotate()
    cells.record(variables, filename, sampling_interval)


def record_v(source: Recordable, filename: str) -> None:
    """Record the membrane potential, in mV, for end() to write to a file."""
    record(["v"], source, filename)


def record_gsyn(source: Recordable, filename: str) -> None:
    """Record both synaptic conductances, in µS, for end() to write to a file."""
    record(["gsyn_exc", "gsyn_inh"], source, filename)


@atomic
def soft_winner_take_all(
    cells: Population,
    *,
    first: float,
    further: float,
    to_inhibitory: float,
    from_inhibitory: float,
    own: float = 0.0,
    ring: bool = False,
    chip: int = 0,
) -> list[Projection]:
    """Pin a population to all rows of a chip, and switch on the synapses that are wired there.

    The last four cells inhibit all others, and are excited by them. The arguments are weights:
    of a cell onto itself (`own`), its `first` neighbours, and the second and third (`further`).
    With `ring`, the ends of the excitatory array are neighbours. A weight of 0 gives no projection.
    """
    description = simulator.state.options.chip
    wiring = description.local_wiring
    if wiring is None:
        raise ChipResourceError(
            f"The {description.name} chip has no hard-wired synapses. Use setup(chip='ifslwta'), "
            "or ordinary projections.",
            needed=1,
            available=0,
            resource="hard-wired networks",
        )
    if cells.size != description.rows:
        raise ChipResourceError(
            f"Population '{cells.label}' has {cells.size} cells, and the wiring joins all "
            f"{description.rows} rows of the chip. Give it {description.rows}.",
            needed=cells.size,
            available=description.rows,
            resource="rows",
        )
    cells.pin(chip, range(description.rows))
    weights = own, first, further, to_inhibitory, from_inhibitory
    matrices = wiring.matrices(description.rows, ring)
    projections = []
    for (name, present), weight in zip(matrices.items(), weights, strict=True):
        if weight:
            synapse = StaticSynapse(weight=weight)
            synapse.synapse_model = SynapseModel(circuit=name)
            receptor = "inhibitory" if name == "local_from_inhibitory" else "excitatory"
            projections.append(
                Projection(
                    cells,
                    cells,
                    ArrayConnector(present),
                    synapse_type=synapse,
                    receptor_type=receptor,
                    label=name,
                )
            )
    return projections
