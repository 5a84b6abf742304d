"""Structural plasticity with sPyNNaker's arguments and limits, and its recording "rewiring"."""

import math
from dataclasses import replace
from typing import Any

import neo
import numpy as np

import pyNN_ifmem as ifmem

from .notices import warn_user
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
        """Round f_rew to whole attempts in a step, or to whole steps between attempts.

        Changes take effect every millisecond, unless a period is given.
        """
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
        if self.rewiring.period is None:  # SpiNNaker's usual step, or the nearest to it
            steps = max(round(step_rate / 1000), 1)
            self.rewiring = replace(self.rewiring, period=steps * ifmem.get_time_step())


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

    def record(self, variables: Any, to_file: Any = None, *arguments: Any, **options: Any) -> None:
        """Record variables. "rewiring" is recorded for the whole population."""
        has_rewiring = variables is not None and "rewiring" in listed(variables)
        if has_rewiring:
            others = [name for name in listed(variables) if name != "rewiring"]
            super().record(others, None, *arguments, **options)
            self._base._write_at_end(variables, to_file)
        else:
            super().record(variables, to_file, *arguments, **options)
        if has_rewiring or variables is None:
            self.recorder.state.record_rewiring(self.recorder.cells.first, is_on=has_rewiring)

    def get_data(
        self, variables: Any = "all", gather: bool = True, clear: bool = False, *arguments: Any,
        **options: Any,
    ) -> neo.Block:  # fmt: skip
        """Return the recordings. Synaptic currents are `gsyn_exc` and `gsyn_inh`, positive nA."""
        block = super().get_data(variables, gather, clear, *arguments, **options)
        if {"rewiring", "all"} & set(listed(variables)):
            add_rewiring(self, block, clear=clear)
        return block


def add_rewiring(group: Any, block: neo.Block, *, clear: bool) -> None:
    """Give each segment its formations and then its eliminations, if they are recorded."""
    state = group.recorder.state
    rows = state.recorded_rewiring(group.recorder.cells.first, clear=clear)
    if rows is None:
        return
    number, step, pre, post, is_formed = rows.T
    is_own = np.isin(post, group._indices)
    for segment in block.segments:
        is_wanted = is_own & (number == int(segment.name.removeprefix("segment")))
        for kind, formed in (("formation", 1), ("elimination", 0)):
            at = np.flatnonzero(is_wanted & (is_formed == formed))
            at = at[np.lexsort((post[at], pre[at], step[at]))]
            labels = np.array([f"{pre[i]}_{post[i]}_{kind}" for i in at], str)
            times, name = state.grid.ms(step[at]), f"rewiring_{kind[:4]}"
            segment.events.append(neo.Event(times, labels, units="ms", name=name))
