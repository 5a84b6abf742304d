"""Chips and models that the package does not ship."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    LIF,
    assert_same_trains,
    connect,
    neurons,
    poisson,
    puppets,
    source,
    spikes,
    stdp,
    weights,
)
from pyNN.standardmodels import STDPTimingDependence

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM, IFSLWTA
from pyNN_ifmem.mapping import wirings
from pyNN_ifmem.network.models import rules
from pyNN_ifmem.network.models.neurons import StandardNeuron
from pyNN_ifmem.network.models.records import NAMED
from pyNN_ifmem.standardmodels.plasticity import TimingRule


def with_circuits(excitatory, inhibitory, **changes):
    roles = ["excitatory"] * excitatory + ["inhibitory"] * inhibitory
    circuits = [sim.SynapseCircuit(f"c{k}", role, 32) for k, role in enumerate(roles)]
    return replace(IFMEM, circuits=circuits, **changes)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (dict(rows=0), "rows must be a whole number from 1"),
        (dict(rows=32.5), "not 32.5"),
        (dict(weight_bits=0), "weight_bits"),
        (dict(weight_bits=64), "from 1 to 16, not 64"),
        (dict(most_merged=-1), "most_merged"),
        (dict(words_per_row=16), "32 synapses a row.*there are 16"),
        (dict(circuits=()), "circuits must be"),
        (dict(circuits=IFMEM.circuits * 2), "2 circuits named 'excitatory0'"),
        (dict(laws=None), "no laws"),
        (dict(name=""), "name"),
        (dict(spike_energy=-1.0), "spike_energy"),
        (dict(local_wiring=IFSLWTA.local_wiring), "local wiring"),
    ],
)
def test_a_description_is_checked_when_it_is_made(changes, reason):
    with pytest.raises(ValueError, match=reason):
        replace(IFMEM, **changes)


def test_a_circuit_is_checked_when_it_is_made():
    with pytest.raises(ValueError, match="Did you mean 'excitatory'"):
        sim.SynapseCircuit("a", ("exitatory",), 32)
    with pytest.raises(ValueError, match="synapses must be"):
        sim.SynapseCircuit("a", ("excitatory",), 0)


@pytest.mark.parametrize("bits", [1, 2, 8, 12, 16])
@pytest.mark.parametrize("is_stored", [False, True])
def test_weights_of_any_width(tmp_path, bits, is_stored):
    def rates(**options):
        sim.setup(**options)
        cells = neurons(2, "cells")
        projection = connect(source(np.arange(1.0, 500, 2)), cells, np.array([[0.2, second]]))
        if is_stored:
            sim.store_weights()
        cells.record("spikes")
        sim.run(500.0)
        return projection, [train.size for train in spikes(cells)]

    top = 2**bits - 1
    second = 0.2 * (top // 2 + 1) / top
    expected = rates(fidelity="ideal")[1]
    projection, found = rates(chip=replace(IFMEM, weight_bits=bits))
    assert weights(projection, "code").tolist() == [top, top // 2 + 1]
    assert found == pytest.approx(expected, abs=1)
    sim.save_image(tmp_path / "image")
    assert np.load(tmp_path / "image")["chips/sram"].max() == top


@pytest.mark.parametrize(("rows", "fits"), [(1, 0), (5, 1), (24, 6), (100, 25)])
def test_any_number_of_rows(rows, fits):
    def place(size):
        sim.setup(chip=replace(IFMEM, rows=rows), chips=1)
        return connect(poisson(300), neurons(size))  # 4 rows each

    if fits:
        assert weights(place(fits), "row").max() < rows
        assert sim.placement().chips[0].n_rows == 4 * fits
    place(fits + 1)
    with pytest.raises(sim.ChipResourceError):
        sim.placement()


def test_each_inhibitory_circuit_takes_a_receptor():
    sim.setup(chip=with_circuits(1, 2))
    inhibitory = {name: sim.ExpPSR(e_syn=-70.0) for name in ("GABAA", "GABAB")}
    cells = sim.Population(2, sim.PointNeuron(sim.LIF(**LIF), AMPA=sim.ExpPSR(), **inhibitory))
    made = [connect(poisson(3), cells, 0.01, receptor=name) for name in ("AMPA", *inhibitory)]
    assert [set(weights(p, "circuit")) for p in made] == [{0}, {1}, {2}]
    assert sim.placement().fits


def test_a_chip_without_inhibition_says_so():
    sim.setup(chip=with_circuits(2, 0))
    connect(poisson(3), neurons(), -0.1, receptor="inhibitory")
    with pytest.raises(sim.ChipResourceError, match=r"inhibitory.*a row has 0"):
        sim.placement()


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_chip_with_many_circuits(is_stored):
    sim.setup(chip=with_circuits(48, 16), chips=1)
    cells = neurons(32)
    made = [connect(poisson(96), cells, 0.01 * 1.5**k) for k in range(16)]  # 3 circuits each
    made += [connect(poisson(128), cells, -0.01 * 2**k, receptor="inhibitory") for k in range(4)]
    if is_stored:
        made = made[:1] + made[-1:]
        sim.store_weights()
    report = sim.placement()
    assert (report.chips[0].rows_per_neuron, len(report.chips[0].circuits)) == (1, 64)
    assert max(p.max_error for p in report.projections) == 0
    places = np.hstack([[weights(p, name) for name in ("row", "word", "circuit")] for p in made])
    assert np.unique(places, axis=1).shape == places.shape


@pytest.mark.parametrize("seed", range(8))
def test_the_greedy_search_takes_as_few_rows_as_the_full_one(monkeypatch, seed):
    def merging():
        sim.setup(chip=with_circuits(4, 2))
        cell, rng = neurons(), np.random.default_rng(seed)
        for weight in (0.01, 0.1, 1.0, -0.1, -1.0):
            receptor = "inhibitory" if weight < 0 else "excitatory"
            connect(poisson(int(rng.integers(1, 300))), cell, weight, receptor=receptor)
        return sim.placement().chips[0].rows_per_neuron

    least = merging()
    monkeypatch.setattr(wirings, "all_wirings", lambda chip, roles: None)
    assert merging() == least


def test_what_a_description_cannot_do_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="64 values of an address's row"):
        sim.setup(chip=replace(IFMEM, rows=64), device="/dev/null")
    sim.setup(chip=replace(IFMEM, words_per_row=64))
    with pytest.raises(sim.ChipResourceError, match="all 64 words"):
        sim.store_weights()


class Conductive(StandardNeuron):
    name = "test: leak as a conductance"

    def standard_form(self, p):
        return {**p, "tau_m": p["cm"] / p["g_leak"]}


class IF_curr_g(sim.IF_curr_exp):
    kind = Conductive()
    default_parameters = {
        "g_leak" if name == "tau_m" else name: value
        for name, value in sim.IF_curr_exp.default_parameters.items()
    }


@pytest.mark.parametrize("fidelity", ["ideal", "silicon"])
def test_a_new_neuron_takes_a_record_and_an_export(fidelity):
    def trains(celltype):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(3, celltype, label="cells")
        connect(poisson(5, 100.0), cells, 0.5)
        cells.record("spikes")
        sim.run(300.0)
        return spikes(cells)

    expected = trains(sim.IF_curr_exp(tau_m=16.0))
    assert_same_trains(trains(IF_curr_g(g_leak=1 / 16)), expected)
    assert expected[0].size > 3


def own_layer(is_own):
    sim.setup()
    tau_m, offsets = np.array([16.0, 16.0, 16.3, 16.3]), [0.8, 0.9, 1.0, 1.1]
    leak = dict(g_leak=1 / tau_m) if is_own else dict(tau_m=tau_m)
    celltype = (IF_curr_g if is_own else sim.IF_curr_exp)(**leak, i_offset=offsets)
    cells = sim.Population(4, celltype, label="cells")
    connect(poisson(20, 100.0), cells, 0.05)
    return cells


def fired(cells):
    cells.record("spikes")
    sim.run(1000.0)
    return spikes(cells)


def test_a_new_neuron_shrinks_as_the_standard_one_does():
    counts = []
    for is_own in (False, True):
        cells = own_layer(is_own)
        assert sim.shrink(chips=1).chips_before == 4
        counts.append([train.size for train in fired(cells)])
    assert counts[1] == pytest.approx(counts[0], abs=1)
    assert min(counts[0]) > 20


def test_an_image_of_a_new_neuron_opens_where_its_record_is_known(tmp_path, monkeypatch):
    cells = own_layer(True)
    sim.save_image(tmp_path / "image")
    expected = fired(cells)
    assert_same_trains(fired(sim.load_image(tmp_path / "image").get_component("cells")), expected)
    monkeypatch.delitem(NAMED, Conductive.name)
    with pytest.raises(sim.FileFormatError, match="define its record before load_image"):
        sim.load_image(tmp_path / "image")


class AntiHebbian(rules.Timing):
    name = "test: anti-Hebbian"

    def responses(self, p, w_max):
        return (
            rules.Response(-p["A"], 0.0, 0.0, p["tau"], p["tau"]),
            rules.Response(0.0, 0.0, p["A"] / 10, p["tau"], p["tau"]),
        )


class AntiHebbianRule(TimingRule, STDPTimingDependence):
    kind = AntiHebbian()
    default_parameters = {"A": 0.1, "tau": 10.0}


def test_a_new_rule_takes_a_record_and_an_export(tmp_path):
    sim.setup(fidelity="ideal")
    synapse = stdp(AntiHebbianRule())
    projection = sim.Projection(source([5.0]), puppets([14.0]), sim.AllToAllConnector(), synapse)
    sim.run(10.0)
    sim.save_checkpoint(tmp_path / "state")
    sim.load_checkpoint(tmp_path / "state")
    sim.run(10.0)
    assert weights(projection) == pytest.approx([0.05 + 0.1 * (0.01 - 0.1 * np.exp(-1))])
