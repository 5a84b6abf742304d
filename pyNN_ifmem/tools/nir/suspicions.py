"""Warnings for a graph that was imported without `source`, and seems to need other arguments."""

import numpy as np
from scipy import sparse

from ... import simulator
from ...populations import Population
from .conventions import NO_LEAK, TimeBase
from .frameworks import SNNTORCH_DT
from .nodes import NeuronNode


def likely_source(node: NeuronNode, time_base: TimeBase) -> str | None:
    """Return the arguments that a node's numbers suggest, if they betray an exporter."""
    r, dt = node.value("r"), time_base.dt
    is_plain = bool((r == 1).all())
    if not node.leaks:
        return "source='norse' or 'sinabs'" if is_plain and dt and dt != 1 else None
    if time_base.time_unit != "s":
        return None
    tau, w_in = node.time(node.tau_field), node.value("w_in", 1.0)
    if np.allclose(r, tau / SNNTORCH_DT, rtol=1e-4) and (
        not node.has_currents or np.allclose(w_in, node.time("tau_syn") / SNNTORCH_DT, rtol=1e-4)
    ):
        return "source='snntorch'"
    if is_plain and np.median(tau) >= 1:
        return "source='sinabs'"
    if not dt:
        return None
    if np.allclose(r, tau / dt * np.exp(-dt / tau), rtol=1e-5) and (w_in == 1).all():
        return "source='rockpool'"
    if is_plain and (np.median(tau) < dt or (node.has_currents and (w_in == 1).all())):
        return "source='norse'"
    return None


def warn_of_exporter(node: NeuronNode, time_base: TimeBase) -> None:
    """Warn if a node's numbers are those that a framework writes."""
    if source := likely_source(node, time_base):
        simulator.state.warn(
            "source",
            f"The NIR node '{node.name}' has the numbers of a framework's exporter. NIR's own "
            f"equations give other spikes than that framework, or none. Give {source}.",
            UserWarning,
        )


def warn_of_silence(cells: Population, weights: list[sparse.csr_array], interval: float) -> None:
    """Warn if no cell would fire even with a spike at each excitatory input every `interval` ms."""
    p = cells._cells.parameters
    total = sum(np.asarray(matrix.maximum(0).sum(axis=1)).ravel() for matrix in weights)
    if not np.any(total) or not np.isfinite(p["v_thresh"]).all():
        return
    jump = total * p["tau_syn_E"] / p["cm"] if "tau_syn_E" in p else total
    rest = p["v_rest"] + p["i_offset"] * p["tau_m"] / p["cm"]
    highest = rest + jump / -np.expm1(-interval / p["tau_m"])
    if (highest < p["v_thresh"]).all():
        simulator.state.warn(
            (cells.label, "silent"),
            f"The NIR node '{cells.label}' stays silent even if all its excitatory inputs fire "
            f"every {interval:g} ms. Give the framework that wrote it as source, or check dt.",
            UserWarning,
        )


def warn_of_time_base(cells: Population, weights: sparse.csr_array, time_base: TimeBase) -> None:
    """Warn of the two usual mistakes, which change a result a thousandfold or more."""
    p, state = cells._cells.parameters, simulator.state
    tau = np.median(p["tau_m"]) / time_base.slowdown
    if (p["tau_m"] < NO_LEAK).all() and not 0.01 < tau < 900:
        state.warn(
            "time unit",
            f"The NIR node '{cells.label}' has a time constant of {tau:g} ms. Check that the "
            f"graph's times are in {time_base.time_unit}, or give another time_unit.",
            UserWarning,
        )
    elif not time_base.dt and weights.nnz:
        share = p["tau_syn_E"] / p["cm"] if "tau_syn_E" in p else 1.0
        kicks = abs(weights).max(axis=1).toarray().ravel() * share / (p["v_thresh"] - p["v_reset"])
        if np.median(kicks) > 30:
            state.warn(
                "dt",
                f"One spike takes the neurons of the NIR node '{cells.label}' "
                f"{np.median(kicks):.0f} times past threshold. If the graph was trained in steps, "
                "give that step as dt.",
                UserWarning,
            )
