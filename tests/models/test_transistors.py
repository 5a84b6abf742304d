"""The exported netlists in ngspice, against the emulator at the mapper's operating points."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import LIF, connect, source, spikes
from scipy.integrate import trapezoid

import pyNN_ifmem as sim

pytestmark = [
    pytest.mark.skipif(
        not shutil.which("ngspice"),
        reason="ngspice is not installed",
    ),
    pytest.mark.filterwarnings("ignore:.*(constant leak|the dark current|extra leak)"),
]


def transient(folder, circuit, duration, probe, *, step=20, models=None):
    """Times in ms, and the probe's values."""
    (folder / "chip.cir").write_text(sim.placement().chips[0].netlist(models))
    commands = f"tran {step}u {duration}m 0 {step}u uic\nwrdata out.dat {probe}\nquit"
    (folder / "bench.cir").write_text(
        f"bench\n.include chip.cir\n{circuit}\n.control\n{commands}\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, timeout=100)
    times, values = np.loadtxt(folder / "out.dat").T
    assert times[-1] == pytest.approx(duration / 1000)
    return 1000 * times, values


def synapse(code, rate):
    chip = sim.placement().chips[0]
    pulses = f"Vp p 0 PULSE(0 1 1m 0.1u 0.1u {chip.constants.pulse_width - 1e-4}m {1 / rate})"
    return f"{pulses}\nXs p out synapse_{chip.circuits[0].name} code={code}"


def intervals(times, spike):
    return np.diff(times[1:][(spike[1:] > 0.5) & (spike[:-1] <= 0.5)])


@pytest.mark.parametrize("rate", [1, 100, 2000])
@pytest.mark.parametrize(
    ("chip", "celltype", "code", "weight"),
    [("ifmem", sim.DPINeuron, code, code / 31) for code in (4, 12, 31)]
    + [(chip, sim.LowPowerNeuron, 1, 0.02) for chip in ("indiveri2006", "indiveri2007", "ifslwta")],
)
def test_a_synapses_charge(tmp_path, chip, celltype, code, weight, rate):
    sim.setup(chip=chip)
    cell, scale = sim.Population(1, celltype()), 1.0 if chip == "ifmem" else None
    connect(source(np.arange(0.0, 49.0, 1000 / rate)), cell, weight, full_scale=scale)
    sim.run(50.0)
    times, current = transient(tmp_path, f"{synapse(code, rate)}\nVo out 0 1", 50.0, "i(Vo)")
    report = sim.placement().chips[0]
    c, leak = report.constants, report.biases["I_tau_excitatory"]
    tau = c.synapse_capacitance * c.thermal_voltage / c.kappa / leak
    linear = weight * tau * -np.expm1((np.arange(1.0, 50.0, 1000 / rate) - 50) / tau).sum()
    assert trapezoid(current * 1e9, times) == pytest.approx(linear, rel=0.25)


@pytest.mark.parametrize(
    ("chip", "celltype"),
    [
        ("ifmem", sim.IF_curr_exp(i_offset=0.3, **LIF)),
        ("ifmem", sim.IF_curr_exp(i_offset=1.5, **LIF)),
        ("ifmem", sim.EIF_cond_exp_isfa_ista(i_offset=1.2)),
        ("ifmem", sim.DPINeuron(I_dc=1.0)),
        ("ifslwta", sim.LowPowerNeuron(I_dc=0.05)),
        ("indiveri2006", sim.IF_curr_exp(i_offset=0.4, **LIF)),
    ],
)
def test_a_neurons_intervals(tmp_path, chip, celltype):
    sim.setup(chip=chip)
    (cell := sim.Population(1, celltype)).record("spikes")
    sim.run(120.0)
    found = intervals(*transient(tmp_path, "Xn in spike neuron\nIin 0 in 0", 120.0, "v(spike)"))
    assert found[:4] == pytest.approx(np.diff(spikes(cell)[0])[:4], rel=0.1)


@pytest.mark.parametrize(("code", "rate"), [(31, 200), (4, 2000)])
def test_a_synapse_drives_a_neuron(tmp_path, code, rate):
    cell = sim.Population(1, sim.IF_curr_exp(**LIF))
    connect(
        source(np.arange(0.0, 150.0, 1000 / rate)),
        cell,
        80 / rate,
        full_scale=80 / rate * 31 / code,
    )
    cell.record("spikes")
    sim.run(150.0)
    circuit = f"{synapse(code, rate)}\nXn out spike neuron"
    found = intervals(*transient(tmp_path, circuit, 150.0, "v(spike)"))
    assert found.mean() == pytest.approx(np.diff(spikes(cell)[0]).mean(), rel=0.1)
