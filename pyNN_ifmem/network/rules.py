"""The compiled timing rules as terms of the one formula in pyx/timing.pyx."""

from .._util.arrays import Floats, as_columns
from .circuits import triplet_circuit


def timing_terms(kind: str, p: dict[str, Floats], w_max: Floats) -> tuple[Floats, list[Floats]]:
    """Amplitudes by synapse, side and term; and each side's two time constants in ms."""
    terms: list[Floats | float]
    if kind == "triplet_circuit":
        kind, p = "triplet", triplet_circuit(p)
    if kind == "vogels":
        # Vogels et al. (2011): eta is a weight, and rho the target rate in Hz.
        rate = p["eta"] / w_max
        terms = [rate, 0.0, 0.0, rate, 0.0, -rate * 2 * p["rho"] * p["tau"] / 1000]
        post = pre = [p["tau"], p["tau"]]
    elif kind == "triplet":
        terms = [p["A2_plus"], p["A3_plus"], 0.0, -p["A2_minus"], -p["A3_minus"], 0.0]
        post, pre = [p["tau_minus"], p["tau_y"]], [p["tau_plus"], p["tau_x"]]
    else:
        terms = [p["A_plus"], 0.0, 0.0, -p["A_minus"], 0.0, 0.0]
        post, pre = [p["tau_minus"]] * 2, [p["tau_plus"]] * 2
    return as_columns(*terms).reshape(-1, 2, 3), [as_columns(*post), as_columns(*pre)]
