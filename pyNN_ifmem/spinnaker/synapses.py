"""Synapses and learning rules, with sPyNNaker's arguments."""

from copy import copy, deepcopy
from typing import Any

import numpy as np

import pyNN_ifmem as ifmem

from .._util.units import WEIGHT_UNITS, plain, plain_values
from .notices import NotOfferedError
from .rules import RecurrentRule
from .values import ReadableParameters, of_distance


class StaticSynapse(ReadableParameters, ifmem.StaticSynapse):
    """A fixed synapse. Its weight and delay may be text in the distance d, such as "exp(-d)"."""

    def __init__(self, weight: Any = 0.0, delay: Any = None, pad_to_length: object = None):
        super().__init__(weight=of_distance(weight), delay=of_distance(delay))


class Neuromodulation(ReadableParameters, ifmem.RewardSynapse):
    """Rewards or punishes, by its projection's receptor_type, "reward" or "punishment".

    All pair STDP onto its targets then waits for rewards, and keeps its weights from `w_min` to
    `w_max`. The bounds of the STDP itself hold for the eligibility, as on SpiNNaker.
    """

    def __init__(
        self, weight: Any = 0.0, tau_c: float = 1000.0, tau_d: float = 200.0, w_min: float = 0.0,
        w_max: float = 1.0,
    ):  # fmt: skip
        super().__init__(weight=weight)
        self.tau_c, self.tau_d = tau_c, tau_d
        noted: set[str] = set()
        self._weight_units = noted
        self.w_min = plain(w_min, WEIGHT_UNITS, "w_min", on_unit=noted.add)
        self.w_max = plain(w_max, WEIGHT_UNITS, "w_max", on_unit=noted.add)


class SpikePairRule(ReadableParameters, ifmem.SpikePairRule):
    __doc__ = ifmem.SpikePairRule.__doc__


class SpikeNearestPairRule(SpikePairRule):
    """Nearest pairs; only the first postsynaptic spike after a presynaptic one potentiates."""

    def __init__(
        self, tau_plus: Any = 20.0, tau_minus: Any = 20.0, A_plus: Any = 0.01, A_minus: Any = 0.01
    ):
        super().__init__(tau_plus, tau_minus, A_plus=A_plus, A_minus=A_minus, pairing="first")


class PfisterSpikeTriplet(ReadableParameters, ifmem.SpikeTripletRule):
    """All-to-all triplets. The triplet amplitudes are given to WeightDependenceAdditiveTriplet."""

    def __init__(
        self,
        tau_plus: Any,
        tau_minus: Any,
        tau_x: Any,
        tau_y: Any,
        A_plus: Any = 0.01,
        A_minus: Any = 0.01,
    ):
        super().__init__(
            tau_plus,
            tau_minus,
            tau_x,
            tau_y=tau_y,
            A2_plus=A_plus,
            A3_plus=0.0,
            A2_minus=A_minus,
            A3_minus=0.0,
            pairing="all",
        )
        self.A_plus, self.A_minus = A_plus, A_minus


class Vogels2011Rule(ReadableParameters, ifmem.Vogels2011Rule):
    """A pair adds A_plus exp(-|dt| / tau), and each presynaptic spike takes A_plus alpha."""

    def __init__(self, alpha: Any, tau: Any = 20.0, A_plus: Any = 0.01, A_minus: Any = 0.01):
        alpha, tau = plain(alpha, "dimensionless", "alpha"), plain(tau, "ms", "tau")
        super().__init__(tau=tau, eta=A_plus, rho=1000 * np.divide(alpha, 2 * np.asarray(tau)))
        self.alpha, self.A_plus, self.A_minus = alpha, A_plus, A_minus


class Bounds(ReadableParameters):
    """A weight dependence that also takes the rule's amplitudes, as older scripts give them."""

    def __init__(self, w_min: Any = 0.0, w_max: Any = 1.0, A_plus: Any = None, A_minus: Any = None):
        super().__init__(w_min=w_min, w_max=w_max)  # type: ignore[call-arg]
        given = {"A_plus": A_plus, "A_minus": A_minus}
        self.amplitudes = {
            name: plain(x, "dimensionless", name) for name, x in given.items() if x is not None
        }


class AdditiveWeightDependence(Bounds, ifmem.AdditiveWeightDependence):
    """A pair changes the weight by A_plus or A_minus themselves, whatever w_max is."""


class MultiplicativeWeightDependence(Bounds, ifmem.MultiplicativeWeightDependence):
    """A pair changes the weight by A_plus (w_max - w), or by A_minus (w - w_min)."""


class WeightDependenceAdditiveTriplet(ReadableParameters, ifmem.AdditiveWeightDependence):
    """For PfisterSpikeTriplet. All four amplitudes are fractions of w_max, as on SpiNNaker."""

    def __init__(
        self, w_min: Any = 0.0, w_max: Any = 1.0, A3_plus: Any = 0.01, A3_minus: Any = 0.01
    ):
        super().__init__(w_min=w_min, w_max=w_max)
        self.amplitudes = plain_values({"A3_plus": A3_plus, "A3_minus": A3_minus}, {})
        self.A3_plus, self.A3_minus = A3_plus, A3_minus


class STDPMechanism(ifmem.STDPMechanism):
    """Without `backprop_delay`, the rule sees the spikes of both sides equally late."""

    def __init__(
        self, timing_dependence: Any, weight_dependence: Any, voltage_dependence: None = None,
        dendritic_delay_fraction: float = 1.0, weight: Any = 0.0, delay: Any = None,
        pad_to_length: object = None, backprop_delay: bool = True, **options: Any,
    ):  # fmt: skip
        rule = timing_dependence
        amplitudes = getattr(weight_dependence, "amplitudes", {})
        is_additive = isinstance(weight_dependence, AdditiveWeightDependence)
        is_triplet = isinstance(weight_dependence, WeightDependenceAdditiveTriplet)
        if is_triplet != isinstance(rule, PfisterSpikeTriplet):
            raise NotOfferedError(
                "Use PfisterSpikeTriplet and WeightDependenceAdditiveTriplet together."
            )
        if isinstance(rule, Vogels2011Rule):
            if not is_additive:
                raise NotOfferedError("Use Vogels2011Rule with AdditiveWeightDependence.")
            amplitudes = {"eta": amplitudes["A_plus"]} if "A_plus" in amplitudes else {}
        if amplitudes:
            rule = copy(rule)
            rule.parameter_space = deepcopy(rule.parameter_space)
            rule.parameter_space.update(**amplitudes)
        self.has_absolute_steps = is_additive and isinstance(
            rule, ifmem.SpikePairRule | RecurrentRule
        )
        self.backprop_delay = backprop_delay
        fraction = dendritic_delay_fraction if backprop_delay else 0.5
        super().__init__(
            rule,
            weight_dependence,
            voltage_dependence,
            dendritic_delay_fraction=fraction,
            weight=of_distance(weight),
            delay=of_distance(delay),
            **options,
        )
