"""What each framework computes for the nodes that it exports.

All of them take steps, in which a neuron does this with its input x:

    i[t] = alpha i[t - 1] + x[t]
    v[t] = beta v[t - 1] + (1 - beta) v_leak + gain i[t]

The conventions are those of snnTorch 1.0, Norse 1.1, Sinabs 3.1 and Rockpool 3.1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...exceptions import require_choice
from .conventions import refusal
from .nodes import NeuronNode

SNNTORCH_DT = 1e-4  # s; its exporter and its importer know no other
NORSE_FACTOR = 1e-3  # by which Norse 1.1 multiplies a time constant, unless told otherwise


class Recurrence(NamedTuple):
    """The coefficients of the equations above, for each cell. Without currents, alpha is 0."""

    alpha: Floats
    beta: Floats
    gain: Floats


def read_snntorch(node: NeuronNode, dt: float) -> Recurrence:
    """Invert tau = dt / (1 - beta), r = tau / dt and w_in = tau_syn / dt."""
    r = node.unchecked("r")
    if not node.leaks:
        return Recurrence(np.zeros(r.size), np.ones(r.size), node.value("r"))

    def decay_and_gain(field: str, factor: str) -> tuple[Floats, Floats]:
        tau, scale = node.unchecked(field), node.unchecked(factor)
        if np.isnan(tau + scale).any() or not tau.all():
            raise refusal(node.name, f"has a {field} or {factor} that is 0 or NaN. Mend it.")
        # It exports with its own dt, whatever a step stood for in training.
        own = SNNTORCH_DT if np.allclose(scale * SNNTORCH_DT, tau, rtol=1e-4, atol=0) else dt
        gain = np.divide(scale * own, tau, out=np.ones(r.size), where=np.isfinite(tau))
        return np.clip(1 - own / tau, 0.0, 1.0), gain  # it clamps learned decays in this way

    beta, gain = decay_and_gain(node.tau_field, "r")
    if not node.has_currents:
        return Recurrence(np.zeros(r.size), beta, gain)
    alpha, input_gain = decay_and_gain("tau_syn", "w_in")
    return Recurrence(alpha, beta, gain * input_gain)


def read_norse(node: NeuronNode, dt: float) -> Recurrence:
    """Take Euler steps. A LIFCell, exported with w_in = 1, adds the whole weight to its current."""
    r = node.value("r")
    if not node.leaks:
        return Recurrence(np.zeros(r.size), np.ones(r.size), r)
    # No network runs with a time constant below its step, so such a one was multiplied.
    is_multiplied = np.median(node.time(node.tau_field)) < 0.999 * dt
    factor = NORSE_FACTOR if is_multiplied else 1.0

    def share(field: str) -> Floats:
        shares = dt * factor / node.time(field)
        if shares.max() > 1.001:
            raise refusal(
                node.name,
                f"has a {field} of {1 / shares.max():.3g} steps, which Norse cannot integrate. "
                "Check dt and time_unit.",
            )
        return np.minimum(shares, 1.0)

    leak = share(node.tau_field)
    if not node.has_currents:
        return Recurrence(np.zeros(r.size), 1 - leak, r * leak)
    decay, w_in = share("tau_syn"), node.value("w_in", 1.0)
    input_gain = 1.0 if (w_in == 1).all() else w_in * decay
    return Recurrence(1 - decay, 1 - leak, r * leak * input_gain)


def read_sinabs(node: NeuronNode, dt: float) -> Recurrence:
    """Count time constants in steps. A LIF normalises its input, and an ExpLeak does not."""
    r = node.value("r")
    if node.has_currents:
        raise refusal(node.name, f"is a {node.kind}, which Sinabs does not write. Check source.")
    if not node.leaks:
        return Recurrence(np.zeros(r.size), np.ones(r.size), r)
    leak = -np.expm1(-1 / node.time("tau"))
    return Recurrence(np.zeros(r.size), 1 - leak, r * leak if node.fires else r)


def read_rockpool(node: NeuronNode, dt: float) -> Recurrence:
    """Decay exponentially. A current decays once before it reaches v, and r only encodes dt."""
    r = node.value("r")
    if not node.leaks:
        return Recurrence(np.zeros(r.size), np.ones(r.size), r)
    tau = node.time(node.tau_field)
    beta = np.exp(-dt / tau)
    if not (np.allclose(r, tau * beta / dt, rtol=0.01) or np.allclose(r, tau / dt - 1, rtol=0.01)):
        raise refusal(
            node.name,
            f"has an r that Rockpool writes for a dt of about {np.median(tau / (1 + r)):.2g} s, "
            f"not {dt:g} s. Give that dt.",
        )
    if node.has_currents:
        alpha = np.exp(-dt / node.time("tau_syn"))
        return Recurrence(alpha, beta, alpha)
    return Recurrence(np.zeros(r.size), beta, np.ones(r.size) if node.fires else beta)


@dataclass(frozen=True)
class Framework:
    """A framework's defaults. `read` takes a node, and dt in s."""

    name: str
    read: Callable[[NeuronNode, float], Recurrence]
    dt: float  # s
    reset: str
    reset_delay: bool = False
    multiple_spikes: bool = False  # those frameworks also fire at the threshold, not only above


FRAMEWORKS = {
    "snntorch": Framework("snnTorch", read_snntorch, SNNTORCH_DT, "subtract", reset_delay=True),
    "norse": Framework("Norse", read_norse, 1e-3, "zero"),
    "sinabs": Framework("Sinabs", read_sinabs, 1e-3, "subtract", multiple_spikes=True),
    "rockpool": Framework("Rockpool", read_rockpool, 1e-3, "subtract", multiple_spikes=True),
}


def framework_named(argument: str, name: str, time_unit: str) -> Framework:
    """Return the framework that the user has given as this argument."""
    require_choice(argument, name, FRAMEWORKS)
    if time_unit != "s":
        raise ValueError(f"The frameworks' times are in s, not {time_unit}. Leave time_unit out.")
    return FRAMEWORKS[name]
