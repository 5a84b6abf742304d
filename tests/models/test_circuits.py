"""Fidelity "chip" against a SciPy integration of the DPI equations, written here in currents."""

import numpy as np
import pytest
from helpers import EXTREME, FITTED, LIF, connect, ekv, neurons, signal, source, spikes
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pyNN_ifmem as sim

VOLTS = 0.025 / 0.705  # U_T / kappa
MEMBRANE, SYNAPSE, ADAPTATION = 3.0 * VOLTS, 1.5 * VOLTS, 40.0 * VOLTS  # pC
OFF = dict(I_fb_gain=0.0, I_fb_th=1.0, I_fb_norm=1.0, I_ahp_tau=1.0, I_ahp_th=0.0, I_ahp_w=0.0)
OFF |= dict(I_ahp_pulse=1.0)
# mV per nA: 0.1 nA a mV, and 1.5 nA from rest to threshold at the least.


def coupling(b):
    """The manual's chords, from a synapse's ideal current to the neuron's ideal input."""

    def real(ideal):
        return 2000 * np.log1p(np.sqrt(ideal / 2000)) ** 2

    level = ekv(min(b["I_fb_th"], b["I_spike"]) if b["I_fb_gain"] else b["I_spike"])
    firing, swing = np.array([level, level - ekv(b["I_reset"])]) * b["I_tau"] / b["I_th"]
    return slope_of_ekv((b["I_dc"] + real(firing)) / 2) * real(swing) / swing


def slope_of_ekv(current):
    return (ekv(current * 1.0001) - ekv(current * 0.9999)) / (0.0002 * current)


def membrane_slope(b, i_mem, i_ahp, i_in):
    i_a = b["I_fb_gain"] / (1 + np.exp(min(-(i_mem - b["I_fb_th"]) / b["I_fb_norm"], 500)))
    i_inf = b["I_th"] / b["I_tau"] * (i_in - i_ahp - b["I_tau"])
    feedback = i_a / b["I_tau"] * (i_mem + b["I_th"])
    tau = MEMBRANE / b["I_tau"]
    return (i_inf + feedback - i_mem * (1 + i_ahp / b["I_tau"])) / (tau * (1 + b["I_th"] / i_mem))


def integrate(biases, i_mem, duration, synaptic=lambda t, i_mem: 0.0):
    """I_mem every 0.1 ms until the first spike, and all spike times."""
    b = OFF | biases
    factor = coupling(b)
    b["I_fb_norm"] *= slope_of_ekv(b["I_fb_th"])
    b |= {name: ekv(b[name]) for name in ("I_dc", "I_reset", "I_spike", "I_fb_th", "I_ahp_w")}
    tau_ahp, refractory = ADAPTATION / b["I_ahp_tau"], 0.4 / b["I_refractory"]

    def slope(t, y):
        return membrane_slope(b, *y, b["I_dc"] + factor * synaptic(t, y[0])), -y[1] / tau_ahp

    def threshold(t, y):
        return y[0] - b["I_spike"]

    threshold.terminal = True
    now, state, fired, first = 0.0, (i_mem, 0.0), [], None
    while now < duration:
        piece = solve_ivp(
            slope,
            (now, duration),
            state,
            events=threshold,
            dense_output=True,
            rtol=1e-9,
            atol=1e-13,
            max_step=0.5,
        )
        first = piece.sol(np.arange(int(piece.t[-1] * 10) + 1) / 10)[0] if first is None else first
        if piece.status != 1:
            break
        fired.append(piece.t[-1])
        i_ahp = piece.y[1, -1] + b["I_ahp_th"] * b["I_ahp_w"] * 0.4 / b["I_ahp_pulse"] / ADAPTATION
        now, state = fired[-1] + refractory, (b["I_reset"], i_ahp * np.exp(-refractory / tau_ahp))
    return first, np.array(fired)


@pytest.mark.parametrize("i_dc", [0.05, 0.3])
@EXTREME
def test_native_neuron_below_threshold(i_dc):
    cell = sim.Population(1, sim.DPINeuron(I_dc=i_dc, I_fb_gain=0.001))
    connect(source([19.0]), cell, 0.2)
    connect(source([49.0]), cell, -0.03)
    cell.record(["i_mem", "v"])
    sim.run(100.0)
    b = sim.placement().chips[0].biases
    tau = SYNAPSE / b["I_tau_excitatory"]

    def synaptic(t, _):
        gains = (20, b["gain_excitatory0"]), (50, -b["gain_inhibitory0"])
        per_gain = ekv(31 * b["I_dac"]) * 0.4 / b["I_pulse"] / SYNAPSE
        return sum(g * per_gain * np.exp(-(t - at) / tau) for at, g in gains if t >= at)

    expected, _ = integrate(b, 0.001, 100.0, synaptic)
    assert_allclose(signal(cell, "i_mem")[:, 0], expected, rtol=1e-3)
    assert_allclose(signal(cell, "v")[:, 0], 1e3 * VOLTS * np.log(expected / 0.5e-3), atol=0.05)


@EXTREME
def test_native_neuron_spikes_through_its_feedback_and_adapts():
    sim.setup(timestep=0.01)
    cell = sim.Population(1, sim.DPINeuron(I_dc=1.0, I_ahp_w=20.0))
    cell.record(["spikes", "i_ahp"])
    sim.run(400.0)
    _, expected = integrate(sim.placement().chips[0].biases, 0.001, 400.0)
    intervals = np.diff(spikes(cell)[0], prepend=0.0)
    assert_allclose(intervals, np.diff(expected, prepend=0.0), atol=0.02)
    assert intervals[-1] > 1.15 * intervals[1]
    assert signal(cell, "i_ahp").max() > 0


@pytest.mark.parametrize(("ratio", "excess"), [(100, 0.007), (10, 0.07)])
def test_the_nonlinearity_lengthens_the_interval(ratio, excess):
    """With I_mem going from I_reset to twice that, it takes I_th / I_mem longer on average."""
    sim.setup(timestep=0.001, fidelity=sim.Fidelity(biases=False))
    reset = ratio * 0.001
    biases = dict(I_reset=reset, I_spike=2 * reset, I_dc=(3 * reset + 0.001) * 5, I_fb_gain=0.0)
    for name in ("I_reset", "I_spike", "I_dc"):  # the figures above are ideal currents
        biases[name] = 2000 * np.log1p(np.sqrt(biases[name] / 2000)) ** 2
    cell = sim.Population(1, sim.DPINeuron(**biases), initial_values={"i_mem": reset})
    cell.record("spikes")
    sim.run(20.0)
    linear = MEMBRANE / 0.005 * np.log(2)
    assert spikes(cell)[0][0] / linear - 1 == pytest.approx(excess, rel=0.1)


@pytest.mark.parametrize("model", ["IF_curr_exp", "IF_cond_exp", "EIF_cond_exp_isfa_ista"])
@EXTREME
@FITTED
def test_standard_cells_follow_the_circuit_at_the_reported_biases(model):
    extra = dict(a=0.0, v_thresh=-53.0) if model.startswith("EIF") else {}
    cell = sim.Population(
        1, getattr(sim, model)(i_offset=0.1, **LIF | extra), initial_values={"v": -65.0}
    )
    connect(source([9.0]), cell, 0.1 if model == "IF_curr_exp" else 0.002)
    cell.record("v")
    sim.run(80.0)
    b = sim.placement().chips[0].biases
    tau = SYNAPSE / b["I_tau_excitatory"]
    jump = b["gain_excitatory0"] * ekv(31 * b["I_dac"]) * 0.4 / b["I_pulse"] / SYNAPSE

    def synaptic(t, i_mem):
        driving = (ekv(b["I_rev_excitatory"]) - i_mem) / 5.0 if "I_rev_excitatory" in b else 1.0
        return driving * jump * np.exp(-(t - 10) / tau) if t >= 10 else 0.0

    expected, fired = integrate(b, ekv(b["I_reset"]), 80.0, synaptic)
    assert not fired.size
    slope = 10.0  # mV for each nA, unless a fit has moved the threshold
    if extra:
        slope = np.ptp(signal(cell, "v")) / np.ptp(expected)
    v = -65.0 + (expected - ekv(b["I_reset"])) * slope
    assert np.ptp(v) > 7
    assert_allclose(signal(cell, "v")[:, 0], v, rtol=0, atol=0.005)


@pytest.mark.parametrize(("headroom", "rail"), [(None, -167.25), (10.0, -77.25)])
def test_the_membrane_has_a_lower_rail(headroom, rail):
    sim.setup(fidelity=sim.Fidelity(headroom=headroom))
    cell = neurons()
    connect(source([1.0]), cell, -50.0)
    cell.record("v")
    with pytest.warns(sim.ChipWarning, match="lower rail"):
        sim.run(300.0)
    v = signal(cell, "v")
    assert v.min() == pytest.approx(rail, abs=0.1)
    assert v[-1, 0] == pytest.approx(-65.0, abs=0.01)


@pytest.mark.parametrize("model", ["IF_curr_alpha", "IF_curr_delta"])
def test_other_shapes_keep_their_charge_and_mean_arrival(model):
    def moments(fidelity):
        sim.setup(timestep=0.02, fidelity=fidelity)
        cell = sim.Population(1, getattr(sim, model)(tau_m=5.0))
        connect(source([1.0]), cell, 0.5)
        cell.record("v")
        sim.run(100.0)
        v = signal(cell, "v")[:, 0] + 65
        return v.sum() * 0.02, np.average(np.arange(v.size) * 0.02, weights=v)

    with pytest.warns(sim.ChipWarning, match="exponential of equal charge") as caught:
        on_chip = moments("chip")
    assert len(caught) == 1
    assert "equal charge" in str(sim.placement())
    lag = 0.05 * (model == "IF_curr_delta")  # ms, the shortest response
    assert_allclose(on_chip, np.add(moments("ideal"), [0, lag]), rtol=0.01)


@pytest.mark.parametrize("circuits", [True, False])
@EXTREME
def test_the_bias_generator_cannot_give_any_time_constant(circuits):
    def decay_time(biases):
        sim.setup(timestep=1.0, fidelity=sim.Fidelity(circuits=circuits, biases=biases))
        cell = neurons(tau_m=50_000.0)
        cell.initialize(v=-64.0)
        cell.record("v")
        sim.run(1000.0)
        return -1000.0 / np.log(signal(cell, "v")[-1, 0] + 65)

    assert decay_time(biases=False) == pytest.approx(50_000, rel=0.01)
    with pytest.warns(sim.ChipWarning, match="tau_m is beyond the bias generator"):
        longest = MEMBRANE / (1000 / 24 / 2**22)
        assert decay_time(biases=True) == pytest.approx(longest, rel=0.01)


@pytest.mark.parametrize("quantised", [True, False])
def test_the_dac_delivers_the_weights_that_get_reports(quantised):
    sim.setup(fidelity=sim.Fidelity(weights=quantised, biases=False))
    cells, asked = neurons(6), np.array([[0.011, 0.05, 0.123, 0.2, 0.27, 0.31]])
    projection = connect(source([1.0]), cells, asked, full_scale=0.31)
    cells.record("isyn_exc")
    sim.run(3.0)
    expected = np.round(asked, 2) if quantised else asked
    assert_allclose(projection.get("weight", "array"), expected)
    assert_allclose(signal(cells, "isyn_exc")[20], expected[0])
    assert projection.get("code", "array").tolist() == [[1, 5, 12, 20, 27, 31]]
    assert_allclose(projection.get("requested_weight", "array"), asked)
