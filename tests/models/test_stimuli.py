"""Spike sources, current sources and short-term synapses, against their statistics."""

import numpy as np
import pytest
from helpers import neurons, signal, source, spikes, weights
from numpy.testing import assert_allclose
from scipy import stats

import pyNN_ifmem as sim

UNLIKELY = 1e-4  # the p-value below which a distribution is taken to be wrong


@pytest.mark.parametrize(
    ("kind", "distribution"),
    [
        (sim.SpikeSourcePoisson(rate=10.0), stats.expon(0, 100)),
        (sim.SpikeSourcePoissonRefractory(rate=10.0, tau_refrac=30.0), stats.expon(30, 70)),
        (sim.SpikeSourceGamma(alpha=2.5, beta=25.0), stats.gamma(2.5, scale=40)),
        (sim.SpikeSourceGamma(alpha=0.8, beta=4.0), stats.gamma(0.8, scale=250)),
        (
            sim.SpikeSourceInhGamma(a=[3.0] * 2000, b=[0.03] * 2000, tbins=np.arange(2000) * 50.0),
            stats.gamma(3, scale=30),
        ),
    ],
)
def test_interspike_intervals(kind, distribution):
    inputs = sim.Population(1, kind)
    inputs.record("spikes")
    sim.run(5e6)
    intervals = np.diff(spikes(inputs)[0])
    assert stats.kstest(intervals, distribution.cdf).pvalue > UNLIKELY
    for tail in (1e-2, 1e-3):
        beyond = np.count_nonzero(intervals > distribution.isf(tail))
        assert stats.binomtest(beyond, intervals.size, tail).pvalue > UNLIKELY


def test_start_duration_and_changing_rates():
    inputs = sim.Population(200, sim.SpikeSourcePoisson(rate=100.0, start=100.0, duration=300.0))
    binned = sim.Population(
        200,
        sim.SpikeSourceInhGamma(a=[1.0, 1.0], b=[0.01, 0.1], tbins=[100.0, 200.0], duration=400.0),
    )
    (inputs + binned).record("spikes")
    sim.run(200.0)
    inputs.set(rate=10.0)
    sim.run(300.0)
    for population in (inputs, binned):
        counts, _ = np.histogram(np.concatenate(spikes(population)), np.arange(6) * 100 + 0.05)
        expected = np.array([0, 2000, 200, 200, 0])
        assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("make", "waveform"),
    [
        (
            lambda: sim.DCSource(amplitude=0.1, start=2.0, stop=7.0),
            lambda t: 0.1 * ((t >= 2) & (t < 7)),
        ),
        (
            lambda: sim.StepCurrentSource(times=[1.0, 4.0], amplitudes=[0.1, -0.2]),
            lambda t: 0.1 * (t >= 1) - 0.3 * (t >= 4),
        ),
        (
            lambda: sim.ACSource(
                amplitude=0.1, offset=0.02, frequency=200.0, phase=90.0, start=1.0
            ),
            lambda t: (t >= 1) * (0.02 + 0.1 * np.cos(0.4 * np.pi * (t - 1))),
        ),
    ],
)
def test_current_waveforms(ideal, make, waveform):
    cell, current = neurons(tau_m=1e12), make()
    cell.inject(current), cell.inject(make())
    cell.record("v"), current.record()
    sim.run(10.0)
    expected = waveform(np.arange(101) / 10)
    assert_allclose(current.get_data().magnitude[:, 0], expected, atol=1e-12)
    assert_allclose(np.diff(signal(cell, "v")[:, 0]), 2 * expected[:-1] * 0.1 / 0.25, atol=1e-4)


def test_noisy_current():
    current = sim.NoisyCurrentSource(mean=0.5, stdev=0.2, dt=0.5)
    current.record()
    sim.run(5000.0)
    values = current.get_data().magnitude[:-1].reshape(-1, 5)
    assert (values == values[:, :1]).all()
    assert stats.kstest(values[:, 0], stats.norm(0.5, 0.2).cdf).pvalue > UNLIKELY
    assert abs(np.corrcoef(values[1:, 0], values[:-1, 0])[0, 1]) < 0.04


def released(synapse, n, times):
    """What each spike delivered to each of n cells."""
    cells = neurons(n, tau_syn_E=0.01)
    projection = sim.Projection(source(times), cells, sim.AllToAllConnector(), synapse)
    cells.record("isyn_exc", sampling_interval=1.0)
    sim.run(times[-1] + 2.0)
    return signal(cells, "isyn_exc")[np.add(times, 1)], projection


def mean_release(times, use, recovery, facilitation):
    u, available, result = 0.0, 1.0, []
    for gap in np.diff(times, prepend=0):
        available = 1 - (1 - available) * np.exp(-gap / recovery)
        u = use + (1 - use) * u * np.exp(-gap / facilitation)
        result.append(u * available)
        available *= 1 - u
    return np.array(result)


TIMES = [10, 20, 30, 40, 200]
DYNAMICS = dict(U=0.3, tau_rec=100.0, tau_facil=50.0, weight=1.0, delay=1.0)


def test_the_efficacy_of_a_depressing_synapse_is_sent_as_a_code():
    sim.setup(fidelity=sim.Fidelity(biases=False))
    amounts, projection = released(sim.TsodyksMarkramSynapse(**DYNAMICS), 1, TIMES)
    assert_allclose(amounts[:, 0], np.round(31 * mean_release(TIMES, 0.3, 100.0, 50.0)) / 31)
    assert weights(projection).tolist() == [1.0]


@pytest.mark.parametrize(
    ("make", "sites", "mean"),
    [
        (lambda: sim.SimpleStochasticSynapse(p=0.3, weight=1.0, delay=1.0), 1, np.full(5, 0.3)),
        (
            lambda: sim.StochasticTsodyksMarkramSynapse(**DYNAMICS),
            1,
            mean_release(TIMES, 0.3, 100.0, 50.0),
        ),
        (
            lambda: sim.MultiQuantalSynapse(n=4, **DYNAMICS),
            4,
            mean_release(TIMES, 0.3, 100.0, 50.0),
        ),
    ],
)
def test_stochastic_release(ideal, make, sites, mean):
    amounts, _ = released(make(), 4000, TIMES)
    assert set(np.round(amounts, 9).ravel()) == set(range(sites + 1))
    for total, probability in zip(amounts.sum(axis=1), mean, strict=True):
        assert stats.binomtest(round(total), 4000 * sites, probability).pvalue > UNLIKELY
