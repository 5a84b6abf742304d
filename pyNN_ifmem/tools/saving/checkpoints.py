"""Checkpoints: all that can change in a simulation, to be loaded into the same network."""

from os import PathLike

import numpy as np

from ... import simulator
from ..._core.undo import atomic
from ..._util.saved import Saved, flatten, unflatten
from ...chips.coding import traits
from ...exceptions import FileFormatError
from ...formats.archives import blaming, read_archive, write_archive
from ...simulator import State
from . import old_checkpoints
from .old_biases import BIAS_REVISION, warn_of_new_biases
from .settings import Header, describe_calibration, describe_setup, read_calibration

KIND, VERSION = "checkpoint", 2


def structure(state: State) -> Header:
    """Return what cannot be changed once it is made, and so must be the same at loading."""
    network = state.network
    found = describe_setup(state)
    found |= found.pop("fidelity")
    if not isinstance(found["chip"], str):
        found["chip"] = state.options.chip.name
        found |= {f"the chip's {name}": x for name, x in traits(state.options.chip).items()}
    found |= {f"{kind}/{i}": part.structure() for (kind, i), part in network.named_parts().items()}
    for i, cells in enumerate(network.populations):
        found[f"the type of population/{i}"] = cells.model.name
    for i, connections in enumerate(network.projections):
        found[f"the circuit of projection/{i}"] = connections.model.circuit
    return found


def require_same(path: object, saved: Header, present: Header) -> None:
    """Raise a FileFormatError at the first difference between the two structures."""
    for name in {**saved, **present}:
        if saved.get(name) != present.get(name):
            raise FileFormatError(
                f"{path} is from another simulation: there {name} is {saved.get(name, 'absent')}, "
                f"and here it is {present.get(name, 'absent')}. Build the same network, with the "
                "same setup() and seeds, before you load it."
            )


def require_allowed_delays(path: object, state: State) -> None:
    """Raise a FileFormatError if a loaded delay lies outside the range that setup() allows."""
    least, most = state.options.min_delay or 0, state.options.max_delay or np.inf
    for c in state.network.projections:
        if not c.size:
            continue
        for delay in state.grid.ms([c.delay.min(), c.delay.max()]):
            if not least - state.dt <= delay <= most + state.dt:
                raise FileFormatError(
                    f"{path} gives projection '{c.label}' a delay of {delay:g} ms, and setup() "
                    f"allows from {least:g} to {most:g} ms. Widen min_delay or max_delay."
                )


@atomic
def save_checkpoint(path: str | PathLike[str]) -> None:
    """Save the simulation: parameters, state, spikes under way, random streams and recordings."""
    state = simulator.state
    header, tree = describe_calibration(state)
    arrays = flatten(tree | state.save())
    header |= {"structure": structure(state), "bias_revision": BIAS_REVISION}
    write_archive(path, KIND, VERSION, header=header, arrays=arrays)


@atomic
def load_checkpoint(path: str | PathLike[str]) -> None:
    """Go on from a checkpoint, bit for bit. First build the same network, and call record().

    If the file is refused, the simulation stays as it is.
    """
    state = simulator.state
    header, arrays = read_archive(path, KIND, VERSION)
    with blaming(path, KIND):
        tree = unflatten(arrays)
        present = structure(state)
        if header["version"] == 1:
            header["structure"] = old_checkpoints.structure(header, present, state)
        # Files from before there were outliers do not name them.
        require_same(path, {"outliers": 0.0} | header["structure"], present)
        state.mapper.use(read_calibration(header, Saved(tree)))
        if header["version"] == 1:
            tree = old_checkpoints.migrate(header, tree, state)
        if lack := state.recordings.lacks(Saved(tree) / "recording"):
            raise FileFormatError(
                f"{path} is from a simulation that records {lack}, and this one does not. Call "
                "record() as that one did, before you load it."
            )
        state.restore(Saved(tree))
        require_allowed_delays(path, state)
        remedy = "The run goes on from the saved state, but not bit for bit. Save it again."
        warn_of_new_biases(path, header, state, remedy=remedy)
