"""What the user is told of a network that does not fit. The numbers are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import LIF, connect, neurons, poisson

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM


def refusal(call=sim.placement):
    """Return the lines of the error, and what it says is needed, available and lacking."""
    with pytest.raises(sim.ChipResourceError) as caught:
        call()
    error = caught.value
    return str(error).splitlines(), (error.needed, error.available, error.resource)


def test_too_many_neurons():
    sim.setup(chips=1)
    neurons(33, "a")
    lines, numbers = refusal()
    assert lines == [
        "Population 'a' does not fit on 1 IFMEM chip. It has 33 neurons: 33 rows, and the chip has "
        "32. Use setup(chips=2), or keep to 32 neurons.",
        "It takes 2 chips:",
        "  2 for its 33 neurons",
        "sim.shrink(chips=1) tries to make it fit.",
    ]
    assert numbers == (33, 32, "rows")


def test_the_population_that_spills_over_is_named():
    sim.setup(chips=2)
    neurons(40, "a"), neurons(30, "b")
    lines, numbers = refusal()
    assert lines[0] == (
        "Population 'b' does not fit on 2 IFMEM chips. It has 30 neurons: 70 rows with the other "
        "populations, and the chips have 64. Use setup(chips=3), or keep to 64 neurons."
    )
    assert numbers == (70, 64, "rows")


@pytest.mark.parametrize(
    ("size", "inhibitory", "heaviest", "merging", "remedy"),
    [
        (33, 1, "97 excitatory", 2, "chips=3), or use fewer neurons or inputs"),
        (32, 1, "97 excitatory", 2, "chips=2), or keep to 96 excitatory inputs per neuron"),
        (17, 40, "40 inhibitory", 2, "chips=2), or keep to 32 inhibitory inputs per neuron"),
        (10, 70, "70 inhibitory", 4, "chips=2), or keep to 64 inhibitory inputs per neuron"),
        (7, 130, "130 inhibitory", 8, "chips=2), or keep to 128 inhibitory inputs per neuron"),
    ],
)
def test_the_input_that_takes_the_most_rows_is_named(size, inhibitory, heaviest, merging, remedy):
    sim.setup(chips=1)
    cells = neurons(size, "a")
    connect(poisson(97), cells)
    connect(poisson(inhibitory), cells, -0.1)
    lines, numbers = refusal()
    assert lines[0] == (
        f"Population 'a' does not fit on 1 IFMEM chip. Its {size} neurons have up to {heaviest} "
        f"inputs each, which takes {merging} merged rows per neuron: {size * merging} rows, and "
        f"the chip has 32. Use setup({remedy}."
    )
    assert numbers == (size * merging, 32, "rows")


def test_the_most_demanding_neuron_speaks_for_its_population():
    sim.setup(chips=1)
    cells = neurons(20, "a")
    connect(poisson(100), cells)
    connect(poisson(150), cells[12:14])
    assert "up to 250 excitatory inputs each, which takes 4 merged rows" in refusal()[0][0]


def test_codes_that_share_no_words_take_further_chips():
    """14 codes fill two words each, and 12 take one each, so a row's 32 words are too few."""
    sim.setup(chips=1)
    codes = np.append(np.repeat(np.arange(18, 32), 6), np.arange(1, 13))
    connect(poisson(96), neurons(32, "a"), np.tile(codes[:, None] / 100, 32))
    assert sim.placement().fits
    lines, numbers = refusal(sim.store_weights)
    assert lines[0].endswith(
        "64 rows, and the chip has 32. In storage mode, connections that share a word must have "
        "the same code. Use setup(chips=2), or use fewer neurons or inputs."
    )
    assert numbers == (64, 32, "rows")


@pytest.mark.parametrize(
    ("role", "weight", "most"), [("excitatory", 0.1, 3072), ("inhibitory", -0.1, 1024)]
)
def test_more_inputs_than_a_chip_has_synapses(role, weight, most):
    connect(poisson(most + 1), neurons(1, "a"), weight)
    lines, numbers = refusal()
    assert lines == [
        f"Population 'a' does not fit on the IFMEM chip. It has neurons with up to {most + 1} "
        f"{role} inputs, and a neuron can have {most}. Keep to {most} {role} inputs per neuron, or "
        "use Fidelity(limits=False).",
        "sim.shrink(chips=1) tries to make it fit.",
    ]
    assert numbers == (most + 1, most, f"{role} inputs")


def test_inputs_that_would_fit_but_for_their_scales():
    """One circuit goes to a single input, and the other two have 2048 synapses."""
    cell = neurons(1, "a")
    connect(poisson(3071), cell, 0.1, full_scale=0.1)
    connect(poisson(1), cell, 0.2, full_scale=0.2)
    lines, numbers = refusal()
    assert lines[0] == (
        "Population 'a' does not fit on the IFMEM chip. It has neurons with up to 3072 excitatory "
        "inputs, which takes 64 merged rows, and the chip can merge 32. Each receptor and "
        "full_scale takes whole circuits. Use fewer inputs per neuron, or Fidelity(limits=False)."
    )
    assert numbers == (64, 32, "rows")


def test_more_scales_than_circuits():
    cells = neurons(2, "a")
    connect(poisson(1), cells, -0.1, label="inhibition")
    connect(poisson(1), cells[1:], 0.1, label="elsewhere")
    for k in range(1, 5):
        connect(poisson(1), cells[:1], k / 10, full_scale=k / 10, label=f"p{k}")
    lines, numbers = refusal()
    assert lines == [
        "Population 'a' does not fit on the IFMEM chip. Its neurons need 4 excitatory synapse "
        "circuits, one per receptor and full_scale among the projections 'p1' (excitatory), 'p2' "
        "(excitatory), 'p3' (excitatory), 'p4' (excitatory), and a row has 3. Use fewer receptors, "
        "or let projections have the same full_scale."
    ]
    assert numbers == (4, 3, "circuits")


def test_circuits_that_share_their_biases_count_as_one():
    sim.setup(chip="ifmem2")
    cell = neurons()
    for weight in (0.1, 0.2):
        connect(poisson(1), cell, weight, full_scale=weight)
    lines, numbers = refusal()
    assert lines[0].endswith(
        "a row has 1. excitatory0, excitatory1, excitatory2 count as one, since they share their "
        "biases. Use fewer receptors, or let projections have the same full_scale."
    )
    assert numbers == (2, 1, "circuits")


def test_a_circuit_that_the_chip_lacks():
    sim.setup(chip=replace(IFMEM, circuits=IFMEM.circuits[:3]))
    connect(poisson(1), neurons(), -0.1)
    lines, numbers = refusal()
    assert lines[0].endswith("a row has 0. Leave them out, or use a chip that has such a circuit.")
    assert numbers == (1, 0, "circuits")


@pytest.mark.parametrize(("n", "rest"), [(4, []), (5, ["The same holds in 1 more case."])])
def test_four_populations_are_named_and_the_numbers_are_those_of_the_first(n, rest):
    for k in range(n):
        connect(poisson(1025 + k), neurons(1, f"p{k}"), -0.1)
    lines, numbers = refusal()
    assert [line.split("'")[1] for line in lines[:4]] == ["p0", "p1", "p2", "p3"]
    assert lines[4:] == [*rest, f"sim.shrink(chips={n}) tries to make it fit."]
    assert numbers == (1025, 1024, "inhibitory inputs")


@pytest.mark.parametrize(
    ("size", "parameters", "rows", "inputs", "reason", "numbers"),
    [
        (
            2, {"tau_m": 5.0}, None, 1,
            "The chip's biases are set for 'a', 'b', and tau_m differs (5, not 20)",
            (2, 1, "chips"),
        ),
        (
            2, {}, [4, 5], 200,
            "Its neurons have up to 200 excitatory inputs each, which takes 4 merged rows per "
            "neuron, and they were given 1",
            (4, 1, "rows"),
        ),
        (
            31, {}, None, 1,
            "The neurons pinned there take 33 rows, and the chip has 32",
            (33, 32, "rows"),
        ),
        (
            14, {}, None, 97,
            "The rows or synapse circuits that it needs are taken by 'a', 'b'",
            (2, 1, "chips"),
        ),
    ],
)  # fmt: skip
def test_why_a_pin_cannot_hold(size, parameters, rows, inputs, reason, numbers):
    neurons(1, "a").pin(2, [0])
    neurons(1, "b").pin(2, [1])
    cells = neurons(size, "c", **parameters)
    cells.pin(2, rows)
    connect(poisson(inputs), cells)
    lines, found = refusal()
    assert lines[0] == (
        f"Population 'c' cannot sit where it is pinned on chip 2. {reason}. Pin it elsewhere, or "
        "release it with pin(None)."
    )
    assert found == numbers


def test_pins_that_ask_one_chip_for_two_mergings():
    neurons(32, "a").pin(0, range(32))
    neurons(2, "b").pin(0, range(4))
    lines, numbers = refusal()
    assert (
        "2 rows per neuron, but merging is one setting per chip, and 'a' set it to 1." in lines[0]
    )
    assert numbers == (2, 1, "chips")


def test_a_pin_beyond_the_last_chip():
    sim.setup(chips=2)
    neurons(1, "a").pin(2)
    lines, numbers = refusal()
    assert lines[:4] == [
        "Population 'a' does not fit on 2 IFMEM chips. It needs a further chip because it is "
        "pinned to chip 2. Use setup(chips=3), or change that.",
        "It takes 3 chips:",
        "  1 for its 1 neuron",
        "  2 more for neurons that need other circuits or merging than their neighbours, and pins",
    ]
    assert numbers == (3, 2, "chips")


def test_neighbours_that_need_other_circuits():
    sim.setup(chips=1)
    for label, weight in (("a", 0.1), ("b", 0.2)):
        connect(poisson(1), neurons(1, label), -weight, full_scale=weight)
    lines, numbers = refusal()
    assert lines[:4] == [
        "Population 'b' does not fit on 1 IFMEM chip. It needs a further chip because the earlier "
        "chips with these biases lack synapse circuits or merged rows. Use setup(chips=2), or "
        "change that.",
        "It takes 2 chips:",
        "  1 for its 2 neurons",
        "  1 more for neurons that need other circuits or merging than their neighbours",
    ]
    assert numbers == (2, 1, "chips")


def test_each_cause_is_counted_on_top_of_those_before():
    sim.setup(chips=1)
    neurons(3, tau_m=[10.0, 15.0, 20.0])
    neurons(1).inject(sim.DCSource(amplitude=0.1))
    sim.Population(1, sim.IF_cond_exp(**LIF))
    for label in "abcd":
        connect(poisson(200), neurons(7, label))
    assert refusal()[0][1:-1] == [
        "It takes 8 chips:",
        "  2 for its 33 neurons",
        "  2 more for 3 different values of tau_m",
        "  1 more for 2 different values of the injected current",
        "  3 more for rows that are merged for the inputs of 'a' (4 each), 'b' (4 each), 'c' "
        "(4 each) and 1 more",
    ]


def test_a_cause_that_another_hides_is_counted_as_if_it_were_alone():
    sim.setup(chips=1)
    sim.Population(1, sim.IF_cond_exp(**LIF))
    for label, tau_m in (("a", 10.0), ("b", 15.0), ("c", 20.0)):
        cells = neurons(8, label, tau_m=tau_m, v_thresh=-50.0 + (tau_m > 10))
        connect(poisson(97), cells)
    lines = refusal()[0]
    assert lines[1:4] == [
        "It takes 4 chips:",
        "  1 for its 25 neurons",
        "  1 more for different cell types",
    ]
    assert sorted(lines[4:-1]) == [
        "  2 more for 3 different values of tau_m",
        "  and, once the above are gone, 1 more for 2 different values of v_thresh",
        "  and, once the above are gone, 1 more for rows that are merged for the inputs of 'a' "
        "(2 each), 'b' (2 each), 'c' (2 each)",
    ]
