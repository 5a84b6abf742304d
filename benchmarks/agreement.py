"""How far rates at "chip" lie from those at "ideal", which are NEST's, under the same input."""

import warnings

import numpy as np

import pyNN_ifmem as sim

SEEDS, DURATION = range(10), 3000.0
SOMA = {"cm": 0.25, "tau_refrac": 2.0}


def network(seed, celltype, drive, excitation=0.0, inhibition=0.0, w_max=None):
    """400 cells, a fifth of them inhibitory, with a tenth of all possible connections."""
    rng, cells = sim.NumpyRNG(seed), sim.Population(400, celltype)
    inputs = sim.Population(400, sim.SpikeSourcePoisson(rate=20.0))

    def connect(pre, synapse, receptor="excitatory"):
        connector = sim.FixedProbabilityConnector(0.1, rng=rng)
        sim.Projection(pre, cells, connector, synapse, receptor_type=receptor)

    connect(inputs, sim.StaticSynapse(weight=drive, delay=1.0))
    if w_max:
        rule, bounds = (
            sim.SpikePairRule(A_plus=1e-3, A_minus=1e-3),
            sim.AdditiveWeightDependence(0, w_max),
        )
        connect(cells[:320], sim.STDPMechanism(rule, bounds, weight=excitation, delay=1.5))
    elif excitation:
        connect(cells[:320], sim.StaticSynapse(weight=excitation, delay=1.5))
    if inhibition:
        connect(cells[320:], sim.StaticSynapse(weight=inhibition, delay=1.5), "inhibitory")
    return cells


def alpha(tau_inhibition):
    return sim.IF_curr_alpha(tau_syn_E=2.0, tau_syn_I=tau_inhibition, **SOMA)


def cortical(**adaptation):
    """A cell of Destexhe (2009)."""
    return sim.EIF_cond_exp_isfa_ista(
        cm=0.2, tau_m=20.0, v_rest=-60.0, v_reset=-60.0, v_thresh=-50.0, v_spike=0.0, delta_T=2.5,
        tau_w=600.0, tau_refrac=2.5, tau_syn_I=10.0, **adaptation,
    )  # fmt: skip


CASES = {
    "feed-forward": (sim.IF_curr_exp(**SOMA), 0.06),
    "balanced": (sim.IF_curr_exp(**SOMA), 0.075, 0.05, -0.3),
    "conductances": (sim.IF_cond_exp(**SOMA), 0.0012, 0.001, 0.02),
    "adaptive": (sim.EIF_cond_exp_isfa_ista(), 0.0035, 0.002, 0.02),
    "adaptive, near rheobase": (sim.EIF_cond_exp_isfa_ista(), 0.002),
    "regular spiking": (cortical(a=1.0, b=0.04), 0.0025, 0.002, 0.02),
    "low-threshold spiking": (cortical(a=20.0, b=0.0), 0.0025, 0.002, 0.02),
    "thalamocortical": (cortical(a=40.0, b=0.0), 0.004, 0.002, 0.02),
    "Izhikevich, regular spiking": (sim.Izhikevich(d=8.0), 6.0, 2.0, -6.0),
    "alpha, balanced": (alpha(2.0), 0.07, 0.05, -0.3),
    "alpha, single spikes decide": (alpha(1.0), 0.04, 0.5, -6.0),
    "plastic, between two codes": (sim.IF_curr_exp(**SOMA), 0.035, 0.1, -0.35, 0.2),
    "the same, coupled more strongly": (sim.IF_curr_exp(**SOMA), 0.035, 0.14, -0.5, 0.28),
}


def rate(fidelity, seed, case):
    sim.setup(fidelity=fidelity, rng_seed=seed)
    size = network(seed, *case).size
    sim.run(DURATION)
    return sim.run_report().n_spikes / size * 1000 / DURATION


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    for name, case in CASES.items():
        ideal, chip = (np.array([rate(f, s, case) for s in SEEDS]) for f in ("ideal", "chip"))
        errors = chip / ideal - 1
        print(f"{name}: {ideal.mean():.1f} Hz; {errors.min():+.1%} to {errors.max():+.1%}")
