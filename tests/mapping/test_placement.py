"""The chip's resources, and the report on them."""

import numpy as np
import pytest
from helpers import EXTREME, LIF, ROUNDED, connect, neurons, poisson, stdp, weights
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim


@pytest.mark.parametrize(
    ("n", "inputs", "weight", "rows"),
    [
        (32, 96, 0.1, 1),
        (16, 97, 0.1, 2),
        (1, 3072, 0.1, 32),
        (32, 32, -0.1, 1),
        (1, 1024, -0.1, 32),
    ],
)
def test_what_fits_on_one_chip(n, inputs, weight, rows):
    sim.setup(chips=1)
    connect(poisson(inputs), neurons(n), weight)
    (chip,) = sim.placement().chips
    assert (chip.n_neurons, chip.rows_per_neuron, chip.n_synapses) == (n, rows, n * inputs)


@pytest.mark.parametrize(
    ("n", "inputs", "weight", "needed", "available"),
    [
        (17, 97, 0.1, 34, 32),
        (1, 3073, 0.1, 3073, 3072),
        (1, 1025, -0.1, 1025, 1024),
        (33, 1, 0.1, 33, 32),
    ],
)
def test_what_does_not(n, inputs, weight, needed, available):
    sim.setup(chips=1)
    connect(poisson(inputs), neurons(n, "big"), weight)
    for attempt in (sim.placement, lambda: sim.run(1.0)):
        with pytest.raises(sim.ChipResourceError, match="Population 'big'") as caught:
            attempt()
        assert (caught.value.needed, caught.value.available) == (needed, available)
    assert sim.get_current_time() == 0


def test_the_refusal_gives_numbers_and_remedies():
    sim.setup(chips=1)
    connect(poisson(300), neurons(12, "readout"))
    with pytest.raises(sim.ChipResourceError) as caught:
        sim.placement()
    assert str(caught.value) == (
        "Population 'readout' does not fit on 1 IFMEM chip. Its 12 neurons have up to 300 "
        "excitatory inputs each, which takes 4 merged rows per neuron: 48 rows, and the chip has "
        "32. Use setup(chips=2), or keep to 192 excitatory inputs per neuron.\n"
        "It takes 2 chips:\n"
        "  1 for its 12 neurons\n"
        "  1 more for rows that are merged for the inputs of 'readout' (4 each)\n"
        "sim.shrink(chips=1) tries to make it fit."
    )


@EXTREME
def test_without_limits_a_misfit_is_reported_and_runs():
    sim.setup(chips=1, fidelity=sim.Fidelity(limits=False))
    connect(poisson(4000), neurons(2), 0.001)
    report = sim.placement()
    assert not report.fits
    assert "Does not fit" in str(report)
    assert sim.run(5.0) == 5.0


def test_an_empty_network_takes_no_chip():
    poisson(3)
    assert sim.placement().chips == ()


def test_a_further_chip_is_explained():
    neurons(40, "a"), neurons(3, "b", tau_m=10.0), neurons(2, "c")
    neurons(1, "d").inject(sim.DCSource(amplitude=0.1))
    chips = sim.placement().chips
    assert [chip.n_neurons for chip in chips] == [32, 10, 3, 1]
    assert [(r.population, r.indices) for r in chips[1].residents] == [
        ("a", tuple(range(32, 40))),
        ("c", (0, 1)),
    ]
    assert "full" in chips[1].reason
    assert "tau_m differs (10, not 20)" in chips[2].reason
    assert "injected current" in chips[3].reason
    assert chips[2].biases["I_tau"] == pytest.approx(2 * chips[0].biases["I_tau"], rel=0.01)


def test_parameters_are_never_averaged():
    sim.setup(chips=1)
    neurons(2, v_thresh=[-50.0, -50.1])
    with pytest.raises(sim.ChipResourceError, match=r"v_thresh differs \(-50.1, not -50\)"):
        sim.placement()


def test_equal_currents_share_a_chip():
    for cell in neurons(3):
        cell.inject(sim.DCSource(amplitude=0.1))
    assert len(sim.placement().chips) == 1


@pytest.mark.parametrize("values", [[0.123] * 4, [1.0, 2.0, 3.0, 7.0], [0.1, 0.1, 0.2, 0.2]])
def test_simple_weights_come_out_exact(values):
    projection = connect(poisson(4), neurons(), np.array(values)[:, None])
    assert_array_equal(weights(projection), values)
    assert sim.placement().projections[0].max_error == 0


def test_the_report_counts_the_quantisation():
    asked = np.random.default_rng(0).uniform(0, 1, (90, 8))
    projection = connect(poisson(90), neurons(8), asked)
    step = asked.max() / 31
    expected = np.round(asked / step) * step
    assert_allclose(projection.get("weight", "array"), expected)
    (line,) = sim.placement().projections
    assert line.max_error == pytest.approx(np.abs(expected - asked).max())
    assert line.rms_error == pytest.approx(np.sqrt(np.mean((expected - asked) ** 2)))
    assert line.n_zeroed == np.count_nonzero(expected == 0) > 0
    with pytest.warns(sim.ChipWarning, match=f"{line.n_zeroed} of 720 weights fell to zero"):
        sim.run(1.0)
    sim.run(1.0)  # a second warning would be an error here


def test_clipping_by_full_scale_is_not_silent():
    projection = connect(poisson(1), neurons(), 0.5, full_scale=0.2)
    assert weights(projection) == pytest.approx([0.2])
    with pytest.warns(sim.ChipWarning, match="clipped"):
        sim.run(1.0)


def test_a_teacher_gets_a_circuit_of_its_own():
    sim.setup(chips=1)
    cells = neurons(4)
    plastic = sim.Projection(poisson(96), cells, sim.AllToAllConnector(), stdp())
    teacher = connect(poisson(1), cells[:2], 5.0)
    report = sim.placement()
    assert [p.full_scale for p in report.projections] == [0.1, 5.0]
    assert not set(weights(plastic, "circuit")) & set(weights(teacher, "circuit"))


def test_circuits_are_shared_if_nothing_else_fits():
    sim.setup(chips=1)
    cells = neurons(32)
    weak, strong = connect(poisson(48), cells, 0.1), connect(poisson(48), cells, 0.2)
    assert sim.placement().chips[0].rows_per_neuron == 1
    assert set(weights(weak)) == {0.1}
    assert set(weights(strong)) == {0.2}


@ROUNDED
def test_sharing_the_one_inhibitory_circuit_is_reported():
    cell = neurons()
    weak, _ = connect(poisson(1), cell, -0.07), connect(poisson(1), cell, -1.0)
    with pytest.warns(sim.ChipWarning, match="has to share a synapse circuit"):
        sim.run(1.0)
    assert weights(weak) == pytest.approx([-0.07], abs=0.5 / 31)


def point_neuron(response, *names):
    receptors = {name: response(tau_syn=1.0 + i) for i, name in enumerate(names)}
    cell = sim.Population(1, sim.PointNeuron(sim.LIF(**LIF), **receptors))
    sign = {name: -1 if "GABA" in name and response is not sim.ExpPSR else 1 for name in names}
    return [connect(poisson(1), cell, 0.01 * sign[name], receptor=name) for name in names]


def test_receptors_take_the_four_circuits():
    projections = point_neuron(sim.ExpPSR, "AMPA", "NMDA", "GABAA", "GABAB")
    circuits = [weights(projection, "circuit")[0] for projection in projections]
    assert sorted(circuits) == [0, 1, 2, 3]
    assert circuits[2] == 3


def test_there_is_one_circuit_for_inhibitory_currents():
    point_neuron(sim.CurrExpPostSynapticResponse, "GABAA", "GABAB")
    with pytest.raises(sim.ChipResourceError, match="2 inhibitory synapse circuits"):
        sim.placement()


def test_pinning():
    free, pinned = neurons(30), neurons(4, "pinned")
    pinned.pin(chip=1, rows=range(8, 16))
    free[:2].pin(chip=1)
    projection = connect(poisson(3), pinned)
    chips = sim.placement().chips
    assert chips[1].rows_per_neuron == 2
    assert {r.population: r.first_rows for r in chips[1].residents}["pinned"] == (8, 10, 12, 14)
    assert set(weights(projection, "chip")) == {1}
    assert set(weights(projection, "row")) <= set(range(8, 16))
    pinned.pin(None)
    assert sim.placement().chips[1].rows_per_neuron == 1


@pytest.mark.parametrize(
    ("parameters", "rows", "inputs", "cause"),
    [
        ({"tau_m": 5.0}, [4, 5], 1, "tau_m differs"),
        ({}, [1, 2], 1, "are taken by 'first'"),
        ({}, range(4, 8), 1, "merging is one setting"),
        ({}, [4, 5], 200, "takes 4 merged rows"),
    ],
)
def test_pins_that_cannot_hold(parameters, rows, inputs, cause):
    neurons(2, "first").pin(0, [0, 1])
    second = neurons(2, "second", **parameters)
    second.pin(0, rows)
    connect(poisson(inputs), second)
    with pytest.raises(sim.ChipResourceError, match=cause):
        sim.placement()


@pytest.mark.parametrize("rows", [[0, 1, 2], [1, 2, 3, 4], [31, 32], [3, 3], [-1, 0]])
def test_rows_that_make_no_sense(rows):
    with pytest.raises(ValueError, match="row"):
        neurons(2).pin(0, rows)


def test_a_change_that_leaves_the_placement_alone_does_not_redo_it():
    inputs, cells = poisson(5), neurons(3)
    projection = connect(inputs, cells)
    mapper = sim.simulator.state.mapper
    packing = mapper.configuration().layout.packing
    inputs.set(rate=5.0), cells.set(tau_m=11.0), projection.set(weight=0.3, delay=2.0)
    assert mapper.configuration().layout.packing is packing
    cells[0].tau_m = 12.0
    assert mapper.configuration().layout.packing is not packing


def random_network(rng):
    groups = [
        neurons(int(rng.integers(1, 50)), f"p{i}", tau_m=rng.choice([10.0, 20.0])) for i in range(3)
    ]
    everything, inputs = sim.Assembly(*groups), poisson(400)
    projections = []
    for _ in range(rng.integers(1, 7)):
        post = [everything, *groups, groups[0][::2]][rng.integers(5)]
        pre = [everything, inputs, inputs[: rng.integers(1, 400)]][rng.integers(3)]
        scale = rng.choice([0.01, 0.1, 2.0]) * rng.choice([1, 1, -1])
        numbers = sim.NumpyRNG(int(rng.integers(1e6)))
        weight = sim.RandomDistribution("uniform", sorted((0.0, scale)), rng=numbers)
        synapse = stdp() if scale == 0.1 else sim.StaticSynapse(weight=weight)
        connector = sim.FixedProbabilityConnector(rng.uniform(0, 0.35), rng=numbers)
        projections.append(sim.Projection(pre, post, connector, synapse))
    return groups, projections


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_every_connection_has_one_virtual_synapse_of_its_own(seed, stored):
    groups, projections = random_network(np.random.default_rng(seed))
    report = sim.store_weights() if stored else sim.placement()
    by_label, owner = {group.label: group for group in groups}, {}
    for chip in report.chips:
        assert len({by_label[r.population].get("tau_m") for r in chip.residents}) == 1
        for resident in chip.residents:
            for index, first in zip(resident.indices, resident.first_rows, strict=True):
                assert first % chip.rows_per_neuron == 0
                for row in range(first, first + chip.rows_per_neuron):
                    assert 0 <= row < 32
                    assert (chip.index, row) not in owner
                    owner[chip.index, row] = int(by_label[resident.population][index])
    assert (
        len(set(owner.values()))
        == sum(chip.n_neurons for chip in report.chips)
        == sum(map(len, groups))
    )

    taken, scales, codes = set(), {}, {}
    for projection, line in zip(projections, report.projections, strict=True):
        targets = projection.post.all_cells
        for _, j, *address, code in projection.get(
            ["chip", "row", "word", "circuit", "code"], "list"
        ):
            chip, row, word, circuit = address
            assert owner[chip, row] == targets[j]
            assert 0 <= word < 32
            assert circuit in ([3] if projection.receptor_type == "inhibitory" else [0, 1, 2])
            assert scales.setdefault((chip, circuit), line.full_scale) == line.full_scale
            assert not stored or codes.setdefault((chip, row, word), code) == code
            taken.add(tuple(address))
    assert len(taken) == sum(map(len, projections)) == sum(c.n_synapses for c in report.chips)


def test_cells_with_different_low_reversal_potentials_share_no_chip():
    sim.setup()
    cells = sim.Population(2, sim.IF_cond_exp(e_rev_I=[-70.0, -90.0]))
    source = sim.Population(1, sim.SpikeSourcePoisson())
    synapse = sim.StaticSynapse(weight=0.01)
    sim.Projection(source, cells, sim.AllToAllConnector(), synapse, receptor_type="inhibitory")
    first, second = sim.placement().chips
    assert first.biases["I_dc"] < second.biases["I_dc"]  # the second rests on a higher pedestal
