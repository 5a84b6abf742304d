"""The notes of the placement report: when each is given, what it says, and whether it warns."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import LIF, connect, neurons, poisson, stdp

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM


def notes(topic=""):
    return [note for note in sim.placement().notes if topic in note]


def warned(topic=""):
    """Run a step, and return the chip's warnings that mention the topic."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim.run(0.1)
    return [
        str(w.message) for w in caught if w.category is sim.ChipWarning and topic in str(w.message)
    ]


def project(synapse, n=1, cells=None, **options):
    cells = neurons() if cells is None else cells
    return sim.Projection(poisson(n), cells, sim.AllToAllConnector(), synapse, label="p", **options)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("independent", [False, True])
def test_noise_that_cells_share_is_only_noted(n, independent):
    neurons(n, "a").inject(sim.NoisyCurrentSource(mean=0.1, stdev=0.01, independent=independent))
    neurons(2).inject(sim.DCSource(amplitude=0.1))
    expected = (
        "Population 'a': one NoisyCurrentSource gives 2 cells the same waveform, where NEST gives "
        "each its own. With independent=True each gets its own, and takes a chip for it."
    )
    assert notes() == ([expected] if n > 1 and not independent else [])
    assert len(sim.placement().chips) == 1 + (n if independent else 1)
    assert warned() == []


@pytest.mark.parametrize(("first", "is_unused"), [(1, False), (2, True)])
def test_a_reward_needs_one_target_that_learns_from_it(first, is_unused):
    cells = neurons(4)
    project(stdp(sim.RewardModulatedRule(), weight=0.1), cells=cells[:2])
    project(stdp(weight=0.1), cells=cells)
    sim.Projection(
        poisson(1), cells[first:], sim.AllToAllConnector(), sim.RewardSynapse(), label="r"
    )
    expected = (
        "Projection 'r': its rewards have no effect, since no projection with a "
        "RewardModulatedRule ends on its targets. Add one, or reward other cells."
    )
    assert notes() == warned() == ([expected] if is_unused else [])


@pytest.mark.parametrize(
    ("currents", "worst"), [([1019.0], None), ([1021.0], 1021), ([1.0, 1500.0, 1100.0], 1500)]
)
def test_a_bias_that_is_off_by_over_two_percent(currents, worst):
    """The generator gives at most 1000 nA."""
    sim.Population(len(currents), sim.DPINeuron(I_refractory=currents), label="a")
    expected = (
        "Population 'a': I_refractory is beyond the bias generator. Its bias I_refractory should "
        f"be {worst} nA, and the chip gives 1000. Change I_refractory, or use fidelity='ideal'."
    )
    assert notes("generator") == warned("generator") == ([expected] if worst else [])


def test_a_gain_beyond_the_bias_generator():
    project(sim.StaticSynapse(weight=1e6), cells=sim.Population(1, sim.DPINeuron()))
    asked = sim.placement().chips[0].requested_biases["gain_excitatory0"]
    assert warned("generator") == [
        f"Projection 'p': its weights are beyond the bias generator. The gain bias should be "
        f"{asked:.4g} nA, and the chip gives 1000. Change the weights, or use "
        "Fidelity(biases=False)."
    ]


@pytest.mark.parametrize(
    ("chip", "limits", "is_noted"),
    [("ifslwta", True, True), ("ifslwta", False, False), ("ifmem", True, False)],
)
def test_a_circuits_bias_that_differs_between_connections(chip, limits, is_noted):
    sim.setup(chip=chip, fidelity=sim.Fidelity(limits=limits))
    project(sim.DepressingSynapse(weight=0.1, I_depress=np.array([[1.0], [2.0]])), n=2)
    expected = (
        "Projection 'p': I_depress differs between its connections, as simulated, but a real chip "
        "has one bias for them all. Give it one value, or use Fidelity(limits=False)."
    )
    assert notes("differs") == ([expected] if is_noted else [])


def test_weights_that_fall_to_zero():
    connect(poisson(4), neurons(), np.c_[[0.0, 0.0049, 0.0051, 0.31]], full_scale=0.31, label="p")
    assert warned() == [
        "Projection 'p': 1 of 4 weights fell to zero, being less than half a code (0.005). Give "
        "weak connections a projection of their own, lower full_scale, or use "
        "Fidelity(weights=False)."
    ]


@pytest.mark.parametrize(("weight", "is_clipped"), [(0.314, False), (0.316, True)])
def test_weights_more_than_half_a_code_above_the_full_scale(weight, is_clipped):
    connect(poisson(1), neurons(), weight, full_scale=0.31, label="p")
    expected = (
        "Projection 'p': weights of up to 0.316 are clipped to full_scale=0.31. Raise full_scale, "
        "or leave it out."
    )
    assert notes() == warned() == ([expected] if is_clipped else [])


@pytest.mark.parametrize(
    ("weight", "shift"), [(0.2019, None), (0.2021, "-1.0%"), (0.1981, None), (0.196, "+2.0%")]
)
def test_a_mean_weight_that_shifts_by_over_one_percent(weight, shift):
    connect(poisson(3), neurons(), weight, full_scale=0.31, label="p")
    expected = (
        f"Projection 'p': rounding to the codes shifts its mean weight by {shift}, from {weight} "
        "to 0.2. A recurrent network can turn that into a change of rate over ten times as large. "
        "Use multiples of 0.01, another full_scale or w_max, or Fidelity(weights=False)."
    )
    assert notes() == warned() == ([expected] if shift else [])


def test_a_large_projection_is_judged_as_a_whole():
    sim.setup(fidelity="weights")
    asked = np.full((300, 300), 0.204)
    asked[0], asked[-1] = 0.001, 0.002
    connect(poisson(300), neurons(300), asked, full_scale=0.31)
    assert "600 of 90000 weights fell to zero" in notes()[0]
    assert f"from {asked.mean():.4g} to {0.2 * 298 / 300:.4g}" in notes()[1]


@pytest.mark.parametrize(
    "synapse",
    [
        lambda: sim.TsodyksMarkramSynapse(weight=0.196, U=1.0),
        lambda: sim.BistableSTDPSynapse(weight=0.196, w_max=0.31),
    ],
)
def test_a_weight_that_is_not_what_events_carry_has_no_shift(synapse):
    project(synapse(), full_scale=0.31)
    assert notes("shifts") == []


@pytest.mark.parametrize(("weak", "code"), [(0.156, None), (0.154, 15), (0.1, None)])
def test_sharing_a_circuit_is_noted_if_it_costs_over_a_bit_and_is_not_exact(weak, code):
    sim.setup(fidelity="weights")
    cell = neurons()
    connect(poisson(2), cell, -np.c_[[weak, 0.05]], label="p")
    connect(poisson(1), cell, -0.31, full_scale=0.31)
    expected = (
        "Projection 'p': it has to share a synapse circuit with a stronger projection, so its "
        f"weights of up to {weak} use codes up to {code} only. Allow more chips, bring the "
        "strengths closer, or use Fidelity(weights=False)."
    )
    assert notes("share") == ([expected] if code else [])


@pytest.mark.parametrize(
    ("synapse", "is_noted"),
    [
        (lambda: sim.StaticSynapse(weight=np.c_[[0.1, 0.08]]), True),
        (lambda: sim.StaticSynapse(weight=np.c_[[0.1, 0.0]]), False),
        (lambda: sim.StaticSynapse(weight=0.0), False),
        (lambda: stdp(weight=0.1), True),
        (lambda: sim.StopLearningSynapse(w_max=0.1), False),
    ],
)
def test_unequal_weights_on_a_chip_without_codes(synapse, is_noted):
    sim.setup(chip="indiveri2007")
    project(synapse(), n=2)
    expected = (
        "Projection 'p': the synapses of a group have one weight on this chip, so each event "
        "delivers either 0.1 or nothing. Use equal static weights, one of the chip's own synapse "
        "types, or Fidelity(weights=False)."
    )
    assert notes("one weight") == ([expected] if is_noted else [])
    assert notes("shifts") == []


@pytest.mark.parametrize(
    ("rise", "fall", "stuck"),
    [(0.51, 0.51, None), (0.0, 0.6, None), (0.4, 0.6, "potentiation"), (0.6, 0.4, "depression")],
)
def test_steps_that_plain_rounding_undoes(rise, fall, stuck):
    rule = sim.SpikePairRule(A_plus=rise / 31, A_minus=fall / 31)
    project(stdp(rule, weight=0.1, rounding="plain"))
    expected = (
        f"Projection 'p': its largest step of {stuck} is 0.4 of a code, which plain rounding "
        "always undoes. Use rounding='accumulate' or 'stochastic', or steps of more than half a "
        "code."
    )
    assert notes() == warned() == ([expected] if stuck else [])


def test_bounds_on_both_sides_of_zero():
    project(stdp(dependence=sim.AdditiveWeightDependence(-0.01, 0.1), weight=0.1))
    assert warned() == [
        "Projection 'p': its bounds allow the weights to change sign, but a synapse circuit has "
        "one polarity, so such weights act as zero. Keep w_min and w_max on one side of zero."
    ]


@pytest.mark.parametrize("full_dpi", [False, True])
def test_a_poor_margin_warns_unless_the_full_equation_is_simulated(full_dpi):
    sim.setup(fidelity=sim.Fidelity(full_dpi=full_dpi))
    connect(poisson(1), neurons(), 0.9, full_scale=9.3, label="p")
    margin = sim.placement().chips[0].circuits[0].margin
    expected = (
        f"Projection 'p': its synapse circuits have a margin of only {margin:.2g}, so they are not "
        f"linear: sparse events lose about {1 / margin:.0%} of their charge. Use higher codes, as "
        "with a lower full_scale. Fidelity(full_dpi=True) simulates that."
    )
    assert notes() == [expected]
    assert warned() == ([] if full_dpi else [expected])


@pytest.mark.parametrize("code", [5, 8])
@pytest.mark.parametrize("inputs", [32, 33])
@pytest.mark.parametrize("full_scale", [0.31, 1.55, 3.1])
def test_a_margin_under_8_matters_if_its_circuits_lose_3_percent(code, inputs, full_scale):
    """Each circuit of 32 synapses loses its gain, out of the current that takes v to threshold."""
    connect(poisson(inputs), neurons(), full_scale * code / 31, full_scale=full_scale)
    (chip,) = sim.placement().chips
    b = chip.biases
    firing = (b["I_spike"] - b["I_reset"]) * b["I_tau"] / b["I_th"]
    loss = np.ceil(inputs / 32) * b["gain_excitatory0"] / firing
    assert bool(notes("margin")) == (chip.circuits[0].margin < 8 and loss > 0.03)


@pytest.mark.parametrize("height", [20.0, 96.0, 100.0])
@pytest.mark.parametrize("full_dpi", [False, True])
def test_an_adaptation_margin_under_4(height, full_dpi):
    sim.setup(fidelity=sim.Fidelity(full_dpi=full_dpi))
    sim.Population(1, sim.DPINeuron(I_ahp_w=height, I_ahp_th=0.002, I_ahp_pulse=2.0), label="a")
    margin = sim.placement().chips[0].adaptation_margin
    expected = (
        f"Population 'a': its adaptation circuit has a margin of only {margin:.2g}, so it is not "
        "linear, and adapts less at low rates. Use a higher or longer pulse and a lower gain: "
        "I_ahp_w, I_ahp_pulse and I_ahp_th, or less adaptation. "
        "Fidelity(full_dpi=True) simulates that."
    )
    assert (margin < 4) == (height < 100)
    assert notes("margin") == ([expected] if margin < 4 else [])
    assert warned("margin") == ([] if full_dpi else notes("margin"))


@pytest.mark.parametrize(("picoamperes", "is_near"), [(0.94, True), (0.96, False)])
@pytest.mark.parametrize("is_used", [False, True])
def test_a_bias_under_1_9_dark_currents_in_a_circuit_that_is_used(picoamperes, is_near, is_used):
    tau = 1.5 * 25 / 0.705 / picoamperes
    cell = neurons(1, "a", tau_syn_E=tau)
    connect(poisson(1), cell, 0.1 if is_used else -0.1)
    (asked,) = sim.placement().chips
    expected = (
        "Population 'a': the bias I_tau_excitatory is "
        f"{1000 * asked.biases['I_tau_excitatory']:.3g} pA, near or below the dark current of 0.5 "
        "pA. It is simulated as given, but real transistors would not hold it reliably. Change "
        "tau_syn_E, or use fidelity='ideal'."
    )
    assert notes() == ([expected] if is_near and is_used else [])


def test_a_gain_or_a_learning_circuits_bias_near_the_dark_current():
    sim.setup(chip="indiveri2007")
    cell = sim.Population(1, sim.LowPowerNeuron(I_adapt_leak=0.001))
    project(sim.StopLearningSynapse(w_max=1e-5, I_ca_tau=5e-5), cells=cell)
    gain, calcium = notes("dark current")
    assert gain.startswith("Projection 'p': the bias of its gain is ")
    assert gain.endswith("Change the weights, or use fidelity='ideal'.")
    assert calcium.startswith("Projection 'p': the bias I_ca_tau is 0.05 pA, near or below the ")
    assert calcium.endswith("Change I_ca_tau, or use fidelity='ideal'.")


def test_a_reversal_potential_may_lie_at_the_dark_current():
    sim.Population(1, sim.IF_cond_exp(**LIF, e_rev_I=-67.245))
    assert sim.placement().chips[0].biases["I_rev_inhibitory"] == pytest.approx(5e-4, rel=0.05)
    assert notes() == []


def test_each_projection_gets_its_own_warning_of_the_dark_current():
    sim.setup(chip="indiveri2007")
    for _ in range(2):
        cell = sim.Population(1, sim.LowPowerNeuron(I_adapt_leak=0.001))
        project(sim.StopLearningSynapse(w_max=1e-5, I_ca_tau=5e-5), cells=cell)
    assert len(warned("dark current")) == 4


def test_the_finest_step_of_a_wide_dac_is_blamed_on_the_weights():
    sim.setup(chip=replace(IFMEM, weight_bits=16, layout=None))
    connect(poisson(1), neurons(), 0.0001)
    (note,) = notes("the bias I_dac is")
    assert note.endswith("Change the weights, or use fidelity='ideal'.")


@pytest.mark.parametrize("mismatch", [False, True])
@pytest.mark.parametrize(
    ("room", "share", "danger"),
    [(5.5, None, ""), (7.75, "40%", ""), (20.25, "60%", " and can make some fire at rest")],
)
def test_a_pedestal_is_noted_from_35_percent_and_warned_of_from_50(room, share, danger, mismatch):
    """Rest lies `room` + 2.25 mV above zero current, and the threshold 15 mV above that."""
    sim.setup(fidelity=sim.Fidelity(headroom=room, mismatch=mismatch))
    neurons(1, "a")
    expected = (
        f"Population 'a': v needs {room:.3g} mV of room below rest, for its inhibition, negative "
        f"currents or initial values. So the cells rest on a pedestal of {share} of their "
        f"threshold current, whose mismatch spreads their rates further{danger}. With the stimuli "
        "set, calibrate() or shrink() measures the least room that will do, uses it, and gives it "
        "as `.headroom`. Or set Fidelity(headroom=...), or use weaker inhibition."
    )
    assert notes() == ([expected] if share else [])
    assert warned() == ([expected] if danger and mismatch else [])


@pytest.mark.parametrize("mismatch", [False, True])
@pytest.mark.parametrize(
    ("v_rest", "share"), [([-58.0], None), ([-65.0, -56.9, -45.0], "60%"), ([-49.0], None)]
)
def test_a_rest_between_55_percent_of_the_threshold_and_the_threshold(v_rest, share, mismatch):
    """Zero current is at -67.25 mV, and the threshold 17.25 mV above that."""
    sim.setup(fidelity=sim.Fidelity(mismatch=mismatch))
    neurons(len(v_rest), "a", v_rest=v_rest)
    expected = (
        f"Population 'a': its cells rest at {share} of their threshold current, since v_reset and "
        "any room below it must be currents too. So mismatch can make some fire at rest. Bring "
        "v_rest closer to v_reset."
    )
    assert notes() == ([expected] if share else [])
    assert warned() == (notes() if mismatch else [])


def test_a_calibration_that_was_made_for_other_merging_or_fewer_chips():
    calibration = sim.Calibration("IFMEM", 0, {}, np.ones((2, 32)), np.array([1, 1]))
    sim.setup(calibration=calibration)
    cells = neurons(3, tau_m=[10.0, 15.0, 20.0])
    connect(poisson(97), cells[1:2])
    assert notes("calibrat") == [
        f"Chip {chip} was not calibrated with {rows} row(s) per neuron, so the calibration does "
        "not suit it. Call calibrate() again."
        for chip, rows in ((1, 2), (2, 1))
    ]


@pytest.mark.parametrize(
    ("switch", "expected"),
    [
        ("limits", []),
        ("weights", ["clipped"]),
        ("circuits", ["exponential", "dark current", "pedestal"]),
        ("biases", ["beyond the bias generator"]),
        ("mismatch", ["pedestal"]),
    ],
)
def test_each_note_belongs_to_its_switch(switch, expected):
    sim.setup(fidelity=replace(sim.Fidelity.preset(switch), headroom=20.0))
    cell = sim.Population(1, sim.IF_curr_alpha(**LIF, tau_syn_E=100.0))
    connect(poisson(1), cell, 0.5, full_scale=0.2)
    sim.Population(1, sim.IF_curr_exp(tau_m=1e-5))
    topics = ["clipped", "exponential", "dark current", "pedestal", "beyond the bias generator"]
    found = [topic for topic in topics if notes(topic)]
    assert found == expected
