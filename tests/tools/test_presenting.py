"""Playing samples into a network, and counting its spikes."""

import numpy as np
import pytest

import pyNN_ifmem as sim

X = np.random.default_rng(0).poisson(0.8, (4, 7, 3))


def network():
    sim.setup(fidelity="ideal")
    source = sim.Population(3, sim.SpikeSourceArray())
    cells = sim.Population(3, sim.IF_curr_exp())
    sim.Projection(source, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=4.0))
    return source, cells


@pytest.mark.parametrize(("step", "gap"), [(10.0, 30.0), (1000 / 360, 0.0), (0.1, 0.3)])
def test_the_source_gives_back_what_it_was_given(step, gap):
    source, _ = network()
    for _ in range(2):
        assert sim.present(source, X, source, step=step, gap=gap).tolist() == X.tolist()


def test_counts_are_those_of_a_recording_which_is_left_alone():
    source, cells = network()
    cells.record("spikes")
    source.set(spike_times=[1.0, 2.0, 3.0])
    sim.run(100.0)
    counts = sim.present(source, X, cells, step=10.0, gap=30.0)
    assert sim.get_current_time() == 500.0
    assert counts.sum() > 20
    for k, train in enumerate(cells.get_data().segments[0].spiketrains):
        binned = np.histogram(train.magnitude, np.arange(0.05, 501, 10))[0].reshape(5, 10)
        assert binned[0].any()
        assert counts[..., k].tolist() == binned[1:, :7].tolist()


def test_lists_views_and_assemblies():
    source, cells = network()
    ragged = [X[0, :2], X[1], X[2, :5]]
    found = sim.present(source, ragged, cells[:1] + source[1:])
    assert [x[:, 1:].tolist() for x in found] == [x[:, 1:].tolist() for x in ragged]
    assert not cells.get_data().segments[0].spiketrains


@pytest.mark.parametrize(
    ("spikes", "options", "reason"),
    [
        (X[0], {}, "time axis"),
        (X[..., :2], {}, "2 channels"),
        (X / 3, {}, "sim.encoding"),
        (-X, {}, "not counts"),
        ([], {}, "no sample"),
        (X, dict(step=0.01), "at least the time step"),
        (X, dict(gap=-1.0), "gap"),
    ],
)
def test_bad_input_is_named(spikes, options, reason):
    source, cells = network()
    with pytest.raises(ValueError, match=reason):
        sim.present(source, spikes, cells, **options)
    with pytest.raises(TypeError, match="SpikeSourceArray"):
        sim.present(cells, X, cells)
