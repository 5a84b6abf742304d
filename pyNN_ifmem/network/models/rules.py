"""The learning rules that the host runs."""

from typing import ClassVar, NamedTuple

import numpy as np
from pyNN.errors import NoModelAvailableError

from ..._core.triplet_circuit import blank_samples, replay
from ..._util.arrays import Floats, as_columns
from ..circuits import triplet_biases
from ..domains import FINITE, OPEN_ENDED, Domain
from ..dynamics import Parameters, Values
from .synapses import SynapseKind

# The parameters of an STDPMechanism that are not its rule's.
AROUND_THE_RULE = ("w_min", "w_max", "mu_plus", "mu_minus", "dendritic_delay_fraction")


class Response(NamedTuple):
    """What one side's spike does in pyx/plasticity/timing.pyx, as fractions of w_max."""

    pair: Values
    triplet: Values
    constant: Values
    pair_tau: Floats  # ms, of the traces that this side's spikes leave
    triplet_tau: Floats


class Timing(SynapseKind):
    """A rule of pairs and triplets of spikes, which the core runs."""

    has_device = True
    is_plastic = True
    has_triplets: ClassVar[bool] = False

    def responses(self, p: Parameters, w_max: Floats) -> tuple[Response, Response]:
        """Return the responses to a postsynaptic and to a presynaptic spike."""
        raise NotImplementedError

    def terms(self, p: Parameters, w_max: Floats) -> tuple[Floats, list[Floats]]:
        """Return the amplitudes by synapse, side and term; and each side's two taus in ms."""
        post, pre = self.responses(p, w_max)
        if not self.has_triplets and (np.any(post.triplet) or np.any(pre.triplet)):
            raise NoModelAvailableError(
                f"The record {type(self).__name__} has a triplet term. Set its has_triplets."
            )
        amplitudes = as_columns(
            post.pair, post.triplet, post.constant, pre.pair, pre.triplet, pre.constant
        )
        taus = [as_columns(side.pair_tau, side.triplet_tau) for side in (post, pre)]
        return amplitudes.reshape(-1, 2, 3), taus

    def largest_steps(self, p: Parameters, w_max: Floats) -> dict[str, float]:
        amplitudes, _ = self.terms(p, w_max)
        steps = {}
        for direction, sign in (("potentiation", 1), ("depression", -1)):
            by_side = np.maximum(sign * amplitudes, 0).sum(axis=2)
            steps[direction] = float((by_side.max(axis=1) * w_max).max())
        return steps


class Pair(Timing):
    """Pair STDP."""

    name = "pair"

    def responses(self, p: Parameters, w_max: Floats) -> tuple[Response, Response]:
        return (
            Response(
                pair=p["A_plus"],
                triplet=0.0,
                constant=0.0,
                pair_tau=p["tau_minus"],
                triplet_tau=p["tau_minus"],
            ),
            Response(
                pair=-p["A_minus"],
                triplet=0.0,
                constant=0.0,
                pair_tau=p["tau_plus"],
                triplet_tau=p["tau_plus"],
            ),
        )


class Triplet(Timing):
    """Triplet STDP (Pfister & Gerstner 2006)."""

    name = "triplet"
    has_triplets = True

    def responses(self, p: Parameters, w_max: Floats) -> tuple[Response, Response]:
        return (
            Response(
                pair=p["A2_plus"],
                triplet=p["A3_plus"],
                constant=0.0,
                pair_tau=p["tau_minus"],
                triplet_tau=p["tau_y"],
            ),
            Response(
                pair=-p["A2_minus"],
                triplet=-p["A3_minus"],
                constant=0.0,
                pair_tau=p["tau_plus"],
                triplet_tau=p["tau_x"],
            ),
        )


class TripletCircuit(SynapseKind):
    """The triplet circuit of Azghadi et al. (2013), whose voltages the core follows."""

    name = "triplet_circuit"
    has_device = True
    is_plastic = True

    def largest_steps(self, p: Parameters, w_max: Floats) -> dict[str, float]:
        # Spikes of both sides in turn, with no time to leak, charge every integrator fully.
        biases = triplet_biases(p)
        turns = np.broadcast_to(np.arange(40, dtype=np.int32), (len(biases), 40))
        times = turns.astype(np.float64)
        changes = replay(blank_samples(len(biases)), biases, times, sides=turns % 2, dt=1e-3)
        return {
            "potentiation": float((changes.max(axis=1) * w_max).max()),
            "depression": float((-changes.min(axis=1) * w_max).max()),
        }


class Vogels(Timing):
    """Vogels et al. (2011): eta is a weight, and rho the target rate in Hz."""

    name = "vogels"

    def responses(self, p: Parameters, w_max: Floats) -> tuple[Response, Response]:
        rate, tau = p["eta"] / w_max, p["tau"]
        depression = -rate * 2 * p["rho"] * tau / 1000
        return (
            Response(pair=rate, triplet=0.0, constant=0.0, pair_tau=tau, triplet_tau=tau),
            Response(pair=rate, triplet=0.0, constant=depression, pair_tau=tau, triplet_tau=tau),
        )


class Transient(SynapseKind):
    """A rule that an image does not hold: it keeps the weights, under a pair rule that is idle."""

    is_plastic = True

    def frozen(self, p: Parameters) -> tuple[SynapseKind, Parameters]:
        idle = {"A_plus": 0.0, "A_minus": 0.0, "tau_plus": 20.0, "tau_minus": 20.0}
        kept = {name: p[name] for name in AROUND_THE_RULE if name in p}
        return Pair(), kept | {name: np.array([value]) for name, value in idle.items()}


class Python(Transient):
    """A user's subclass of PlasticityRule."""

    name = "python"
    has_device = True


class Rewarded(Transient):
    """Pairs make a synapse eligible, and rewards turn that into weight (Izhikevich 2007)."""

    name = "rewarded"
    has_device = True
    domains = {"c_min": Domain("zero or less", lambda x: x <= 0), "c_max": OPEN_ENDED}
    initial_domains = {"c": FINITE, "d": FINITE}
