"""Indiveri et al. (2006), Fig. 10: the chances of LTP and LTD after 2.5 s of Poisson input."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

PRE = np.array([1.0, 10.0, 25.0, 50.0, 100.0, 150.0, 220.0, 300.0, 400.0])  # Hz
CURRENTS = np.array([0.0025, 0.008, 0.02, 0.04, 0.06])  # nA, which set the postsynaptic rates
DURATION, W_MAX = 2500.0, 2e-5  # ms; nA, too little to move the neuron
# As in the paper, potentiation is large and short, and depression small and long.
BIASES = {"I_p": 30.0, "I_tp": 0.02, "I_d": 10.0, "I_td": 0.008, "I_bistable": 0.002}


def transitions(start, seed):
    """The share of the array's synapses that end in the other state, and the output rates."""
    sim.setup(chip="indiveri2006", chips=1, fidelity="silicon", rng_seed=seed)
    cells = sim.Population(32, sim.LowPowerNeuron(I_refractory=5.0))
    sources = sim.Population(6 * cells.size, sim.SpikeSourcePoisson())
    pairs = np.c_[np.arange(sources.size), np.arange(sources.size) // 6]
    synapse = sim.BistableSTDPSynapse(weight=start * W_MAX, w_max=W_MAX, **BIASES)
    projection = sim.Projection(sources, cells, sim.FromListConnector(pairs), synapse)
    shares, rates = np.zeros((2, PRE.size, CURRENTS.size))
    for i, j in np.ndindex(shares.shape):
        sources.set(rate=PRE[i])
        cells.set(I_dc=CURRENTS[j])
        sim.run(DURATION)
        is_high = np.array(projection.get("weight", "list", with_address=False)) > W_MAX / 2
        shares[i, j] = np.mean(is_high != start)
        rates[i, j] = sim.run_report().n_spikes / cells.size * 1000 / DURATION
        sim.reset()
    return shares, rates.mean(axis=0)


def experiment(seed=1):
    (ltp, post), (ltd, _) = transitions(0, seed), transitions(1, seed)
    return ltp, ltd, post


def report(ltp, ltd, post):
    print("paper: LTP is bell-shaped in the presynaptic rate, and absent at low postsynaptic rates")
    print(f"here:  at {post[-2]:.0f} Hz, LTP by presynaptic rate is", ltp[:, -2].round(2), end="; ")
    print(f"at {post[0]:.0f} Hz it is at most {ltp[:, 0].max():.2f}")


def plot(ltp, ltd, post):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for axis, name, shares in zip(axes, ("LTP", "LTD"), (ltp, ltd), strict=True):
        image = axis.imshow(shares.T, origin="lower", vmin=0, vmax=1, aspect="auto")
        axis.set_xticks(range(PRE.size), PRE.astype(int))
        axis.set_yticks(range(post.size), post.round().astype(int))
        axis.set(title=name, xlabel="presynaptic rate (Hz)", ylabel="postsynaptic rate (Hz)")
    figure.colorbar(image, ax=axes, label="probability")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig10.png")
