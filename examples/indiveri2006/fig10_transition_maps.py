"""Indiveri et al. (2006), Fig. 10: the probabilities of LTP and LTD under Poisson trains."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

PRE = np.array([1.0, 5.0, 15.0, 30.0, 60.0, 100.0, 150.0, 220.0, 300.0])  # Hz
POST = np.array([2.0, 20.0, 50.0, 100.0, 150.0])
CELLS_PER_POINT, W_MAX = 16, 1e-4  # each cell has three plastic synapses
BIASES = {"I_tp": 0.008, "I_td": 0.008, "I_bistable": 0.004}


def transitions(start, seed):
    """The share of synapses that end in the other state, by pre- and postsynaptic rate."""
    sim.setup(chip="indiveri2006", rng_seed=seed)
    pre, post = (a.repeat(CELLS_PER_POINT) for a in np.meshgrid(PRE, POST, indexing="ij"))
    cells = sim.Population(post.size, sim.LowPowerNeuron(I_tau_excitatory=0.2, I_refractory=5.0))
    # Each of these spikes makes its neuron fire.
    teachers = sim.Population(post.size, sim.SpikeSourcePoisson(rate=post, duration=400.0))
    sim.Projection(teachers, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=12.0))
    sources = sim.Population(3 * pre.size, sim.SpikeSourcePoisson(rate=pre.repeat(3)))
    pairs = np.c_[np.arange(sources.size), np.arange(sources.size) // 3]
    synapse = sim.BistableSTDPSynapse(weight=start * W_MAX, w_max=W_MAX, **BIASES)
    projection = sim.Projection(sources, cells, sim.FromListConnector(pairs), synapse)
    sim.run(400.0)
    is_high = np.array(projection.get("weight", "list", with_address=False)) > W_MAX / 2
    return (is_high != start).reshape(PRE.size, POST.size, -1).mean(axis=2)


def experiment(seed=1):
    return transitions(0, seed), transitions(1, seed)


def report(ltp, ltd):
    print("paper: LTP is bell-shaped in the presynaptic rate, and absent at low postsynaptic rates")
    print(f"here:  at {POST[-1]:g} Hz, LTP by presynaptic rate is", ltp[:, -1].round(2), end="; ")
    print(f"at {POST[0]:g} Hz it is at most {ltp[:, 0].max():.2f}")


def plot(ltp, ltd):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for axis, name, shares in zip(axes, ("LTP", "LTD"), (ltp, ltd), strict=True):
        image = axis.imshow(shares.T, origin="lower", vmin=0, vmax=1, aspect="auto")
        axis.set_xticks(range(PRE.size), PRE.astype(int))
        axis.set_yticks(range(POST.size), POST.astype(int))
        axis.set(title=name, xlabel="presynaptic rate (Hz)", ylabel="postsynaptic rate (Hz)")
    figure.colorbar(image, ax=axes, label="probability")
    return figure


if __name__ == "__main__":
    results = experiment()
    report(*results)
    Path("results").mkdir(exist_ok=True)
    plot(*results).savefig("results/indiveri2006_fig10.png")
