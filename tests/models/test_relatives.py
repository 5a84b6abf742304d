"""The circuits of IFMEM's relatives, against SciPy and closed forms; and their placement."""

import numpy as np
import pytest
from helpers import EXTREME, assert_same_trains, signal, spikes, weights
from pyNN import errors
from scipy.integrate import solve_ivp

import pyNN_ifmem as sim

RELATIVES = ("indiveri2006", "indiveri2007", "ifslwta")
I_0, U_T, KAPPA = 5.5122e-5, 26.1, 0.757  # nA, mV
E_FOLD = U_T / KAPPA


def listed(*trains):
    return sim.Population(len(trains), sim.SpikeSourceArray(spike_times=list(trains)))


def feed(cells, n, synapse=None, rate=10.0, **options):
    inputs = sim.Population(n, sim.SpikeSourcePoisson(rate=rate))
    synapse = synapse or sim.StaticSynapse(weight=0.01)
    return sim.Projection(inputs, cells, sim.AllToAllConnector(), synapse, **options)


def test_the_low_power_neuron_against_scipy():
    i_dc, i_leak, i_adapt, tau = 0.08, 0.01, 0.1, 0.05 * E_FOLD / 1000 / 2e-5
    v_sf = E_FOLD * np.log(100.0 / I_0)

    def rates(t, y):
        drain = (i_leak + y[1] * np.exp(0.02 * y[0] / E_FOLD)) * -np.expm1(-y[0] / U_T)
        feedback = I_0 * np.exp(KAPPA * min(y[0] - v_sf, 800) / E_FOLD)
        return [1000 * (i_dc + feedback - drain) / 0.432, -y[1] / tau]

    def fires(t, y):
        return y[0] - v_sf - 700

    fires.terminal, expected, ahp = True, [], 0.0
    for _ in range(16):
        run = solve_ivp(rates, (0, 500), [0, ahp], events=fires, rtol=1e-8, atol=1e-11)
        expected.append(run.t[-1] + 2.0)
        ahp = ((run.y[1, -1] + I_0) * np.exp(i_adapt / 0.17239) - I_0) * np.exp(-2.0 / tau)
    sim.setup(timestep=0.005, chip="indiveri2006", fidelity="ideal")
    neuron = sim.LowPowerNeuron(I_dc=i_dc, I_leak=i_leak, I_adapt=i_adapt, I_adapt_leak=2e-5)
    cell = sim.Population(1, neuron)
    cell.record("spikes")
    sim.run(sum(expected) + 1.0)
    assert expected[-1] > 2 * expected[0]
    assert np.diff(spikes(cell)[0], prepend=-2.0)[:16] == pytest.approx(expected, rel=3e-3)
    assert sim.run_report().energy == pytest.approx(16 * 900e-12)


def test_the_current_mirror_multiplies_then_falls_as_one_over_t():
    sim.setup(chip="indiveri2006", fidelity="ideal")
    cell = sim.Population(1, sim.LowPowerNeuron(I_leak=1e-9))
    synapse = sim.StaticSynapse(weight=0.005, delay=1.0)
    sim.Projection(listed([9.0]), cell, sim.AllToAllConnector(), synapse)
    cell.record(["isyn_exc", "v"], sampling_interval=1.0)
    sim.run(60.0)
    peak, charge, t = 0.05e-3 * np.exp(5), 0.32578 * E_FOLD / 1000 / 0.002 * 1e-3, np.arange(1, 51)
    assert signal(cell, "isyn_exc")[11:, 0] == pytest.approx(peak / (1 + peak * t / charge))
    expected = 1000 * charge * np.log1p(peak * t / charge) / 0.432
    assert signal(cell, "v")[11:, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("chip", RELATIVES)
def test_standard_cells_come_as_near_to_their_rate_as_the_warning_says(chip):
    sim.setup(chip=chip)
    cell = sim.Population(1, sim.IF_curr_exp(i_offset=2.5 * 0.75, tau_refrac=2.0))
    cell.record("spikes")
    with pytest.warns(sim.ChipWarning, match="silence below rheobase.*constant leak"):
        sim.run(1000.0)
    error = sim.placement().translations[0].error
    exact = 2.0 + 20 * np.log(2.5 / 1.5)
    assert abs(exact / np.diff(spikes(cell)[0]).mean() - 1) < error < 0.1


@pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
@pytest.mark.parametrize("chip", RELATIVES)
@pytest.mark.parametrize(
    ("cell", "weight"),
    [("IF_curr_exp", 0.25), ("IF_cond_alpha", 0.02), ("EIF_cond_exp_isfa_ista", 0.003)],
)
def test_standard_cells_follow_their_input(chip, cell, weight):
    def rate(fidelity):
        sim.setup(chip=chip, fidelity=fidelity)
        cells = sim.Population(1, getattr(sim, cell)(tau_refrac=2.0))
        feed(cells, 4, sim.StaticSynapse(weight=weight), rate=500.0)
        cells.record("spikes")
        sim.run(2000.0)
        return cells.mean_spike_count()

    assert rate("chip") == pytest.approx(rate("ideal"), rel=0.25)


@pytest.mark.parametrize("chip", RELATIVES)
@EXTREME
def test_each_synapse_has_its_own_mismatch(chip):
    sim.setup(chip=chip, fidelity=sim.Fidelity(mismatch=True))
    cells = sim.Population(16, sim.LowPowerNeuron(I_leak=1e-7, I_tau_excitatory=0.02))
    synapse = sim.StaticSynapse(weight=0.1)
    sim.Projection(listed([0.0], [50.0], [100.0]), cells, sim.AllToAllConnector(), synapse)
    cells.record("v", sampling_interval=50.0)
    sim.run(150.0)
    logarithms = np.log(np.diff(signal(cells, "v"), axis=0))
    # The charge has two transistors in it, each with a spread of 2.3 mV.
    spread = np.sqrt(logarithms.var(axis=0, ddof=1).mean())
    assert spread == pytest.approx(np.sqrt(2) * 2.3 / E_FOLD, rel=0.35)


def test_scaling_without_a_weight_memory_drops_events():
    scaling = np.tile([1.0, 0.5], (1, 64))
    sim.setup(chip="ifslwta", calibration=sim.Calibration("IFSLWTA", 0, {}, scaling, np.ones(1)))
    cells = sim.Population(2, sim.LowPowerNeuron(I_tau_excitatory=0.5))
    synapse = sim.StaticSynapse(weight=0.01, delay=1.0)
    sim.Projection(listed(np.arange(1000.0)), cells, sim.AllToAllConnector(), synapse)
    cells.record("isyn_exc", sampling_interval=1.0)
    sim.run(1000.0)
    assert (signal(cells, "isyn_exc") > 0.005).sum(axis=0) == pytest.approx([1000, 504], abs=50)


def test_depression_against_its_recursion():
    times = np.array([10.0, 20.0, 25.0, 200.0])
    efficacy = [1.0]
    for gap in np.diff(times):
        efficacy.append(1 - (1 - efficacy[-1] * np.exp(-10 / E_FOLD)) * np.exp(-gap * 0.2 / E_FOLD))
    for synapse in (
        sim.DepressingSynapse(weight=0.01, delay=1.0),
        sim.BistableSTDPSynapse(weight=0.01, delay=1.0, I_depress=1.0),
    ):
        sim.setup(chip="ifslwta", fidelity="ideal")
        cell = sim.Population(1, sim.LowPowerNeuron(I_tau_excitatory=0.1))
        sim.Projection(listed(times), cell, sim.AllToAllConnector(), synapse)
        cell.record("isyn_exc", sampling_interval=1.0)
        sim.run(210.0)
        assert signal(cell, "isyn_exc")[times.astype(int) + 1, 0] / 0.01 == pytest.approx(efficacy)


def test_bistability_drifts_linearly_then_eases_into_the_rail():
    sim.setup(chip="indiveri2006", fidelity="ideal")
    cell = sim.Population(1, sim.LowPowerNeuron())
    synapse = sim.BistableSTDPSynapse(weight=np.array([[0.4], [0.6]]), w_max=1.0)
    projection = feed(cell, 2, synapse, rate=0.0)
    sim.run(50.0)
    assert weights(projection) == pytest.approx([0.4 - 0.175, 0.6 + 0.175])
    projection.learning = False
    sim.run(50.0)
    projection.learning = True
    sim.run(70.0)
    easing = 4 * U_T / 3000
    gap = easing * np.exp(-(0.42 - (0.4 - easing)) / easing)
    assert weights(projection) == pytest.approx([gap, 1 - gap])
    projection.set(weight=0.6)
    sim.run(10.0)
    assert weights(projection) == pytest.approx([0.635, 0.635])


@pytest.mark.parametrize("chip", ["ifmem", "indiveri2007"])
def test_stop_learning_against_a_replay_of_the_recording(chip):
    sim.setup(chip=chip, fidelity="ideal")
    cell = sim.Population(1, sim.IF_curr_exp(i_offset=1.7, tau_refrac=2.0))
    synapse = sim.StopLearningSynapse(
        weight=0.025, w_max=0.05, delay=1.0, V_mth=-57.0, I_up=3.0, I_down=5.0, I_bistable=0.0,
        I_ca_down=4.5,
    )  # fmt: skip
    projection = feed(cell, 1, synapse, rate=100.0)
    (cell + projection.pre).record("spikes")
    cell.record("v")
    sim.run(1000.0)
    v, post, x, moves = signal(cell, "v")[:, 0], spikes(cell)[0], 0.5, set()
    for t in spikes(projection.pre)[0] + 1.0:
        calcium = np.exp(-(t - post[post < t - 1e-6]) * 0.575 / E_FOLD).sum()
        if t <= 1000.0:
            move = (
                0.01 * (3 < calcium < 13) if v[round(t * 10)] > -57 else (3 < calcium < 4.5) / -60
            )
            x, moves = x + move, moves | {np.sign(move)}
    assert moves == {-1, 0, 1}
    assert weights(projection, "requested_weight") == pytest.approx([0.05 * x])
    assert weights(projection) == pytest.approx([0.05 * (x > 0.5)])


@pytest.mark.parametrize(
    ("chip", "kind"), [("indiveri2006", "BistableSTDPSynapse"), ("ifslwta", "StopLearningSynapse")]
)
def test_learning_circuits_do_not_notice_splits_or_probes(chip, kind):
    def result(parts):
        sim.setup(chip=chip, fidelity="silicon")
        cells = sim.Population(5, sim.LowPowerNeuron(I_dc=0.05))
        projection = feed(cells, 3, getattr(sim, kind)(weight=0.005), rate=150.0)
        cells.record("spikes")
        if len(parts) > 1:
            projection.record()
        for part in parts:
            sim.run(part)
        return [*spikes(cells), weights(projection, "requested_weight")]

    assert_same_trains(result([300.0]), result([0.1, 33.3, 166.6, 100.0]))
    assert np.unique(result([300.0])[-1]).size > 3


@pytest.mark.parametrize(
    ("chip", "synapses", "inputs"), [("indiveri2006", 256, 6), ("indiveri2007", 2048, 124)]
)
def test_rows_that_cannot_merge(chip, synapses, inputs):
    sim.setup(chip=chip, chips=1)
    cells = sim.Population(16, sim.LowPowerNeuron())
    feed(cells, inputs)
    assert sim.placement().synapses_per_chip == synapses
    feed(cells, 1)
    with pytest.raises(sim.ChipResourceError, match=rf"{inputs + 1} excitatory inputs.*{inputs}"):
        sim.placement()


def test_the_2006_chip_has_two_bias_groups():
    sim.setup(chip="indiveri2006")
    cell = sim.Population(1, sim.LowPowerNeuron())
    for bias in (10.0, 20.0):
        feed(cell, 3, sim.BistableSTDPSynapse(I_p=bias))
    assert len(sim.placement().chips[0].circuits) == 2
    feed(cell, 1, sim.BistableSTDPSynapse(I_p=30.0))
    with pytest.raises(sim.ChipResourceError, match="3 stdp_circuit synapse circuits"):
        sim.placement()


@pytest.mark.parametrize("merging", [1, 4, 128])
def test_the_multiplexer(merging):
    sim.setup(chip="ifslwta", chips=1)
    cells = sim.Population(128 // merging, sim.LowPowerNeuron())
    feed(cells, 28 * merging, sim.StopLearningSynapse())
    feed(cells, 2 * merging, sim.DepressingSynapse(weight=0.01))
    feed(cells, 2 * merging, sim.StaticSynapse(weight=-0.01), receptor_type="inhibitory")
    (chip,) = sim.placement().chips
    assert (chip.rows_per_neuron, chip.n_synapses) == (merging, 4096)


@pytest.mark.parametrize(("ring", "neighbours"), [(False, [1]), (True, [1, 123])])
def test_the_local_wiring(ring, neighbours):
    sim.setup(chip="ifslwta", chips=1)
    cells = sim.Population(128, sim.LowPowerNeuron())
    first, further, up, down = sim.soft_winner_take_all(
        cells, first=0.02, further=0.01, to_inhibitory=0.01, from_inhibitory=-0.01, ring=ring
    )
    assert np.flatnonzero(first.get("weight", "array")[0] > 0).tolist() == neighbours
    assert np.flatnonzero(further.get("weight", "array")[60] > 0).tolist() == [57, 58, 62, 63]
    assert set(weights(up, "row")) == {124, 125, 126, 127}
    assert (len(down), sim.placement().chips[0].n_synapses) == (496, 0)


def test_what_a_chip_lacks_is_refused_or_reported():
    sim.setup()
    with pytest.raises(errors.InvalidModelError, match=r"no LowPowerNeuron.*ifslwta"):
        sim.Population(1, sim.LowPowerNeuron())
    sim.setup(chip="ifslwta")
    cell = sim.Population(1, sim.LowPowerNeuron())
    feed(cell, 2, sim.StaticSynapse(weight=np.array([[0.01], [0.008]])))
    assert "either 0.01 or nothing" in sim.placement().notes[0]
    with pytest.raises(sim.ChipResourceError, match="no weight memory"):
        sim.store_weights()
    with pytest.raises(errors.InvalidParameterValueError, match=r"V_threshold .4000 mV"):
        feed(cell, 1, sim.StopLearningSynapse(V_threshold=4000.0))


def test_the_triplet_circuit_in_a_network():
    sim.setup(fidelity="ideal")
    rule = sim.TripletCircuitRule(I_dep1=100.0, I_pot2=400.0, dV_tp1=5.0)
    bounds = sim.AdditiveWeightDependence(0.0, 0.1)
    cell = sim.Population(1, sim.IF_curr_exp(i_offset=1.0))
    projection = feed(cell, 1, sim.STDPMechanism(rule, bounds, weight=0.05, delay=1.0), rate=30.0)
    (cell + projection.pre).record("spikes")
    sim.run(1000.0)
    seen = spikes(cell)[0] + 1.0
    change = rule.weight_change(spikes(projection.pre)[0].round(1), seen[seen <= 1000].round(1))
    assert weights(projection) == pytest.approx([0.05 + 0.1 * change])
    assert abs(change) > 1e-3
