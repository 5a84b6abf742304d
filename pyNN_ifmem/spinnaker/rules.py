"""sPyNNaker's RecurrentRule, which runs in Python on the host."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyNN_ifmem as ifmem

from .._util.units import plain
from .values import ReadableParameters


def uniform(keys: NDArray, step: int) -> NDArray:
    """Return a number in [0, 1) that depends on each key and the step, and on nothing else.

    It is the output of SplitMix64 (Steele et al. 2014) at that step, seeded with the key.
    """
    bits = keys.astype(np.uint64) + np.uint64((step + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2**53)


class RecurrentRule(ReadableParameters, ifmem.PlasticityRule):
    """Each spike opens a window of random length, and spikes of the other side in it are counted.

    The lengths are exponential, with the means `mean_pre_window` and `mean_post_window` in ms.
    A postsynaptic spike in a presynaptic window counts up, and the reverse counts down. At
    `accumulator_potentiation` the weight gains A_plus, at `accumulator_depression` it loses
    A_minus, and the count starts again. Without `dual_fsm` a synapse has one window at a time,
    which the next spike of either side closes.
    """

    default_parameters = {
        "accumulator_depression": -6.0, "accumulator_potentiation": 6.0,
        "mean_pre_window": 35.0, "mean_post_window": 35.0, "A_plus": 0.01, "A_minus": 0.01,
    }  # fmt: skip
    # For each side: the step of its latest spike, its window in steps, and its random key.
    state = {
        "accumulator": 0.0, "pre_step": -1.0, "pre_window": 0.0, "pre_key": 1.0,
        "post_step": -1.0, "post_window": 0.0, "post_key": 2.0,
    }  # fmt: skip

    def __init__(
        self, accumulator_depression: Any = -6, accumulator_potentiation: Any = 6,
        mean_pre_window: Any = 35.0, mean_post_window: Any = 35.0, dual_fsm: bool = True,
        A_plus: Any = 0.01, A_minus: Any = 0.01,
    ):  # fmt: skip
        pre = plain(mean_pre_window, "ms", "mean_pre_window")
        post = plain(mean_post_window, "ms", "mean_post_window")
        if np.any(np.less(pre, 0)) or np.any(np.less(post, 0)):
            raise ifmem.errors.InvalidParameterValueError(
                f"RecurrentRule has windows of {pre} and {post} ms. Give lengths of zero or more."
            )
        super().__init__(
            accumulator_depression, accumulator_potentiation, pre, post, A_plus, A_minus
        )
        self.dual_fsm = dual_fsm
        self.time_step = ifmem.get_time_step()

    def seed_synapses(self, projection: ifmem.Projection) -> None:
        """Give a new projection's synapses their random keys, from the seed of setup()."""
        state = ifmem.simulator.state
        self.time_step = state.dt
        rng = np.random.default_rng([state.options.rng_seed, len(state.network.projections)])
        for side, cells in (("pre", projection.pre), ("post", projection.post)):
            if self.dual_fsm:  # a cell's synapses share its windows
                indices = projection._values(f"{side}synaptic_index")
                keys = rng.integers(2**53, size=cells.size)[indices]
            else:
                keys = rng.integers(2**53, size=len(projection))
            projection.initialize(**{f"{side}_key": keys.astype(float)})

    def _is_paired(self, s: SimpleNamespace, own: str, other: str) -> NDArray:
        """Note a spike of one side, and return whether it falls into the other side's window."""
        state, step = vars(s), round(s.t / self.time_step)
        since = step - state[f"{other}_step"]
        is_inside = since < state[f"{other}_window"]
        mean = state[f"mean_{own}_window"] / self.time_step
        window = np.floor(-mean * np.log1p(-uniform(state[f"{own}_key"], step)))
        if not self.dual_fsm:
            closes = is_inside | (step - state[f"{own}_step"] < state[f"{own}_window"])
            window = np.where(closes, 0.0, window)
            state[f"{other}_window"] = np.zeros(window.size)
        state[f"{own}_step"], state[f"{own}_window"] = np.full(window.size, float(step)), window
        if self.dual_fsm and own == "pre":  # the one case in which coincident spikes count
            return np.asarray(is_inside)
        return np.asarray(is_inside & (since > 0))

    def on_pre(self, s: SimpleNamespace) -> NDArray:
        is_paired = self._is_paired(s, "pre", "post")
        is_due = is_paired & (s.accumulator - 1 <= s.accumulator_depression)
        s.accumulator = np.where(is_due, 0.0, s.accumulator - is_paired)
        return np.where(is_due, -s.A_minus, 0.0)

    def on_post(self, s: SimpleNamespace) -> NDArray:
        is_paired = self._is_paired(s, "post", "pre")
        is_due = is_paired & (s.accumulator + 1 >= s.accumulator_potentiation)
        s.accumulator = np.where(is_due, 0.0, s.accumulator + is_paired)
        return np.where(is_due, s.A_plus, 0.0)
