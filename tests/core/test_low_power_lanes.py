"""The low-power neuron's result depends neither on the vectors' width nor on its neighbours."""


import numpy as np
import pytest
from helpers import in_vectors
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim


def voltages(chip, currents):
    sim.setup(chip=chip, fidelity="ideal")
    cells = sim.Population(len(currents), sim.LowPowerNeuron(I_dc=currents))
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=np.arange(3.0, 200.0, 7.0)))
    for weight, receptor in ((0.02, "excitatory"), (-0.005, "inhibitory")):
        synapse = sim.StaticSynapse(weight=weight)
        sim.Projection(source, cells, sim.AllToAllConnector(), synapse, receptor_type=receptor)
    cells.record(["v", "spikes"])
    sim.run(200.0)
    assert cells.mean_spike_count() > 0
    return cells.get_data().segments[0].analogsignals[0].magnitude


CURRENTS = np.linspace(0.0, 0.2, 75)  # nA; more than one batch, and a block that is not full
CHIPS = ("indiveri2006", "ifslwta")


@pytest.mark.parametrize("chip", CHIPS)
def test_a_neuron_does_the_same_alone(chip):
    together = voltages(chip, CURRENTS)
    for index in (20, 74):
        assert_array_equal(voltages(chip, CURRENTS[[index]])[:, 0], together[:, index])


@pytest.mark.slow
@pytest.mark.parametrize("vectors", ["portable", "avx2"])
def test_narrower_vectors_agree(tmp_path, vectors):
    expression = "[voltages(chip, CURRENTS) for chip in CHIPS]"
    other = in_vectors(vectors, "core.test_low_power_lanes", expression, tmp_path)
    ours = [voltages(chip, CURRENTS) for chip in CHIPS]
    assert_allclose(other, ours, rtol=1e-9, atol=1e-9)
