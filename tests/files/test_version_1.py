"""What was stored with commit caf06a5 opens whole.

That commit ran this file to write data/version_1/. Never write those files again, and never
change the networks here.
"""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pyNN_ifmem as sim
from pyNN_ifmem import analysis

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

DATA = Path(__file__).parents[1] / "data" / "version_1"
SOMA = dict(cm=0.25, tau_m=10.0, tau_refrac=1.0, v_thresh=-55.0, i_offset=0.2)
MODELS = dict(circuits=False, biases=False, limits=False)
SETUPS = {
    "models": dict(fidelity=sim.Fidelity(**MODELS, bus=True, event_rate=2e4)),
    "circuits": dict(fidelity=sim.Fidelity(limits=False)),
    "relative": dict(fidelity=sim.Fidelity(limits=False, mismatch=True), chip="ifslwta", die=2),
}


class Tally(sim.PlasticityRule):
    state = {"count": 0.0}

    def on_pre(self, s):
        s.count = s.count * np.exp(-s.elapsed / 50) + 1
        return 1e-3 * s.count


def build(name):
    sim.setup(**SETUPS[name])
    celltypes = [
        sim.IF_curr_exp(**SOMA),
        sim.IF_curr_alpha(**SOMA),
        sim.IF_cond_exp(**SOMA),
        sim.EIF_cond_exp_isfa_ista(**SOMA | {"i_offset": 0.5}),
        sim.PointNeuron(sim.LIF(**SOMA), AMPA=sim.BetaPSR(), GABA=sim.ExpPSR(e_syn=-70.0)),
        sim.DPINeuron(I_dc=1.0, I_ahp_w=0.1),
    ]
    if name == "relative":
        celltypes = [sim.LowPowerNeuron(I_dc=0.05, I_adapt=0.01)] * 6
    sources = [
        sim.SpikeSourceArray(spike_times=np.arange(0.0, 300, 3.97)),
        sim.SpikeSourcePoisson(rate=200.0),
        sim.SpikeSourceGamma(alpha=3, beta=600.0),
    ]
    populations = [
        sim.Population(9 if i == 0 else 2, celltype, label=f"cells{i}")
        for i, celltype in enumerate(celltypes + sources)
    ]
    delay = sim.RandomDistribution("uniform", (1.0, 9.0), rng=sim.NumpyRNG(1))

    def learning(rule, w_max, **options):
        dependence = sim.MultiplicativeWeightDependence(0.0, w_max)
        return sim.STDPMechanism(rule, dependence, weight=w_max / 2, delay=delay, **options)

    synapses = [
        learning(sim.SpikeTripletRule(), 0.1, dendritic_delay_fraction=0.5, write_back_period=7.0),
        sim.TsodyksMarkramSynapse(weight=0.2, tau_facil=30.0, delay=delay),
        learning(Tally(), 0.004, rounding="stochastic"),
        sim.MultiQuantalSynapse(weight=0.002, n=3, tau_rec=9.0),
        sim.StopLearningSynapse(weight=0.003, w_max=0.004, V_mth=-58.0, I_ca_low=0.5),
        sim.BistableSTDPSynapse(weight=0.05, w_max=0.1, I_depress=0.3),
    ]
    inputs, connector = sim.Assembly(*populations[6:]), sim.AllToAllConnector()
    projections = [
        sim.Projection(inputs, post, connector, synapse, None, post.receptor_types[0], None, str(i))
        for i, (post, synapse) in enumerate(zip(populations, synapses, strict=False))
    ]
    populations[0].inject(sim.ACSource(amplitude=0.02))
    for population in populations:
        population.record("spikes")
    for population in populations[:6]:
        population.record("v", sampling_interval=2.0)
    projections[0].record("weight", sampling_interval=10.0)
    return populations, projections


def results(populations, projections):
    found = {}
    for subject in (*populations, *projections):
        for i, segment in enumerate(subject.get_data().segments):
            for k, train in enumerate(segment.spiketrains):
                found[f"{subject.label} {i} spikes {k}"] = train.magnitude
            for signal in segment.analogsignals:
                found[f"{subject.label} {i} {signal.name}"] = signal.magnitude
    return found | {p.label: np.array(p.get("weight", "list")) for p in projections}


def run_image(name):
    image = sim.load_image(DATA / f"{name}_image.npz")
    for population in image.populations:
        population.record("spikes")
    sim.run(200.0)
    return results(image.populations, image.projections)


def assert_close(found, path):
    with np.load(path) as expected:
        assert found.keys() == set(expected)
        for name, values in expected.items():
            # The DPINeuron, and so the projection onto it, follows the circuit at any fidelity.
            is_model = path.name.startswith("models") and not name.startswith(("cells5", "5"))
            if is_model:  # builds differ in the last bits
                np.testing.assert_allclose(found[name], values, rtol=1e-7, err_msg=name)
            else:
                assert_alike(found[name], values, name, saved=50.3 * ("checkpoint" in path.name))


def assert_alike(found, expected, name, saved):
    """The circuits have other operating points now. What lies before `saved` ms is as it was."""
    if " 0 " in name and saved:
        np.testing.assert_array_equal(found, expected, err_msg=name)
    elif "spikes" in name:
        np.testing.assert_array_equal(found[found <= saved], expected[expected <= saved])
        assert abs(found.size - expected.size) <= 1 + 0.05 * expected.size, name
    elif name.endswith(" v"):  # up to the first sample after it
        count = int(saved / 2) + 1
        np.testing.assert_array_equal(found[:count], expected[:count], err_msg=name)
        if "cells3" not in name:  # the adaptive cells are fitted now, and begin a spike otherwise
            np.testing.assert_allclose(found[count], expected[count], rtol=0.02, err_msg=name)
    else:
        assert found.mean() == pytest.approx(expected.mean(), rel=0.02), name


@pytest.mark.parametrize("name", SETUPS)
def test_a_checkpoint_goes_on_as_it_did(name):
    network = build(name)
    sim.load_checkpoint(DATA / f"{name}_checkpoint.npz")
    sim.run(40.0)
    assert_close(results(*network), DATA / f"{name}_checkpoint_results.npz")


@pytest.mark.parametrize("name", SETUPS)
def test_an_image_fires_as_it_did(name):
    assert_close(run_image(name), DATA / f"{name}_image_results.npz")


def test_power_is_that_of_the_time_since_the_checkpoint():
    build("circuits")
    sim.load_checkpoint(DATA / "circuits_checkpoint.npz")
    sim.run(40.0)
    report = sim.run_report()
    assert report.power == pytest.approx(report.total_energy / 0.04, rel=1e-9, abs=0)
    assert report.power > 0


def test_an_image_says_once_that_its_biases_are_others_now():
    with pytest.warns(sim.ChipWarning, match="earlier release.*biases.*have changed") as caught:
        sim.load_image(DATA / "circuits_image.npz")
    assert len(caught) == 1


def test_a_checkpoint_notices_that_spikes_are_not_recorded():
    populations, _ = build("models")
    populations[2].record(None)
    with pytest.raises(sim.FileFormatError, match="'cells2'"):
        sim.load_checkpoint(DATA / "models_checkpoint.npz")


def double(x):
    return 2 * x


def journalled(path, experiment=double):
    options = dict(executor=ThreadPoolExecutor(1), journal=path)
    return analysis.sweep(experiment, 2, parameters={"x": [1, 2]}, **options)


def test_a_journal_spares_its_jobs(tmp_path):
    def fails(x):
        raise AssertionError

    fails.__qualname__ = "double"
    rows = journalled(shutil.copy(DATA / "journal.jsonl", tmp_path), fails).rows
    assert [row["result"] for row in rows] == [2, 4, 2, 4]


if __name__ == "__main__":
    if DATA.exists():
        sys.exit("The files of version 1 are never written again.")
    DATA.mkdir()
    for name in SETUPS:
        populations, projections = build(name)
        sim.run(20.0)
        sim.reset({"trial": "first"}, keep_weights=True)
        sim.run(50.3)
        projections[5].learning = False
        populations[7].set(rate=150.0)
        sim.save_checkpoint(DATA / f"{name}_checkpoint.npz")
        sim.save_image(DATA / f"{name}_image.npz")
        sim.run(40.0)
        found = results(populations, projections)
        np.savez_compressed(DATA / f"{name}_checkpoint_results.npz", **found)
        np.savez_compressed(DATA / f"{name}_image_results.npz", **run_image(name))
    journalled(DATA / "journal.jsonl")
