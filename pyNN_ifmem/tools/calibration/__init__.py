"""Calibrating a die from its spikes."""

from ... import simulator
from ..._core import undo
from ..._core.undo import atomic
from ...mapping.corrections import Calibration

__all__ = ["calibrate"]


@atomic
def calibrate(scaling: bool = True) -> Calibration:
    """Calibrate the chips that the network sits on, and use the result from now on.

    First the biases of the neurons, the synapses and the learning circuits are tuned. With
    `scaling`, each neuron's codes are then rescaled to even the neurons out. Last, the network is
    rehearsed with its own stimuli, so set those first. Only biases, events and spikes are used,
    and the network's own state is left as it is. On a board it takes a minute or two, in real time.
    """
    from .calibrator import Calibrator

    state = simulator.state
    state.mapper.configuration().require_fit()
    calibration = undo.suspended(lambda: Calibrator(state).run(scaling=scaling))
    state.mapper.use(calibration)
    return calibration
