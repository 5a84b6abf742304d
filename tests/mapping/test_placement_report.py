"""The fields and the tables of the placement report, for placements worked out by hand."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import LIF, connect, ekv, neurons, poisson, stdp

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM


def table(report, title):
    """Return the printed table whose first column has this title, as rows of texts."""
    (text,) = (part for part in str(report).split("\n\n") if part.startswith(f"{title}  "))
    titles, rule, *rows = text.splitlines()
    edges = [match.start() for match in re.finditer("-+", rule)]
    spans = list(zip(edges, [*edges[1:], None], strict=True))
    return [
        [line] if line.startswith("...") else [line[a:b].strip() for a, b in spans]
        for line in (titles, *rows)
    ]


@pytest.fixture
def report():
    first, second, third = neurons(70, "a"), neurons(2, "b"), neurons(3, "c", tau_m=10.0)
    connect(poisson(3), first + second, 0.1, delay=1.04, label="drive")
    connect(poisson(100), third, 0.2, label="many")
    uneven = np.array([[0.31], [0.097], [0.004]])
    connect(poisson(3), third[:1], -uneven, full_scale=0.31, label="uneven")
    return sim.placement()


def test_the_headline_and_the_table_of_chips(report):
    assert repr(report).splitlines()[0] == (
        "75 neurons and 519 synapses on 4 IFMEM chips (feed-through mode, fidelity chip)"
    )
    full = "the earlier chips with these biases are full"
    differs = "tau_m differs (10, not 20) from chip 0, and a chip has one set of biases"
    assert table(report, "chip") == [
        ["chip", "neurons", "rows each", "rows", "synapses", "holds", "why a further chip"],
        ["0", "32", "1", "32/32", "96/4096", "a[0-31]", ""],
        ["1", "32", "1", "32/32", "96/4096", "a[32-63]", full],
        ["2", "8", "1", "8/32", "24/4096", "a[64-69], b[0-1]", "as above"],
        ["3", "3", "2", "6/32", "303/4096", "c[0-2]", differs],
    ]
    assert [r.first_rows for r in report.chips[2].residents] == [(0, 1, 2, 3, 4, 5), (6, 7)]
    assert report.chips[3].residents[0].first_rows == (0, 2, 4)


def test_the_table_of_projections(report):
    """The uneven weights become 0.31, 0.1 and 0, so their errors are 0, 0.003 and -0.004."""
    titles = ["synapses", "full scale", "max error", "rms error", "fell to zero", "delays rounded"]
    assert table(report, "projection") == [
        ["projection", *titles],
        ["drive", "216", "0.1", "0", "0", "0", "216"],
        ["many", "300", "0.2", "0", "0", "0", "0"],
        ["uneven", "3", "0.31", "0.004", f"{0.005 / 3**0.5:.4g}", "1", "0"],
    ]
    assert report.projections[2].mean_shift == pytest.approx(-0.001 / 0.411)


def test_the_table_of_circuits(report):
    used = [report.chips[0].circuits[0], *report.chips[3].circuits]
    assert [(c.index, c.projections) for c in used] == [
        (0, ("drive",)),
        (0, ("many",)),
        (1, ("many",)),
        (3, ("uneven",)),
    ]
    margins = [f"{circuit.margin:.3g}" for circuit in used]
    assert table(report, "circuit") == [
        ["circuit", "chips", "receptor", "full scale", "margin"],
        ["excitatory0", "0-2", "excitatory", "0.1", margins[0]],
        ["excitatory0", "3", "excitatory", "0.2", margins[1]],
        ["excitatory1", "3", "excitatory", "0.2", margins[2]],
        ["inhibitory0", "3", "inhibitory", "0.31", margins[3]],
    ]


def test_the_table_of_biases(report):
    first, last = report.chips[0].biases, report.chips[3].biases
    assert table(report, "bias (nA)") == [
        ["bias (nA)", "chip 0-2", "chip 3"],
        *([name, f"{first[name]:.4g}", f"{last[name]:.4g}"] for name in first),
        *([name, "", f"{last[name]:.4g}"] for name in ("gain_excitatory1", "gain_inhibitory0")),
    ]


def test_a_notebook_shows_what_is_printed(report):
    assert report.notes
    assert str(report).split("\n\n")[5:] == [f"Note: {note}" for note in report.notes]
    html = report._repr_html_()
    assert html.count("<table>") == 4
    assert html.count("<p>") == 1 + len(report.notes)
    assert "<td>a[64-69], b[0-1]</td>" in html


def test_empty_tables_are_left_out():
    sim.setup(fidelity="ideal")
    assert str(sim.store_weights()) == (
        "0 neurons and 0 synapses on 0 IFMEM chips (storage mode, fidelity ideal)"
    )


@pytest.mark.parametrize("n", [4, 16, 17])
def test_long_tables_say_what_they_leave_out(n):
    for k in range(n):
        connect(poisson(1), neurons(tau_m=10.0 + k), 0.1 + k / 100)
    report = sim.placement()
    chips, circuits, biases = (table(report, title) for title in ("chip", "circuit", "bias (nA)"))
    shown = [str(k) for k in range(min(n, 16))]
    assert [row[0] for row in chips[1:17]] == [row[1] for row in circuits[1:17]] == shown
    assert chips[17:] == ([["... and 1 more in .chips"]] if n > 16 else [])
    assert circuits[17:] == ([["... and 1 more in .chips[i].circuits"]] if n > 16 else [])
    assert biases[0][1:] == ["chip 0", "chip 1", "chip 2", "chip 3"]
    footers = [row for row in biases if len(row) == 1]
    assert footers == ([[f"... and {n - 4} more sets in .chips[i].biases"]] if n > 4 else [])


def test_a_chip_that_a_pin_skips_is_listed_as_empty():
    neurons().pin(1)
    empty, used = sim.placement().chips
    assert (empty.index, empty.n_rows, empty.n_synapses, empty.residents) == (0, 0, 0, ())
    assert (empty.reason, used.reason) == ("", "pinned")
    assert empty.constants == replace(used.constants, pulse_width=0.2)
    with pytest.raises(ValueError, match=r"^Chip 0 holds no neuron, so it has no biases\.$"):
        empty.netlist()


def test_a_chip_is_compared_with_the_most_similar_one_before_it():
    sim.Population(1, sim.IF_cond_exp(**LIF))
    neurons()
    neurons(tau_m=10.0, v_thresh=-45.0)
    neurons(tau_m=10.0, v_thresh=-45.0).inject(sim.DCSource(amplitude=0.1))
    neurons(tau_m=15.0, v_thresh=-45.0)
    reasons = [chip.reason for chip in sim.placement().chips]
    assert [text.removesuffix(", and a chip has one set of biases") for text in reasons] == [
        "",
        "the cell type differs (IF_curr_exp, not IF_cond_exp) from chip 0",
        "tau_m differs (10, not 20) and v_thresh differs (-45, not -50) from chip 1",
        "the injected current differs from chip 2",
        "tau_m differs (15, not 10) from chip 2",
    ]


def test_values_get_as_many_digits_as_tell_them_apart():
    neurons(3, v_thresh=[-50.0, -50.004, -41.23456])
    reasons = [chip.reason for chip in sim.placement().chips]
    assert reasons[1].startswith("v_thresh differs (-50.004, not -50) ")
    assert reasons[2].startswith("v_thresh differs (-41.23, not -50) ")


def test_the_requested_biases_follow_from_the_constants_and_the_others_from_the_generator():
    neurons(2, tau_m=[20.0, 7.0], tau_syn_E=[5.0, 3.0])
    step = 1000 / (2**22 - 1) / 24  # nA, in the generator's low range
    for chip, tau_m, tau_syn in zip(sim.placement().chips, (20, 7), (5, 3), strict=True):
        for name, capacitance, tau in (("I_tau", 3, tau_m), ("I_tau_excitatory", 1.5, tau_syn)):
            asked = capacitance * 0.025 / 0.705 / tau
            assert chip.requested_biases[name] == pytest.approx(asked, rel=1e-12)
            assert chip.biases[name] == pytest.approx(round(asked / step) * step, rel=1e-12)


def margin(chip, code):
    """Return J / (I_gain ln(J / I_dark)) for the chip's first circuit, as the manual has it."""
    b, c = chip.biases, chip.constants
    gain = b[f"gain_{chip.circuits[0].name}"]
    charge = c.synapse_capacitance * c.thermal_voltage / c.kappa
    jump = gain * ekv(code * b["I_dac"]) * c.pulse_width / charge
    return jump / (gain * np.log(2 + jump / c.dark_current))


@pytest.mark.parametrize(
    ("codes", "mean_code"),
    [
        ([[31, 31]], 31),
        ([[9, 9]], 9),
        ([[31, 4], [31, 8]], 6),
        ([[0, 31], [12, 31]], 12),
        ([[0, 20], [0, 30]], 25),
        ([[62, 31], [10, 31]], 20.5),
        ([[0, 0]], 31),
    ],
)
def test_a_margin_is_that_of_the_lowest_mean_code_among_events_that_are_sent(codes, mean_code):
    connect(poisson(len(codes)), neurons(2), np.array(codes) / 100, full_scale=0.31)
    (chip,) = sim.placement().chips
    assert chip.circuits[0].margin == pytest.approx(margin(chip, mean_code))


def test_each_chip_has_the_margin_of_its_own_neurons():
    cells = neurons(2, tau_m=[10.0, 20.0]) + neurons(1, tau_m=15.0)
    connect(poisson(1), cells, np.array([[0.31, 0.1, 0.2]]), full_scale=0.31)
    for chip, code in zip(sim.placement().chips, (31, 10, 20), strict=True):
        assert chip.circuits[0].margin == pytest.approx(margin(chip, code))


@pytest.mark.parametrize(
    ("chip", "synapse", "code"),
    [
        ("ifmem", stdp, 15.5),
        ("ifmem", lambda: sim.BistableSTDPSynapse(w_max=0.1), 31),
        ("ifslwta", stdp, 1),
    ],
)
def test_a_plastic_weight_counts_as_half_its_range_unless_it_is_all_or_nothing(chip, synapse, code):
    sim.setup(chip=chip)
    sim.Projection(poisson(1), neurons(), sim.AllToAllConnector(), synapse())
    (found,) = sim.placement().chips
    assert found.circuits[0].margin == pytest.approx(margin(found, code))


def test_only_neurons_that_adapt_have_an_adaptation_margin():
    sim.Population(2, sim.EIF_cond_exp_isfa_ista(a=0.0, b=[0.0, 0.1]))
    neurons()
    report = sim.placement()
    assert report.chips[0].adaptation_margin is report.chips[2].adaptation_margin is None
    b, c = report.chips[1].biases, report.chips[1].constants
    charge = c.adaptation_capacitance * c.thermal_voltage / c.kappa
    jump = b["I_ahp_th"] * ekv(b["I_ahp_w"]) * c.refractory_charge / b["I_ahp_pulse"] / charge
    expected = jump / (b["I_ahp_th"] * np.log(2 + jump / c.dark_current))
    assert report.chips[1].adaptation_margin == pytest.approx(expected)
    assert table(report, "circuit")[1:] == [["adaptation", "1", "", "", f"{expected:.3g}"]]


def test_a_learning_circuit_reports_its_biases_and_no_rounding():
    sim.setup(chip="indiveri2007")
    synapse = sim.StopLearningSynapse(weight=0.003, w_max=0.01, I_up=12.0, I_ca_up=11.0)
    sim.Projection(poisson(2), neurons(), sim.AllToAllConnector(), synapse)
    report = sim.placement()
    (chip,), (line,) = report.chips, report.projections
    assert (chip.requested_biases["I_up_plastic"], chip.requested_biases["I_ca_up"]) == (12, 11)
    assert chip.biases["I_up_plastic"] == pytest.approx(12.0, rel=1e-3)
    assert chip.biases["I_up_plastic"] != 12.0
    assert (line.max_error, line.rms_error, line.n_zeroed, line.mean_shift) == (0, 0, 0, 0)
    assert (report.rows_per_chip, report.synapses_per_chip, chip.weight_bits) == (16, 2048, 1)


@pytest.mark.parametrize("bits", [3, 8])
def test_a_netlist_defaults_to_the_chips_top_code(bits):
    sim.setup(chip=replace(IFMEM, weight_bits=bits))
    connect(poisson(1), neurons())
    lines = sim.placement().chips[0].netlist().splitlines()
    assert f".subckt synapse_excitatory0 pulse out code={2**bits - 1}" in lines
