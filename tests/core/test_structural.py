"""The structural mechanisms, against what sPyNNaker's tests assert of real machines."""

import numpy as np
import pytest
from test_interruptions import by_exception, by_signal, ctrl_c_is_heard, stubbornly  # noqa: F401
from test_rewiring import SYNAPSES, build, grow, outcome

import pyNN_ifmem as sim
import pyNN_ifmem.spinnaker as dialect

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
SELECTIONS = ["RandomSelection", "LastNeuronSelection"]


def layers(side, selection, *, forms, times=range(10), api=dialect, learns=False, **given):
    """Two square layers, which either start empty and only gain synapses, or the reverse."""
    n = side**2
    sources = api.Population(n, api.SpikeSourceArray(spike_times=list(times)))
    cells = api.Population(n, api.IF_curr_exp())
    rules = [
        getattr(api, selection)(),
        api.DistanceDependentFormation([side, side], float(forms)),
        api.RandomByWeightElimination(4.0, float(not forms), float(not forms)),
    ]
    if learns:
        rules += [api.SpikePairRule(), api.AdditiveWeightDependence(0.0, 5.0)]
    kind = api.StructuralMechanismSTDP if learns else api.StructuralMechanismStatic
    usual = dict(f_rew=1000, initial_weight=4.0, initial_delay=3.0, s_max=n, seed=0, delay=1.0)
    connector = api.FromListConnector([]) if forms else api.AllToAllConnector()
    return api.Projection(sources, cells, connector, kind(*rules, **usual | given)), cells


def events(cells, segment=0, **options):
    found = cells.get_data("rewiring", **options).segments[segment].events
    assert [e.name for e in found] == ["rewiring_form", "rewiring_elim"]
    return [list(zip(e.magnitude.tolist(), e.labels.tolist(), strict=True)) for e in found]


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_one_synapse_comes_or_goes_within_ten_ms(selection, learns):
    dialect.setup(1.0, fidelity="ideal")
    times = np.arange(0, 10, 2)
    gaining, cell = layers(1, selection, forms=True, learns=learns, times=times, initial_delay=1.0)
    cell.record("spikes")
    losing, _ = layers(1, selection, forms=False, learns=learns)
    dialect.run(10)
    (synapse,) = gaining.get(["weight", "delay"], "list")
    seen = cell.spinnaker_get_data("spikes")[:, 1] + 1
    lags = np.subtract.outer(seen[seen < times[-1]], times)
    change = 0.01 * np.sum(np.sign(lags) * np.exp(-abs(lags) / 20)) if learns else 0.0
    assert seen.size
    assert tuple(synapse) == pytest.approx((0, 0, 4.0 + change, 1.0), abs=0.01)
    assert len(losing) == 0


def test_all_sixteen_pairs_form_long_after_the_last_spike():
    dialect.setup(1.0)
    projection, cells = layers(2, "LastNeuronSelection", forms=True, with_replacement=False)
    cells.record("rewiring")
    dialect.run(1000)
    pairs = [(i, j) for i in range(4) for j in range(4)]
    found = np.array([tuple(row) for row in projection.get(["weight", "delay"], "list")])
    assert found == pytest.approx(np.array([(*pair, 4.0, 3.0) for pair in pairs]), abs=0.01)
    formed, removed = events(cells)
    assert sorted(label for _, label in formed) == [f"{i}_{j}_formation" for i, j in pairs]
    assert not removed


def test_all_81_go_and_their_events_outlast_checkpoints_and_resets(tmp_path):
    dialect.setup(1.0)
    projection, cells = layers(3, "RandomSelection", forms=False)
    cells.record("rewiring")
    dialect.run(45)
    sim.save_checkpoint(tmp_path / "state")
    dialect.run(955)
    formed, removed = events(cells)
    assert (len(projection), len(formed), len({label for _, label in removed})) == (0, 0, 81)
    sim.load_checkpoint(tmp_path / "state")
    dialect.run(955)
    dialect.reset()
    dialect.run(10)
    assert events(cells) == [[], removed]
    assert len(events(cells[:2])[1]) == 18
    assert events(cells, 1, clear=True) == [[], []]


@pytest.mark.parametrize(("times", "first"), [([], []), ([4.0], [5.0])])
def test_with_a_turn_in_every_step_a_synapse_forms_just_after_the_spike(times, first):
    dialect.setup(1.0)
    projection, cells = layers(1, "LastNeuronSelection", forms=True, times=times, period=1.0)
    cells.record("rewiring")
    dialect.run(6)
    assert [time for time, _ in events(cells)[0]] == first
    assert len(projection) == len(first)


@pytest.mark.parametrize("selection", SELECTIONS)
def test_the_period_does_not_change_which_fixed_synapses_come_and_go(selection):
    def history(**options):
        projection, cells = grow(dialect, False, selection, mechanism=options)
        cells.record("rewiring")
        dialect.run(100.0)
        return events(cells), [tuple(row) for row in projection.get("delay", "list")]

    (formed, removed), synapses = each_step = history(period=1.0)
    assert history() == each_step != history(seed=4)
    assert len(formed) - len(removed) == len(synapses) and removed
    assert {delay for *_, delay in synapses} == {1, 2, 3, 4}


@pytest.mark.parametrize(("api", "n_synapses"), [(dialect, 3), (sim, 18)])
def test_a_full_buffer_keeps_its_first_spikes_and_a_core_has_s_max_for_each(api, n_synapses):
    api.setup(1.0)
    sources = api.Population(6, api.SpikeSourceArray(spike_times=[1.0, 2.0]))
    rules = api.DistanceDependentFormation((1, 6), 1.0, 9.0), api.RandomByWeightElimination(0, 0, 0)
    synapse = api.StructuralMechanismStatic(api.LastNeuronSelection(1), *rules, s_max=3)
    cells = api.Population(6, api.IF_curr_exp())
    projection = api.Projection(sources, cells, api.FromListConnector([]), synapse)
    api.run(50.0)
    assert [row[0] for row in projection.get("weight", "list")] == [0] * n_synapses


@pytest.mark.parametrize(
    ("grid", "post", "squared"), [((4, 4), 15, 2), ((1, 8), 6, 4), ((2, 4), 2, 5), ((4, 2), 5, 2)]
)
def test_distances_on_the_grid(grid, post, squared):
    rule = sim.DistanceDependentFormation(grid, 0.5, 2.0)
    chance = rule.chances(np.array([0]), np.array([post]), is_lateral=False)
    assert chance == pytest.approx(0.5 * np.exp(-squared / 8))


@pytest.mark.parametrize(("asked", "rate"), [(2500, 2000), (400, 500)])
def test_the_dialect_rounds_the_rate_to_whole_steps(asked, rate):
    dialect.setup(1.0)
    with pytest.warns(UserWarning, match="whole steps"):
        projection, _ = layers(1, "RandomSelection", forms=True, f_rew=asked)
    assert (projection.synapse_type.f_rew, projection.synapse_type.p_rew) == (rate, 1 / rate)


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_synapses_form_on_the_virtual_board_and_act_as_ordinary_ones(rigs, selection, learns):
    times = np.arange(1.0, 400.0, 5.0)

    def grown(**options):
        sim.setup(**options)
        projection, cells = layers(
            2, selection, forms=True, times=times, api=sim, learns=learns, initial_weight=0.5,
            period=200.0,
        )  # fmt: skip
        cells.record("spikes")
        sim.run(400.0)
        return projection.get("delay", "list"), sum(cells.get_spike_counts().values())

    def ordinary(synapses, **options):
        """Count the spikes with these synapses from the start, and input from the turn's lag on."""
        sim.setup(**options)
        sources = sim.Population(4, sim.SpikeSourceArray(spike_times=times[times > 230]))
        cells = sim.Population(4, sim.IF_curr_exp())
        kind = sim.StaticSynapse(weight=0.5, delay=3.0)
        if learns:
            rules = sim.SpikePairRule(), sim.AdditiveWeightDependence(0.0, 5.0)
            kind = sim.STDPMechanism(*rules, weight=0.5, delay=3.0)
        sim.Projection(sources, cells, sim.FromListConnector([s[:2] for s in synapses]), kind)
        cells.record("spikes")
        sim.run(400.0)
        return sum(cells.get_spike_counts().values())

    rigs.grain = 20.0
    ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))
    synapses, n_spikes = grown(device=rigs.server(ticks))
    assert len(synapses) == 16 and n_spikes > 20
    assert synapses == grown(chip="ifmem2")[0]
    assert n_spikes == pytest.approx(ordinary(synapses, device=rigs.server(ticks)), abs=4)


def counts_while_rewiring(period, callbacks=(), **options):
    """The synapses that form, and the spikes of the last 200 ms."""
    sim.setup(chip="ifmem2", **options)
    projection, cells = layers(
        2, "RandomSelection", forms=True, times=np.arange(1.0, 400.0, 5.0), api=sim,
        initial_weight=0.5, period=period,
    )  # fmt: skip
    cells.record("spikes")
    sim.run(400.0, callbacks=callbacks)
    trains = cells.get_data().segments[0].spiketrains
    return projection.get("delay", "list"), sum((train.magnitude > 200).sum() for train in trains)


@pytest.mark.parametrize("period", [10.0, 20.0])
def test_a_board_runs_on_through_the_turns(rigs, period):
    ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))
    rigs.grain = 2.0
    synapses, n_spikes = counts_while_rewiring(period)
    assert n_spikes > 30
    found = counts_while_rewiring(period, device=rigs.server(ticks))
    assert found == (synapses, pytest.approx(n_spikes, abs=4))
    loop = sim.run_report().loop
    assert (loop.restarts, loop.missed, loop.longest_lag) == ((), (), 30.0)


def test_the_attempts_of_turns_that_a_board_has_passed_are_made_at_the_next(rigs):
    def stall(t):
        rigs.dawdle(55.0 * (t == 20))
        return t + 400.0 if t else 20.0

    ticks = dict(tick_out=128e-6, tick_in=128e-6, server_ticks=(7.8125, 7.8125))
    rigs.grain = 2.0
    synapses, _ = counts_while_rewiring(10.0)
    with pytest.warns(sim.ChipWarning, match="rewiring of .* missed its period.*longer period"):
        assert counts_while_rewiring(10.0, [stall], device=rigs.server(ticks))[0] == synapses
    assert sim.run_report().loop.missed == (30.0, 40.0, 50.0, 60.0)


@pytest.mark.slow
def test_turns_every_ten_ms_change_the_spikes_and_learned_weights_little():
    def result(period):
        dialect.setup(1.0)
        sources = dialect.Population(16, dialect.SpikeSourcePoisson(rate=40.0))
        cells = dialect.Population(16, dialect.IF_curr_exp())
        cells.record("spikes")
        synapse = dialect.StructuralMechanismSTDP(
            dialect.LastNeuronSelection(), dialect.DistanceDependentFormation((4, 4), 0.5, 2.0),
            dialect.RandomByWeightElimination(0.5, 0.3, 0.1), dialect.SpikePairRule(),
            dialect.AdditiveWeightDependence(0.0, 1.0), initial_weight=0.6, s_max=16, seed=1,
            period=period,
        )  # fmt: skip
        projection = dialect.Projection(sources, cells, dialect.FromListConnector([]), synapse)
        dialect.run(2000.0)
        weights = projection.get("weight", "list", with_address=False)
        return sum(cells.get_spike_counts().values()), np.mean(weights)

    assert result(10.0) == pytest.approx(result(1.0), rel=0.02)


def interrupting(counts, offset):
    """Return a way to make calls, with Ctrl-C at every seventh line of the package in turn."""
    interrupt = by_signal if offset % 2 else by_exception
    return stubbornly(counts, lambda frame: frame.f_lineno % 7 == offset, interrupt)


@pytest.mark.parametrize("kind", ["static", "short-term", "axonal"])
@pytest.mark.parametrize("offset", [0, 2, 4, 6])
def test_ctrl_c_in_rewire_changes_nothing(kind, offset):
    def script(call):
        projection, cells = build(SYNAPSES[kind])
        sim.run(30.0)
        before = outcome(projection, cells)

        def change():
            if len(projection) == 24:  # else the call was interrupted when it had done all
                assert projection.get("requested_weight", "list") == [s[:3] for s in before[0]]
                projection.rewire([(0, 0)], [(70, 0, 0.4, 2.0), (9, 2, 0.3, 4.0)])

        call(change)
        sim.run(30.0)
        return outcome(projection, cells)

    counts = []
    assert script(interrupting(counts, offset)) == script(lambda call: call())
    assert len(counts) > 30


@pytest.mark.parametrize("offset", [1, 4])
def test_ctrl_c_in_a_run_with_mechanisms_leads_to_the_same_result(offset):
    def script(call):
        parts = grow(sim, True, "LastNeuronSelection")
        call(lambda: sim.run_until(60.0))
        return outcome(*parts)

    counts = []
    assert script(interrupting(counts, offset)) == script(lambda call: call())
    assert len(counts) > 30
