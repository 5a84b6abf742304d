"""What lies past a limit is refused before any work is done."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import neurons, poisson, spikes, succeeds_apart
from pyNN.errors import InvalidParameterValueError

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem._util import limits, memory


@pytest.mark.parametrize(
    "request_",
    [
        lambda: poisson(1, 1e12),
        lambda: poisson(1).set(rate=1e12),
        lambda: sim.Population(1, sim.SpikeSourceGamma(alpha=1, beta=1e12)),
        lambda: sim.Population(1, sim.SpikeSourceInhGamma(a=[1.0], b=[1e-12], tbins=[0.0])),
    ],
)
def test_a_rate_beyond_the_limit(request_):
    with pytest.raises(InvalidParameterValueError, match=r"1e\+12 Hz.*Keep to 1e\+08 Hz"):
        request_()


def test_the_highest_rate_is_played():
    inputs = poisson(1, limits.HIGHEST_RATE)
    inputs.record("spikes")
    sim.run(1.0)
    assert spikes(inputs)[0].size == pytest.approx(1e5, rel=0.02)


@pytest.mark.parametrize("timestep", [1e-9, 1e9])
def test_a_time_step_beyond_the_limits(timestep):
    with pytest.raises(ValueError, match=r"from 1e-06 to 1e\+06 ms"):
        sim.setup(timestep=timestep)


def test_connectors_between_large_populations():
    cells = neurons(50_000)
    for connector in (
        sim.DistanceDependentProbabilityConnector("exp(-d)"),
        sim.DisplacementDependentProbabilityConnector(lambda d: 0.0),
        sim.SmallWorldConnector(2.0, 0.1),
    ):
        with pytest.raises(MemoryError, match=r"2.5e\+09 pairs.*smaller views"):
            sim.Projection(cells, cells, connector)
    assert len(sim.Projection(cells, cells[:40_000], sim.OneToOneConnector())) == 40_000


def test_other_requests_that_would_hang():
    with pytest.raises(ValueError, match="100000 or less"):
        neurons().pin(10**9)
    with pytest.raises(ValueError, match="1000000000000 jobs"):
        analysis.sweep(print, dies=10**12)


def test_the_memory_guard_sees_the_limit_of_the_process():
    def work():
        with pytest.raises(MemoryError, match=r"would take 12 GB.*process's limit"):
            neurons(2 * 10**7)

    succeeds_apart(work)


@pytest.mark.parametrize("version", [1, 2])
def test_the_memory_guard_sees_the_limit_of_the_container(tmp_path, monkeypatch, version):
    root, limit, used, cache = memory.GROUP_FILES[version]
    (inner := tmp_path / root / "pod" / "job").mkdir(parents=True)
    for folder, size in ((inner, "max" if version == 2 else 2**62), (inner.parent, 10**9)):
        (folder / limit).write_text(f"{size}\n")
        (folder / used).write_text("900000000\n")
        (folder / "memory.stat").write_text(f"anon 5\n{cache} 200000000\n")
    (tmp_path / "cgroup").write_text("0::/pod/job\n" if version == 2 else "4:memory:/pod/job\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"600 MB, and 300 MB .* container's limit"):
        neurons(10**6)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:e-?\d+)?", page)]
    for name in filter(str.isupper, vars(limits)):
        assert np.isin(getattr(limits, name), stated), name
