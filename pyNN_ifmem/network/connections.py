"""Projections as arrays with one element per connection."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util.arrays import Bools, Floats, Ints, aligned_zeros
from .._util.copies import copy_what_can_be
from .._util.derived import Derived
from .._util.grid import TimeGrid
from .._util.saved import Saved, Tree
from .cells import Cells
from .domains import FINITE, require
from .models.synapses import Static, SynapseKind
from .parts import Part, checksum

LONGEST_DELAY = 2**31 - 1  # steps


def aligned_copy(values: Floats) -> Floats:
    """Return a copy that begins where the core's vector loops want it to."""
    result = aligned_zeros(values.size)
    result[:] = values
    return result


@dataclass(frozen=True)
class SynapseModel:
    """A synapse type without its parameters' values: its record, and how it learns."""

    kind: SynapseKind = field(default_factory=Static)
    pairing: str = "all"
    exponents: tuple[float, float] = (0.0, 0.0)  # mu_plus and mu_minus, unless they are parameters
    rounding: str = "accumulate"
    write_back_period: float = 0.0  # ms
    rule: Any = None  # the user's object, for a rule written in Python
    circuit: str = ""  # the role of a chip's circuit that can stand in for the host
    is_frozen: bool = False  # whether it came from an image, and so cannot learn again
    was_plastic: bool = False  # frozen, and its gain bias stays as it was chosen for learning

    @property
    def is_plastic(self) -> bool:
        return self.kind.is_plastic

    @property
    def can_learn(self) -> bool:
        return self.kind.is_plastic and not self.is_frozen


@dataclass(frozen=True, eq=False)
class Connections(Part):
    """One projection, sorted by presynaptic and then by postsynaptic index."""

    label: str
    model: SynapseModel
    receptor: str
    pre_cells: Ints  # the network's number of each cell of the presynaptic group
    post_cells: Ints
    targets: list[tuple[Cells, Ints]]  # each target population, and its places in post_cells
    pre: Ints  # index into pre_cells
    post: Ints
    # As requested, with its sign; where learning starts from.
    weight: Floats = field(default_factory=lambda: np.empty(0))
    delay: Ints = field(default_factory=lambda: np.empty(0, np.int32))  # steps
    parameters: Mapping[str, Floats] = field(default_factory=dict)  # per connection, or one for all
    inhibitory: bool = False
    sign: float = 1.0  # -1 for inhibitory currents
    full_scale: float | None = None  # the user's choice of what the top code means
    rounded_delays: int = 0
    initial: Mapping[str, Floats] = field(default_factory=dict)
    # Magnitudes. It is the one array of a network that a device writes to, as it learns.
    learned: Floats | None = None
    learning: bool = True
    # Whether delays count as on SpiNNaker (see delays.py), and a rule works as it does there.
    spinnaker_timing: bool = False
    # What keeps a projection in its place while it is rewired.
    seat: Ints | None = None  # among its neuron's synapses of the same setting; -1 for any
    room: Ints | None = None  # the synapses that are reserved on each postsynaptic cell
    held_peaks: Floats | None = None  # those for which the scale is chosen, if not the present
    first_wiring: Ints | None = None  # the rows `pre` and `post`, as the script made them
    _is_full_matrix: Derived[bool] = field(default_factory=Derived, init=False, repr=False)

    @property
    def size(self) -> int:
        return self.pre.size

    @property
    def is_full_matrix(self) -> bool:
        """Whether it joins every pair of cells once."""
        if self.size != self.pre_cells.size * self.post_cells.size:
            return False
        return self._is_full_matrix.get(self.wiring_stamp, self._joins_no_pair_twice)

    def _joins_no_pair_twice(self) -> bool:
        return bool(((self.pre[1:] != self.pre[:-1]) | (self.post[1:] != self.post[:-1])).all())

    @property
    def wiring_stamp(self) -> int:
        """The revision at which it was last rewired, or 0."""
        return self.stamps.get("pre", 0)

    def copy(self, counterparts: Mapping[Cells, Cells]) -> "Connections":
        """Return a copy that ends on the counterparts of its targets."""
        model = self.model
        if model.rule is not None:
            model = replace(model, rule=copy_what_can_be(model.rule))
        targets = [(counterparts[cells], at) for cells, at in self.targets]
        return replace(self, model=model, targets=targets)

    def selection(self, kept: Bools) -> dict[str, Any]:
        """Return the fields that change if only the connections marked in `kept` remain."""

        def select(values: Mapping[str, Floats]) -> dict[str, Floats]:
            return {name: x[kept] if x.size == self.size else x for name, x in values.items()}

        fields = {name: getattr(self, name)[kept] for name in ("pre", "post", "weight", "delay")}
        fields["parameters"] = select(self.parameters)
        fields["initial"] = select(self.initial)
        fields |= dict.fromkeys(("seat", "room", "held_peaks", "first_wiring"))
        fields["rounded_delays"] = min(self.rounded_delays, int(kept.sum()))
        if self.learned is not None:
            fields["learned"] = aligned_copy(self.learned[kept]) if kept.any() else None
        return fields

    def magnitudes(self) -> Floats:
        """Return the present weights at full precision, positive for inhibition too."""
        if self.learned is not None:
            return self.learned
        return self.weight if self.sign > 0 else -self.weight

    def starting_magnitudes(self) -> Floats:
        """Return what the chip is given for the present weights."""
        if not self.model.kind.is_bistable or not self.size:
            return self.magnitudes()
        return self.model.kind.delivered(self.parameters, self.magnitudes(), *self.bounds())

    def peaks(self) -> Floats:
        """Return the most that one spike of each connection can deliver."""
        greatest = self.bounds()[1] if self.model.is_plastic else self.magnitudes()
        return self.model.kind.peaks(self.parameters, greatest)

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest magnitude of a plastic weight."""
        a, b = self.parameters["w_min"], self.parameters["w_max"]
        if self.sign < 0:  # scripts give inhibitory bounds with either sign
            flip = np.where((a < 0) | (b < 0), -1.0, 1.0)
            a, b = flip * a, flip * b
        return np.minimum(a, b), np.maximum(a, b)

    def biases(self) -> Mapping[str, Floats]:
        """Return the parameters that a circuit takes from its chip's shared biases."""
        return self.parameters if self.model.circuit else {}

    def local_targets(self) -> list[tuple[Cells, Ints, Ints]]:
        """Return each target population, its places in post_cells, and those cells' indices."""
        return [(cells, at, self.post_cells[at] - cells.first) for cells, at in self.targets]

    def check(self, changed: Mapping[str, Floats]) -> None:
        """Raise an error unless these parameters are valid beside the others."""
        owner, kind = f"Projection '{self.label}'", self.model.kind
        users = getattr(self.model.rule, "default_parameters", {})
        kind.check_each(owner, {name: x for name, x in changed.items() if name not in users})
        for name in changed.keys() & users.keys():
            require(owner, name, changed[name], domain=FINITE)
        kind.check_together(owner, {**self.parameters, **changed})

    def check_initial(self, values: Mapping[str, Floats]) -> None:
        """Raise an error unless these initial values are valid."""
        for name, array in values.items():
            if domain := self.model.kind.initial_domains.get(name):
                require(f"Projection '{self.label}'", f"the initial {name}", array, domain=domain)

    def frozen(self) -> "Connections":
        """Return a copy that starts from what has been learned, and learns no more."""
        if not self.model.is_plastic:
            return self
        kind, parameters = self.model.kind.frozen(self.parameters)
        return replace(
            self,
            model=SynapseModel(kind, circuit=self.model.circuit, is_frozen=True, was_plastic=True),
            parameters=parameters,
            weight=self.sign * self.magnitudes(),
            initial={},
            learning=False,
        )

    def as_made(self) -> tuple[Ints, Ints]:
        """Return `pre` and `post` as they were before any rewiring."""
        if self.first_wiring is None:
            return self.pre, self.post
        return self.first_wiring[0], self.first_wiring[1]

    def structure(self) -> str:
        pre, post = self.as_made()
        m, wiring = self.model, checksum(self.pre_cells[pre], self.post_cells[post])
        rule = m.pairing, m.exponents, m.rounding, m.write_back_period, self.full_scale
        return (
            f"{pre.size} {m.kind.name} connections onto {self.receptor}, wiring {wiring}, {rule}, "
            f"{sorted([*self.parameters, *getattr(m.rule, 'state', ())])}"
        )

    def save(self, grid: TimeGrid) -> Tree:
        tree = {
            "weight": self.weight,
            "delay": grid.ms(self.delay),
            "parameter": dict(self.parameters),
            "initial": dict(self.initial),
            **{n: getattr(self, n) for n in ("inhibitory", "sign", "learning", "rounded_delays")},
        }
        kept = {name: getattr(self, name) for name in ("learned", "seat", "room", "held_peaks")}
        tree |= {name: values for name, values in kept.items() if values is not None}
        if self.spinnaker_timing:
            tree["spinnaker_timing"] = True
        if self.first_wiring is not None:
            tree["rewired"] = {"pre": self.pre, "post": self.post}
        return tree

    def _read_wiring(self, saved: Saved) -> dict[str, Any]:
        """Return the fields that rewiring changes. A file without them has the script's wiring."""
        pre, post = self.as_made()
        fields: dict[str, Any] = {}
        if rewired := saved / "rewired":
            fields["first_wiring"] = np.stack([pre, post])
            pre = rewired.ints("pre", below=self.pre_cells.size)
            post = rewired.ints("post", pre.size, below=self.post_cells.size)
            rewired.require(np.diff(pre * self.post_cells.size + post) >= 0, "pre")
        elif self.first_wiring is not None:
            fields["first_wiring"] = None
        if fields:
            fields |= {"pre": pre.astype(self.pre.dtype), "post": post.astype(self.post.dtype)}
            fields["learned"] = None
        fields |= dict.fromkeys(("seat", "room", "held_peaks"))
        if "seat" in saved:
            fields["seat"] = saved.ints("seat", pre.size, least=-1, below=2**31)
        if "room" in saved:
            fields["room"] = saved.ints("room", self.post_cells.size, below=2**31)
            counts = np.bincount(post, minlength=self.post_cells.size)
            saved.require(counts <= fields["room"], "room")
        if "held_peaks" in saved:
            fields["held_peaks"] = saved.floats("held_peaks", least=0.0)
            saved.require(np.isfinite(fields["held_peaks"]), "held_peaks")
        return fields

    def read(self, saved: Saved, grid: TimeGrid) -> dict[str, Any]:
        wiring = self._read_wiring(saved)
        size = wiring.get("pre", self.pre).size
        delay = saved.steps("delay", grid, size, earliest=1)
        saved.require(delay <= LONGEST_DELAY, "delay")
        values, initial = saved / "parameter", saved / "initial"
        fields: dict[str, Any] = wiring | {
            "weight": saved.floats("weight", size),
            "delay": delay.astype(np.int32),
            "parameters": {name: values.floats(name, size, 1) for name in self.parameters},
            "initial": {name: initial.floats(name, size, 1) for name in initial},
            "inhibitory": bool(saved.bools("inhibitory", ())),
            "sign": float(saved.floats("sign", ())),
            "learning": bool(saved.bools("learning", ())),
            "spinnaker_timing": "spinnaker_timing" in saved,
            "rounded_delays": int(saved.ints("rounded_delays", ())),
        }
        if size and self.model.is_plastic:
            fields["learned"] = saved.floats("learned", size)
            saved.require(np.isfinite(fields["learned"]), "learned")
        saved.require(np.isfinite(fields["weight"]), "weight")
        saved.require(abs(fields["sign"]) == 1, "sign")
        replace(self, parameters=fields["parameters"]).check(fields["parameters"])
        self.check_initial(fields["initial"])
        return fields
