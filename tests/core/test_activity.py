"""What run_report() counts and estimates for each chip."""

import numpy as np
import pytest
from helpers import ROUNDED, connect, neurons, poisson, source, spikes, stdp

import pyNN_ifmem as sim

pytestmark = ROUNDED


def test_the_counts_are_those_of_the_recorded_spikes(tmp_path):
    inputs, near, far = poisson(10), neurons(3, i_offset=0.3), neurons(2, tau_m=10.0, i_offset=0.6)
    learning = sim.Projection(inputs, near, sim.AllToAllConnector(), stdp())
    (inputs + near + far).record("spikes")
    sim.run(100.0)
    connect(near, far)
    learning.learning = False
    sim.run(100.0)
    sim.save_checkpoint(tmp_path / "state.npz")
    sim.load_checkpoint(tmp_path / "state.npz")
    learning.learning = True
    sim.run(100.0)
    early, middle, late = np.transpose(
        [
            np.histogram(np.concatenate(spikes(p)), [0, 100.01, 200.01, 301])[0]
            for p in (inputs, near, far)
        ]
    )
    total, taught = early + middle + late, early + late
    first, second = sim.run_report().chips
    assert (first.n_synaptic_events, first.n_spikes) == (3 * total[0], total[1])
    assert first.n_weight_updates == 3 * taught[0] + 10 * taught[1] > 0
    assert (second.n_synaptic_events, second.n_spikes) == (2 * (middle + late)[1], total[2])
    assert second.n_weight_updates == 0
    sim.reset()
    assert sim.run_report().n_synaptic_events == sim.run_report().power == 0


def test_failed_releases_send_no_event():
    sim.setup(fidelity=sim.Fidelity(bus=True))
    synapse = sim.SimpleStochasticSynapse(weight=0.01, p=0.3, delay=1.0)
    sim.Projection(source(np.arange(1.0, 900.0)), neurons(4), sim.AllToAllConnector(), synapse)
    sim.run(1000.0)
    report = sim.run_report()
    assert report.n_synaptic_events == report.buses[0].n_events == pytest.approx(1080, rel=0.15)


@pytest.mark.parametrize(("chip", "basis"), [("ifslwta", "assumed"), ("indiveri2006", "sourced")])
def test_energy_says_what_it_rests_on(chip, basis):
    sim.setup(chip=chip)
    connect(source(np.arange(1.0, 400.0, 4.0)), sim.Population(2, sim.LowPowerNeuron()), 0.03)
    sim.run(500.0)
    report, placed = sim.run_report(), sim.placement().chips[0]
    pulse = placed.biases.get("I_dac") or placed.biases["gain_plastic0"]
    events = 200 * pulse * placed.constants.pulse_width * 1e-12 * 3.3
    assert report.total_energy == pytest.approx(900e-12 * report.n_spikes + events, rel=1e-6, abs=0)
    assert report.power == pytest.approx(2 * report.total_energy, rel=1e-9, abs=0)
    assert f"900 pJ ({basis}" in str(report)


def test_each_circuits_duty_and_what_overlaps_take():
    """The 33rd input is alone on the second circuit."""
    connect(inputs := poisson(33, 262.5), neurons(), 0.008)
    inputs.record("spikes")
    sim.run(2000.0)
    trains, width = spikes(inputs), sim.placement().chips[0].constants.pulse_width
    busy, quiet = sim.run_report().chips[0].circuits
    times = np.sort(np.concatenate(trains[:32]))
    assert busy.duty == pytest.approx(times.size * width / 2000)
    assert quiet.duty == pytest.approx(trains[32].size * width / 2000)
    drawn = np.sort(np.random.default_rng(0).uniform(0, 2000, times.size))
    assert busy.lost == pytest.approx(1 - np.minimum(np.diff(drawn) / width, 1).mean(), rel=0.1)
    assert busy.rate > 8000
    assert busy.lost < 0.05
    assert "lost to overlaps" in str(sim.run_report())


def test_overlaps_that_no_width_avoids_are_warned_of():
    connect(poisson(30, 2000.0), neurons(), 0.001)
    sim.run(200.0)
    with pytest.warns(sim.ChipWarning, match="pulses of 10 us.*would lose 25% of their charge"):
        sim.run_report()
