"""The triplet circuit of Azghadi et al. (2013): against its netlist, the data, and in a network."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import weights
from pyNN import errors

import pyNN_ifmem as sim
from pyNN_ifmem.analysis.plasticity_data import CORTEX, HIPPOCAMPUS, REPETITIONS, nmse, predict

spice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
HIPPOCAMPAL = {
    "I_pot1": 130.0, "I_dep1": 190.0, "I_tp1": 0.9, "I_td1": 0.17, "I_pot2": 280.0, "I_tp2": 0.14,
}  # fmt: skip
EXCHANGED = HIPPOCAMPAL | {"I_tp1": 0.17, "I_td1": 0.9}


def pulses(times):
    corners = ((0.0, 0), (0.01, 3.3), (1.0, 3.3), (1.01, 0))
    points = (f"{t + lag:.3f}u {volts}" for t in np.sort(times) for lag, volts in corners)
    return f"PWL(0 0 {' '.join(points)})"


def transistors(folder, netlist, pre, post):
    """Return times, and the weight's change until each, with its node held at half the supply."""
    pre, post = np.array(pre, float), np.array(post, float)
    end = max(*pre, *post) + 3
    (folder / "triplet.cir").write_text(netlist)
    (folder / "bench.cir").write_text(f"""bench
.include triplet.cir
Vpre pre 0 {pulses(pre)}
Vpost post 0 {pulses(post)}
Vpre_late pre_late 0 {pulses(pre + 1.02)}
Vpost_late post_late 0 {pulses(post + 1.02)}
X pre post pre_late post_late weight triplet
Vweight weight 0 1.65
Fsum sum 0 Vweight 1
Csum sum 0 10p
Rsum sum 0 1e12
.ic v(sum)=0
.control
* Two threads that wait for each other crawl on a busy machine.
set num_threads=1
tran 0.2u {end}u
wrdata out.dat v(sum)
quit
.endc
.end
""")
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, timeout=30)
    times, changes = np.loadtxt(folder / "out.dat").T
    assert 1e6 * times[-1] > end - 1
    return 1e6 * times, changes


def protocol(folder, netlist, experiment):
    """Return the change over all repetitions, of which those after the third are like it."""
    period = min(1000 / experiment.frequency, 250.0)  # by then every integrator is empty
    starts = 100 + period * np.arange(3)[:, None]
    pre, post = (starts + experiment.pre).ravel(), (starts + experiment.post).ravel()
    times, changes = transistors(folder, netlist, pre, post)
    last = np.interp(times[-1] - period, times, changes)
    return changes[-1] + (REPETITIONS - 3) * (changes[-1] - last)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_table_1_of_2013_explains_the_cortex():
    assert nmse(sim.TripletCircuitRule(), CORTEX) < 1.5


def test_table_1_suits_the_hippocampus_only_with_two_leaks_exchanged():
    assert nmse(sim.TripletCircuitRule(**HIPPOCAMPAL), HIPPOCAMPUS) > 50
    assert nmse(sim.TripletCircuitRule(**EXCHANGED), HIPPOCAMPUS) < 5


@spice
@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "biases", "share"),
    [(CORTEX, {}, 0.1), (HIPPOCAMPUS, HIPPOCAMPAL, 0.1), (HIPPOCAMPUS, EXCHANGED, 0.2)],
)
def test_the_rule_follows_its_netlist_through_the_protocols(tmp_path, data, biases, share):
    rule = sim.TripletCircuitRule(**biases)
    expected = np.array([protocol(tmp_path, rule.netlist(), e) for e in data])
    error = rms(predict(rule, data) - expected) / rms(expected)
    print(f"error {error:.3f}")
    assert error < share


@spice
@pytest.mark.parametrize("seed", range(4))
def test_the_full_circuit_follows_its_netlist_at_random_biases_and_times(tmp_path, seed):
    rng = np.random.default_rng(seed)
    biases = {f"I_{name}": 100 * 10 ** rng.random() for name in ("pot1", "dep1", "pot2", "dep2")}
    for name in ("tp1", "td1", "tp2", "td2"):
        biases |= {f"I_{name}": 0.08 * 6 ** rng.random(), f"dV_{name}": rng.normal(0, 10)}
    rule = sim.TripletCircuitRule(**biases)
    times, is_pre = 100 + np.cumsum(rng.uniform(3, 25, 30)).round(1), rng.random(30) < 0.5
    pre, post = times[is_pre], times[~is_pre]
    course = transistors(tmp_path, rule.netlist(), pre, post)
    expected = np.interp(times + 2.5, *course) - np.interp(times - 0.3, *course)
    found = np.diff([rule.weight_change(pre[pre <= t], post[post <= t]) for t in [0, *times]])
    error = rms(found - expected) / rms(expected)
    print(f"error {error:.3f}")
    assert error < 0.15


@spice
def test_a_switch_without_charge_would_triple_the_depression(tmp_path):
    """This is also the control: the rule does not follow such a netlist."""
    rule = sim.TripletCircuitRule()
    lines = rule.netlist().splitlines()
    switch = "Bswitch in held I=v(pulse)*v(in,held)/3e4"
    ideal = "\n".join(switch if line.startswith("Mswitch") else line for line in lines) + "\n"
    assert protocol(tmp_path, ideal, CORTEX[5]) / predict(rule, CORTEX)[5] > 2.5


@spice
def test_the_netlist_takes_a_file_of_models(tmp_path):
    rule, path = sim.TripletCircuitRule(), tmp_path / "my models.sp"
    with pytest.raises(FileNotFoundError, match="`n` and `p`"):
        rule.netlist(models=path)
    cards = [line for line in rule.netlist().splitlines() if line.startswith((".model", "+"))]
    path.write_text("\n".join(cards).replace("tox=7.6n", "tox=15n") + "\n")
    thick, thin = (protocol(tmp_path, rule.netlist(m), CORTEX[5]) for m in (path, None))
    assert thick / thin > 1.3  # a thicker oxide holds less charge


def test_the_netlist_is_for_one_circuit():
    with pytest.raises(errors.InvalidParameterValueError, match=r"netlist\(\) is for one"):
        sim.TripletCircuitRule(I_dep1=sim.RandomDistribution("uniform", (1, 2))).netlist()


def learner():
    """Return a synapse that is too weak to move the spikes of its cell, which come every 16 ms."""
    sim.setup(fidelity="ideal")
    cell = sim.Population(1, sim.IF_curr_exp(i_offset=1.4))
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[5.0, 22.0, 40.0, 55.0, 70.0]))
    bounds = sim.AdditiveWeightDependence(0.0, 1e-6)
    synapse = sim.STDPMechanism(sim.TripletCircuitRule(), bounds, weight=5e-7, delay=1.0)
    return sim.Projection(source, cell, sim.AllToAllConnector(), synapse)


def change_over(projection, duration):
    before = weights(projection)[0]
    sim.run(duration)
    return 1e6 * (weights(projection)[0] - before)


def test_a_checkpoint_goes_on_bit_for_bit(tmp_path):
    projection = learner()
    sim.run(45.0)
    sim.save_checkpoint(tmp_path / "saved.npz")
    expected = change_over(projection, 40.0)
    projection = learner()
    sim.load_checkpoint(tmp_path / "saved.npz")
    assert change_over(projection, 40.0) == expected != 0


def test_a_checkpoint_with_the_traces_of_ideal_integrators_opens():
    projection = learner()
    sim.run(45.0)
    expected = change_over(projection, 8.0)  # one postsynaptic spike reads what was left
    projection = learner()
    with pytest.warns(UserWarning, match="ideal switches"):
        sim.load_checkpoint(Path(__file__).parents[1] / "data" / "triplet_circuit_traces.npz")
    assert change_over(projection, 8.0) == pytest.approx(expected, rel=1e-3)
    assert expected > 1e-3


def test_a_new_leak_acts_only_from_then_on():
    def potentiation(first, then):
        projection = learner()
        projection.set(I_tp1=first)
        sim.run(44.0)  # halfway from a presynaptic to a postsynaptic spike
        projection.set(I_tp1=then)
        return change_over(projection, 8.0)

    assert potentiation(0.6, 0.6) < 0.9 * potentiation(0.6, 0.2) < 0.81 * potentiation(0.2, 0.2)
