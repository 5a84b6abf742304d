"""Learning rules. They run on the host, against the chip's weights."""

from copy import deepcopy
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyNN import errors
from pyNN.parameters import LazyArray
from pyNN.standardmodels import STDPTimingDependence, build_translations, synapses

from .. import simulator
from .._util.arrays import Floats
from .._util.units import SYNAPSE_UNITS, WEIGHT_UNITS, milliseconds, plain
from ..exceptions import require_choice
from ..network import SynapseModel
from ..network.domains import require
from ..network.models import rules
from ..network.models.synapses import SynapseKind
from ..runtime.device.rules import total_changes
from .base import Model, SynapseType

PAIRINGS = ("all", "nearest", "adjacent", "first")
ROUNDINGS = ("accumulate", "stochastic", "plain")


def single_value(lazy: LazyArray) -> float:
    """Return the number that a homogeneous lazy array stands for."""
    shaped = deepcopy(lazy)
    shaped.shape = (1,)
    return float(shaped.evaluate(simplify=True))


class MechanismPart(Model):
    """The base of an STDPMechanism's timing rule and weight dependence."""

    units = SYNAPSE_UNITS
    possible_models = {"host"}

    def __init__(self, *values: Any, **parameters: Any):
        """Take the parameters by name, or by position in the order of `default_parameters`."""
        names = list(self.default_parameters)
        if len(values) > len(names) or parameters.keys() & set(names[: len(values)]):
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(names)} once.")
        super().__init__(**dict(zip(names, values, strict=False)), **parameters)


class WeightDependence(MechanismPart):
    """How a change depends on the weight's distance from its bounds."""

    exponents = (0.0, 0.0)  # stand in for mu_plus and mu_minus, where those are no parameters


class AdditiveWeightDependence(WeightDependence, synapses.AdditiveWeightDependence):
    pass


class MultiplicativeWeightDependence(WeightDependence, synapses.MultiplicativeWeightDependence):
    exponents = (1.0, 1.0)


class AdditivePotentiationMultiplicativeDepression(
    WeightDependence, synapses.AdditivePotentiationMultiplicativeDepression
):
    exponents = (0.0, 1.0)


class GutigWeightDependence(WeightDependence, synapses.GutigWeightDependence):
    pass


class TimingRule(MechanismPart):
    """A rule of spike times. `kind` is its record."""

    kind: SynapseKind
    pairing = "all"

    def _single_values(self, caller: str = "weight_change()") -> dict[str, Floats]:
        """Return each parameter as an array of one value; raise if it differs by synapse."""
        values = {}
        for name, lazy in self.parameter_space.items():
            if not lazy.is_homogeneous:
                raise errors.InvalidParameterValueError(
                    f"{caller} is for one synapse, so {name} must be a single number."
                )
            values[name] = np.array([single_value(lazy)], float)
        return values

    def weight_change(self, pre_times: ArrayLike, post_times: ArrayLike) -> float:
        """Return the total additive change, as a fraction of w_max and without bounds.

        The times, in ms, are those at which the synapse sees the spikes. The code is that of a run.
        """
        pre, post = plain(pre_times, "ms", "pre_times"), plain(post_times, "ms", "post_times")
        return float(self._weight_changes([(pre, post)])[0])

    def _weight_changes(self, trains: list[tuple[ArrayLike, ArrayLike]]) -> Floats:
        """Return weight_change() for each pair of a presynaptic and a postsynaptic train."""
        values = self._single_values()
        self.kind.check_each(type(self).__name__, values)
        assert isinstance(self.kind, rules.Timing)
        return total_changes(self.kind, self.pairing, values, trains=trains)


class SpikePairRule(TimingRule, synapses.SpikePairRule):
    """Pair STDP: a pair with dt = t_post - t_pre changes the weight, as a fraction of w_max, by
    A_plus exp(-dt / tau_plus) if dt > 0 and by -A_minus exp(dt / tau_minus) if dt < 0.

    pairing="all" counts every pair. "nearest" pairs each spike with the latest spike of the other
    side, and "adjacent" does so only if no spike of its own side came in between. "first" is
    "adjacent" at a postsynaptic spike, and "nearest" at a presynaptic one.
    """

    kind = rules.Pair()

    def __init__(
        self, tau_plus: Any = 20.0, tau_minus: Any = 20.0, A_plus: Any = 0.01, A_minus: Any = 0.01,
        pairing: str = "all",
    ):  # fmt: skip
        require_choice("pairing", pairing, PAIRINGS)
        self.pairing = pairing
        super().__init__(tau_plus, tau_minus, A_plus, A_minus)


class SpikeTripletRule(TimingRule, STDPTimingDependence):
    """Triplet STDP (Pfister & Gerstner 2006). As a fraction of w_max,

        a postsynaptic spike adds   r1 (A2_plus + A3_plus o2)
        a presynaptic spike takes   o1 (A2_minus + A3_minus r2)

    r1 and r2 are traces of earlier presynaptic spikes that decay with tau_plus and tau_x; o1 and
    o2 are those of postsynaptic spikes, with tau_minus and tau_y. `pairing` is as in
    SpikePairRule. The defaults are that paper's minimal nearest-spike fit to visual cortex.
    """

    kind = rules.Triplet()
    default_parameters = {
        "tau_plus": 16.8, "tau_minus": 33.7, "tau_x": 101.0, "tau_y": 40.0,
        "A2_plus": 0.0, "A3_plus": 0.05, "A2_minus": 0.008, "A3_minus": 0.0,
    }  # fmt: skip

    def __init__(
        self, tau_plus: Any = 16.8, tau_minus: Any = 33.7, tau_x: Any = 101.0, tau_y: Any = 40.0,
        A2_plus: Any = 0.0, A3_plus: Any = 0.05, A2_minus: Any = 0.008, A3_minus: Any = 0.0,
        pairing: str = "nearest",
    ):  # fmt: skip
        require_choice("pairing", pairing, PAIRINGS)
        self.pairing = pairing
        super().__init__(tau_plus, tau_minus, tau_x, tau_y, A2_plus, A3_plus, A2_minus, A3_minus)


class Vogels2011Rule(TimingRule, synapses.Vogels2011Rule):
    """Inhibitory plasticity that drives a neuron to the rate `rho`, in Hz (Vogels et al. 2011).

    A pair adds eta exp(-|dt| / tau) in either order, and each presynaptic spike takes
    2 eta rho tau. Since `eta` is a weight, weight_change() is for w_max = 1.
    """

    kind = rules.Vogels()


class RewardModulatedRule(TimingRule, STDPTimingDependence):
    """Pair STDP that waits for a reward (Izhikevich 2007).

    What SpikePairRule would add to the weight goes to the synapse's eligibility c, which decays
    with `tau_c` ms and is held between `c_min` and `c_max`. A projection with a RewardSynapse adds
    to its modulator d, which decays with `tau_d` ms. The weight follows dw/dt = w_max c d.
    """

    kind = rules.Rewarded()
    default_parameters = {
        "tau_plus": 20.0, "tau_minus": 20.0, "A_plus": 0.01, "A_minus": 0.01,
        "tau_c": 1000.0, "tau_d": 200.0, "c_min": -np.inf, "c_max": np.inf,
    }  # fmt: skip
    state = {"c": 0.0, "d": 0.0}

    def __init__(self, *values: Any, pairing: str = "all", **parameters: Any):
        require_choice("pairing", pairing, PAIRINGS)
        self.pairing = pairing
        super().__init__(*values, **parameters)

    def _weight_changes(self, trains: list[tuple[ArrayLike, ArrayLike]]) -> Floats:
        raise TypeError(
            "Without rewards a RewardModulatedRule changes nothing. SpikePairRule's "
            "weight_change() gives what the pairs add to the eligibility."
        )


class PlasticityRule(TimingRule, STDPTimingDependence):
    """The base class of a learning rule written in Python.

    A subclass declares `default_parameters` and the per-synapse `state` with its initial values,
    and defines on_pre and on_post. They are called with the synapses that one spike reaches:

        s.t        the time in ms
        s.elapsed  ms since each synapse last saw a spike, of either side
        s.w        each weight, as a fraction of w_max
        s.<name>   each parameter, and each state variable, which may be changed or replaced

    They return each weight's change as a fraction of w_max, or None. Weight dependence, bounds
    and rounding then apply as for any rule. This one weakens a synapse at each spike that it
    carries, and strengthens it at each spike of its target:

        class Drift(sim.PlasticityRule):
            default_parameters = dict(rate=0.01)

            def on_pre(self, s):
                return -s.rate * s.w

            def on_post(self, s):
                return s.rate * (1 - s.w)
    """

    kind = rules.Python()
    default_parameters: dict[str, float] = {}
    state: dict[str, float] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        reserved = {"t", "elapsed", "w", "weight", "delay", "w_min", "w_max", "mu_plus", "mu_minus"}
        names = [*cls.default_parameters, *cls.state]
        for name in names:
            if name in reserved or names.count(name) > 1:
                raise TypeError(f"{cls.__name__} cannot use the name {name!r}, which is taken.")

    def on_pre(self, s: SimpleNamespace) -> ArrayLike | None:
        """Return the changes at a presynaptic spike, as fractions of w_max, or None."""
        return None

    def on_post(self, s: SimpleNamespace) -> ArrayLike | None:
        """Return the changes at a postsynaptic spike, as fractions of w_max, or None."""
        return None

    def weight_change(self, pre_times: ArrayLike, post_times: ArrayLike, w: float = 0.5) -> float:
        """Return the total additive change of a weight from `w`, both as fractions of w_max."""
        pre, post = plain(pre_times, "ms", "pre_times"), plain(post_times, "ms", "post_times")
        spikes = [(t, False) for t in np.ravel(post)] + [(t, True) for t in np.ravel(pre)]
        state = {name: np.full(1, value, float) for name, value in self.state.items()}
        s = SimpleNamespace(t=0.0, **{k: v[0] for k, v in self._single_values().items()}, **state)
        total = 0.0
        for time, is_pre in sorted(spikes):
            s.elapsed = np.array([time - s.t])
            s.t = time
            s.w = np.array([w + total])
            change = self.on_pre(s) if is_pre else self.on_post(s)
            if change is not None:
                total += float(np.sum(change))
            for name in state:
                setattr(s, name, np.array(getattr(s, name), float, ndmin=1))
        return total

    def _weight_changes(self, trains: list[tuple[ArrayLike, ArrayLike]]) -> Floats:
        return np.array([self.weight_change(*pair) for pair in trains])


class STDPMechanism(SynapseType, synapses.STDPMechanism):
    """A timing rule and a weight dependence; see PyNN's STDPMechanism. In addition:

    rounding           "accumulate": the host learns at full precision, and the chip gets the
                       nearest code. "stochastic" and "plain": there are only the codes, and each
                       change is rounded at random, or to the nearest code.
    write_back_period  ms between the host's updates of the chip's codes; 0 is at every event
    """

    base_translations = build_translations(
        *((name, name) for name in ("weight", "delay", "dendritic_delay_fraction"))
    )

    def __init__(
        self,
        timing_dependence: TimingRule | None = None,
        weight_dependence: WeightDependence | None = None,
        voltage_dependence: None = None,
        dendritic_delay_fraction: float = 1.0,
        weight: Any = 0.0,
        delay: Any = None,
        *,
        rounding: str = "accumulate",
        write_back_period: float = 0.0,
    ):
        if not isinstance(timing_dependence, TimingRule) or not isinstance(
            weight_dependence, WeightDependence
        ):
            raise errors.InvalidModelError(
                "STDPMechanism needs a timing_dependence and a weight_dependence from pyNN_ifmem, "
                "such as SpikePairRule() and AdditiveWeightDependence()."
            )
        if voltage_dependence is not None:
            raise errors.NoModelAvailableError("PyNN defines no voltage_dependence. Leave it out.")
        require_choice("rounding", rounding, ROUNDINGS)
        if rounding != "accumulate" and isinstance(timing_dependence, RewardModulatedRule):
            raise errors.InvalidParameterValueError(
                f"A RewardModulatedRule moves weights continuously, so it has no steps for "
                f"rounding={rounding!r}. Use 'accumulate'."
            )
        fraction = float(
            plain(dendritic_delay_fraction, "dimensionless", "dendritic_delay_fraction")
        )
        require("STDPMechanism", "dendritic_delay_fraction", np.array([fraction]))
        period = milliseconds(write_back_period, "write_back_period")
        if period < 0 or not simulator.state.grid.is_on(period):
            raise errors.InvalidParameterValueError(
                f"write_back_period is {period:g} ms, and must be zero or a positive multiple of "
                f"the time step, {simulator.state.dt:g} ms."
            )
        synapses.STDPMechanism.__init__(
            self, timing_dependence, weight_dependence, dendritic_delay_fraction=fraction
        )
        # PyNN's own `delay or ...` fails for an array, and takes a delay of zero for none given.
        self._weight_units = set()
        self.weight = plain(weight, WEIGHT_UNITS, "weight", on_unit=self._weight_units.add)
        self.delay = self._get_minimum_delay() if delay is None else plain(delay, "ms", "delay")
        self._default_delay = self.delay if delay is None else None
        is_python = isinstance(timing_dependence, PlasticityRule)
        self.default_initial_values = getattr(timing_dependence, "state", {})
        self.synapse_model = SynapseModel(
            kind=timing_dependence.kind,
            pairing=timing_dependence.pairing,
            exponents=weight_dependence.exponents,
            rounding=rounding,
            write_back_period=period,
            rule=timing_dependence if is_python else None,
        )

    def _build_translations(self) -> None:
        """Give this instance its own table; PyNN's adds every rule's names to a shared one."""
        self.translations = (
            self.base_translations
            | self.timing_dependence.translations
            | self.weight_dependence.translations
        )

    def get_schema(self) -> dict[str, type]:
        return dict.fromkeys(self.get_parameter_names(), float)
