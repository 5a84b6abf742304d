"""The list of the workloads, and what their networks share."""

from typing import NamedTuple

from pyNN.random import NumpyRNG, RandomDistribution

WORKLOADS, SETUP = {}, {}
LIF = dict(
    cm=0.25, tau_m=20.0, v_rest=-65.0, v_reset=-65.0, v_thresh=-50.0, tau_refrac=2.0,
    tau_syn_E=5.0, tau_syn_I=5.0,
)  # fmt: skip
CUBA = LIF | dict(cm=0.2, v_rest=-49.0, v_reset=-60.0, tau_refrac=5.0, tau_syn_I=10.0)
COBA = CUBA | dict(v_rest=-60.0, e_rev_E=0.0, e_rev_I=-80.0, i_offset=0.2)


class Counted(NamedTuple):
    """What a loop returns if it reads the spikes itself."""

    spikes: int


def workload(**setup):
    """Lists a function that builds a network, and returns its cells, its ms and what runs it.

    An option of setup() may be a function of the backend.
    """

    def register(function):
        WORKLOADS[function.__name__], SETUP[function.__name__] = function, setup
        return function

    return register


def uniform(low, high, seed=1):
    return RandomDistribution("uniform", (low, high), rng=NumpyRNG(seed))


def stdp(sim, w_max, weight, delay=1.0, dependence="Additive", up=0.01, down=0.0105):
    return sim.STDPMechanism(
        timing_dependence=sim.SpikePairRule(20.0, 20.0, A_plus=up, A_minus=down),
        weight_dependence=getattr(sim, dependence + "WeightDependence")(0.0, w_max),
        dendritic_delay_fraction=1,
        weight=weight,
        delay=delay,
    )
