"""How near the chip comes to random adaptive cells, and how long their fits take."""

import time
import warnings

import numpy as np

import pyNN_ifmem as sim

N_CELLS, THRESHOLD = 300, -50.0


def draw(rng, n):
    """Return parameters that span the published cells with a >= 0."""
    return {
        "cm": rng.uniform(0.1, 0.3, n),
        "tau_m": rng.uniform(8, 25, n),
        "a": 40 * rng.uniform(0, 1, n) ** 2,
        "b": rng.uniform(0, 0.12, n) * (rng.random(n) > 0.2),
        "tau_w": np.exp(rng.uniform(np.log(30), np.log(600), n)),
        "tau_refrac": rng.choice([0.1, 2, 2.5], n),
        "delta_T": rng.uniform(0.8, 3, n),
        "v_rest": rng.uniform(-72, -58, n),
        "v_reset": rng.uniform(-70, -46, n),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    p = draw(np.random.default_rng(11), N_CELLS)
    sim.setup()
    sim.Population(N_CELLS, sim.EIF_cond_exp_isfa_ista(v_thresh=THRESHOLD, v_spike=0.0, **p))
    began = time.process_time()
    found = sim.placement().translations
    print(f"{time.process_time() - began:.1f} s of CPU time for {len(found)} kinds")
    errors = np.array([[x.error, x.fluctuating.error, x.shunted.error] for x in found])
    ratio, bursts = p["a"] * p["tau_m"] / p["cm"] / 1000, p["v_reset"] > THRESHOLD
    groups = {
        "`a` below g_L": (ratio < 1) & ~bursts,
        "`a` of 1 to 2 g_L": (ratio >= 1) & (ratio < 2) & ~bursts,
        "`a` above 2 g_L": (ratio >= 2) & ~bursts,
        "a reset above `v_thresh`, which makes bursts": bursts,
    }
    print("| cells | constant | fluctuating | shunted |\n|---|---|---|---|")
    for name, at in groups.items():
        print("|", name, *(f"| {share:.0%}" for share in (errors[at] < 0.1).mean(axis=0)), "|")
