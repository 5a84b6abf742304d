"""A peer simulates the script's own network and stimuli, or compare() says how it differs."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import command

from pyNN_ifmem import analysis
from pyNN_ifmem.analysis.scripts.blueprints import SourceSpikes, Wiring
from pyNN_ifmem.analysis.scripts.mirror import binary_layers
from pyNN_ifmem.analysis.scripts.peers import one_in_a_step

pytestmark = pytest.mark.usefixtures("nest")

START = """import numpy as np
import pyNN.nest as sim
from pyNN.random import NumpyRNG, RandomDistribution
sim.setup(0.1, min_delay=1.5)
def connect(pre, post, synapse, receptor="excitatory"):
    return sim.Projection(pre, post, sim.AllToAllConnector(), synapse, receptor_type=receptor)
"""
# Brunel's (2000) drive: two spikes in every step, from the first step on.
BUSY = """
drive = sim.Population(5, sim.SpikeSourcePoisson(rate=20000.0), label="drive")
cells = sim.Population(5, sim.IF_curr_exp(tau_syn_E=0.5), label="cells")
sim.Projection(drive, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.12))
cells.record(["spikes", "v"])
sim.run(300.0)
print(cells.mean_spike_count() / 0.3)
"""
FAILS_ON_A_PEER = "sim.placement()\n"


def compared(script, text, **options):
    return analysis.compare(script(START + text), fidelity="ideal", **options).data


def assert_same_spikes(data):
    assert all(row["spike_distance"] == 0 for row in data["populations"]), data["verdicts"]
    assert all(row["rate"] > 5 for row in data["populations"])
    assert all((row["voltage_difference"] or 0) < 1e-6 for row in data["populations"])


@pytest.mark.parametrize("ending", ["", FAILS_ON_A_PEER])
def test_nest_gets_every_spike_of_a_fast_source(script, capfd, ending):
    data = compared(script, BUSY + ending)
    alone = float(command(capfd, "run", "script.py", "--fidelity", "ideal")[1].split()[0])
    assert [row["rate"] for row in data["populations"]] == pytest.approx([alone, alone])
    assert_same_spikes(data)
    assert data["populations"][1]["voltage_difference"] is not None
    assert ["part by part" in text for text in data["warnings"]] == ([True] if ending else [])


@pytest.mark.slow
def test_brian2_gets_every_spike_of_a_fast_source(script, brian):
    ours, theirs = compared(script, BUSY, peers=["brian2"])["populations"]
    assert theirs["rate"] == pytest.approx(ours["rate"], rel=0.03)
    assert theirs["spike_distance"] < 0.3  # other draws would give over 0.5


@pytest.mark.slow
def test_too_many_spikes_give_way_to_the_same_statistics(script, brian):
    text = BUSY.replace("(5, ", "(4000, ")
    data = compared(script, text)
    ours, theirs = data["populations"]
    assert theirs["rate"] == pytest.approx(ours["rate"], rel=0.02)
    assert theirs["interval_cv"] == pytest.approx(ours["interval_cv"], rel=0.05)
    assert "'drive' gives too many spikes" in data["warnings"][0]
    with pytest.raises(analysis.ScriptError, match="Brian2 has no counterpart of population"):
        compared(script, text, peers=["brian2"])


STIMULI = """
cells = sim.Population(4, sim.IF_curr_exp(i_offset=0.5), label="cells")
cells.initialize(v=RandomDistribution("uniform", (-65, -55), rng=NumpyRNG(1)))
early = sim.Population(2, sim.SpikeSourceArray(spike_times=[0.0, 0.1, 0.95, 30.0]))
synapses = connect(early, cells, sim.StaticSynapse(weight=0.4))
connect(early, cells, sim.TsodyksMarkramSynapse(weight=1.0, U=0.3, tau_rec=50.0, delay=2.0))
step = sim.DCSource(amplitude=0.5)
cells.inject(step)
cells[:2].inject(sim.ACSource(amplitude=0.4, frequency=30.0, phase=40.0, start=0.5))
cells[2:].inject(sim.StepCurrentSource(times=[0.0, 70.0], amplitudes=[0.3, 0.1]))
cells.record(["spikes", "v"])
"""


@pytest.mark.parametrize("ending", ["", FAILS_ON_A_PEER])
def test_stimuli_act_on_nest_from_time_zero(script, ending):
    assert_same_spikes(compared(script, STIMULI + "sim.run(150.0)\n" + ending))


def test_changes_and_resets_reach_nest(script):
    text = """
for trial in range(2):
    sim.run(40.0)
    step.amplitude += 0.2
    cells[:2].set(i_offset=0.6 + trial / 10)
    synapses.set(weight=0.9)
    early.set(spike_times=[50.0, 60.0 + trial])
    sim.run(40.0)
    cells.initialize(v=-58.0)
    sim.run(30.0, callbacks=[lambda t: cells.get_data(clear=True) and t + 10.0])
    sim.reset()
"""
    data = compared(script, STIMULI + text)
    assert_same_spikes(data)
    assert "sets the clock back" in data["warnings"][-1]


def test_a_script_that_builds_another_network_on_the_peer_is_noticed(script):
    text = """import os
cells = sim.Population(20, sim.IF_curr_exp(i_offset=lambda i: 0.8 + i / 50), label="cells")
rng, synapse = NumpyRNG(os.getpid()), sim.StaticSynapse(weight=0.3)
sim.Projection(cells, cells, sim.FixedProbabilityConnector(0.2, rng=rng), synapse)
cells.record("spikes")
sim.run(200.0)
"""
    data = compared(script, text)
    assert_same_spikes(data)
    assert "gets other connections there" in data["warnings"][0]


def test_the_peer_runs_the_script_itself_where_it_can(script):
    """The control: a script that differs on purpose must not be found to agree."""
    text = """
cell = sim.Population(1, sim.IF_curr_exp(i_offset=2.0 if "nest" in sim.__name__ else 1.0))
cell.record("v")
sim.run(1000.0)
"""
    data = compared(script, text)
    assert [row["rate"] for row in data["populations"]] == [35.0, 104.0]
    assert re.search(r"35 Hz here and 104 Hz on NEST \(-66.3%\).* mV", data["verdicts"][0]["text"])


def test_learned_weights_that_outlast_a_reset(script):
    text = """
inputs = sim.Population(20, sim.SpikeSourcePoisson(rate=100.0))
cells = sim.Population(2, sim.IF_curr_exp(i_offset=1.0), label="cells")
rule = sim.STDPMechanism(sim.SpikePairRule(), sim.AdditiveWeightDependence(0, 0.1), weight=0.05)
connect(inputs, cells, rule)
hush = sim.Population(1, sim.SpikeSourceArray(spike_times=[100.0]))  # NEST then applies all pairs
connect(hush, cells, sim.StaticSynapse(weight=-1e5), "inhibitory")
cells.record("spikes")
for _ in range(2):
    sim.run(250.0)
    sim.reset(keep_weights=True)
"""
    ours, theirs = compared(script, text)["projections"]
    assert ours["sd"] > 1e-4 and theirs["difference"] < 1e-6


OWN_RECORD = """
from pyNN_ifmem.network.models.neurons import StandardNeuron
class Slower(StandardNeuron):
    name = "slower"
    def standard_form(self, p):
        return {**p, "tau_m": 2 * p["tau_m"]}
class Export(sim.IF_curr_exp):
    kind = Slower()
sim.Population(1, Export(i_offset=1.0), label="mine")
sim.run(10.0)
"""


def test_a_model_that_the_peer_lacks_is_refused_by_name(script):
    with pytest.raises(analysis.ScriptError, match=r"no counterpart of the Export.* 'mine'"):
        compared(script, OWN_RECORD)
    assert not Path("comparison.png").exists()


def test_spikes_that_share_a_step_are_delayed_or_layered_and_never_lost():
    spikes = SourceSpikes(np.array([0, 0, 0, 0, 1, 1]), np.array([3, 3, 3, 4, 0, 9]))
    assert one_in_a_step(spikes).tolist() == [3, 4, 5, 6, 0, 9]
    ones, twos = (np.transpose(layer).tolist() for layer in binary_layers(spikes))
    assert (ones, twos) == ([[0, 3], [0, 4], [1, 0], [1, 9]], [[0, 3]])


def test_wirings_match_in_any_order_and_unit_but_not_with_one_change():
    pre, post, weight = np.array([0, 1, 1]), np.array([2, 0, 1]), np.array([0.1, 0.2, 0.3])
    whole = Wiring().plus(pre, post, weight=weight, delay=2)
    by_parts = Wiring()
    for k in (2, 0, 1):
        by_parts = by_parts.plus(pre[k : k + 1], post[k], weight=1000 * weight[k], delay=2)
    assert whole.matches(by_parts)
    assert not whole.matches(Wiring().plus(post, pre, weight=weight, delay=2))
    assert not whole.matches(Wiring().plus(pre, post, weight=weight[::-1], delay=2))
    assert not whole.matches(Wiring().plus(pre, post, weight=weight, delay=np.array([1, 2, 3])))


LEARNING = """
cells = sim.Population(5, sim.IF_curr_exp(i_offset=np.linspace(1.2, 1.6, 5)), label="cells")
inputs = sim.Population(20, sim.SpikeSourcePoisson(rate=30.0))
bounds = sim.AdditiveWeightDependence(0.0, 0.31)
rule = sim.STDPMechanism(sim.SpikePairRule(A_plus=0.03, A_minus=0.01), bounds, weight=0.05)
synapses = connect(inputs, cells, rule)
cells.record("spikes")
"""


@pytest.mark.parametrize("training", [[False], [False, True]])
def test_nest_learns_only_while_the_script_does(script, training):
    """A test phase after the training must leave each side's weights as they were."""
    trained, tested = (
        compared(script, LEARNING + f"for synapses.learning in {schedule}:\n    sim.run(500.0)\n")
        for schedule in (training, [*training, False])
    )
    weights = [row["mean"] for row in trained["projections"]]
    assert [row["mean"] for row in tested["projections"]] == pytest.approx(weights, rel=0.01)
    assert all(w > 0.15 for w in weights) if any(training) else weights == pytest.approx([0.05] * 2)


def test_a_bound_that_nest_lacks_is_refused_by_name(script):
    text = LEARNING.replace("(0.0, 0.31)", "(0.01, 0.31)") + "sim.run(10.0)"
    with pytest.raises(analysis.ScriptError, match=r"^NEST has no counterpart.*projection.*minim"):
        compared(script, text)


def test_every_interval_counts_and_populations_of_one_name_are_told_apart(script):
    text = """
trains = sim.SpikeSourceArray(spike_times=[[10.0, 20.0, 30.0], [10.0, 410.0]])
for _ in range(2):
    sim.Population(2, trains, label="input").record("spikes")
sim.run(500.0)
"""
    rows = compared(script, text)["populations"]
    assert [row["mean_interval"] for row in rows] == pytest.approx([140.0] * 4)
    assert {row["label"] for row in rows} == {"input (population 1)", "input (population 2)"}
