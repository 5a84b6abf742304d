"""A user's rule does the same compiled as in Python, and runs in Python if it must."""

import logging
import math

import numpy as np
import pytest
from helpers import neurons, poisson, weights

import pyNN_ifmem as sim
from pyNN_ifmem.runtime.device import rule_compiler, rule_tracing

pytest.importorskip("numba")
RATE, SEEN = 0.01, []


def faded(s, tau=20.0):
    return np.exp(-s.elapsed / tau)


class Pair(sim.PlasticityRule):
    default_parameters = dict(tau=20.0)
    state = dict(x=0.0, y=0.0)
    depression = 0.0105

    def age(self, s):
        s.x *= faded(s, s.tau)
        s.y *= faded(s)

    def on_pre(self, s):
        self.age(s)
        s.x += 1
        return -self.depression * s.y

    def on_post(self, s):
        self.age(s)
        s.y += 1
        return RATE * s.x


class Masked(Pair):
    def on_post(self, s):
        self.age(s)
        same, before = s.x, s.x.copy()
        is_high = (s.x > 0.5) & ~(s.w > 0.6)
        same[is_high] -= 0.1 * s.w[is_high] ** 2
        s.y = np.clip(s.y + 1, 0, math.pi)
        return np.where(is_high, 0.02 * (before - s.x), -1e-3 * np.tanh(s.t / 100)) * (s.x < 2)


class Derived(Pair):
    def on_pre(self, s):
        return 0.5 * super().on_pre(s)

    def on_post(self, s):
        change = np.clip(Pair.on_post(self, s), a_min=0.001, a_max=0.02)
        return change * ((s.w > 0.1) * (s.w < 0.6) + (s.x > 1)) + 1e-3 * np.round(s.x, 1)


class DerivedTwice(Derived):
    def on_pre(self, s):
        return super().on_pre(s) - 1e-4


class Sizing(Pair):
    def on_post(self, s):
        return 1e-4 * getattr(s.w, "size", 1)


class Normalising(Pair):
    def on_post(self, s):
        return 0.01 * (s.w.mean() - s.w) + 1e-3


class Noting(Pair):
    def on_post(self, s):
        SEEN.append(s.t)
        return 1e-3


class Counting(Pair):
    count = 0

    def on_post(self, s):
        self.count += 1
        return 1e-5 * self.count


class Branching(Pair):
    def on_post(self, s):
        return 1e-3 if s.t > 100 else None


class Drawing(Pair):
    def on_post(self, s):
        return 1e-3 * np.random.random()


def learned(kind, monkeypatch, **parameters):
    np.random.seed(1)
    sim.setup(fidelity="ideal")
    rule = kind(**parameters)
    bounds = sim.AdditiveWeightDependence(0.0, 0.2)
    synapse = sim.STDPMechanism(rule, bounds, weight=0.1, delay=1.0)
    projection = sim.Projection(poisson(12, 60.0), neurons(3), sim.AllToAllConnector(), synapse)
    for rate in (0.01, 0.03):
        monkeypatch.setitem(globals(), "RATE", rate)
        rule.depression = rate
        sim.run(150.0)
    return np.array([weights(projection), projection.get_state("x"), projection.get_state("y")])


COMPILED = [Pair, Masked, DerivedTwice]
IN_PYTHON = [Normalising, Sizing, Noting, Counting, Branching, Drawing]


@pytest.mark.parametrize("kind", COMPILED + IN_PYTHON)
@pytest.mark.parametrize("tau", [15.0, np.linspace(5, 40, 36).reshape(12, 3)], ids=["one", "own"])
def test_a_rule_learns_as_it_does_without_numba(kind, tau, monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "PyNN"):
        found = learned(kind, monkeypatch, tau=tau)
    assert "on_pre runs in Python" not in caplog.text
    assert ("on_post runs in Python" in caplog.text) == (kind in IN_PYTHON)
    monkeypatch.setattr(rule_compiler, "numba_if_there", lambda: None)
    np.testing.assert_allclose(found, learned(kind, monkeypatch, tau=tau), rtol=1e-11)
    assert abs(found[0] - 0.1).max() > 1e-3


@pytest.mark.parametrize("name", sorted({*rule_tracing.FUNCTIONS, *rule_tracing.OPERATORS}))
def test_a_compiled_function_gives_numpys_values(ideal, name, caplog):
    function, is_binary = getattr(np, name), getattr(np, name).nin == 2

    class Applying(sim.PlasticityRule):
        state = dict(x=0.0, y=0.0)

        def on_pre(self, s):
            s.x = function(s.x, s.y) if is_binary else function(s.x)

    x, y = np.array([[-2.5, -0.3, 0.0, 0.5, 1.5, 7.0], [2.0, -1.5, 0.4, -0.2, 0.0, 3.0]])
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0]))
    synapse = sim.STDPMechanism(Applying(), sim.AdditiveWeightDependence(0.0, 0.2))
    projection = sim.Projection(source, neurons(6), sim.AllToAllConnector(), synapse)
    projection.initialize(x=x[None], y=y[None])
    with caplog.at_level(logging.INFO, "PyNN"):
        sim.run(5.0)
    assert "runs in Python" not in caplog.text
    with np.errstate(all="ignore"):
        expected = function(*(x, y)[: function.nin])
    np.testing.assert_allclose(projection.get_state("x"), expected, rtol=1e-14)


def test_a_compiled_rule_never_calls_python(monkeypatch):
    monkeypatch.setattr("pyNN_ifmem.runtime.device.python_rules.PythonSynapseState._respond", None)
    assert learned(Pair, monkeypatch)[0].std() > 0


def test_a_change_that_is_not_finite_is_reported(monkeypatch):
    class Dividing(Pair):
        def on_post(self, s):
            return s.x / s.y

    with np.errstate(all="ignore"), pytest.raises(ValueError, match="must return finite"):
        learned(Dividing, monkeypatch)
