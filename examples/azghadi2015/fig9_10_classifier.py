"""Azghadi et al. (2015), Figs. 9 and 10: one neuron learns to tell two rate patterns apart.

Of its 30 synapses, the overlapping ones always get 300 Hz. UP adds 300 Hz on half of the rest,
and DOWN adds 20 Hz on the other half. Learning is unsupervised, by the rule of Fig. 8.
There are two controls: the untrained neuron, and one with every weight at code 31.
"""

from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import pyNN_ifmem as sim

OVERLAPS = (0, 6, 12, 18, 26)  # synapses; 6 is 20% and 26 is 87%
RUNS, TRIALS, DURATION = 20, 20, 10_000.0
TESTED_AFTER = (0, 1, 5, 10, TRIALS)
GROUPS = ("overlap", "UP", "DOWN")
# The rule's threshold is 29 Hz for inputs at 300 Hz, and 53 Hz for those at 20 Hz. A long
# refractory period and this total weight keep the output between the two.
NEURON = {"I_refractory": 0.023}
TOTAL_WEIGHT = 3.0  # nA, of UP's synapses at code 31


class Classifier:
    def __init__(self, overlap, rng):
        own = (30 - overlap) // 2
        self.rng = rng
        self.group = np.repeat(GROUPS, [overlap, own, own])
        self.w_max = TOTAL_WEIGHT / (overlap + own)
        self.inputs = sim.Population(30, sim.SpikeSourcePoisson(rate=0.0), label="patterns")
        self.cell = sim.Population(1, sim.DPINeuron(**NEURON), label="output")
        rule = sim.SpikeTripletRule(
            tau_plus=16.8,
            tau_minus=33.7,
            tau_y=114.0,
            A2_plus=0.0,
            A3_plus=0.010,
            A2_minus=0.0068,
            A3_minus=0.0,
            pairing="adjacent",
        )
        learning = sim.STDPMechanism(
            rule, sim.AdditiveWeightDependence(0, self.w_max), weight=self.w_max, delay=1.0
        )
        self.synapses = sim.Projection(self.inputs, self.cell, sim.AllToAllConnector(), learning)
        self.cell.record("spikes")

    def show(self, pattern):
        own_rate = 300.0 if pattern == "UP" else 20.0
        self.inputs.set(rate=300.0 * (self.group == "overlap") + own_rate * (self.group == pattern))

    def begin_run(self, codes):
        """With these weights, and the patterns on other synapses."""
        sim.reset()
        self.cell.get_data(clear=True)
        self.group = self.rng.permutation(self.group)
        self.synapses.set(weight=codes[:, None] * self.w_max / 31)

    def present(self, pattern):
        """The output rate in Hz, on fresh spike trains."""
        self.show(pattern)
        before = self.cell.mean_spike_count()
        sim.run(DURATION)
        return (self.cell.mean_spike_count() - before) * 1000 / DURATION

    def train(self, trials):
        for pattern in self.rng.choice(["UP", "DOWN"], trials):
            self.present(pattern)

    def test(self):
        """The rates for UP and for DOWN, with the chip on its own."""
        sim.store_weights()
        rates = self.present("UP"), self.present("DOWN")
        sim.release_weights()
        return rates

    def mean_codes(self):
        codes = self.synapses.get("code", "array")[:, 0]
        return [
            codes[self.group == name].mean() if name in self.group else np.nan for name in GROUPS
        ]


class Result(NamedTuple):
    rates: np.ndarray  # by run, test and pattern
    codes: np.ndarray  # the means by run, test and group
    equal: np.ndarray  # rates by run and pattern, with all weights equal


def measure(overlap, runs=RUNS, tested_after=TESTED_AFTER, calibrated=False, die=0, seed=1):
    """As in the paper, every run is on the same silicon neuron."""
    sim.setup(fidelity="silicon", chips=1, die=die, rng_seed=seed)
    rng = np.random.default_rng(seed)
    classifier, shape = Classifier(overlap, rng), (runs, len(tested_after))
    if calibrated:
        classifier.show("UP")
        sim.calibrate()
    result = Result(np.empty((*shape, 2)), np.empty((*shape, 3)), np.empty((runs, 2)))
    for run in range(runs):
        classifier.begin_run(rng.integers(0, 32, 30))
        for i, trials in enumerate(np.diff(tested_after, prepend=0)):
            classifier.train(trials)
            result.rates[run, i], result.codes[run, i] = classifier.test(), classifier.mean_codes()
        classifier.begin_run(np.full(30, 31))
        result.equal[run] = classifier.test()
    return result


def experiment(overlaps=OVERLAPS, runs=RUNS):
    return {x: measure(x, runs, TESTED_AFTER if x == 6 else (0, TRIALS)) for x in overlaps}


def margin(rates):
    """The paper's Delta F, from rates by run and pattern. Above zero, every run is correct."""
    lowest_up, highest_down = rates[:, 0].min(), rates[:, 1].max()
    return (lowest_up - highest_down) / max(lowest_up, 1.0)


def accuracy(rates):
    """The share of correct answers, with the best single threshold for all runs."""
    return max(np.mean([rates[:, 0] >= level, rates[:, 1] < level]) for level in rates.ravel())


def report(results):
    print("paper: 100% correct up to 87% overlap, with a margin that shrinks as overlap grows;")
    print("       DOWN's weights fall, and those of UP and the overlap rise")
    for overlap, (rates, codes, equal) in results.items():
        means = zip(GROUPS, codes[:, 0].mean(axis=0), codes[:, -1].mean(axis=0), strict=True)
        print(
            f"here:  {overlap / 30:3.0%} overlap: {accuracy(rates[:, -1]):4.0%} correct, Delta F "
            f"{margin(rates[:, -1]):.3f} (untrained {accuracy(rates[:, 0]):.0%}, "
            f"{margin(rates[:, 0]):.3f}; all equal {accuracy(equal):.0%}, {margin(equal):.3f});",
            ", ".join(f"{name} {a:.0f} to {b:.0f}" for name, a, b in means if not np.isnan(a)),
        )


def plot(results):
    layout = [[f"after {trials}" for trials in TESTED_AFTER], ["margin"] * 2 + ["codes"] * 3]
    figure, axes = plt.subplot_mosaic(layout, figsize=(11, 6), layout="constrained")
    rates = results[6][0]
    for i, trials in enumerate(TESTED_AFTER):
        axis = axes[f"after {trials}"]
        for pattern, name in enumerate(GROUPS[1:]):
            axis.hist(
                rates[:, i, pattern],
                np.linspace(0, rates.max() + 1, 25),
                color=f"C{pattern + 1}",
                alpha=0.7,
                label=name,
            )
        axis.set(title=f"20% overlap, trial {trials}", xlabel="output rate (Hz)")
    axes["after 0"].set(ylabel="runs")
    axes["after 0"].legend()
    percent = np.array(list(results)) / 0.3
    for i, label in ((0, "untrained"), (-1, "trained")):
        axes["margin"].plot(
            percent, [margin(r.rates[:, i]) for r in results.values()], "o-", label=label
        )
    axes["margin"].plot(percent, [margin(r.equal) for r in results.values()], ".:", label="equal")
    axes["margin"].axhline(0, color="0.7")
    axes["margin"].set(xlabel="overlap (%)", ylabel="Delta F", ylim=(-1.1, 1.1))
    final = np.array([r.codes[:, -1] for r in results.values()])
    for i, name in enumerate(GROUPS):
        axes["codes"].errorbar(
            percent, final[..., i].mean(axis=1), final[..., i].std(axis=1), fmt="o-", label=name
        )
    axes["codes"].set(xlabel="overlap (%)", ylabel="mean learned code")
    axes["margin"].legend()
    axes["codes"].legend()
    return figure


if __name__ == "__main__":
    results = experiment()
    report(results)
    Path("results").mkdir(exist_ok=True)
    plot(results).savefig("results/azghadi2015_fig9_10.png")
