"""Scales, circuits, rows and words that the mapper chooses, against those worked out by hand."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from helpers import LIF, connect, neurons, poisson, stdp, weights
from numpy.testing import assert_array_equal

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM


def full_scales():
    return [line.full_scale for line in sim.placement().projections]


def contents():
    """Return each chip's merging, and how many neurons of each population it holds."""
    return [
        (chip.rows_per_neuron, {r.population: len(r.indices) for r in chip.residents})
        for chip in sim.placement().chips
    ]


def addresses(projection):
    return [tuple(row) for row in weights(projection, ["circuit", "row", "word"]).tolist()]


def saved_memory(folder):
    """Return the codes in the chips' words, as an image holds them."""
    sim.save_image(folder / "image.npz")
    with np.load(folder / "image.npz") as image:
        return image["chips/sram"]


def uneven(peak, n=20):
    """Return a column of weights up to `peak` that no scale gives exactly."""
    return peak * np.sqrt(np.arange(1, n + 1) / n)[:, None]


def chip_with(*circuits, **fields):
    """Return IFMEM with other circuits, each given by its roles and its number of synapses."""
    own = [sim.SynapseCircuit(f"c{k}", roles, n) for k, (roles, n) in enumerate(circuits)]
    return replace(IFMEM, circuits=own, layout=None, **fields)


@pytest.mark.parametrize("seed", range(12))
def test_the_peak_gets_the_top_code_unless_another_halves_the_error(seed):
    asked = np.random.default_rng(seed).uniform(0.1, 1.0, 3 + seed % 3)
    connect(poisson(asked.size), neurons(), asked[:, None])
    steps = asked.max() / np.arange(31, 15, -1)[:, None]
    sample = np.append(asked, asked.max())  # the peak is always looked at, and never in error
    errors = np.sqrt(np.mean((np.round(sample / steps) * steps - sample) ** 2, axis=1))
    best = errors.argmin() if errors.min() < errors[0] / 2 else 0
    assert full_scales() == pytest.approx([31 * steps[best, 0]])


@pytest.mark.parametrize(("codes", "top"), [([1, 30], 30), ([1, 16], 16), ([7, 15], 30)])
def test_the_highest_code_that_makes_the_weights_exact_is_taken(codes, top):
    projection = connect(poisson(2), neurons(), np.c_[codes] / 64)
    assert weights(projection, "code").tolist() == [code * top / codes[1] for code in codes]


@pytest.mark.parametrize(
    ("first", "second", "is_shared"),
    [
        (uneven(1.0), uneven(1.09), True),
        (uneven(1.0), uneven(1.11), False),
        (uneven(1.0), 1.05, False),
        (1.0, uneven(1.05), False),
        (0.0, 1.0, True),
    ],
)
def test_scales_within_a_tenth_are_shared_unless_one_is_exact(first, second, is_shared):
    cell = neurons()
    projections = [connect(poisson(20), cell, weight) for weight in (first, second)]
    low, high = np.max(first), np.max(second)
    assert full_scales() == pytest.approx([high if is_shared else low, high])
    assert addresses(projections[1])[0][0] == (0 if is_shared else 1)


def test_a_scale_that_is_given_or_belongs_to_a_rule_is_not_shared_for_nothing():
    cell = neurons()
    connect(poisson(20), cell, uneven(0.1), full_scale=0.104)
    connect(poisson(20), cell, uneven(0.102))
    sim.Projection(poisson(1), cell, sim.AllToAllConnector(), stdp())
    assert full_scales() == pytest.approx([0.104, 0.102, 0.1])


@pytest.mark.parametrize("n", [4, 5, 10])
def test_where_circuits_run_out_the_closest_scales_are_shared(n):
    """The peaks form three clusters, in each of which they differ by a fifth."""
    peaks = [(1.0, 10.0, 100.0)[k % 3] * 1.2 ** (k // 3) / 100 for k in range(n)]
    cell = neurons()
    for peak in peaks:
        sim.Projection(
            poisson(1), cell, sim.AllToAllConnector(),
            stdp(dependence=sim.AdditiveWeightDependence(0.0, peak), weight=peak),
        )  # fmt: skip
    assert full_scales() == pytest.approx([max(peaks[k % 3 :: 3]) for k in range(n)])


@pytest.mark.parametrize(("chips", "scales"), [(None, [0.1, 0.2, 0.4]), (2, [0.2, 0.2, 0.4])])
def test_scales_are_shared_across_populations_only_to_save_a_chip_that_is_lacking(chips, scales):
    sim.setup(chips=chips)
    for weight, tau_m in ((0.1, 20.0), (0.2, 20.0), (0.4, 10.0)):
        connect(poisson(1), neurons(tau_m=tau_m), -weight)
    assert full_scales() == pytest.approx(scales, rel=0.04)
    assert len(contents()) == (chips or 3)


def test_scales_are_shared_to_keep_a_pin():
    for weight in (0.1, 0.31):
        (cell := neurons()).pin(0)
        connect(poisson(1), cell, -weight)
    assert full_scales() == pytest.approx([0.31, 0.31])


def test_a_chip_without_codes_never_shares_a_scale():
    sim.setup(chip="indiveri2007")
    cell = neurons()
    connect(poisson(1), cell, -0.1), connect(poisson(1), cell, -0.101)
    with pytest.raises(sim.ChipResourceError, match="need 2 inhibitory synapse circuits"):
        sim.placement()


def test_learning_circuits_are_shared_only_under_equal_biases():
    sim.setup(chip="indiveri2006")
    cell = neurons()
    projections = [
        sim.Projection(poisson(1), cell, sim.AllToAllConnector(), sim.BistableSTDPSynapse(I_p=i))
        for i in (30.0, 20.0, 30.0)
    ]
    assert [addresses(p) for p in projections] == [[(0, 0, 0)], [(1, 0, 0)], [(0, 0, 1)]]


def test_modest_neurons_fill_up_the_chips_of_demanding_ones():
    _, big, middle = neurons(30, "small"), neurons(3, "big"), neurons(6, "middle")
    connect(poisson(300), big), connect(poisson(100), middle)
    assert contents() == [
        (4, {"big": 3, "middle": 5}),
        (2, {"middle": 1, "small": 15}),
        (1, {"small": 15}),
    ]


@pytest.mark.parametrize(
    ("n", "expected"), [(8, [(2, {"a": 8, "b": 8})]), (9, [(1, {"a": 8}), (1, {"b": 9})])]
)
def test_more_rows_are_merged_to_free_a_circuit_if_all_neurons_then_fit(n, expected):
    connect(poisson(96), neurons(8, "a"), 0.1)
    connect(poisson(32), neurons(n, "b"), 0.2)
    assert contents() == expected


def test_pinned_rows_are_kept_free_and_the_other_neurons_follow_in_order():
    first, pinned = neurons(3, "a"), neurons(3, "b")
    pinned[:2].pin(0, [2, 3, 6, 7])
    first[1:].pin(0)
    (chip,) = sim.placement().chips
    rows = {resident.population: resident.first_rows for resident in chip.residents}
    assert rows == {"a": (0, 4, 8), "b": (2, 6, 10)}


def test_connections_fill_a_circuit_row_by_row_and_then_the_next():
    neurons(1)
    cell = neurons(1)
    first, second = connect(poisson(70), cell), connect(poisson(40), cell)
    inhibitory = connect(poisson(33), cell, -0.1)
    places = [(k // 64, 2 + k % 64 // 32, k % 32) for k in range(110)]
    assert addresses(first) + addresses(second) == places
    assert addresses(inhibitory) == [(3, 2 + k // 32, k % 32) for k in range(33)]


def test_a_connection_without_a_place_has_no_address_and_no_word(tmp_path):
    sim.setup(fidelity="ideal", chip=chip_with(("excitatory", 32)))
    assert addresses(connect(poisson(1), neurons(), -0.1)) == [(-1, -1, -1)]
    (chip,) = sim.placement().chips
    assert chip.circuits == ()
    assert_array_equal(saved_memory(tmp_path), np.full((1, 32, 32), -1))


def test_a_network_without_connections_can_be_stored(tmp_path):
    neurons()
    sim.store_weights()
    assert_array_equal(saved_memory(tmp_path), np.full((1, 32, 32), -1))


def test_stored_codes_get_runs_of_words_that_all_circuits_use(tmp_path):
    cells = neurons(2)
    codes = np.array([[5] * 4 + [2] * 60 + [31] * 6] * 2).T
    projection = connect(poisson(70), cells, codes / 100, full_scale=0.31)
    inhibitory = connect(poisson(3), cells[1:], -np.c_[[5, 7, 5]] / 100, full_scale=0.31)
    sim.store_weights()
    words = projection.get("word", "array")[:, 1].tolist()
    assert words == [20, 20, 20, 21, *np.arange(60) // 3, 23, 23, 23, 24, 24, 24]
    assert addresses(inhibitory) == [(3, 1, 20), (3, 1, 22), (3, 1, 21)]
    expected = np.full((1, 32, 32), -1)
    expected[0, 0, :24] = [2] * 20 + [5, 5, 31, 31]
    expected[0, 1, :25] = [2] * 20 + [5, 5, 7, 31, 31]
    assert_array_equal(saved_memory(tmp_path), expected.astype(np.int32), strict=True)


def test_cells_share_a_chip_if_they_differ_only_in_what_no_bias_holds():
    shifted = {name: LIF[name] + 5 for name in ("v_rest", "v_reset", "v_thresh")}
    same = [neurons(1, "a"), neurons(1, "shifted", **shifted), neurons(1, "idle", tau_syn_I=9.0)]
    others = [neurons(1, "cm", cm=0.251), neurons(1, "used", tau_syn_E=9.0)]
    connect(poisson(1), sim.Assembly(*same, *others))
    assert [list(own) for _, own in contents()] == [["a", "shifted", "idle"], ["cm"], ["used"]]


def test_cells_share_a_chip_if_they_get_the_same_currents_in_any_order():
    cells = neurons(5)
    for index, amplitudes in enumerate([(0.1, 0.2), (0.2, 0.1), (0.1,), (0.1, 0.1), (0.1,)]):
        for amplitude in amplitudes:
            cells[index].inject(sim.DCSource(amplitude=amplitude))
        sim.placement()
    assert [chip.residents[0].indices for chip in sim.placement().chips] == [(0, 1), (2, 4), (3,)]


def test_the_order_of_many_currents_makes_no_difference_either():
    orders = permutations([0.1, 0.2, 0.3, 0.4])
    for cell, amplitudes in zip(neurons(24), orders, strict=True):
        for amplitude in amplitudes:
            cell.inject(sim.DCSource(amplitude=amplitude))
    assert len(contents()) == 1


def test_the_scale_follows_the_weights():
    projection = connect(poisson(1), neurons(), 0.1)
    assert full_scales() == [0.1]
    projection.set(weight=0.3)
    assert full_scales() == [0.3]


def test_a_second_inhibitory_conductance_borrows_a_circuit_only_where_it_must():
    sim.setup(chip=chip_with(("excitatory", 32), ("inhibitory", 32), ("inhibitory", 32)))
    names = ["GABAA", "GABAB", "GABAC"]
    receptors = {name: sim.ExpPSR(tau_syn=1.0 + k, e_syn=-70.0) for k, name in enumerate(names)}
    cell = sim.Population(1, sim.PointNeuron(sim.LIF(**LIF), **receptors))
    projections = [connect(poisson(1), cell, 0.01, receptor=name) for name in names]
    assert [addresses(projection)[0][0] for projection in projections] == [1, 2, 0]


MANY = [(("excitatory", "inhibitory"), 32)] * 2 + [("excitatory", 8)] * 6 + [("excitatory", 32)] * 6


@pytest.mark.parametrize(
    ("inputs", "merging", "circuits"),
    [
        ((8, 32), 1, [1, 1]),
        ((8, 64), 1, [1, 2]),
        ((8, 65), 2, [1, 2]),
        ((72, 1), 1, [3, 1]),
        ((272, 32), 1, [13, 1]),
        ((273, 32), 2, [6, 1]),
    ],
)
def test_among_many_circuits_each_input_gets_as_few_as_serve_it(inputs, merging, circuits):
    """A first circuit has 8 synapses, further ones are large, and versatile ones are spared."""
    sim.setup(chip=chip_with(*MANY))
    cell = neurons()
    projections = [connect(poisson(n), cell, w) for n, w in zip(inputs, (0.1, -0.1), strict=True)]
    assert contents()[0][0] == merging
    assert [len(set(weights(p, "circuit"))) for p in projections] == circuits
    taken = addresses(projections[0]) + addresses(projections[1])
    assert len(set(taken)) == sum(inputs)
    assert all(word < MANY[int(circuit)][1] and row < merging for circuit, row, word in taken)


@pytest.mark.parametrize(("n_scales", "fits"), [(12, True), (13, False)])
def test_among_many_circuits_tied_ones_serve_one_scale(n_scales, fits):
    sim.setup(chip=chip_with(*[("excitatory", 32)] * 14, tied=("c0", "c1", "c2")), fidelity="ideal")
    cell = neurons()
    for k in range(1, n_scales + 1):
        connect(poisson(1), cell, k / 10, full_scale=k / 10)
    report = sim.placement()
    assert report.fits == fits
    if fits:
        assert [circuit.index for circuit in report.chips[0].circuits] == [0, *range(3, 14)]
