"""Making a network fit: the causes, shrink(), and layers of signed weights."""

import re
import warnings

import numpy as np
import pytest
from helpers import LIF, command, connect, neurons, poisson, spikes, stdp
from pyNN import errors

import pyNN_ifmem as sim

pytestmark = pytest.mark.filterwarnings("ignore:Projection .*(fell to zero|rounding|margin|share)")


def crowded(seed=0, celltype=sim.IF_curr_exp, **options):
    """Two time constants, an offset for each cell, and too many inputs of both kinds."""
    sim.setup(**options)
    rng, unit = np.random.default_rng(seed), 1 / 57 if celltype.conductance_based else 1.0
    values = dict(tau_m=rng.choice([19.0, 21.0], 24), i_offset=rng.uniform(0.0, 0.15, 24))
    cells = sim.Population(24, celltype(**LIF | values), label="cells")
    inputs, brakes = poisson(130, rng.uniform(10, 40, 130)), poisson(45, 20.0)
    strong = connect(inputs, cells, unit * rng.exponential(0.02, (130, 24)).clip(0, 0.08))
    inhibition = rng.uniform(0.005, 0.03, (45, 24)) * (1 / 13 if celltype.conductance_based else -1)
    connect(brakes, cells, inhibition, receptor="inhibitory")
    connect(cells, cells, 0.004 * unit)
    cells.record("spikes")
    return cells, inputs, strong


def rates(cells, duration=10_000.0):
    sim.run(duration)
    return np.array([train.size for train in spikes(cells)]) * 1000 / duration


def test_a_refusal_gives_every_cause_with_its_chips():
    sim.setup(chips=1)
    for tau_m, offsets in ((20.0, [0.1] * 20 + [0.2] * 20), (10.0, [0.0])):
        connect(poisson(100), neurons(len(offsets), tau_m=tau_m, i_offset=offsets), 0.01)
    with pytest.raises(sim.ChipResourceError) as caught:
        sim.run(1.0)
    message = str(caught.value)
    costs = re.findall(
        r"^  (\d+) (?:more )?for .*(41 neurons|tau_m|i_offset|merged)", message, re.M
    )
    assert (sum(int(n) for n, _ in costs), "It takes 5 chips" in message) == (5, True)
    assert {cause for _, cause in costs} == {"41 neurons", "tau_m", "merged"}
    assert "sim.shrink(chips=1)" in message


@pytest.mark.parametrize(
    ("other", "n_chips"),
    [
        (dict(v_rest=-55.0, v_reset=-55.0, v_thresh=-40.0), 1),
        (dict(tau_m=20.0 + 1e-7), 1),
        (dict(tau_syn_I=9.0), 1),
        (dict(tau_syn_E=9.0), 2),
        (dict(cm=0.5), 2),
        (dict(i_offset=-1.0), 2),
    ],
)
def test_cells_with_equal_biases_share_a_chip(other, n_chips):
    for values in ({}, other):
        cells = neurons(2, **values)
        cells.initialize(v=cells.get("v_rest"))
        connect(poisson(3), cells, 0.1)
    assert len(sim.placement().chips) == n_chips


@pytest.mark.parametrize(("seed", "celltype"), [(1, sim.IF_curr_exp), (2, sim.IF_cond_exp)])
def test_several_causes_at_once(seed, celltype):
    """The rates are compared under other spikes than those that shrink() rehearsed with."""
    before = rates(crowded(seed, celltype, rng_seed=7)[0])
    cells = crowded(seed, celltype, chips=1)[0]
    changes = sim.shrink(chips=1)
    assert (changes.chips_before, changes.chips, len(sim.placement().chips)) == (24, 1, 1)
    assert {c.kind for c in changes.changes} == {"parameter", "offset", "dropped", "weights"}
    assert before.min() > 10
    assert rates(cells) == pytest.approx(before, rel=0.15)
    assert changes.rate_change < 0.1
    assert "tau_m was " in str(changes)


def test_only_the_weakest_go_and_the_mean_input_stays(tmp_path):
    weights = np.full((100, 20), 0.02)
    weights[10:20, 3] = np.linspace(0.001, 0.01, 10)
    weights[50:, :3] = weights[50:, 4:] = 0.0
    projection = sim.dense_layer(
        poisson(100, 30.0), weights, celltype=sim.IF_curr_exp(**LIF)
    ).projections[0]
    assert not sim.shrink(chips=2)
    (dropped, _), after = sim.shrink().changes, projection.get("requested_weight", "array")
    assert (dropped.count, np.flatnonzero(np.isnan(after[:, 3])).tolist()) == (4, [10, 11, 12, 13])
    assert np.nansum(after, axis=0) == pytest.approx(weights.sum(axis=0))
    sim.run(10.0)
    sim.save_image(tmp_path / "image.npz")
    assert len(sim.load_image(tmp_path / "image.npz").get_component(projection.label)) == len(
        projection
    )


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        (lambda cells: neurons(9), "33 neurons"),
        (lambda cells: neurons(2, tau_m=5.0), "tau_m"),
        (
            lambda cells: sim.Projection(poisson(120), cells, sim.AllToAllConnector(), stdp()),
            "Plastic",
        ),
    ],
)
def test_a_target_out_of_reach_changes_nothing(more, reason):
    cells, _, strong = crowded()
    more(cells)
    before = cells.get("i_offset").tolist(), len(strong), len(sim.placement().chips)
    with pytest.raises(sim.ChipResourceError, match=f"(?s)is unchanged.*{reason}"):
        sim.shrink()
    assert (cells.get("i_offset").tolist(), len(strong), len(sim.placement().chips)) == before


def test_shrinking_waits_for_a_reset():
    cells = crowded()[0]
    before = rates(cells, 3000.0)
    with pytest.raises(RuntimeError, match="reset"):
        sim.shrink()
    sim.reset()
    sim.shrink()
    sim.run(3000.0)
    after = [train.size / 3 for train in cells.get_data().segments[1].spiketrains]
    assert np.mean(after) == pytest.approx(before.mean(), rel=0.1)


def test_the_command_shows_the_cost(script, capfd):
    path = script(
        "import pyNN.nest as sim\nsim.setup()\n"
        "sim.Population(3, sim.IF_curr_exp(i_offset=[1.0, 1.2, 1.4]))\nsim.run(10.0)\n"
    )
    status, data = command(capfd, "place", path, "--chips", 1, "--shrink", "--json")
    found = data["shrinking"]
    assert (status, found["fits"], found["chips_before"], found["chips"]) == (1, True, 3, 1)
    assert found["rate_change"] < 0.05


@pytest.mark.parametrize("celltype", [sim.IF_curr_exp, sim.IF_curr_alpha, sim.IF_curr_delta])
def test_a_layers_bias_acts_as_an_offset_on_one_chip(celltype):
    rng, bias = np.random.default_rng(0), np.linspace(-0.1, 0.4, 6)
    weights = rng.normal(0.03, 0.04, (20, 6)) * (20 if celltype is sim.IF_curr_delta else 1)

    def build(is_offset):
        sim.setup(fidelity="ideal")
        kind = celltype(**LIF, i_offset=0.2 + bias * is_offset)
        layer = sim.dense_layer(poisson(20, 50.0), weights, None if is_offset else bias, kind)
        layer.cells.record("spikes")
        return layer

    expected, layer = rates(build(True).cells), build(False)
    assert rates(layer.cells) == pytest.approx(expected, rel=0.02)
    assert len(sim.placement().chips) == 1
    found = sum(np.nan_to_num(p.get("weight", "array")) for p in layer.projections[:2])
    np.testing.assert_array_equal(found, weights)


def test_weights_of_both_signs_get_the_right_advice():
    with pytest.raises(errors.ConnectionError, match=r"both signs.*dense_layer"):
        connect(poisson(2), neurons(), np.array([[0.1], [-0.1]]))
    with pytest.raises(errors.InvalidDimensionsError, match="a row for each input"):
        sim.dense_layer(poisson(3), np.ones((2, 3)))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_layer_with_its_own_bias_keeps_its_rates(seed):
    def rates(shrinks):
        sim.setup(fidelity=sim.Fidelity(limits=shrinks))
        matrix = np.random.default_rng(seed).normal(0.02, 0.1, (200, 20))
        inputs = sim.Population(200, sim.SpikeSourcePoisson(rate=30.0))
        cells = sim.dense_layer(inputs, matrix, np.linspace(0.2, 0.8, 20)).cells
        if shrinks:
            sim.shrink(1)
        cells.record("spikes")
        sim.run(30_000.0)
        return np.array(list(cells.get_spike_counts().values())) / 30

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sim.ChipWarning)
        np.testing.assert_allclose(rates(True), rates(False), rtol=0.15, atol=0.3)


def test_a_refusal_names_the_causes_that_another_hides():
    sim.setup(chips=1)
    own = dict(i_offset=np.linspace(0, 0.5, 20), tau_m=np.linspace(19, 21, 20))
    inputs = sim.Population(200, sim.SpikeSourcePoisson())
    cells = sim.Population(20, sim.IF_curr_exp(**own))
    sim.Projection(inputs, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.03))
    with pytest.raises(sim.ChipResourceError) as caught:
        sim.placement()
    for cause in (
        "19 more for 20 different values of tau_m",
        "values of i_offset",
        "2 more for rows",
    ):
        assert cause in str(caught.value)
