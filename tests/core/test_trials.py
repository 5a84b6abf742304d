"""Loops of trials and of dies, whose shortcuts must give what a new simulation would."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import neo
import numpy as np
import pytest
import quantities as pq
from helpers import signal, trains

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem.mapping.placer import Placer

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

SYNAPSES = {
    "static": lambda: sim.StaticSynapse(weight=0.3, delay=1.0),
    "unreliable": lambda: sim.SimpleStochasticSynapse(weight=0.5, p=0.6, delay=1.0),
    "plastic": lambda: sim.STDPMechanism(
        sim.SpikePairRule(), sim.AdditiveWeightDependence(0.0, 0.6), weight=0.3, delay=1.0,
        rounding="stochastic",
    ),
}  # fmt: skip


def network(synapse="static", rate=60.0, has_noise=False):
    cells = sim.Population(6, sim.IF_curr_exp(tau_refrac=2.0), initial_values={"v": -60.0})
    inputs = sim.Population(12, sim.SpikeSourcePoisson(rate=rate))
    projection = sim.Projection(inputs, cells, sim.AllToAllConnector(), SYNAPSES[synapse]())
    inhibition = sim.StaticSynapse(weight=-0.1, delay=2.0)
    sim.Projection(cells, cells, sim.AllToAllConnector(), inhibition, receptor_type="inhibitory")
    if has_noise:
        cells.inject(sim.NoisyCurrentSource(mean=0.1, stdev=0.3, dt=1.0))
    cells.record(["spikes", "v"])
    return cells, projection


def result(cells, projection):
    sim.run(150.0)
    last = cells.get_data().segments[-1]
    report = sim.run_report()
    spikes = [train.magnitude.tolist() for train in last.spiketrains]
    assert any(spikes)
    weights = projection.get("requested_weight", "list")
    return spikes, last.analogsignals[0].magnitude.tolist(), weights, report.buses, report.chips


@pytest.mark.parametrize("fidelity", ["silicon", sim.Fidelity(mismatch=True, full_dpi=True)])
@pytest.mark.parametrize(("rate", "has_noise"), [(60.0, False), (4000.0, True)])
@pytest.mark.parametrize("synapse", SYNAPSES)
def test_another_die_gives_the_bits_of_a_network_built_there(synapse, rate, has_noise, fidelity):
    expected = {}
    for die in (7, 2):
        sim.setup(fidelity=fidelity, die=die)
        parts = network(synapse, rate, has_noise)
        expected[die] = result(*parts)
    assert expected[7] != expected[2]
    for die in (7, 2, 2):
        sim.reset(die=die)
        assert result(*parts) == expected[die]
    sim.reset()
    sim.run(1.0)
    assert [own.annotations["die"] for own in parts[0].get_data().segments] == [2, 7, 2, 2, 2]


@pytest.mark.slow
def test_a_calibration_stays_with_its_die():
    sim.setup(fidelity="silicon", die=5)
    uncalibrated = result(*network())
    sim.setup(fidelity="silicon", die=5)
    parts = network()
    sim.calibrate()
    calibrated = result(*parts)
    sim.setup(fidelity="silicon", die=1)
    parts = network()
    sim.calibrate()
    sim.reset(die=5)
    assert result(*parts) == uncalibrated != calibrated
    sim.calibrate()
    for detour in (5, 8):
        sim.reset(die=detour)
        sim.reset(die=5)
        assert result(*parts) == calibrated


def test_wiring_that_a_mechanism_has_made_goes_to_another_die_with_a_warning():
    sim.setup(fidelity="silicon")
    rules = sim.DistanceDependentFormation([1, 1], 1.0), sim.RandomByWeightElimination(0.1, 0, 0)
    synapse = sim.StructuralMechanismStatic(sim.RandomSelection(), *rules, initial_weight=0.2)
    ends = sim.Population(1, sim.SpikeSourcePoisson()), sim.Population(1, sim.IF_curr_exp())
    projection = sim.Projection(*ends, sim.FromListConnector([]), synapse)
    sim.reset(die=1)
    sim.run(20.0)
    sim.reset(die=2, keep_weights=True)
    with pytest.warns(UserWarning, match="with the wiring that its mechanism has made"):
        sim.reset(die=3)
    assert len(projection)


def test_a_wrong_die_changes_nothing():
    sim.setup(fidelity="silicon")
    cells, _ = network()
    sim.run(50.0)
    with pytest.raises(ValueError, match="die must be a whole number"):
        sim.reset(die=-1)
    assert (sim.get_current_time(), len(cells.get_data().segments)) == (50.0, 1)


def test_a_checkpoint_after_a_change_of_die_belongs_to_that_die(tmp_path):
    sim.setup(fidelity="silicon", die=1)
    parts = network()
    sim.reset(die=4)
    sim.run(50.0)
    sim.save_checkpoint(tmp_path / "saved")
    expected = result(*parts)
    sim.setup(fidelity="silicon", die=4)
    parts = network()
    sim.load_checkpoint(tmp_path / "saved")
    assert result(*parts) == expected


@pytest.mark.parametrize("synapse", SYNAPSES)
def test_a_reset_gives_what_building_the_core_again_would(synapse, tmp_path):
    sim.setup(fidelity="silicon", die=1)
    parts = network(synapse, has_noise=True)
    for v in (-60.0, -60.0, -52.0):
        parts[0].initialize(v=v)
        sim.run(37.3)
        sim.reset()
    sim.save_checkpoint(tmp_path / "saved")
    resumed = result(*parts)
    sim.load_checkpoint(tmp_path / "saved")  # which makes a new device
    assert result(*parts) == resumed


@pytest.fixture
def placings(monkeypatch):
    calls, place = [], Placer.place
    monkeypatch.setattr(Placer, "place", lambda *given: calls.append(1) or place(*given))
    return calls


def test_a_loop_over_dies_places_once(placings):
    sim.setup(fidelity="silicon")
    network()
    for die in range(3):
        sim.reset(die=die)
        sim.run(10.0)
    assert len(placings) == 1


def job(tau_m):
    sim.setup()
    cells, projection = network()
    cells.set(tau_m=tau_m)
    before = [result(cells, projection)[0], projection.get(["row", "word"], "array")[1].tolist()]
    projection.rewire(remove=[(0, 0)])
    return [before, result(cells, projection)[0]]


def test_the_jobs_of_a_sweep_share_placements_and_nothing_else(placings):
    with ThreadPoolExecutor(1) as executor:
        rows = analysis.sweep(job, 3, parameters={"tau_m": [20.5, 31.5]}, executor=executor).rows
    shared = len(placings)
    for row in rows:
        with sim.simulator.set_aside({"fidelity": "silicon", "die": row["die"]}):
            assert row["result"] == job(row["tau_m"])
    assert len(placings) - shared == shared + 4


LISTS = [[1.0, 2.5], [], [3.0, 4.0]]
FORMS = [
    [sim.Sequence(np.array(own)) for own in LISTS],
    [np.array(own) for own in LISTS],
    [sim.Sequence(own) for own in LISTS],
    [np.array(own) * pq.ms for own in LISTS],
    [sim.Sequence(np.array(own) / 1000 * pq.s) for own in LISTS],
]


@pytest.mark.parametrize("times", FORMS)
def test_spike_times_in_any_form_are_copied_and_played(times):
    sim.setup(fidelity="ideal")
    sources, times = sim.Population(3, sim.SpikeSourceArray()), copy.deepcopy(times)
    sources.record("spikes")
    sources.set(spike_times=times)
    getattr(times[0], "value", times[0])[...] *= 0
    sim.run(5.0)
    assert trains(sources) == LISTS


@pytest.mark.parametrize("order", "CF")
def test_a_table_of_whole_numbers_gives_each_source_a_row(order):
    sim.setup(fidelity="ideal")
    sources = sim.Population(3, sim.SpikeSourceArray())
    sources.record("spikes")
    sources[1:].set(spike_times=np.array([[1, 2], [3, 4]], order=order))
    sim.run(5.0)
    assert trains(sources) == [[], [1, 2], [3, 4]]


@pytest.mark.parametrize("wrong", [[2.0, 1.0], [-1.0], [np.nan], [1.0, np.inf]])
def test_wrong_spike_times_name_their_cell(wrong):
    sim.setup()
    sources = sim.Population(2, sim.SpikeSourceArray())
    with pytest.raises(sim.errors.InvalidParameterValueError, match="cell 1: spike_times"):
        sources.set(spike_times=[np.array([5.0]), np.array(wrong)])


def test_counts_follow_the_trains_through_many_short_runs():
    sim.setup(fidelity="ideal")
    sources = sim.Population(5, sim.SpikeSourcePoisson(rate=900.0))
    sources[1:].record("spikes")
    for k in range(700):
        sim.run(1.0)
        counts = sources.get_spike_counts()
        if k in (3, 4, 300, 310, 699):
            found = sources.get_data(clear=k == 310).segments[0].spiketrains
            assert counts == {own.annotations["channel_id"]: len(own) for own in found}
    assert min(counts.values()) > 200


def test_a_train_is_what_neos_constructor_gives():
    sim.setup(fidelity="ideal")
    cells = sim.Population(2, sim.IF_curr_exp(i_offset=[1.0, 2.0]))
    cells.record(["spikes", "v"])
    sim.run(100.0)
    first, second = cells.get_data().segments[0].spiketrains
    made = neo.SpikeTrain(first.magnitude, t_stop=100.0, units="ms", **first.annotations)
    made.segment = first.segment
    assert (type(first), type(first.t_stop)) == (neo.SpikeTrain, pq.Quantity)
    assert {k: repr(x) for k, x in vars(first).items()} == {
        k: repr(x) for k, x in vars(made).items()
    }
    assert pickle.loads(pickle.dumps(first)).rescale("s").t_stop == 0.1 * pq.s
    first.t_stop += 5 * pq.ms
    first.t_start.units = pq.s
    first.array_annotate(number=np.arange(len(first)))
    assert (str(second.t_start), str(second.t_stop)) == ("0.0 ms", "100.0 ms")
    assert (second.array_annotations, len(signal(cells, "v"))) == ({}, 1001)
