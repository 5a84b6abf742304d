"""Connections that are removed and added between runs, by hand and by rule."""

import numpy as np
import pytest
from helpers import example

import pyNN_ifmem as sim
import pyNN_ifmem.spinnaker as dialect

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
PLACE = ["chip", "row", "word", "circuit"]


def stdp(rule=None, **options):
    bounds = sim.AdditiveWeightDependence(0.0, 1.0)
    rule = rule or sim.SpikePairRule(A_plus=0.02, A_minus=0.02)
    return sim.STDPMechanism(rule, bounds, weight=0.5, delay=4.0, **options)


class Tally(sim.PlasticityRule):
    state = {"count": 0.0}

    def on_pre(self, s):
        s.count = s.count * np.exp(-s.elapsed / 50) + 1
        return 1e-3 * s.count


SYNAPSES = {
    "static": lambda: sim.StaticSynapse(weight=0.5, delay=4.0),
    "short-term": lambda: sim.TsodyksMarkramSynapse(weight=0.5, delay=4.0, tau_rec=20.0),
    "pairs": stdp,
    "axonal": lambda: stdp(dendritic_delay_fraction=0.5, write_back_period=7.0),
    "rewarded": lambda: stdp(sim.RewardModulatedRule()),
    "bistable": lambda: sim.BistableSTDPSynapse(weight=0.5, w_max=1.0, delay=4.0),
    "triplet circuit": lambda: stdp(sim.TripletCircuitRule()),
    "a user's rule": lambda: stdp(Tally()),
}


def build(synapse, n=8, **options):
    sim.setup(timestep=1.0, **options)
    sources = sim.Population(200, sim.SpikeSourcePoisson(rate=100.0))
    cells = sim.Population(3, sim.IF_curr_exp(i_offset=0.5))
    cells.record("spikes")
    pairs = sim.FromListConnector([(i, j) for i in range(n) for j in range(3)])
    return sim.Projection(sources, cells, pairs, synapse()), cells


def outcome(projection, cells):
    trains = cells.get_data().segments[-1].spiketrains
    synapses = projection.get(["requested_weight", *PLACE], "list")
    return synapses, [train.magnitude.tolist() for train in trains]


@pytest.mark.parametrize("kind", SYNAPSES)
def test_other_synapses_go_on_as_if_nothing_had_happened(kind):
    results = []
    for rewires in (False, True):
        projection, cells = build(SYNAPSES[kind], fidelity="ideal")
        sim.run(101.0)
        if rewires:
            projection.rewire([(i, 0) for i in range(5)], [(2, 0, 0.1, 2.0), (50, 0, 0.2, 9.0)])
        sim.run(150.0)
        synapses, spikes = outcome(projection, cells)
        results.append((np.array([s for s in synapses if s[1] > 0]), spikes))
    assert results[1][0] == pytest.approx(results[0][0], rel=1e-9)
    assert results[0][1][1:] == results[1][1][1:]
    assert results[0][1][0] != results[1][1][0]


@pytest.mark.parametrize("kind", SYNAPSES)
def test_checkpoints_from_before_and_after(kind, tmp_path):
    def change():
        projection.rewire([(0, 0), (3, 1)], [(70, 0, 0.4, 2.0), (9, 2, 0.3, 4.0), (9, 1, 0.3, 4.0)])

    def finish():
        sim.run(80.0)
        return outcome(projection, cells)

    projection, cells = build(SYNAPSES[kind], fidelity=sim.Fidelity(mismatch=True))
    sim.run(50.0)
    sim.save_checkpoint(tmp_path / "before")
    change()
    sim.save_checkpoint(tmp_path / "after")
    expected = finish()
    sim.load_checkpoint(tmp_path / "before")
    change()
    assert finish() == expected
    projection, cells = build(SYNAPSES[kind], fidelity=sim.Fidelity(mismatch=True))
    sim.load_checkpoint(tmp_path / "after")
    assert finish() == expected
    sim.save_image(tmp_path / "image")
    loaded = sim.load_image(tmp_path / "image").get_component(projection.label)
    assert loaded.get(PLACE, "list") == projection.get(PLACE, "list")


def test_a_row_fills_up_and_nothing_moves():
    projection, _ = build(SYNAPSES["static"])
    sim.run(10.0)
    for i in range(8, 200):
        before = projection.get(PLACE, "list")
        try:
            projection.rewire(add=[(i, 2, 0.5, 1.0)])
        except sim.ChipResourceError:
            break
        assert set(before) < set(projection.get(PLACE, "list"))
    circuits = sim.simulator.state.options.chip.circuits
    assert i == sum(c.synapses for c in circuits if "excitatory" in c.roles)
    assert projection.get(PLACE, "list") == before
    projection.rewire([(0, 2)], [(199, 2, 0.5, 1.0)])
    assert {s[2:] for s in projection.get(PLACE, "list")} == {s[2:] for s in before}
    sim.run(10.0)


def test_a_spike_under_way_arrives_and_counts():
    sim.setup(timestep=1.0, fidelity="ideal")
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[5.0, 60.0]))
    cell = sim.Population(1, sim.IF_curr_exp(tau_refrac=30.0))
    cell.record("spikes")
    synapse = sim.StaticSynapse(weight=9.0, delay=10.0)
    projection = sim.Projection(source, cell, sim.AllToAllConnector(), synapse)
    sim.run(8.0)
    projection.rewire(remove=[(0, 0)])
    sim.run(100.0)
    (time,) = outcome(projection, cell)[1][0]
    assert 15.0 < time < 20.0


@pytest.mark.parametrize(
    "change",
    [{"remove": [(99, 0)]}, {"remove": [(0, 0)] * 2}, {"add": [(0, 3, 0.1, 1.0)]},
     {"add": [(0, 0)]}, {"remove": [(0, 0)], "add": [(0, 0, -1.0, 1.0)]}],
)  # fmt: skip
def test_bad_input_changes_nothing(change):
    projection, _ = build(SYNAPSES["static"])
    with pytest.raises(sim.errors.ConnectionError):
        projection.rewire(**change)
    assert len(projection) == 24


def test_recorded_weights_are_refused_until_they_are_read():
    projection, _ = build(stdp)
    projection.record("weight")
    sim.run(5.0)
    with pytest.raises(RuntimeError, match="clear=True"):
        projection.rewire([(0, 0)])
    projection.record(None)
    projection.get_data(clear=True)
    projection.rewire([(0, 0)])
    projection.record("weight")
    sim.run(5.0)
    assert projection.get_data().segments[0].analogsignals[0].shape[1] == 23


def grow(api, plastic, selection, mechanism=(), **options):
    api.setup(timestep=1.0, **options)
    sources = api.Population(16, api.SpikeSourcePoisson(rate=[100.0] * 8 + [0.0] * 8))
    cells = api.Population(16, api.IF_curr_exp())
    cells.record("spikes")
    rules = [
        getattr(api, selection)(),
        api.DistanceDependentFormation((4, 4), 0.5, 2.0),
        api.RandomByWeightElimination(0.5, 0.3, 0.1),
    ]
    kind = api.StructuralMechanismSTDP if plastic else api.StructuralMechanismStatic
    if plastic:
        rules += [api.SpikePairRule(), api.AdditiveWeightDependence(0.0, 1.0)]
    usual = dict(initial_weight=0.5, initial_delay=(1, 5), s_max=8, seed=3)
    synapse = kind(*rules, **usual | dict(mechanism))
    return api.Projection(sources, cells, api.FromListConnector([]), synapse), cells


@pytest.mark.parametrize("plastic", [False, True])
@pytest.mark.parametrize("selection", ["RandomSelection", "LastNeuronSelection"])
def test_mechanisms_give_the_same_when_split_or_checkpointed(plastic, selection, tmp_path):
    parts = grow(sim, plastic, selection)
    sim.run(150.0)
    expected = outcome(*parts)
    assert any(expected[1])
    assert (max(s[0] for s in expected[0]) < 8) == (selection == "LastNeuronSelection")
    grow(sim, plastic, selection)
    for time in (7.0, 33.0, 35.0):
        sim.run(time)
    sim.save_checkpoint(tmp_path / "state")
    parts = grow(sim, plastic, selection)
    sim.load_checkpoint(tmp_path / "state")
    sim.run(75.0)
    assert outcome(*parts) == expected


@pytest.mark.parametrize("plastic", [False, True])
def test_the_dialect_grows_synapses(plastic):
    projection, _ = grow(dialect, plastic, "RandomSelection")
    dialect.run(100.0)
    assert 30 < len(projection) <= 128


def test_the_number_of_synapses_settles_where_forming_balances_removal():
    projection, _ = grow(sim, False, "RandomSelection")
    sim.run(200.0)
    sizes = []
    for _ in range(40):
        sim.run(20.0)
        sizes.append(len(projection))
    forming = 0.5 * np.mean(np.exp(-np.array([0, 1, 4, 1]) / 8)) ** 2
    assert np.mean(sizes) == pytest.approx(128 * forming / (forming + 0.1), rel=0.06)


def test_rewiring_a_view_on_the_virtual_board_as_in_the_emulator(rigs):
    def counts(**options):
        sim.setup(**options)
        sources = sim.Population(8, sim.SpikeSourceArray(spike_times=np.arange(1.0, 900.0, 5.0)))
        cells = sim.Population(3, sim.IF_curr_exp(cm=0.25, tau_refrac=2.0))
        pairs = sim.FromListConnector([(i, 0) for i in range(4)])
        projection = sim.Projection(sources[4:], cells[1:], pairs, sim.StaticSynapse(weight=0.1))
        cells.record("spikes")
        sim.run(400.0)
        projection.rewire([(i, 0) for i in range(4)], [(i, 1, 0.1, 1.0) for i in range(4)])
        sim.run(400.0)
        trains = cells.get_data().segments[0].spiketrains
        return np.array([np.histogram(train.magnitude, [0, 400, 430, 800])[0] for train in trains])

    rigs.grain = 20.0
    wanted = counts(chip="ifmem2")
    assert (wanted[:, [0, 2]] > 10).tolist() == [[False, False], [True, False], [False, True]]
    ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))
    assert counts(device=rigs.server(ticks)) == pytest.approx(wanted, abs=2)


def test_a_reset_keeps_the_new_wiring():
    projection, _ = build(stdp, fidelity="ideal")
    sim.run(50.0)
    projection.rewire([(0, 0)], [(50, 0, 0.25, 2.0)])
    sim.run(50.0)
    sim.reset()
    weights = {(i, j): weight for i, j, weight in projection.get("weight", "list")}
    assert (0, 0) not in weights
    assert (weights[50, 0], weights[1, 0]) == (0.25, 0.5)


@pytest.mark.slow
def test_learned_wiring_beats_as_many_fixed_synapses():
    accuracy = example("sparse_classifier").accuracy
    assert accuracy(rewires=True, seed=1) > 0.85 > 0.7 > accuracy(rewires=False, seed=1)
