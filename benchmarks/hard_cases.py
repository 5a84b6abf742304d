"""Measure the cases that the manual gives as limits of standard cells on a chip."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from agreement import SOMA, cortical

import pyNN_ifmem as sim

DURATION = 10_000.0  # ms
RHEOBASE = 0.75  # nA, of PyNN's default leaky cell


def rates(cells, duration=DURATION):
    """Run, and return each cell's rate in Hz."""
    cells.record("spikes")
    sim.run(duration)
    return np.array(list(cells.get_spike_counts().values())) * 1000 / duration


def feed(cells, n_inputs, rate, weight, full_scale=None):
    """Connect so many Poisson sources to all cells."""
    inputs = sim.Population(n_inputs, sim.SpikeSourcePoisson(rate=rate))
    synapse = sim.StaticSynapse(weight=weight)
    sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse, full_scale=full_scale)


def under_noise(celltype, stdev):
    """Return 20 cells under currents of zero mean that change every ms."""
    cells = sim.Population(20, celltype)
    cells.inject(sim.NoisyCurrentSource(mean=0.0, stdev=stdev, dt=1.0, independent=True, seed=1))
    return cells


def under_spikes(celltype, rate, weight):
    """Return 20 cells with a Poisson source each."""
    cells = sim.Population(20, celltype)
    inputs = sim.Population(20, sim.SpikeSourcePoisson(rate=rate))
    sim.Projection(inputs, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=weight))
    return cells


def compare(name, build, chip="ifmem"):
    """Print the mean rate of the cells that `build` returns, and the errors that the fit gives."""
    found = []
    for fidelity in ("ideal", "chip"):
        sim.setup(chip=chip, fidelity=fidelity)
        found.append(rates(build()).mean())
    (fit,) = sim.placement().translations
    reported = [fit.error] + [curves.error for curves in (fit.fluctuating, fit.shunted) if curves]
    print(
        f"{name}: {found[0]:.1f} Hz, {found[1] / found[0] - 1:+.0%} on the chip; the fit reports",
        ", ".join(f"{error:.0%}" for error in reported),
    )


def thalamocortical_cell():
    for rate in (200.0, 300.0, 500.0):
        build = partial(under_spikes, cortical(a=40.0, b=0.0), rate, 0.004)
        compare(f"thalamocortical, {rate:g} Hz of 4 nS", build)


def weak_pulses():
    """PyNN's default adaptive cell, under pulses of 50 ms around its threshold."""
    edges = np.add.outer(np.arange(100.0, DURATION, 500.0), [0.0, 50.0]).ravel()
    for fidelity in ("ideal", "chip"):
        sim.setup(fidelity=fidelity)
        heights = np.arange(0.56, 0.75, 0.02)  # nA
        cells = sim.Population(heights.size, sim.EIF_cond_exp_isfa_ista())
        for cell, height in zip(cells, heights, strict=True):
            amplitudes = np.resize([height, 0.0], edges.size)
            cell.inject(sim.StepCurrentSource(times=edges, amplitudes=amplitudes))
        print(f"pulses of 0.56 to 0.74 nA, {fidelity}:", rates(cells), "Hz")


def noise_alone():
    for stdev in (0.004, 0.005, 0.009, 0.014):
        build = partial(under_noise, sim.Izhikevich(d=8.0), stdev)
        compare(f"Izhikevich, noise of {stdev} nA", build)
    for stdev in (2.0, 4.0, 8.0):
        build = partial(under_noise, sim.IF_curr_exp(tau_refrac=2.0), stdev)
        compare(f"leaky on IFSLWTA, noise of {stdev} nA", build, chip="ifslwta")


def low_power_neuron():
    for chip in ("indiveri2006", "indiveri2007", "ifslwta"):
        sim.setup(chip=chip)
        shares = np.arange(0.5, 1.0, 0.01)
        celltype = sim.IF_curr_exp(tau_refrac=2.0, i_offset=RHEOBASE * shares)
        onset = shares[rates(sim.Population(shares.size, celltype), 2000.0) > 0].min()
        (found,) = sim.placement().translations
        noisy = found.fluctuating.chip_rates / found.fluctuating.model_rates - 1
        print(f"{chip}: {found.error:.1%} off, fires from {onset:.0%} of rheobase")
        print("  under fluctuating currents", noisy.round(2))


def margins():
    """The weights are large enough to get the longest pulse."""
    for code in (31, 8, 1):
        sim.setup()
        cell = sim.Population(1, sim.IF_curr_exp())
        feed(cell, 1, 10.0, 0.1 * code, full_scale=3.1)
        chip = sim.placement().chips[0]
        width, margin = chip.constants.pulse_width, chip.circuits[0].margin
        print(f"code {code}, pulses of {width:.3f} ms: a margin of {margin:.1f}")
    sim.setup()
    feed(sim.Population(1, sim.IF_curr_exp()), 32, 10.0, 0.03 * np.arange(32)[:, np.newaxis])
    print(f"all codes: a bend of {sim.placement().chips[0].circuits[0].bend:.2f}")


def sparse_inputs():
    """A cell that barely fires under 3000 inputs of 1 Hz, by the linear and the full equation."""
    for weight in (0.012, 0.013, 0.015):
        found = []
        for full_dpi in (False, True):
            sim.setup(fidelity=sim.Fidelity(full_dpi=full_dpi))
            cell = sim.Population(1, sim.IF_curr_exp(**SOMA))
            feed(cell, 3000, 1.0, weight)
            found.append(rates(cell)[0])
        margin = sim.placement().chips[0].circuits[0].margin
        print(f"3000 inputs of {weight} nA: margin {margin:.0f}, {found[0]} Hz, full {found[1]} Hz")


def spread_of_epsps():
    for tau in (1.0, 5.0, 20.0):
        sim.setup(fidelity=replace(sim.Fidelity.preset("silicon"), noise=False))
        cells = sim.Population(1600, sim.IF_curr_exp(tau_syn_E=tau, **SOMA))
        source = sim.Population(1, sim.SpikeSourceArray(spike_times=[200.0]))
        sim.Projection(source, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.5 / tau))
        sim.run(200.0)
        cells.record("v")
        sim.run(60.0)
        v = cells.get_data().segments[0].analogsignals[0].magnitude[-600:]
        heights = (v.max(axis=0) - v[0]).reshape(-1, 32)
        spread = (heights.std(axis=1, ddof=1) / heights.mean(axis=1)).mean()
        print(f"EPSPs of a synapse of {tau} ms spread by {spread:.1%} within a chip")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    thalamocortical_cell()
    weak_pulses()
    noise_alone()
    low_power_neuron()
    margins()
    sparse_inputs()
    spread_of_epsps()
