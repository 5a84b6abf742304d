"""The simulated chip against what its reported biases would do, by the full equations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    EXTREME,
    FITTED,
    LIF,
    connect,
    ekv,
    neurons,
    poisson,
    rates,
    signal,
    source,
    stdp,
)
from scipy import stats
from scipy.integrate import solve_ivp

import pyNN_ifmem as sim

STEP = 0.02  # ms, of the integration here
FULL = sim.Fidelity(full_dpi=True)


def charge(constants, capacitance):
    return capacitance * constants.thermal_voltage / constants.kappa


def synapse_current(chip, times, code, duration):
    """The mean over each STEP, by way of the current's logarithm. Pulses that overlap add."""
    b, c = chip.biases, chip.constants
    gain, leak = b[f"gain_{chip.circuits[0].name}"], b["I_tau_excitatory"]
    q, dark = charge(c, c.synapse_capacitance), np.log(c.dark_current)
    edges = np.unique(np.round([0, *times, *np.add(times, c.pulse_width), duration], 6))
    grid, y, parts = (np.arange(round(10 * duration / STEP)) + 0.5) * STEP / 10, dark, []
    for start, end in zip(edges[edges < duration], edges[1:], strict=False):
        pulses = np.sum((times <= start + 1e-6) & (start + 1e-6 < np.add(times, c.pulse_width)))
        at = np.append(grid[(grid >= start) & (grid < end)], end) - start

        def slope(_, y, pulses=pulses):
            if c.mirror_current:
                return (pulses * gain - leak * np.exp(y) / c.mirror_current) / q
            return (pulses * ekv(code * b["I_dac"]) * gain / (gain + np.exp(y)) - leak) / q

        if pulses or c.mirror_current:
            piece = solve_ivp(slope, (0, at[-1]), [y], t_eval=at, rtol=1e-6, first_step=1e-4).y[0]
        else:
            piece = y - at * leak / q
        parts.append(np.maximum(piece[:-1], dark))
        y = max(piece[-1], dark)
    return np.exp(np.concatenate(parts)).reshape(-1, 10).mean(axis=1)


def spike_count(chip, currents):
    """Of the DPI neuron or the low-power one, under this input at every STEP."""
    b, c = chip.biases, chip.constants
    refractory, u_t = c.refractory_charge / b["I_refractory"], c.thermal_voltage
    is_dpi, q = "I_th" in b, charge(c, c.membrane_capacitance)
    reset = ekv(b["I_reset"]) if is_dpi else 0.0
    follower = 0.0 if is_dpi else u_t / c.kappa * np.log(b["I_sf"] / c.dark_current)
    x, ahp, count, latest = reset, 0.0, 0, -np.inf
    inputs = currents + b["I_dc"]
    if is_dpi:  # the synapse's state is an ideal current too, and its output a real one
        inputs = ekv(2000 * np.log1p(np.sqrt(currents / 2000)) ** 2 + b["I_dc"])
        b = b | {name: float(ekv(b[name])) for name in ("I_spike", "I_ahp_w")}
    for step, current in enumerate(inputs.tolist()):
        since = step * STEP - latest
        if b.get("I_ahp_w"):
            pulse = b["I_ahp_w"] * (since <= c.refractory_charge / b["I_ahp_pulse"] + STEP / 2)
            ahp, gain = max(ahp, c.dark_current), b["I_ahp_th"]
            flow = pulse * gain / (gain + ahp) - b["I_ahp_tau"]
            ahp *= np.exp(STEP * flow / charge(c, c.adaptation_capacitance))
        if since < refractory:
            continue
        if is_dpi:
            real = 2000 * math.log1p(math.sqrt(x / 2000)) ** 2
            feedback = b["I_fb_gain"] and b["I_fb_gain"] / (
                1 + np.exp(min((b["I_fb_th"] - real) / b["I_fb_norm"], 500))
            )
            flow = current * b["I_th"] / (x + b["I_th"]) - b["I_tau"] - ahp + feedback
            x = max(x * (1 + STEP * flow / q), c.dark_current)
        else:
            feedback = c.dark_current * np.exp(c.kappa**2 * (x - follower) / u_t)
            flow = current + feedback - b["I_leak"] * -np.expm1(-x / u_t)
            x += STEP * flow / c.membrane_capacitance
        if x >= (b["I_spike"] if is_dpi else follower + 0.7):
            x, count, latest = reset, count + 1, step * STEP
    return count


@pytest.mark.filterwarnings("ignore:.*(constant leak|a margin of)")
@pytest.mark.parametrize(
    ("chip", "code", "rate"),
    [("ifmem", code, rate) for code, rate in ((31, 20), (31, 2000), (8, 100), (2, 2000), (1, 500))]
    + [
        (chip, 1, rate)
        for chip in ("indiveri2006", "indiveri2007", "ifslwta")
        for rate in (50, 1000)
    ],
)
def test_the_reported_biases_give_the_simulated_rate(chip, code, rate):
    times, weight, found = np.arange(1.0, 600.0, 1000 / rate), 70.0 / rate, []
    for fidelity in ("chip", FULL):
        sim.setup(chip=chip, fidelity=fidelity)
        full_scale = weight * 31 / code if chip == "ifmem" else None
        connect(source(times - 1), cell := neurons(), weight, full_scale=full_scale)
        found.append(rates(cell, 600.0)[0] * 0.6)
    report = sim.placement().chips[0]
    expected = spike_count(report, synapse_current(report, times, code, 600.0))
    assert expected > 10
    assert found[0] == pytest.approx(expected, rel=0.15)
    assert found[1] == pytest.approx(expected, abs=1.01)


@EXTREME
@FITTED
@pytest.mark.parametrize("b", [0.02, 0.0805, 0.3])
def test_the_reported_biases_give_the_simulated_adaptation(b):
    found = []
    for fidelity in ("chip", FULL):
        sim.setup(fidelity=fidelity)
        cell = sim.Population(1, sim.EIF_cond_exp_isfa_ista(a=0.0, b=b, i_offset=1.5))
        found.append(rates(cell, 1000.0)[0])
    expected = spike_count(sim.placement().chips[0], np.zeros(50_000))
    assert found == pytest.approx([expected] * 2, rel=0.08)


@EXTREME
@pytest.mark.parametrize("full_scale", [0.31, 0.002])
@pytest.mark.parametrize("code", [1, 6, 31])
def test_the_full_dpi_follows_its_equation(code, full_scale):
    sim.setup(fidelity=FULL)
    times = np.array([1.0, 3.0, 3.5, 20.0, 70.0])
    connect(source(times - 1), cell := sim.Population(1, sim.DPINeuron()), full_scale * code / 31,
            full_scale=full_scale)  # fmt: skip
    cell.record("isyn_exc")
    sim.run(90.0)
    report = sim.placement().chips[0]
    expected = synapse_current(report, times, code, 90.0).mean()
    # Between events, the emulator's current goes on falling where the circuit's stays dark.
    lowest = expected - report.constants.dark_current
    assert 0.98 * lowest < signal(cell, "isyn_exc").mean() < 1.02 * expected


def test_a_poor_margin_is_reported_and_the_full_dpi_shows_the_loss():
    def area(fidelity, code):
        sim.setup(fidelity=fidelity)
        connect(source([1.0]), cell := neurons(), 0.3 * code, full_scale=9.3)
        cell.record("isyn_exc")
        sim.run(40.0)
        return signal(cell, "isyn_exc").sum()

    assert area(FULL, 31) == pytest.approx(area("chip", 31), rel=0.05)
    assert sim.placement().chips[0].circuits[0].margin > 20
    with pytest.warns(sim.ChipWarning, match="margin of only"):
        linear = area("chip", 1)
    assert area(FULL, 1) < 0.5 * linear


def test_each_physical_circuit_loses_its_own_gain():
    """Under steady input, a DPI gives its gain current less than a linear filter."""

    def mean(fidelity):
        sim.setup(fidelity=fidelity)
        cell = sim.Population(1, sim.DPINeuron())
        connect(source(*[np.arange(1.0, 200.0, 2.0)] * 96), cell, 0.3 / 31, full_scale=0.3)
        cell.record("isyn_exc")
        sim.run(200.0)
        return signal(cell, "isyn_exc")[1000:2000].mean()

    loss = mean("chip") - mean(FULL)
    assert loss == pytest.approx(3 * sim.placement().chips[0].biases["gain_excitatory0"], rel=0.05)


@pytest.mark.parametrize("die", range(3))
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_standard_cell_fires_as_a_native_one_with_its_biases(die, calibrated):
    sim.setup(fidelity=sim.Fidelity(mismatch=True), die=die)
    cells = neurons(32, i_offset=0.3)
    if calibrated:
        sim.calibrate()
    standard, biases = rates(cells), sim.placement().chips[0].biases
    sim.setup(fidelity=sim.Fidelity(mismatch=True), die=die)
    own = {k: v for k, v in biases.items() if k in sim.DPINeuron.default_parameters}
    native = sim.Population(32, sim.DPINeuron(**own), initial_values={"i_mem": own["I_reset"]})
    assert rates(native) == pytest.approx(standard, abs=0.51)
    assert stats.variation(standard) > 0.08


@pytest.mark.parametrize("celltype", [sim.IF_curr_exp(**LIF), sim.IF_cond_exp(**LIF)])
def test_a_dies_neurons_are_quiet_at_rest(celltype):
    for die in range(10):
        sim.setup(fidelity="silicon", die=die)
        cells = sim.Population(64, celltype)
        connect(
            source([]), cells, 0.01 if celltype.conductance_based else -0.1, receptor="inhibitory"
        )
        assert not rates(cells, 300.0).any()


def test_strong_inhibitory_currents_force_a_trade_that_is_reported():
    def spread(headroom):
        sim.setup(fidelity=replace(sim.Fidelity.preset("silicon"), headroom=headroom))
        connect(poisson(30, 0.0), cells := neurons(32, i_offset=0.3), -0.2)
        return stats.variation(rates(cells))

    with pytest.warns(sim.ChipWarning, match="pedestal of"):
        assert spread(None) > 2 * spread(0.0)


def test_a_current_near_the_dark_current_is_warned_of():
    neurons(tau_m=500.0)
    with pytest.warns(sim.ChipWarning, match=r"I_tau is 0\.209 pA, near or below the dark current"):
        sim.run(1.0)


def test_a_shift_of_the_mean_weight_is_warned_of():
    sim.Projection(poisson(4), neurons(), sim.AllToAllConnector(), stdp(weight=0.05))
    with pytest.warns(sim.ChipWarning, match=r"shifts its mean weight by \+3\.2%"):
        sim.run(1.0)
    assert sim.placement().projections[0].mean_shift == pytest.approx(1 / 31)


def test_an_alpha_synapse_becomes_a_late_exponential():
    cell = sim.Population(1, sim.IF_curr_alpha(tau_syn_E=4.0))
    connect(source([9.0]), cell, 0.5)
    cell.record("isyn_exc")
    with pytest.warns(sim.ChipWarning, match="by 40% or more"):
        sim.run(30.0)
    current = signal(cell, "isyn_exc")[:, 0]
    assert current.argmax() == 110
    assert current[180] / current[110] == pytest.approx(np.exp(-1), rel=0.01)


@pytest.mark.parametrize(
    "synapse",
    [
        lambda: sim.StaticSynapse(weight=np.array([[13.5, 13.5 * 3 / 31]])),
        lambda: sim.TsodyksMarkramSynapse(weight=25.0, U=0.5, tau_rec=800.0),
    ],
)
def test_the_margin_is_that_of_the_weakest_neuron_and_of_depressed_events(synapse):
    sim.Projection(poisson(1), neurons(2), sim.AllToAllConnector(), synapse())
    with pytest.warns(sim.ChipWarning, match="margin of only"):
        sim.run(1.0)
    assert sim.placement().chips[0].circuits[0].margin < 5


def test_a_rest_close_to_threshold_is_warned_of():
    sim.setup(fidelity="silicon")
    neurons(v_rest=-52.0, v_reset=-60.0)
    with pytest.warns(sim.ChipWarning, match="rest at 88% of their threshold"):
        sim.run(1.0)
