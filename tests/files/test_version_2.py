"""What was stored with commit cd1ae2d opens whole.

That commit ran this file to write data/version_2/. Never write those files again, and never
change the networks here.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from test_version_1 import SETUPS, assert_close, build, results

import pyNN_ifmem as sim

pytestmark = [
    pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning"),
    pytest.mark.filterwarnings("ignore:.*the same random numbers"),
]

DATA = Path(__file__).parents[1] / "data" / "version_2"


def run_image(name):
    image = sim.load_image(DATA / f"{name}_image.npz")
    for population in image.populations:
        population.record("spikes")
    sim.run(200.0)
    return results(image.populations, image.projections)


def unpickled(name):
    with open(DATA / f"{name}.pkl", "rb") as file:
        return pickle.load(file)


def samples():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=90)
    return rng.normal(size=(90, 4)) + 3 * np.eye(4)[labels], labels


@pytest.mark.parametrize("name", SETUPS)
def test_a_checkpoint_goes_on_as_it_did(name):
    network = build(name)
    sim.load_checkpoint(DATA / f"{name}_checkpoint.npz")
    sim.run(40.0)
    assert_close(results(*network), DATA / f"{name}_checkpoint_results.npz")


@pytest.mark.parametrize("name", SETUPS)
def test_an_image_fires_as_it_did(name):
    assert_close(run_image(name), DATA / f"{name}_image_results.npz")


@pytest.mark.parametrize("kind", ["image", "checkpoint"])
def test_changed_biases_are_told_of_once_and_not_after_saving_again(kind, tmp_path):
    load, save = getattr(sim, f"load_{kind}"), getattr(sim, f"save_{kind}")

    def told(name, path):
        build(name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            load(path)
            save(tmp_path / "again.npz")
            sim.run(1.0)
        return [str(w.message) for w in caught if str(path) in str(w.message)]

    (text,) = told("circuits", DATA / f"circuits_{kind}.npz")
    assert "'cells3'" in text
    assert "have changed" in text
    assert not told("circuits", tmp_path / "again.npz")
    (text,) = told("models", DATA / f"models_{kind}.npz")
    # An image holds the biases of all cells. In this checkpoint, only the DPINeuron's act.
    assert ("'cells0'" in text) if kind == "image" else ("of 'cells5' have" in text)


@pytest.mark.parametrize("name", ["shallow", "deep"])
def test_a_pickled_classifier_predicts_as_it_did(name):
    pytest.importorskip("sklearn")
    classifier, probabilities = unpickled(f"{name}_classifier")
    x, labels = samples()
    found = classifier.predict_proba(x)  # with other biases, a few spikes more or fewer
    np.testing.assert_allclose(found, probabilities, atol=0.05)
    np.testing.assert_array_equal(found.argmax(axis=1), probabilities.argmax(axis=1))
    assert classifier.score(x, labels) > 0.85


def test_other_pickled_objects_open():
    found = unpickled("objects")
    for name in ("placement", "report", "changes", "calibration"):
        assert repr(found[name]) == found["texts"][name]
    assert found["board"] == sim.Board("tcp://127.0.0.1:50001")
    assert found["chip"] == sim.chips.IFMEM
    assert found["events"].addresses.tolist() == [3, 4]
    assert found["block"].segments[0].analogsignals[0].shape == (201, 2)
    sim.setup(fidelity=found["fidelity"])
    cell = sim.Population(1, found["celltype"])
    cell.inject(found["current"])
    sim.Projection(cell, cell, sim.AllToAllConnector(), found["synapse"])
    sim.run(10.0)
    assert cell.get_state("v")[0] == pytest.approx(-65 + 5 * (1 - np.exp(-1)), abs=0.1)


def store(name, value):
    with open(DATA / f"{name}.pkl", "xb") as file:
        pickle.dump(value, file, protocol=4)


def other_objects():
    sim.setup(fidelity="silicon", die=2)
    cells = sim.Population(2, sim.IF_curr_exp(tau_m=[20.0, 20.2], i_offset=1.0), label="cells")
    cells.record("v")
    found = {"changes": sim.shrink(1), "calibration": sim.calibrate(), "placement": sim.placement()}
    sim.run(20.0)
    found["report"] = sim.run_report()
    return found | {
        "texts": {name: repr(value) for name, value in found.items()},
        "block": cells.get_data(),
        "board": sim.Board("tcp://127.0.0.1:50001"),
        "chip": sim.chips.IFMEM,
        "events": sim.Events(np.array([1.0, 2.0]), np.array([3, 4])),
        "fidelity": sim.Fidelity(weights=False),
        "celltype": sim.IF_curr_exp(tau_m=10.0),
        "current": sim.DCSource(amplitude=0.5),
        "synapse": sim.STDPMechanism(sim.SpikePairRule(), sim.AdditiveWeightDependence()),
    }


if __name__ == "__main__":
    if DATA.exists():
        sys.exit("The files of version 2 are never written again.")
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
    for name, options in (("shallow", {"calibrate": True}), ("deep", {"hidden": [6]})):
        classifier = sim.training.ChipClassifier(die=3, steps=20, random_state=0, **options)
        classifier.fit(*samples())
        store(f"{name}_classifier", (classifier, classifier.predict_proba(samples()[0])))
    store("objects", other_objects())
