"""What a SpiNNaker script stored with commit cd1ae2d goes on as it did, with its own timing.

That commit ran this file to write data/version_2/dialect_*. Never write those files again, and
never change the network here.
"""

from pathlib import Path

import numpy as np
import pytest

import pyNN_ifmem as plain
import pyNN_ifmem.spinnaker as sim

pytestmark = pytest.mark.filterwarnings("ignore:.*is from an earlier release")

DATA = Path(__file__).parents[1] / "data" / "version_2"


def build():
    sim.setup(1.0, fidelity="ideal")
    inputs = sim.Population(10, sim.SpikeSourcePoisson(60.0))
    cells = sim.Population(3, sim.IF_curr_exp(i_offset=[0.0, 0.1, 0.2]))
    jumping = sim.Population(2, sim.IF_curr_delta(), label="jumping")
    rule = sim.STDPMechanism(
        sim.SpikePairRule(), sim.AdditiveWeightDependence(0, 1), weight=0.5, delay=2
    )
    plastic = sim.Projection(inputs, cells, sim.AllToAllConnector(), rule)
    static = sim.Projection(cells, jumping, sim.AllToAllConnector(), sim.StaticSynapse(4.0, 1))
    return jumping, plastic, static


def go_on(jumping, plastic):
    sim.run(300)
    return np.append(jumping.get("v"), plastic.get("weight", "array"))


def image_voltages():
    image = plain.load_image(DATA / "dialect_image.npz")
    plain.run(100.0)
    return image.get_component("jumping").get_state("v")


def test_a_checkpoint_keeps_its_timing_and_its_jumps():
    expected = np.load(DATA / "dialect_results.npz")["checkpoint"]
    jumping, plastic, static = build()
    sim.run(203)
    assert go_on(jumping, plastic) != pytest.approx(expected)
    plain.load_checkpoint(DATA / "dialect_checkpoint.npz")
    assert go_on(jumping, plastic) == pytest.approx(expected, rel=1e-9)
    charge = 4.0 / (20 * -np.expm1(-1 / 20))  # pC, for a jump of 4 mV
    assert static.get(["weight", "delay"], "list")[0] == pytest.approx((0, 0, charge, 1.0))


def test_an_image_fires_as_it_did():
    assert image_voltages() == pytest.approx(np.load(DATA / "dialect_results.npz")["image"])


if __name__ == "__main__":
    *parts, _ = build()
    sim.run(203)
    plain.save_checkpoint(DATA / "dialect_checkpoint.npz")
    plain.save_image(DATA / "dialect_image.npz")
    np.savez(DATA / "dialect_results.npz", checkpoint=go_on(*parts), image=image_voltages())
