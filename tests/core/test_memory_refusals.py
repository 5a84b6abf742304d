"""What would not fit in memory is refused beforehand, with its size and a remedy."""

from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest
from helpers import connect, neurons, poisson

import pyNN_ifmem as sim
from pyNN_ifmem.chips import IFMEM

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

WIDE = replace(IFMEM, weight_bits=16, layout=None)


@pytest.fixture
def refusal(monkeypatch):
    """Give a function that makes a call with 70 MB free, and returns the error's two sentences."""

    def of(call, *arguments):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=70e6))
        with pytest.raises(MemoryError) as caught:
            call(*arguments)
        assert sim.get_current_time() == 0
        return str(caught.value).split(", and 70 MB of memory is available. ")

    return of


def test_the_levels_of_many_wide_dacs(refusal):
    """Each of the 65,536 levels takes 32 bytes while it is worked out."""
    sim.setup(chip=WIDE, fidelity="silicon")
    connect(poisson(1), neurons(50), label="p")
    assert refusal(sim.run, 1.0) == [
        "The levels of the 50 DACs of projection 'p' would take 105 MB",
        "Use fewer neurons or weight bits, or Fidelity(mismatch=False).",
    ]


def test_storing_wide_codes(refusal):
    """Each of a neuron's 65,536 codes takes 24 bytes."""
    sim.setup(chip=WIDE)
    connect(poisson(1), neurons(50), label="p")
    assert refusal(sim.store_weights) == [
        "Sorting the connections of projection 'p' by their 65536 codes would take 78.6 MB",
        "Use fewer neurons or weight bits, or feed-through mode.",
    ]


def test_a_large_weight_memory(refusal, tmp_path):
    sim.setup(chip=replace(IFMEM, rows=4096, words_per_row=4096, layout=None))
    neurons(2, tau_m=[10.0, 20.0])
    assert refusal(sim.save_image, tmp_path / "image.npz") == [
        "The weight memory of 2 chips would take 134 MB",
        "Use fewer.",
    ]


def test_the_full_dpis_of_many_connections(refusal):
    sim.setup(fidelity="full_dpi")
    connect(poisson(400), neurons(1000))
    assert refusal(sim.run, 1.0) == [
        "The full DPIs of 400000 connections would take 80 MB",
        "Use Fidelity(full_dpi=False).",
    ]


def test_long_delays_onto_many_neurons(refusal):
    """10,000 steps take 16,384 rows, with 8 bytes for each of a neuron's two receptors."""
    sim.setup(fidelity="ideal")
    connect(poisson(1), neurons(512), delay=1000.0)
    size, remedy = refusal(sim.run, 1.0)
    assert size.startswith("Delays of up to 10")
    assert size.endswith(" ms onto 512 neurons would take 134 MB")
    assert remedy == "Use shorter delays or a longer time step."


def test_the_spikes_that_would_be_recorded(refusal):
    """Half of 8 sources are recorded, and fire at 1 kHz for 500 s of the run."""
    celltype = sim.SpikeSourcePoisson(rate=1000.0, start=1e5, duration=1e6)
    sim.Population(8, celltype, label="a")[:4].record("spikes")
    assert refusal(sim.run, 6e5) == [
        "About 2e+06 spikes of population 'a' would take 96 MB",
        "Lower the rates, record fewer cells, or read shorter runs with clear=True.",
    ]
