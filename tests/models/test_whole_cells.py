"""Whole cells with their synapses in ngspice, where a circuit has one pulse input."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import LIF, connect, source, spikes
from scipy.integrate import trapezoid
from test_transistors import pytestmark, synapse, transient  # noqa: F401

import pyNN_ifmem as sim

DURATION = 400.0
CARDS = """* A made-up process.
.model thin nmos level=49 version=3.1 tox=8e-9 vth0=0.6
.MODEL hole PMOS (level=49 version=3.1 tox=8e-9 vth0=-0.7)
"""


def pulse_source(node, times, levels, width):
    """Return a source that is on for `width` ms after each event; a later one cuts it short."""
    order, edge, points = np.argsort(times), 1e-4, []
    times, levels = times[order], levels[order]
    for start, following, level in zip(times, [*times[1:], np.inf], levels, strict=True):
        if (stop := min(start + width, following - 2 * edge)) > start + edge:
            corners = (start, 0), (start + edge, level), (stop, level), (stop + edge, 0)
            points.append(" ".join(f"{t:.6f}m {v:.6f}" for t, v in corners))
    # Once ngspice misses a corner of a source, it steps over that source's later pulses.
    parts = ["\n+ ".join(points[i : i + 40]) for i in range(0, len(points), 40)]
    lines = [f"I{node}_{i} 0 {node} PWL(0 0 {part})" for i, part in enumerate(parts)]
    return "\n".join([*lines, f"R{node} {node} 0 1"])


def counts(folder, celltype, inputs, seed):
    """Return the spikes of the emulator and of ngspice. An input is (number, Hz, nA, spread)."""
    rng = np.random.default_rng(seed)
    (cell := sim.Population(1, celltype)).record("spikes")
    sent = []
    for n, rate, weight, spread in inputs:
        sizes = rng.poisson(rate * DURATION / 1000, n)
        trains = [np.sort(rng.uniform(1, DURATION, size)) for size in sizes]
        weights = weight * rng.uniform(1 - spread, 1 + spread, (n, 1))
        receptor = "excitatory" if weight > 0 else "inhibitory"
        sent.append((trains, connect(source(*trains), cell, weights, receptor=receptor)))
    sim.run(DURATION)
    chip, lines = sim.placement().chips[0], ["Xn in spike neuron", "Iin 0 in 0"]
    for k, (trains, projection) in enumerate(sent):
        codes = projection.get("code", "array")[:, 0]
        names = [c.name for c in chip.circuits if projection.label in c.projections]
        for first in range(0, len(trains), 32):
            own, node = trains[first : first + 32], f"p{k}_{first}"
            levels = np.repeat(codes[first : first + 32] / 31, [train.size for train in own])
            name = names[first // 32 % len(names)]
            lines += [
                pulse_source(node, np.concatenate(own) + 1, levels, chip.constants.pulse_width),
                f"X{node} {node} o{node} synapse_{name}\nVo{node} o{node} 0 1",
                f"F{node} 0 in Vo{node} {1 if name.startswith('exc') else -1}",
            ]
    _, spike = transient(folder, "\n".join(lines), DURATION, "v(spike)", step=100)
    return len(spikes(cell)[0]), int(np.sum((spike[1:] > 0.5) & (spike[:-1] <= 0.5)))


def lif(**parameters):
    return sim.IF_curr_exp(**LIF | parameters)


CASES = {
    "default": (sim.IF_curr_exp(), [(20, 20, 0.7, 0)]),
    "balanced": (lif(), [(40, 20, 0.12, 0), (10, 20, -0.2, 0)]),
    "drawn weights": (lif(), [(40, 20, 0.12, 0.9), (10, 20, -0.2, 0.9)]),
    "inhibited": (lif(i_offset=0.5), [(10, 20, -0.2, 0)]),
    "near rheobase": (lif(), [(60, 15, 0.044, 0)]),
    "single events": (lif(), [(1, 15, 1.0, 0)]),
    "fast": (lif(tau_syn_E=1.0), [(40, 25, 0.35, 0)]),
    "slow": (lif(tau_syn_E=40.0), [(30, 15, 0.02, 0)]),
    "8.4 kHz": (lif(), [(28, 300, 0.008, 0)]),
    "adaptive": (sim.EIF_cond_exp_isfa_ista(i_offset=1.2), []),
    "adaptive near rheobase": (sim.EIF_cond_exp_isfa_ista(i_offset=0.8, b=0.3, a=0.0), []),
    "native": (
        sim.DPINeuron(I_ahp_w=80.0, I_ahp_th=1e-4, I_ahp_pulse=2.0, I_dc=0.3),
        [(20, 30, 0.3, 0.5)],
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(steady rates differ|rounding to the codes)")
@pytest.mark.parametrize("case", CASES)
def test_a_whole_cell_fires_as_its_netlist_does(tmp_path, case):
    emulated, found = counts(tmp_path, *CASES[case], seed=list(CASES).index(case))
    assert found == pytest.approx(emulated, rel=0.1, abs=2)


@pytest.mark.parametrize("when", ["reset", "start"])
def test_the_neuron_goes_to_its_reset_current(tmp_path, when):
    sim.setup(fidelity=sim.Fidelity(headroom=25.0))
    sim.Population(1, lif(i_offset=0.4))
    times, current = transient(tmp_path, "Xn in spike neuron\nIin 0 in 0", 60, "i(v.xn.vmem)")
    lowest = current[times > 20].min() if when == "reset" else np.interp(0.2, times, current)
    assert 1e9 * lowest == pytest.approx(sim.placement().chips[0].biases["I_reset"], rel=0.03)


def test_the_reported_bend_is_that_of_the_transistors(tmp_path):
    connect(source([1.0], [1.0]), sim.Population(1, sim.DPINeuron()), np.array([[0.04], [0.124]]))
    charges = []
    for code in (10, 31):
        times, out = transient(tmp_path, f"{synapse(code, 2000)}\nVo out 0 1", 30.0, "i(Vo)")
        charges.append(trapezoid(out, times))
    off = 31 - 41 * charges[1] / sum(charges)
    assert -off == pytest.approx(sim.placement().chips[0].circuits[0].bend, abs=0.2)
    assert -off > 0.4


@pytest.mark.parametrize("process", ["made up", "the user's"])
def test_a_netlist_takes_model_cards(tmp_path, process):
    """IFMEM_TRANSISTORS may name a folder of .sp files with one nmos and one pmos card."""
    (tmp_path / "cards.sp").write_text(CARDS)
    folder = tmp_path if process == "made up" else os.environ.get("IFMEM_TRANSISTORS")
    if not folder:
        pytest.skip("IFMEM_TRANSISTORS is not set")
    models = sorted(Path(folder).glob("*.sp"))
    connect(source([1.0]), sim.Population(1, lif(i_offset=2.0)), 0.3)
    circuit = f"{synapse(31, 400)}\nVo out 0 1"
    own, ekv = (
        trapezoid(*transient(tmp_path, circuit, 40.0, "i(Vo)", models=m)[::-1])
        for m in (models, None)
    )
    assert 0.1 < own / ekv < 10
    assert own != pytest.approx(ekv, rel=0.02, abs=0)
    neuron = "Xn in spike neuron\nIin 0 in 0"
    times, current = transient(tmp_path, neuron, 3.0, "i(v.xn.vmem)", models=models)
    held, later = 1e9 * np.interp([0.9, 1.5], times, current)
    assert held == pytest.approx(sim.placement().chips[0].biases["I_reset"], rel=0.5)
    assert later > 1.05 * held


@pytest.mark.parametrize(
    ("text", "options", "error", "message"),
    [
        (None, {}, FileNotFoundError, "cards.sp"),
        ("\0\xff", {}, sim.FileFormatError, "no card '.model <name> nmos'"),
        (".model a nmos\n* .model b pmos", {}, sim.FileFormatError, "<name> pmos"),
        (f".lib tt\n{CARDS}.endl", {}, sim.FileFormatError, "one corner"),
        (CARDS + ".model thick nmos", {}, ValueError, "thick, thin. Choose"),
        (CARDS, {"pmos": "thin"}, ValueError, "pmos='hole'"),
        (CARDS, {"size": (2, 0)}, ValueError, "a width and a length"),
    ],
)
def test_a_bad_file_of_models_is_refused(tmp_path, text, options, error, message):
    if text is not None:
        (tmp_path / "cards.sp").write_text(text)
    sim.Population(1, lif())
    with pytest.raises(error, match=message):
        sim.placement().chips[0].netlist(tmp_path / "cards.sp", **options)
