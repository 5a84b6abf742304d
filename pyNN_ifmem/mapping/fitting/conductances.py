"""Moves the reversal potentials, so that conductances drive a fitted circuit as they do the model.

The fit matches rates, and leaves the circuit's mean v a few mV from the model's. A conductance's
current depends on v, so the reversal potentials must follow. Any mix of steady conductances is a
current plus one shunt, and that is how it is simulated here.
"""

from dataclasses import replace

import numpy as np

from ..._core.neurons import NeuronField
from ..._util.arrays import Floats
from ...network.dynamics import Channel, Parameters, Values
from .pairs import COARSE_STEP, FINE_STEP, Pair
from .stimuli import Stimuli
from .translations import Curves
from .trials import Specimen

SHIFTS = np.array([-0.7, -0.35, 0.0, 0.3])  # that are tried, as shares of the way to threshold
DRIVING_FORCE = 50.0  # mV of excitation; assumed, as is as much conductance again for inhibition
FOR_EVER = 1e9  # ms
SYNAPSE_TIME = 5.0  # ms for which the fluctuations are correlated; assumed


def shunted(specimen: Specimen, conductance: float, potential: Values) -> Specimen:
    """Return the cells with a further conductance, in uS, towards a potential in mV."""
    d = specimen.dynamics
    if d.low_power:  # its leak is no conductance, so this takes a synapse that never decays
        synapse = Channel(FOR_EVER, d.resistance * d.leak, reading=1.0, reversal=potential)
        start = {**specimen.start, NeuronField.CHANNEL_STATES: conductance}
        return replace(specimen, dynamics=replace(d, channels=[synapse]), start=start)
    factor = 1 + conductance * d.resistance  # on the leak
    target = (d.target + conductance * d.resistance * potential) / factor
    changed = replace(d, leak=d.leak * factor, target=target, resistance=d.resistance / factor)
    return replace(specimen, dynamics=changed)


def fit_reversals(pair: Pair, stimuli: Stimuli, form: Parameters) -> tuple[float, Curves]:
    """Return the mV to add to each reversal potential, and the rates under a shunt with that."""
    timing = stimuli.timing
    conductance = max(pair.leak, 2 * float(stimuli.means[1]) / DRIVING_FORCE)
    potential = pair.threshold - 0.3 * pair.span  # about where v lies while it fires
    currents = timing.fluctuating(stimuli.means, stimuli.deviation, SYNAPSE_TIME)

    def rates(specimen: Specimen, shifts: Values, timestep: float) -> Floats:
        found = timing.run(shunted(specimen, conductance, potential + shifts), currents, timestep)
        return timing.noisy_rates(found)

    (goal,) = rates(pair.as_model(), 0.0, FINE_STEP)
    tried = SHIFTS * pair.span
    found = rates(pair.as_circuit(form, tried.size, COARSE_STEP), tried, COARSE_STEP)
    between = np.round(np.linspace(tried[0], tried[-1], 101), 2)
    expected = np.transpose([np.interp(between, tried, column) for column in found.T])
    errors = np.log((expected + 1) / (goal + 1))
    best = int(np.argmin((errors**2).sum(axis=1) + 1e-3 * (between / pair.span) ** 2))
    return float(between[best]), Curves.where_it_fires(stimuli.means, goal, expected[best])
