import importlib
import os
import warnings
from contextlib import closing

import pytest
from rigs import Rigs

import pyNN_ifmem as sim

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def fresh_simulation(monkeypatch):
    for name in ("IFMEM_FIDELITY", "IFMEM_CHIP", "IFMEM_DIE"):
        monkeypatch.delenv(name, raising=False)
    sim.setup()


@pytest.fixture
def ideal():
    sim.setup(fidelity="ideal")


def peer(name):
    """A missing peer skips its tests, except where IFMEM_REQUIRE_PEERS is set, as in CI."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if os.environ.get("IFMEM_REQUIRE_PEERS"):
            return importlib.import_module(name)
        return pytest.importorskip(name, reason="pip install '.[peers]'", exc_type=ImportError)


@pytest.fixture(scope="session")
def nest():
    return peer("pyNN.nest")


@pytest.fixture(scope="session")
def brian():
    peer("brian2").prefs.codegen.target = "numpy"
    return peer("pyNN.brian2")


@pytest.fixture
def on_grid():
    sim.setup(fidelity="ideal", spike_precision="on_grid")


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text):
        (tmp_path / "script.py").write_text(text)
        return "script.py"

    return write


@pytest.fixture
def rigs(monkeypatch, tmp_path):
    with closing(Rigs(monkeypatch, tmp_path)) as found:
        yield found


@pytest.fixture
def read(tmp_path):
    """Reads bytes as a file of events."""

    def from_bytes(data, **options):
        (tmp_path / "events").write_bytes(data)
        return sim.read_events(tmp_path / "events", **options)

    return from_bytes
