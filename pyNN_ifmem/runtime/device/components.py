"""What the parts of a device that have state share."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._core import undo
from ..._core.bus import Outbox
from ..._core.engine import Engine
from ..._core.events import InputRing
from ..._util.arrays import Floats, Ints
from ..._util.grid import TimeGrid
from ..._util.saved import Saved, Tree
from ...exceptions import WarnOnce
from ...mapping.configuration import Configuration, Converter
from ...network import Connections, Network
from .ledger import Ledger
from .streams import Streams


class Component:
    """The state of one population or projection, and the core's objects that work on it.

    Those objects can be built again from the state at any time, without changing a bit of the
    result. So a checkpoint holds the state alone.
    """

    def __init__(self, engine: Engine):
        self.engine = engine
        self.began = engine.now
        self.built_from: object = None

    @property
    def is_fresh(self) -> bool:
        """Whether it has yet to take a step. Its state then follows from the network alone."""
        return self.began == self.engine.now

    def restart(self) -> None:
        """Forget the core's objects, since the clock is going back to zero."""
        undo.save(self)
        self.began, self.built_from = 0, None

    def end_run(self) -> None:
        """Take over what the core has changed in the run."""
        pass

    def save(self) -> Tree:
        """Return the state by name, in physical units."""
        return {}

    def restore(self, saved: Saved) -> None:
        """Take a saved state."""
        self.began = -1


def no_membranes(connections: Connections) -> tuple[list[Floats], Ints]:
    raise NotImplementedError("Only the emulator can show v to a synapse.")


@dataclass
class DeviceContext:
    """What sources and synapses need of the device that they are in."""

    network: Network
    grid: TimeGrid
    streams: Streams
    ledger: Ledger
    warn: WarnOnce
    engine: Engine
    ring: InputRing
    slots: Callable[[Connections], Ints]  # where each connection delivers
    outbox: Outbox | None = None  # if there is one, events go there and not into the ring
    converter: Callable[[Configuration, Connections], Converter] = Configuration.converter
    # The address of each connection's v, and the arrays that those lie in.
    membranes: Callable[[Connections], tuple[list[Floats], Ints]] = no_membranes
    loop: int = 0  # the steps that the host needs to answer a neuron's spike
    outbox_takes_hard_wired: bool = False  # whether hard-wired connections go through it too
