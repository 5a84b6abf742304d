"""A node of neurons as a population. A voltage of 1 is 1 mV, and the resistance is 1 MOhm."""

from typing import NamedTuple

import numpy as np

from ... import simulator
from ..._util.arrays import Floats
from ...network.propagators import second_order
from ...populations import Population
from ...standardmodels import stepped_cells
from ...standardmodels.cells import IF_curr_delta, IF_curr_exp
from .conventions import NO_LEAK, STRICTLY, TimeBase
from .frameworks import Framework
from .nodes import NeuronNode

FASTEST_DECAY = 1e-6  # in a step; it stands for 0, which no time constant gives
SINGLE_PRECISION = 1e-6  # of the threshold; a framework's numbers are no more exact
# Room below rest, as a share of the way from reset to threshold. It gives a pedestal of 31%, and
# mapping/margins.py has cells fire at rest from 50%.
MOST_ROOM = 0.3
STEPPED_TYPES = {  # by the reset, and by whether there are currents
    ("zero", False): stepped_cells.Stepped_curr_delta,
    ("zero", True): stepped_cells.Stepped_curr_exp,
    ("subtract", False): stepped_cells.Subtracting_curr_delta,
    ("subtract", True): stepped_cells.Subtracting_curr_exp,
}


class Neurons(NamedTuple):
    """What a node's population is made from."""

    celltype: type
    parameters: dict[str, Floats | float]
    unit_weight: Floats  # each cell's weight for an input of 1
    isyn: Floats | None = None  # nA at the start; it lets the bias rise with the synapse


def continuous_neurons(node: NeuronNode, bias: Floats, time_base: TimeBase) -> Neurons:
    """Return the neurons that follow NIR's own equations."""
    r = node.value("r")
    tau: Floats
    cm: Floats
    if node.leaks:  # tau v' = v_leak - v + r I
        tau = cm = node.time(node.tau_field) * time_base.ms
        current = r * node.value("w_in", 1.0)
        unit_weight = r * time_base.jump(tau)
    else:  # v' = r I
        tau, cm = np.full(r.size, NO_LEAK), np.ones(r.size)
        current = r / time_base.ms
        unit_weight = current * time_base.area
    threshold, reset = node.levels()
    parameters: dict[str, Floats | float] = dict(
        cm=cm, tau_m=tau, v_rest=node.value("v_leak"), v_reset=reset,
        v_thresh=threshold + STRICTLY * (threshold - reset), i_offset=current * bias,
        tau_refrac=node.value("tau_refrac") * time_base.ms,
    )  # fmt: skip
    if not node.has_currents:
        return Neurons(IF_curr_delta, parameters, unit_weight)
    tau_syn = node.time("tau_syn") * time_base.ms
    parameters |= dict(tau_syn_E=tau_syn, tau_syn_I=tau_syn)
    isyn = node.value("i_initial") - current * bias
    return Neurons(IF_curr_exp, parameters, current * time_base.area / tau_syn, isyn=isyn)


def time_constant(decay: Floats, step: float) -> Floats:
    """Return the time constant, in ms, that leaves this share after a step."""
    return step / np.maximum(-np.log(np.maximum(decay, FASTEST_DECAY)), step / NO_LEAK)


def stepped_neurons(
    node: NeuronNode, bias: Floats, time_base: TimeBase, *, framework: Framework,
    first_tick: float, is_recurrent: bool,
) -> Neurons:  # fmt: skip
    """Return the neurons that follow a framework's steps."""
    assert time_base.dt
    step = time_base.area
    alpha, beta, gain = framework.read(node, time_base.dt)
    tau = time_constant(beta, step)
    cm = np.where(tau < 0.99 * NO_LEAK, tau, 1.0)
    offset = gain * bias * cm / tau / -np.expm1(-step / tau)  # nA that add the bias in each step
    threshold, reset = node.levels()
    margin = -SINGLE_PRECISION if framework.multiple_spikes else SINGLE_PRECISION
    # Except in Leaky, snnTorch's late reset to zero also wipes out the next step's input.
    loses_a_step = (
        framework.reset == "zero" and framework.reset_delay and (node.has_currents or is_recurrent)
    )
    parameters: dict[str, Floats | float] = dict(
        cm=cm, tau_m=tau, v_rest=node.value("v_leak"), v_reset=reset, i_offset=offset,
        v_thresh=reset + (1 + margin) * (threshold - reset),
        tau_refrac=step if loses_a_step else 0.0, step=step, first_tick=first_tick,
        reset_delay=float(framework.reset_delay), multiple_spikes=float(framework.multiple_spikes),
    )  # fmt: skip
    celltype = STEPPED_TYPES[framework.reset, node.has_currents]
    if not node.has_currents:
        return Neurons(celltype, parameters, gain)
    tau_syn = time_constant(alpha, step)
    lost = -np.expm1(-step / tau_syn)  # 1 - alpha
    unit_weight = gain * cm / second_order(1 / tau, 1 / tau_syn, step)
    parameters |= dict(tau_syn_E=tau_syn, tau_syn_I=tau_syn, i_offset=offset / lost)
    return Neurons(celltype, parameters, unit_weight, isyn=-unit_weight * bias * (1 - lost) / lost)


def make_population(node: NeuronNode, neurons: Neurons) -> Population:
    """Make a node's population, such that the chip does not make it fire by itself."""
    state, p = simulator.state, neurons.parameters
    fidelity = state.options.fidelity
    swing = np.subtract(p["v_thresh"], p["v_reset"])
    initial = {"v": node.value("v_initial" if "v_initial" in node.extras else "v_leak")}
    if neurons.isyn is not None:
        initial["isyn_exc"] = neurons.isyn
        if fidelity.circuits:
            # The circuit cannot balance a large current against a negative bias, and would fire.
            harmless = np.maximum(0.5 * swing * p["cm"] / p["tau_m"], node.value("i_initial"))
            initial["isyn_exc"] = np.minimum(neurons.isyn, harmless)
    celltype = neurons.celltype(**p)
    cells = Population(swing.size, celltype, initial_values=initial, label=node.name)
    # Trained weights make the mapper guess so much room that mismatch would fire the cells.
    if node.fires and (fidelity.mismatch or state.options.device is not None):
        state.network.change(cells._cells, most_room=MOST_ROOM * float(swing.min()))
    return cells
