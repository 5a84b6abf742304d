"""A reservoir: 32 randomly joined neurons on one die, and a linear readout on the host.

Usage: python examples/reservoir.py [folder of heartbeats; see time_series.py]
"""

import sys

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from time_series import ECG_RATE, heartbeats

import pyNN_ifmem as sim


def experiment(folder=None, die=0):
    x, x_test, y, y_test = heartbeats(folder)
    sim.setup(timestep=1.0, chips=1, fidelity="silicon", die=die)
    rng = np.random.default_rng(0)
    source = sim.Population(x.shape[2], sim.SpikeSourceArray())
    cells = sim.Population(32, sim.IF_curr_exp(tau_m=50.0, tau_syn_E=20.0, tau_refrac=5.0))
    for pre, share, peak in ((source, 0.6, 0.3), (cells, 0.1, 0.1)):
        connector = sim.ArrayConnector(rng.random((pre.size, cells.size)) < share)
        weights = rng.uniform(0.2 * peak, peak, (pre.size, cells.size))
        sim.Projection(pre, cells, connector, sim.StaticSynapse(weight=weights))

    def states(spikes):
        """Each cell's spikes in six stretches of each sample."""
        counts = sim.present(source, spikes, cells, step=1000 / ECG_RATE, gap=200.0)
        return np.hstack([part.sum(axis=1) for part in np.array_split(counts, 6, axis=1)])

    return RidgeClassifierCV().fit(states(x), y).score(states(x_test), y_test)


if __name__ == "__main__":
    print(f"{experiment(*sys.argv[1:]):.1%} of the test beats are right")
