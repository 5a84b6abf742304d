"""What the chip makes of the published firing patterns. It prints the manual's tables."""

import warnings

import pyNN_ifmem as sim

# Naud et al. (2008), Fig. 4, as corrected by Müller (2017): C in pF, g_L in nS, E_L in mV, a in nS,
# tau_w in ms, b in pA, V_r in mV and the step in pA. V_T is -50 mV and Delta_T 2 mV in all.
NAUD = {
    "tonic spiking": (200, 10, -70, 2, 30, 0, -58, 500),
    "adaptation": (200, 12, -70, 2, 300, 60, -58, 500),
    "initial burst": (130, 18, -58, 4, 150, 120, -50, 400),
    "regular bursting": (200, 10, -58, 2, 120, 100, -46, 210),
    "delayed accelerating": (200, 12, -70, -10, 300, 0, -58, 300),
    "delayed regular bursting": (100, 10, -65, -10, 90, 30, -47, 110),
    "transient spiking": (100, 10, -65, 10, 90, 100, -47, 180),
    "irregular spiking": (100, 12, -60, -11, 130, 30, -48, 160),
}
# Izhikevich (2004), Fig. 1: a, b, c and d. Panels that share their parameters share a row. Those
# of G, L and R have another equation than PyNN's.
IZHIKEVICH = {
    "tonic spiking, spike latency": (0.02, 0.2, -65, 6),
    "phasic spiking": (0.02, 0.25, -65, 6),
    "tonic bursting": (0.02, 0.2, -50, 2),
    "phasic bursting": (0.02, 0.25, -55, 0.05),
    "mixed mode": (0.02, 0.2, -55, 4),
    "spike frequency adaptation": (0.01, 0.2, -65, 8),
    "class 2 excitability": (0.2, 0.26, -65, 0),
    "subthreshold oscillations": (0.05, 0.26, -60, 0),
    "resonator": (0.1, 0.26, -60, -1),
    "rebound spike, threshold variability": (0.03, 0.25, -60, 4),
    "rebound burst": (0.03, 0.25, -52, 0),
    "bistability": (0.1, 0.26, -60, 0),
    "depolarising after-potential": (1.0, 0.2, -60, -21),
    "inhibition-induced spiking": (-0.02, -1, -60, 8),
    "inhibition-induced bursting": (-0.026, -1, -45, -2),
}


def naud(name):
    """Return that pattern's cell type, with its step as i_offset."""
    c, leak, rest, a, tau_w, b, reset, step = NAUD[name]
    return sim.EIF_cond_exp_isfa_ista(
        cm=c / 1000, tau_m=c / leak, v_rest=rest, v_thresh=-50.0, delta_T=2.0, v_spike=0.0, a=a,
        tau_w=tau_w, b=b / 1000, v_reset=reset, tau_refrac=0.1, i_offset=step / 1000,
    )  # fmt: skip


def izhikevich(name):
    return sim.Izhikevich(**dict(zip("abcd", IZHIKEVICH[name], strict=True)))


def row(name, celltype):
    """Return a table's row: the errors under both kinds of current, and what is lost."""
    sim.setup(fidelity="chip")
    sim.Population(1, celltype)
    if not sim.placement().translations:
        return f"| {name} | no fit | | |"
    (found,) = sim.placement().translations
    lost = ", ".join(found.lost)
    return f"| {name} | {found.error:.0%} | {found.fluctuating.error:.0%} | {lost} |"


def rows():
    return [row(name, make(name)) for names, make in CELLS for name in names]


CELLS = ((NAUD, naud), (IZHIKEVICH, izhikevich))

if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    print(*rows(), sep="\n")
