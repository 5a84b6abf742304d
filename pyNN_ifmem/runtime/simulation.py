"""A network, its placement and the device that runs it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._core import undo
from .._core.undo import atomic
from .._util.arrays import Array, Floats, Ints
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from ..exceptions import WarnOnce
from ..fidelity import SWITCHES, Fidelity
from ..mapping.configuration import Mapper
from ..mapping.corrections import Calibration
from ..network import Cells, Connections, Network
from .device import Device, Sampling
from .emulator import Emulator
from .options import Options, whole_number

if TYPE_CHECKING:
    from .board.contact import Contact


class Simulation:
    """Places a network on chips and runs it. Any number of simulations can exist side by side.

    It takes the network over, so give it a copy of one that another simulation runs. Simulations
    that take turns on one board share its `contact`, which has measured the board's clocks.
    """

    def __init__(
        self,
        options: Options,
        network: Network | None = None,
        *,
        warn: WarnOnce | None = None,
        contact: "Contact | None" = None,
    ):
        self.options = options
        self.dt = options.timestep
        self.grid = TimeGrid(self.dt)
        self.warn = warn or WarnOnce()
        self.network = network or Network()
        self.mapper = Mapper(
            self.network,
            options.chip,
            most_chips=options.chips,
            fidelity=options.fidelity,
            die=options.die,
        )
        self.mapper.use(options.calibration)
        self.calibrations: dict[int, Calibration] = {}  # of the dies that it has been on before
        self.contact = contact
        self.device = self._new_device()

    def _new_device(self) -> Device:
        options = self.options
        if options.device is None:
            return Emulator(
                self.network,
                self.grid,
                options.fidelity,
                seed=options.rng_seed,
                warn=self.warn,
                on_grid=options.on_grid,
                threads=min(options.threads, os.cpu_count() or 1),
                fast_paths=options.fast_paths,
            )
        # Few scripts use a board, and the others need not wait for these imports.
        from .board.contact import Contact
        from .board.host import Host

        if self.contact is None:
            self.contact = Contact(options.device, options.chip, self.warn)
        return Host(
            self.network,
            self.grid,
            self.contact,
            seed=options.rng_seed,
            fast_paths=options.fast_paths,
        )

    def replace_device(self) -> None:
        """Go on with a new device, which is at time zero and has drawn no random number yet."""
        undo.setattr(self, "device", self._new_device())

    @property
    def now(self) -> int:
        """The present step."""
        return self.device.now

    @property
    def t(self) -> float:
        """The present time in ms."""
        return self.device.now / self.grid.per_ms

    def provenance(self) -> dict[str, str | int]:
        """Return the settings that tell its results from those of the same network elsewhere."""
        options, fidelity = self.options, self.options.fidelity
        sizes = [
            f"{name}={value:g}"
            for name, value in vars(fidelity).items()
            if name not in SWITCHES and value != getattr(Fidelity, name)
        ]
        return {
            "chip": options.chip.name,
            "fidelity": "board" if options.device else ", ".join([str(fidelity), *sizes]),
            "die": options.die,
            "calibrated": "no" if self.mapper.calibration is None else "yes",
            "rng_seed": options.rng_seed,
        }

    def limit_chips(self, chips: int) -> None:
        """Use at most so many chips from now on."""
        undo.setattr(self, "options", replace(self.options, chips=chips))
        self.mapper.limit_chips(chips)

    def run_to(
        self,
        stop: int,
        logged: Array | None = None,
        *,
        samplings: Sequence[Sampling] = (),
        on_end: Callable[[list[Sampling]], None] | None = None,
    ) -> None:
        """Within an atomic call, take up all changes of the network and advance to step `stop`.

        `logged` marks the cells whose spikes device.take_spikes() is to give. `on_end` gets the
        samples that were taken, even if the run is interrupted.
        """
        if logged is None:
            logged = np.zeros(self.network.n_cells, np.uint8)
        self.device.load(self.mapper.configuration())
        self.device.begin_run(stop, list(samplings), logged)

        def end() -> None:
            taken = self.device.end_run()
            if on_end:
                on_end(taken)

        undo.irreversibly(self.device.advance, end)

    @atomic
    def run_until(self, time: float, logged: Array | None = None) -> tuple[Ints, Floats]:
        """Advance to a time in ms, and return the numbers and times of the logged cells' spikes."""
        self.run_to(int(self.grid.nearest(time)), logged)
        return self.device.take_spikes()

    def restart(self, *, keep_weights: bool = False) -> None:
        """Go back to time zero and the initial values. Random sources give fresh spikes."""
        if not keep_weights:
            self.network.forget_learning()
        for cells in self.network.populations:
            if cells.preset:
                self.network.change(cells, preset={})
        self.device.restart()

    def move_to_die(self, die: int) -> None:
        """After a restart, go on as a new simulation of this network on that die would."""
        die = whole_number("die", die, 0)
        if self.options.device:
            raise ValueError(
                f"A board has the dies that it has, so it cannot change to die {die}. Leave `die` "
                "out, or use device=None."
            )
        if die != self.options.die:
            undo.save_contents(self.calibrations)
            if self.mapper.calibration:
                self.calibrations[self.options.die] = self.mapper.calibration
            calibration = self.calibrations.pop(die, None)
            undo.setattr(self, "options", replace(self.options, die=die, calibration=calibration))
            self.mapper.use_die(die, calibration)
        self.device.streams.start_over()

    def spike_counts(self) -> Ints:
        """Return how often each cell has fired since the latest restart, logged or not."""
        return self.device.ledger.spikes[:-1]

    def present(
        self, part: Cells | Connections, variable: str, default: Floats | float = np.nan
    ) -> Floats:
        """Return a state variable as the next run would find it.

        `default` is its initial value if the part has none of its own.
        """
        found = self.device.present(part, variable, self.mapper.configuration())
        starting = part.starting if isinstance(part, Cells) else part.initial
        initial = np.broadcast_to(starting.get(variable, default), part.size)
        if found is None:
            return initial.astype(float)
        edited = self.network.edits.get(part, {}).get(f"initial {variable}")
        return found if edited is None else np.where(edited, initial, found)

    def weights(self, connections: Connections, view: str, at: slice = slice(None)) -> Array:
        """Return the present "weight", "requested_weight" or "code" of these connections."""
        if view == "requested_weight":
            magnitudes = connections.magnitudes()
        else:
            magnitudes = self.device.written_weights(connections)
        return self.mapper.configuration().weight_view(connections, view, magnitudes[at], at=at)

    def save(self) -> Tree:
        """Return all that can change, as a tree of arrays."""
        return self.network.save(self.grid) | {
            "state": self.device.save(),
            "count": self.device.ledger.save(),
            "stream": self.device.streams.save(),
        }

    def restore(self, saved: Saved) -> None:
        """Take over what save() returned for a network of the same structure."""
        self.network.restore(saved, self.grid)
        self.replace_device()
        self.device.streams.restore(saved / "stream")
        self.device.restore(saved / "state")
        self.device.ledger.restore(saved / "count", self.t)
