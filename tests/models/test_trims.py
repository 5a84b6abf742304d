"""What small errors and corrections of its biases and codes do to an otherwise perfect chip."""

import numpy as np
import pytest
from helpers import connect, neurons, signal, source, weights
from numpy.testing import assert_allclose, assert_array_equal

import pyNN_ifmem as sim
from pyNN_ifmem.chips import CHIPS

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")


def calibration(trims, scaling=(), chip="ifmem"):
    """Return one for chip 0, with these factors on its biases and on its first rows' codes."""
    trims = {name: np.array([factor]) for name, factor in trims.items()}
    factors = np.ones((1, CHIPS[chip].rows))
    factors[0, : len(scaling)] = scaling
    return sim.Calibration(CHIPS[chip].name, 0, trims, factors, np.array([1]))


def jumps_and_time_constants(cells):
    """Run, and return those of the excitatory current that one event at 1 ms gives."""
    cells.record("isyn_exc", sampling_interval=1.0)
    sim.run(3.0)
    first, second = signal(cells, "isyn_exc")[1:3]
    return first, 1 / np.log(first / second)


def test_it_is_printed_with_the_range_of_each_factor():
    trims = {"I_tau": np.array([0.5, 0.8]), "I_spike": np.array([1.25, 1.5])}
    scaling = np.array([[0.25, 0.5], [0.75, 0.6]])
    assert repr(sim.Calibration("IFMEM", 7, trims, scaling, np.ones(2, int))).splitlines() == [
        "Calibration of 2 IFMEM chips of die 7",
        "bias     least factor  greatest factor",
        "-------  ------------  ---------------",
        "I_tau    0.5           0.8",
        "I_spike  1.25          1.5",
        "codes    0.25          0.75",
        "Each is multiplied by a factor; the range is over all chips and neurons.",
    ]


@pytest.mark.parametrize(("chip", "second_gain"), [("ifmem", 3.0), ("ifmem2", 0.5)])
def test_the_report_has_the_trimmed_biases_of_the_chips_that_were_calibrated(chip, second_gain):
    def chips(**options):
        sim.setup(chip=chip, **options)
        connect(source(*[[]] * 40), neurons(33))
        return sim.placement().chips

    trims = dict(I_spike=1.5, gain_excitatory0=0.5, gain_excitatory1=3.0)
    trims |= dict(tau_excitatory0=2.0, tau_excitatory1=2.0)
    plain, trimmed = chips(), chips(calibration=calibration(trims))
    factors = dict(I_spike=1.5, gain_excitatory0=0.5, gain_excitatory1=second_gain)
    factors["I_tau_excitatory"] = 2.0
    expected = {name: value * factors.get(name, 1.0) for name, value in plain[0].biases.items()}
    assert trimmed[0].biases == pytest.approx(expected)
    assert trimmed[0].requested_biases == plain[0].requested_biases
    assert trimmed[1].biases == plain[1].biases


@pytest.mark.parametrize("chip", ["ifmem", "ifmem2"])
def test_a_receptor_has_the_mean_time_constant_of_its_circuits_and_events_keep_their_charge(chip):
    """The circuits take 32 and 8 connections. A DPI's charge is its gain over its leak."""
    trims = dict(tau_excitatory0=2.0, tau_excitatory1=0.5, gain_excitatory0=1.5)
    sim.setup(chip=chip, fidelity="weights", calibration=calibration(trims))
    cells, inputs = neurons(2), source([0.0], *[[]] * 39)
    connect(inputs, cells[:1]), connect(inputs[:1], cells[1:])
    jumps, taus = jumps_and_time_constants(cells)
    mixed = (32 * 2.5 + 8 * 10.0) / 40 if chip == "ifmem" else 2.5
    assert_allclose(taus, [mixed, 2.5])
    assert_allclose(jumps * taus, 0.1 * 5.0 * 1.5 / 2.0)


@pytest.mark.parametrize(
    ("fidelity", "codes"), [("weights", [3, 8, 11, 11]), ("ideal", [3.3, 7.7, 11, 11])]
)
def test_scaling_multiplies_each_neurons_codes_and_rounds_them(fidelity, codes):
    sim.setup(fidelity=fidelity, calibration=calibration({}, [0.3, 0.7, 1.0]))
    cells = neurons(4)
    projection = connect(source([0.0]), cells, 0.11, full_scale=0.31)
    assert_allclose(jumps_and_time_constants(cells)[0], np.array(codes) / 100)
    assert_allclose(weights(projection), 0.11)
    if fidelity == "weights":
        assert_array_equal(weights(projection, "code"), codes)


def test_a_scaled_code_takes_the_dac_bits_that_it_names():
    def jumps(weight, **options):
        sim.setup(fidelity="weights+mismatch", **options)
        connect(source([0.0]), cells := neurons(2), weight, full_scale=0.31)
        return jumps_and_time_constants(cells)[0]

    scaled = jumps(0.2, calibration=calibration({}, [0.35, 1.0]))
    assert_allclose(scaled, jumps(np.array([[0.07, 0.2]])))


def test_without_a_weight_memory_scaling_passes_on_a_share_of_the_events_in_127ths():
    scaling = [0.003, 0.997, 0.3, 1.0]
    sim.setup(chip="ifslwta", fidelity="weights", calibration=calibration({}, scaling, "ifslwta"))
    cells = neurons(4, tau_syn_E=1e12, v_thresh=1e12)
    connect(source(np.arange(10_000) / 10), cells, 1.0)
    sim.run(1002.0)
    none, almost_all, some, every = np.round(cells.get_state("isyn_exc"))
    assert (none, almost_all, every) == (0, 10_000, 10_000)
    assert some == pytest.approx(10_000 * 38 / 127, abs=200)
    assert sim.run_report().n_synaptic_events == 20_000 + some


def test_a_learning_circuit_steps_by_its_trimmed_bias():
    """A bias of 30 nA steps the voltage by 300 mV, which is a tenth of its range."""
    trims = calibration({"I_up_plastic": 1.5, "I_ca_low": 2.0}, chip="indiveri2007")
    sim.setup(chip="indiveri2007", fidelity="weights", calibration=trims)
    synapse = sim.StopLearningSynapse(w_max=0.01, V_mth=-100.0, I_ca_low=0.1, I_bistable=0.0)
    cell = neurons(i_offset=1.0)
    projection = sim.Projection(source([10.0]), cell, sim.AllToAllConnector(), synapse)
    sim.run(20.0)
    assert_allclose(weights(projection, "requested_weight"), 0.0015)
    biases = sim.placement().chips[0].biases
    assert (biases["I_up_plastic"], biases["I_ca_low"]) == pytest.approx((45.0, 0.2))


def test_each_target_of_a_view_gets_the_rounding_of_its_own_gain_bias():
    """Such small weights take a few steps of the bias generator, and `cm` sets how many."""
    sim.setup(fidelity="biases")
    cells = neurons(4, cm=[0.2, 0.25, 0.3, 0.35])
    connect(source([0.0]), cells[1::2], 1e-5)
    chips = sim.placement().chips[1::2]
    gains = [c.biases["gain_excitatory0"] / c.requested_biases["gain_excitatory0"] for c in chips]
    assert abs(gains[0] / gains[1] - 1) > 1e-3
    sim.run(1.0)
    assert_allclose(cells.get_state("isyn_exc"), 1e-5 * np.array([0, gains[0], 0, gains[1]]))
