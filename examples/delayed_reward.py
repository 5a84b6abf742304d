"""Learning from a reward that comes half a second late, after Izhikevich (2007).

One of two cues is shown, and the more active of two groups of neurons is the answer. A right answer
is rewarded and a wrong one punished, long after the spikes that caused it. In the control,
the synapses' eligibility has faded by then.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

TRIALS, CUE, WAIT, REST = 250, 100.0, 500.0, 2400.0  # ms
INPUTS, GROUP, W_MAX = 30, 4, 0.124  # of each cue; of each answer; nA


def train(seed, tau_c):
    """Whether each answer was right."""
    sim.setup(chips=1, rng_seed=seed)
    cues = sim.Population(2 * INPUTS, sim.SpikeSourcePoisson(rate=0.0), label="cues")
    cells = sim.Population(2 * GROUP, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0), label="answers")
    rule = sim.RewardModulatedRule(A_plus=0.01, A_minus=0.0, tau_c=tau_c, tau_d=50.0)
    learning = sim.STDPMechanism(rule, sim.AdditiveWeightDependence(0.0, W_MAX), weight=0.036)
    sim.Projection(cues, cells, sim.AllToAllConnector(), learning)
    # Each group has an urge of its own, which makes it try out both answers.
    urges = sim.Population(2, sim.SpikeSourcePoisson(rate=0.0), label="urges")
    to_groups = sim.ArrayConnector(np.repeat(np.eye(2), GROUP, axis=1))
    sim.Projection(urges, cells, to_groups, sim.StaticSynapse(weight=0.1))
    # Praise and blame for each group, of which only the group that answered gets any.
    critics = sim.Population(4, sim.SpikeSourceArray(), label="critics")
    for first, amount in ((0, 0.02), (2, -0.02)):
        sim.Projection(
            critics[first : first + 2], cells, to_groups, sim.RewardSynapse(weight=amount)
        )
    cells.record("spikes")
    rng, right, before = np.random.default_rng(seed), [], np.zeros(2)
    for _ in range(TRIALS):
        cue = rng.integers(2)
        cues.set(rate=np.repeat(np.eye(2)[cue] * 40.0, INPUTS))
        urges.set(rate=rng.uniform(0.0, 500.0, 2))
        sim.run(CUE)
        (cues + urges).set(rate=0.0)
        counts = np.reshape(list(cells.get_spike_counts().values()), (2, GROUP)).sum(axis=1)
        answer = np.argmax(counts - before + rng.uniform(0, 0.5, 2))
        right.append(answer == cue)
        critic = answer + (0 if right[-1] else 2)
        critics[critic].spike_times = [sim.get_current_time() + WAIT]
        sim.run(WAIT + REST)
        before = np.reshape(list(cells.get_spike_counts().values()), (2, GROUP)).sum(axis=1)
    return np.array(right)


def run(seed=0):
    return {tau_c: train(seed, tau_c) for tau_c in (700.0, 20.0)}


def report(results):
    for tau_c, right in results.items():
        print(f"Eligible for {tau_c:g} ms: {right[-100:].mean():.0%} of the last 100 answers right")


def plot(results):
    figure, axes = plt.subplots(layout="constrained")
    for tau_c, right in results.items():
        axes.plot(np.convolve(right, np.ones(20) / 20, "valid"), label=f"eligible for {tau_c:g} ms")
    axes.set(xlabel="trial", ylabel="share of right answers in 20 trials", ylim=(0, 1.05))
    axes.legend()
    return figure


if __name__ == "__main__":
    report(results := run())
    Path("results").mkdir(exist_ok=True)
    plot(results).savefig("results/delayed_reward.png")
