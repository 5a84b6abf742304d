"""Structural plasticity with sPyNNaker's arguments and limits, and its recording "rewiring"."""

import math
from dataclasses import replace
from typing import Any

import neo
import numpy as np

import pyNN_ifmem as ifmem

from .._core import undo
from ..exceptions import warn_user
from ..projections.structural import EVENT_COLUMNS
from .recordings import DialectRecording, listed
from .synapses import STDPMechanism

DistanceDependentFormation = ifmem.DistanceDependentFormation
LastNeuronSelection = ifmem.LastNeuronSelection
RandomByWeightElimination = ifmem.RandomByWeightElimination
RandomSelection = ifmem.RandomSelection


class MachineLimits:
    """What SpiNNaker's cores and clock impose on a mechanism."""

    rewiring: Any
    cells_per_core: int | None = 256  # sPyNNaker's default

    def _use_rules(self, *rules: Any, **given: Any) -> None:
        """Round f_rew to whole attempts in a step, or to whole steps between attempts."""
        super()._use_rules(*rules, **given)  # type: ignore[misc]
        asked, step_rate = self.rewiring.f_rew, 1000 / ifmem.get_time_step()  # Hz
        if asked > step_rate:
            rate = step_rate * math.floor(asked / step_rate + 1e-9)
        else:
            rate = step_rate / math.floor(step_rate / asked + 1e-9) if asked else 0.0
        if not math.isclose(rate, asked):
            warn_user(
                f"f_rew is {asked:g} Hz, which comes to {rate:g} Hz in whole steps, as on "
                f"SpiNNaker. Use a multiple or a whole fraction of {step_rate:g} Hz."
            )
            self.rewiring = replace(self.rewiring, f_rew=rate)


class StructuralMechanismStatic(MachineLimits, ifmem.StructuralMechanismStatic):
    """Synapses of fixed weight that come and go."""


class StructuralMechanismSTDP(MachineLimits, ifmem.StructuralMechanismSTDP, STDPMechanism):
    """Synapses that come and go, and learn as under the dialect's STDPMechanism."""

    def __init__(
        self, partner_selection: Any, formation: Any, elimination: Any, timing_dependence: Any,
        weight_dependence: Any, voltage_dependence: None = None,
        dendritic_delay_fraction: float = 1.0, f_rew: float = 1e4, initial_weight: float = 0.0,
        initial_delay: Any = 1.0, s_max: int = 32, with_replacement: bool = True,
        seed: int | None = None, weight: Any = 0.0, delay: Any = None,
        backprop_delay: bool = True, **options: Any,
    ):  # fmt: skip
        super().__init__(
            partner_selection, formation, elimination, timing_dependence=timing_dependence,
            weight_dependence=weight_dependence, voltage_dependence=voltage_dependence,
            dendritic_delay_fraction=dendritic_delay_fraction, f_rew=f_rew,
            initial_weight=initial_weight, initial_delay=initial_delay, s_max=s_max,
            with_replacement=with_replacement, seed=seed, weight=weight, delay=delay,
            backprop_delay=backprop_delay, **options,
        )  # fmt: skip


class RewiringRecording(DialectRecording):
    """The dialect's recordings, and the synapses that come and go on a group's cells."""

    @undo.atomic
    def record(self, variables: Any, *arguments: Any, **options: Any) -> None:
        """Record variables, among which may be "rewiring"."""
        names = None if variables is None else listed(variables)
        record_rewiring(self, names)
        others = None if names is None else [name for name in names if name != "rewiring"]
        super().record(others, *arguments, **options)

    @undo.atomic
    def get_data(
        self, variables: Any = "all", gather: bool = True, clear: bool = False, *arguments: Any,
        **options: Any,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings. Synaptic currents are `gsyn_exc` and `gsyn_inh`, positive nA."""
        block = super().get_data(variables, gather, clear, *arguments, **options)
        add_rewiring(self, block, listed(variables), clear=clear)
        return block


def events_of(group: Any) -> tuple[Any, str]:
    """Return the simulation of a population or view, and the name of its events there."""
    whole = getattr(group, "grandparent", group)
    return whole.recorder.state, str(int(whole.all_cells[0]))


def record_rewiring(group: Any, names: list[str] | None) -> None:
    """Record the whole population's rewiring if it is among the names. None ends that."""
    state, key = events_of(group)
    events = dict(state.rewiring_events)
    if names is None:
        events.pop(key, None)
    elif "rewiring" in names:
        events.setdefault(key, [np.empty(0, np.int64)])
    undo.setattr(state, "rewiring_events", events)


def add_rewiring(group: Any, block: neo.Block, names: list[str], *, clear: bool) -> None:
    """Give each segment its formations and then its eliminations, if the names ask for them."""
    state, key = events_of(group)
    if key not in state.rewiring_events:
        return
    rows = np.concatenate(state.rewiring_events[key])
    if clear:
        undo.setattr(state, "rewiring_events", state.rewiring_events | {key: [rows[:0]]})
    if not {"rewiring", "all"} & set(names):
        return
    number, step, pre, post, is_formed = rows.reshape(-1, len(EVENT_COLUMNS)).T
    is_own = np.isin(post + int(key), group.all_cells.astype(np.int64))
    for segment in block.segments:
        is_wanted = is_own & (number == int(segment.name.removeprefix("segment")))
        for kind, formed in (("formation", 1), ("elimination", 0)):
            at = np.flatnonzero(is_wanted & (is_formed == formed))
            at = at[np.lexsort((post[at], pre[at], step[at]))]
            labels = np.array([f"{pre[i]}_{post[i]}_{kind}" for i in at], str)
            times, name = state.grid.ms(step[at]), f"rewiring_{kind[:4]}"
            segment.events.append(neo.Event(times, labels, units="ms", name=name))
