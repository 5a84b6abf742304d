"""Compare the emulator with ngspice where they differ most, on the tests' benches.

    python benchmarks/transistors.py [cards.sp ...]

Files of model cards add a column to the table of a synapse's mean current.
"""

import re
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.integrate import trapezoid

import pyNN_ifmem as sim
from pyNN_ifmem.mapping.netlists import NetlistWriter

TESTS = Path(__file__).parents[1] / "tests"
sys.path += [str(TESTS), str(TESTS / "models")]
from helpers import connect, source  # noqa: E402
from test_transistors import synapse, transient  # noqa: E402
from test_whole_cells import counts, lif  # noqa: E402

DURATION = 100.0  # ms, for a synapse
CELLS = {  # An input is (number, Hz, nA, spread).
    "inhibition of 50 ms, excitation of 2 ms": (
        lif(tau_syn_E=2.0, tau_syn_I=50.0),
        [(40, 40, 0.25, 0), (10, 20, -0.05, 0)],
    ),
    "inhibition that cancels six times the rheobase": (lif(i_offset=1.5), [(20, 50, -0.24, 0)]),
}


def two_kappas(writer, ekv=NetlistWriter.ekv_transistors):
    """Return EKV transistors whose kappa is 0.75 for the n-type, and 0.66 for the p-type."""
    n_type, p_type = (
        ekv(NetlistWriter({}, replace(writer.constants, kappa=kappa), None))
        for kappa in (0.75, 0.66)
    )
    n_type = re.sub(r"\b(inversion|channel|gate)\(", r"n\1(", n_type)
    n_type = re.sub(r"\.subckt p.*?\.ends\n", "", n_type, flags=re.S)
    return n_type + re.sub(r"\.subckt n.*?\.ends\n", "", p_type, flags=re.S)


def charge_ratio(folder, rate, models=None):
    """Return a synapse's charge in ngspice over that of the linear equation without f."""
    chip = sim.placement().chips[0]
    b, c = chip.biases, chip.constants
    circuit = f"{synapse(31, rate)}\nVo out 0 1"
    times, current = transient(folder, circuit, DURATION, "i(Vo)", models=models)
    charge = c.synapse_capacitance * c.thermal_voltage / c.kappa
    tau = charge / b["I_tau_excitatory"]
    jump = b["gain_excitatory0"] * 31 * b["I_dac"] * c.pulse_width / charge
    events = np.arange(1.0, DURATION, 1000 / rate)
    linear = -jump * tau * np.expm1((events - DURATION) / tau).sum()
    return trapezoid(1e9 * current, times) / linear


def whole_cells(folder):
    for name, case in CELLS.items():
        for seed in range(3):
            sim.setup()
            emulated, found = counts(folder, *case, seed)
            print(f"{name}: {emulated} spikes, in ngspice {found}")


def synapses(folder, models):
    sim.setup()
    connect(source([1.0]), sim.Population(1, lif()), 0.3)
    print(f"pulses of {sim.placement().chips[0].constants.pulse_width:.3f} ms")
    for rate in (20, 400, 2000):
        ratios = [charge_ratio(folder, rate)]
        with mock.patch.object(NetlistWriter, "ekv_transistors", two_kappas):
            ratios.append(charge_ratio(folder, rate))
        if models:
            ratios.append(charge_ratio(folder, rate, models))
        print(f"| {rate} Hz", *(f"| {ratio:.2f}" for ratio in ratios), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    with tempfile.TemporaryDirectory() as scratch:
        whole_cells(Path(scratch))
        synapses(Path(scratch), sys.argv[1:])
