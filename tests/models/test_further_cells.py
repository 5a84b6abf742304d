"""Izhikevich's and Traub's neurons, against NEST and SciPy, and through the package's tools."""

import numpy as np
import pytest
from helpers import (
    assert_same_trains,
    assert_took,
    command,
    connect,
    poisson,
    random_trains,
    signal,
    source,
    spikes,
)
from numpy.testing import assert_allclose, assert_array_equal
from pyNN import errors
from pyNN.random import NumpyRNG
from scipy.integrate import solve_ivp
from scipy.special import exprel

import pyNN_ifmem as sim
from pyNN_ifmem import spinnaker

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

CLASSES = {  # of Izhikevich (2003)
    "RS": dict(a=0.02, b=0.2, c=-65.0, d=8.0),
    "CH": dict(a=0.02, b=0.2, c=-50.0, d=2.0),
    "FS": dict(a=0.1, b=0.2, c=-65.0, d=2.0),
    "LTS": dict(a=0.02, b=0.25, c=-65.0, d=2.0),
}
# A current that makes it fire, and an excitatory and an inhibitory weight.
DRIVES = {"Izhikevich": (0.01, 2.0, -2.0), "HH_cond_exp": (0.2, 0.02, 0.01)}
each_model = pytest.mark.parametrize("model", DRIVES)


@each_model
def test_ideal_runs_every_standard_cell(model):
    sim.setup(0.01, fidelity="ideal")
    cell = sim.Population(1, getattr(sim, model)(i_offset=DRIVES[model][0]))
    cell.record("spikes")
    sim.run(200.0)
    assert cell.mean_spike_count() > 0
    assert model in sim.list_standard_models()


def driven(backend, model, timestep, variables, **parameters):
    """Twelve cells with synapses and a current, for 200 ms."""
    own = {"fidelity": "ideal"} if backend is sim else {}
    backend.setup(timestep, min_delay=1.0, max_delay=5.0, spike_precision="on_grid", **own)
    offset, excitation, inhibition = DRIVES[model]
    trains = random_trains(np.random.default_rng(1), 30, 40.0, 200.0)
    inputs = source(*(np.unique(np.ceil(train)) for train in trains), backend=backend)
    celltype = getattr(backend, model)(i_offset=offset * np.linspace(0.3, 2, 12), **parameters)
    cells = backend.Population(12, celltype)
    cells.initialize(v=np.linspace(-72.0, -62.0, 12))
    cells[3:9].inject(backend.DCSource(amplitude=offset / 2, start=50.0, stop=120.0))
    for pre, weight, receptor in (
        (inputs[:20], excitation, "excitatory"),
        (inputs[20:], inhibition, "inhibitory"),
    ):
        connector = backend.FixedProbabilityConnector(0.5, rng=NumpyRNG(2))
        synapse = backend.StaticSynapse(weight=weight, delay=2.0)
        backend.Projection(pre, cells, connector, synapse, receptor_type=receptor)
    cells.record(["spikes", *variables])
    backend.run(200.0)
    trains = [train[train < 198.0] for train in spikes(cells)]
    return trains, [signal(cells, name)[1:-1] for name in variables]


@pytest.mark.parametrize("timestep", [0.1, 1.0])
def test_izhikevich_gives_nests_spikes_and_variables(nest, timestep):
    kinds = {name: [kind[name] for kind in CLASSES.values()] * 3 for name in "abcd"}
    ours, theirs = (driven(s, "Izhikevich", timestep, ["v", "u"], **kinds) for s in (sim, nest))
    assert sum(map(len, theirs[0])) > 100
    for own, other in zip([*ours[0], *ours[1]], [*theirs[0], *theirs[1]], strict=True):
        assert_allclose(own, other, rtol=0, atol=1e-6)


@pytest.mark.parametrize("timestep", [0.025, 0.1])
def test_traub_gives_nests_spikes_to_a_step(nest, timestep):
    ours, theirs = (driven(s, "HH_cond_exp", timestep, ["v", "gsyn_inh"]) for s in (sim, nest))
    assert sum(map(len, theirs[0])) > 100
    for own, other in zip(ours[0], theirs[0], strict=True):
        assert_allclose(own, other, rtol=0, atol=0.1 + 1e-9)
    assert np.median(np.abs(ours[1][0] - theirs[1][0])) < 0.05
    assert_allclose(ours[1][1], theirs[1][1], atol=1e-6)


def traub_by_scipy(current, times):
    def derivatives(_, y):
        v, m, h, n = y
        x = v + 63.0
        ionic = 20.0 * m**3 * h * (50.0 - v) + 6.0 * n**4 * (-90.0 - v) + 0.01 * (-65.0 - v)
        return [
            (ionic + current) / 0.2,
            1.28 / exprel((13 - x) / 4) * (1 - m) - 1.4 / exprel((x - 40) / 5) * m,
            0.128 * np.exp((17 - x) / 18) * (1 - h) - 4 / (1 + np.exp((40 - x) / 5)) * h,
            0.16 / exprel((15 - x) / 5) * (1 - n) - 0.5 * np.exp((10 - x) / 40) * n,
        ]

    span, start = (0.0, times[-1]), [-65.0, 0.0, 1.0, 0.0]
    return solve_ivp(derivatives, span, start, "LSODA", t_eval=times, rtol=1e-9, atol=1e-9).y


def test_traub_converges_to_scipys_solution_at_second_order():
    exact, worst = traub_by_scipy(1.0, np.linspace(0.0, 20.0, 2001)), []
    for timestep in (0.005, 0.0025, 0.001):
        sim.setup(timestep, fidelity="ideal")
        cell = sim.Population(1, sim.HH_cond_exp(i_offset=1.0))
        cell.record(list("vmhn"), sampling_interval=0.01)
        sim.run(20.0)
        found = np.array([signal(cell, name)[:, 0] for name in "vmhn"])
        worst.append(np.abs(found - exact).max(axis=1))
    assert_allclose(worst[0] / worst[1], 4.0, rtol=0.1)
    assert (worst[2] < [0.5, 0.005, 0.005, 0.005]).all()


@pytest.mark.parametrize("current", [0.1, 1.0])
def test_traubs_rate_is_right_to_a_thousandth_at_the_usual_step(current):
    times = np.linspace(0.0, 400.0, 40001)
    v = traub_by_scipy(current, times)[0]
    exact = times[1:][(v[:-1] < 0) & (v[1:] >= 0)]
    sim.setup(0.1, fidelity="ideal")
    cell = sim.Population(1, sim.HH_cond_exp(i_offset=current))
    cell.record("spikes")
    sim.run(400.0)
    assert spikes(cell)[0].size == exact.size
    assert np.ptp(spikes(cell)[0]) == pytest.approx(np.ptp(exact), rel=1e-3)


@pytest.mark.parametrize("timestep", [0.1, 1.0])
def test_traub_stays_between_its_reversal_potentials_under_any_conductance(timestep):
    sim.setup(timestep, fidelity="ideal")
    cells = sim.Population(4, sim.HH_cond_exp(gbar_Na=[20.0, 2000.0, 20.0, 0.0]))
    cells.initialize(v=[-50.0, -48.0, -23.0, -65.0])  # where three of the rates are 0 / 0
    for receptor in cells.receptor_types:
        connect(poisson(5, 50.0), cells, 1000.0, receptor=receptor)
    cells.record(list("vmhn"))
    sim.run(100.0)
    assert -90.0 <= signal(cells, "v").min() < signal(cells, "v").max() <= 50.0
    for gate in "mhn":
        assert 0.0 <= signal(cells, gate).min() < signal(cells, gate).max() <= 1.0


def test_traub_is_refused_on_the_circuits_with_the_remedy():
    sim.Population(1, sim.HH_cond_exp())
    with pytest.raises(errors.NoModelAvailableError, match=r"HH_cond_exp.*circuits=False"):
        sim.run(1.0)


def test_bad_values_are_refused(ideal):
    with pytest.raises(errors.InvalidParameterValueError, match="c must be below the peak"):
        sim.Population(1, sim.Izhikevich(c=30.0))
    with pytest.raises(errors.InvalidParameterValueError, match="g_leak must be positive"):
        sim.Population(1, sim.HH_cond_exp(g_leak=0.0))
    with pytest.raises(errors.InvalidParameterValueError, match="initial h must be between"):
        sim.Population(1, sim.HH_cond_exp()).initialize(h=1.5)


@each_model
@pytest.mark.parametrize("effect", ["mismatch", "noise"])
def test_the_chips_imperfections_reach_the_models_equation(model, effect):
    spreads = []
    for fidelity in ("limits+weights+biases+bus", effect):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(16, getattr(sim, model)(i_offset=0.05 * DRIVES[model][0]))
        sim.run(30.0)
        spreads.append(np.ptp(cells.get_state("v")))
    assert spreads[0] == 0 < spreads[1] < 20.0


@pytest.mark.parametrize("name", CLASSES)
def test_izhikevichs_classes_keep_their_rates_on_the_chip(name):
    rates = {}
    for fidelity in ("ideal", "chip"):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(4, sim.Izhikevich(i_offset=[0, 0.01, 0, 0.008], **CLASSES[name]))
        cells[2:3].inject(sim.DCSource(amplitude=0.015))
        connect(poisson(60, 50.0), cells[3:], 1.0)
        connect(poisson(20, 50.0), cells[3:], -1.0)
        cells.record("spikes")
        sim.run(4000.0)
        rates[fidelity] = np.array([(train > 1000.0).sum() / 3 for train in spikes(cells)])
    assert rates["ideal"][0] == 0 < rates["ideal"][1:].min()
    assert_allclose(rates["chip"], rates["ideal"], rtol=0.1)
    assert all(0 < own.error < 0.2 for own in sim.placement().translations)


def test_u_is_set_and_recorded_on_the_chip_in_its_own_unit():
    cell = sim.Population(1, sim.Izhikevich(**CLASSES["RS"]))
    cell.initialize(v=-75.0, u=-10.0)
    cell.record(["v", "u"])
    sim.run(1000.0)
    assert_allclose([signal(cell, name)[0, 0] for name in "vu"], [-75.0, -10.0])
    assert_allclose([signal(cell, name)[-1, 0] for name in "vu"], [-70.0, -14.0], atol=1.0)


def network(model, fidelity, size=20, **options):
    sim.setup(fidelity=fidelity, **options)
    offset, excitation, _ = DRIVES[model]
    cells = sim.Population(size, getattr(sim, model)(i_offset=offset), label="cells")
    cells.initialize(v=np.linspace(-75.0, -60.0, size))
    connector = sim.FixedNumberPreConnector(5, rng=NumpyRNG(1))
    sim.Projection(cells, cells, connector, sim.StaticSynapse(weight=excitation, delay=0.7))
    cells.record("spikes")
    return cells


CASES = [("Izhikevich", "ideal"), ("Izhikevich", "silicon"), ("HH_cond_exp", "ideal")]
NOISY = [("Izhikevich", "noise+mismatch"), ("HH_cond_exp", "noise+mismatch")]


@pytest.mark.parametrize(("model", "fidelity"), CASES + NOISY)
def test_a_checkpoint_and_a_split_change_no_bit(model, fidelity, tmp_path):
    cells = network(model, fidelity)
    sim.run(100.0)
    whole = cells.get_state("v")
    network(model, fidelity)
    sim.run(33.3)
    sim.save_checkpoint(tmp_path / "checkpoint")
    cells = network(model, fidelity)
    sim.load_checkpoint(tmp_path / "checkpoint")
    sim.run(0.1)
    sim.run(66.6)
    assert_array_equal(cells.get_state("v"), whole)


@pytest.mark.parametrize(("model", "fidelity"), [("Izhikevich", "chip"), ("HH_cond_exp", "ideal")])
def test_a_reset_and_an_image_give_the_same_spikes(model, fidelity, tmp_path):
    cells = network(model, fidelity)
    sim.save_image(tmp_path / "image")
    sim.run(100.0)
    first = spikes(cells)
    assert min(map(len, first)) > 1
    sim.reset()
    sim.run(100.0)
    assert_same_trains(spikes(cells), first)
    sim.setup(fidelity=fidelity)
    (cells,) = sim.load_image(tmp_path / "image").populations
    cells.record("spikes")
    sim.run(100.0)
    assert_same_trains(spikes(cells), first)


@each_model
def test_threads_and_fast_paths_change_no_bit(model):
    found = []
    for options in ({"fast_paths": False}, {"threads": 2}):
        cells = network(model, "noise", size=1101, **options)
        sim.run(40.0)
        found.append(cells.get_state("v"))
    assert_took("threads")
    assert_array_equal(*found)


def test_the_dialects_izhikevich_has_currents_in_nanoamperes():
    def derivatives(t, y):
        v, u = y
        current = 1.0 + (t > 11.0) * 2.0 * np.exp(-(t - 11.0) / 3.0)
        return [0.04 * v**2 + 5 * v + 140 - u + current, 0.02 * (0.2 * v - u)]

    spinnaker.setup(0.01, fidelity="ideal")
    cell = spinnaker.Population(1, spinnaker.Izhikevich(i_offset=1.0, v=-68.0, tau_syn_E=3.0))
    inputs = spinnaker.Population(1, spinnaker.SpikeSourceArray([10.0]))
    synapse = spinnaker.StaticSynapse(weight=2.0, delay=1.0)
    spinnaker.Projection(inputs, cell, spinnaker.OneToOneConnector(), synapse)
    cell.record("v")
    spinnaker.run(30.0)
    times = np.linspace(0.0, 30.0, 3001)
    exact = solve_ivp(derivatives, (0, 30), [-68.0, -14.0], t_eval=times, rtol=1e-9).y[0]
    assert np.ptp(exact) > 1.5
    assert_allclose(signal(cell, "v")[:, 0], exact[:-1], atol=0.02)


SCRIPT = """
import pyNN_ifmem as sim
sim.setup(0.1)
cells = sim.Population(4, sim.{model}(i_offset={offset}), label="cells")
cells.initialize(**{initial})
cells.record("spikes")
sim.run(300.0)
sim.run_report()  # which NEST lacks
"""


@pytest.mark.slow
@each_model
def test_compare_builds_them_on_nest_part_by_part(nest, model, script, capfd):
    initial = {"u": 0.0} if model == "Izhikevich" else {"n": 0.6}
    name = script(SCRIPT.format(model=model, offset=DRIVES[model][0], initial=initial))
    status, result = command(capfd, "compare", name, "--fidelity", "ideal", "--json")
    assert status == 0
    here, there = result["populations"]
    assert here["rate"] == there["rate"] > 0
    assert there["spike_distance"] < 0.1


def test_the_dialects_izhikevich_goes_onto_the_chip_and_into_an_image(tmp_path):
    counts = []
    for fidelity in ("ideal", "chip"):
        spinnaker.setup(0.1, fidelity=fidelity)
        cell = spinnaker.Population(1, spinnaker.Izhikevich(i_offset=10.0, d=8.0))
        cell.record("spikes")
        sim.save_image(tmp_path / fidelity)
        spinnaker.run(2000.0)
        counts.append(spikes(cell)[0].size)
    assert counts[1] == pytest.approx(counts[0], rel=0.1)
    sim.setup(0.1)
    (cell,) = sim.load_image(tmp_path / "chip").populations
    cell.record("spikes")
    sim.run(2000.0)
    assert spikes(cell)[0].size == counts[1] > 30
