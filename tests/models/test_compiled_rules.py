"""A user's rule does the same compiled as in Python, and runs in Python if it must."""

import logging
import math
from types import SimpleNamespace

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


class OnSelf(Pair):
    """on_pre is pure, but reads what on_post changes. So it is with the next few."""

    theta = 0.0

    def on_pre(self, s):
        return -0.002 * self.theta * s.w

    def on_post(self, s):
        self.theta = 0.9 * self.theta + 1.0
        return 0.01 * (1 - s.w)


class OnClass(OnSelf):
    def __init__(self, **parameters):
        super().__init__(**parameters)
        OnClass.theta = 0.0

    def on_post(self, s):
        OnClass.theta += 0.1


class OnGlobal(Pair):
    def on_pre(self, s):
        return -RATE * s.w

    def on_post(self, s):
        global RATE
        RATE *= 1.1


class SwapsAMethod(OnSelf):
    def on_post(self, s):
        self.on_pre = lambda s: -1e-3


class ThroughAProperty(OnSelf):
    theta = property(lambda self: vars(self).get("level", 0.0))

    def on_post(self, s):
        vars(self)["level"] = s.t / 100


class InAnArray(Pair):
    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.theta = np.zeros(())

    def on_pre(self, s):
        return -0.002 * self.theta

    def on_post(self, s):
        np.add(self.theta, 0.1, out=self.theta)


def in_a_closure(**parameters):
    theta = 0.0

    class InAClosure(Pair):
        def on_pre(self, s):
            return -0.002 * theta

        def on_post(self, s):
            nonlocal theta
            theta += 0.1

    return InAClosure(**parameters)


def on_a_function(**parameters):
    def memory():
        pass

    class OnAFunction(Pair):
        def on_pre(self, s):
            return -0.002 * getattr(memory, "theta", 0.0)

        def on_post(self, s):
            memory.theta = s.t / 100

    return OnAFunction(**parameters)


class WorksOutAttributes(Pair):
    def __getattr__(self, name):
        if name != "theta":
            raise AttributeError(name)
        return 2.0

    def on_post(self, s):
        return 0.01 * getattr(self, "theta", 0.0)


def through_a_ufunc(**parameters):
    ticks = iter(range(10**6))
    tick = np.frompyfunc(lambda _: float(next(ticks)), 1, 1)
    return type("Ticking", (Pair,), {"on_post": lambda self, s: 1e-4 * tick(0)})(**parameters)


COMPILED = [Pair, Masked, DerivedTwice]
IN_PYTHON = [
    Normalising, Sizing, Noting, Counting, Branching, Drawing, OnSelf, OnClass, OnGlobal,
    SwapsAMethod, ThroughAProperty, InAnArray, in_a_closure, on_a_function, WorksOutAttributes,
    through_a_ufunc,
]  # fmt: skip


@pytest.mark.parametrize("kind", COMPILED + IN_PYTHON)
@pytest.mark.parametrize("tau", [15.0, np.linspace(5, 40, 36).reshape(12, 3)], ids=["one", "own"])
def test_a_rule_learns_as_it_does_without_numba(kind, tau, monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "PyNN"):
        found = learned(kind, monkeypatch, tau=tau)
    assert ("runs in Python" in caplog.text) == (kind in IN_PYTHON)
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

    values = [0.0, 1.0, -1.0, 0.1, -0.3, 0.5, 2.0, -2.5, 7.0, 1e17, 1e300, np.inf, -np.inf, np.nan]
    x, y = np.reshape(np.meshgrid(values, values), (2, -1))
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0]))
    synapse = sim.STDPMechanism(Applying(), sim.AdditiveWeightDependence(0.0, 0.2))
    projection = sim.Projection(source, neurons(x.size), sim.AllToAllConnector(), synapse)
    projection.initialize(x=x[None], y=y[None])
    with caplog.at_level(logging.INFO, "PyNN"):
        sim.run(5.0)
    assert "runs in Python" not in caplog.text
    with np.errstate(all="ignore"):
        expected = function(*(x, y)[: function.nin])
    np.testing.assert_allclose(projection.get_state("x"), expected, rtol=1e-14)


def learned_together(rules, n_runs=1):
    """The weights and the state x of a projection for each rule."""
    sim.setup(fidelity="ideal")
    inputs, cells = poisson(11, 80.0), sim.Population(3, sim.IF_curr_exp(i_offset=2.0))
    bounds = sim.AdditiveWeightDependence(0.0, 0.01)
    made = [
        sim.Projection(
            inputs, cells, sim.AllToAllConnector(), sim.STDPMechanism(rule, bounds, weight=0.005)
        )
        for rule in rules
    ]
    for _ in range(n_runs):
        sim.run(200.0 / n_runs)
    return np.array([[weights(p), p.get_state("x")] for p in made])


def test_a_rule_that_keeps_a_number_on_self_does_not_depend_on_the_split():
    np.testing.assert_array_equal(learned_together([OnSelf()]), learned_together([OnSelf()], 10))


@pytest.mark.parametrize("order", [1, -1])
def test_a_rule_sees_what_another_projections_rule_changes(order, monkeypatch):
    class Reader(Pair):
        theta = 0.0

        def on_pre(self, s):
            return -0.002 * self.theta

    class Writer(Pair):
        def on_post(self, s):
            shared.reader.theta += 0.1

    def result():
        shared.reader = Reader()
        return learned_together([shared.reader, Writer(), shared.reader][::order][:2])

    shared = SimpleNamespace()
    found = result()
    monkeypatch.setattr(rule_compiler, "numba_if_there", lambda: None)
    np.testing.assert_array_equal(found, result())


# Each with whether it is compiled. Here s.w is near 0.5, and `m` is true for some synapses.
BODIES = {
    "s.x = 2 * m - 1": True,
    "s.x += m + 1": True,
    "s.x = np.where(m, 1, -3) / 2": True,
    "s.x = np.where(s.t > 50, 1.0, 2.0) * s.w": True,
    "s.x = np.copysign(1.0, -(0 * m))": True,
    "s.x = s.w * 1e-300 * 1e-10 * 1e300 * 1e10": True,
    "s.x = (s.w * 0 + 1) // 0.1 + s.elapsed % 0.1 + s.t // 0.1": True,
    "s.x = np.round(s.elapsed * 2.5, 1) + np.rint(s.elapsed * 5) + s.elapsed.round()": True,
    "s.x = m + m; s.x = s.x * ~m + 0.5 * (m ^ (s.t > 50))": True,
    "s.x = np.fmax(np.log(m - 0.5), 0) + np.isnan(np.maximum(np.sqrt(m - 0.5), 0))": True,
    "s.x = np.clip(1 / (m * 1.0), 0, 3) + np.where(0 / (m * 1.0), 1, 2)": True,
    "y = np.where(m, 1, 0); y[m] = 0.5; s.x = y": False,
    "y = np.where(m, 1, 0); y += 0.5; s.x = y": False,
    "s.x = np.full_like(m * 2, 0.5)": False,
    "s.x = np.reciprocal(m + 1)": False,
    "s.x = (m + 1) ** -1": False,
    "s.x = (m + 1) ** 70": False,
    "s.x = (m + 1) // (m * 1)": False,
    "s.x = (m * 2**31) * (m * 2**31) * 4": False,
    "s.x = m * (2**53 + 1) - 2**53": False,
    "s.x = m * np.int8(100) + np.int8(100)": False,
    "s.x = s.t * SINGLE": False,
    "s.x = np.exp(m)": False,
    "s.x = m - m": False,
    "s.x = (s.t > 50) + (s.t > 20)": False,
    "s.x = ~(s.t > 50)": False,
    "s.x = np.minimum(1 / (s.t - s.t), 1.0)": False,
    "s.x = abs((50 - s.t) ** 0.5)": False,
    "s.x = s.t.clip(0, 1)": False,
    "y = z = np.where(s.t > 50, 1.0, 2.0); y += 1; s.x = z": False,
    "s.x = s.w + (f'{s.t}' > '5')": False,
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("body", "is_compiled"), BODIES.items())
def test_arithmetic_is_numpys_and_pythons_or_else_is_not_compiled(
    body, is_compiled, monkeypatch, caplog
):
    def outcome():
        try:
            return learned_together([rule()]).tolist()
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            return repr(error)

    scope = {"np": np, "SINGLE": np.float32(0.1)}
    exec(f"def on_pre(self, s):\n m = s.elapsed > 5\n {body}\n return 1e-3 * s.x", scope)
    rule = type("Rule", (sim.PlasticityRule,), {"state": {"x": 0.0}, "on_pre": scope["on_pre"]})
    with caplog.at_level(logging.INFO, "PyNN"):
        found = outcome()
    assert ("runs in Python" not in caplog.text) == is_compiled
    monkeypatch.setattr(rule_compiler, "numba_if_there", lambda: None)
    if is_compiled:
        np.testing.assert_allclose(found, outcome(), rtol=1e-13)
    else:
        assert found == outcome()


def test_a_rule_obeys_seterr():
    class Hiding(Pair):
        def on_pre(self, s):
            return 1e-3 * np.minimum(1 / (0 * s.w), 1.0)

    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        learned_together([Hiding()])


def test_a_compiled_rule_never_calls_python(monkeypatch):
    monkeypatch.setattr("pyNN_ifmem.runtime.device.python_rules.PythonSynapseState._respond", None)
    assert learned(Pair, monkeypatch)[0].std() > 0


def test_a_change_that_is_not_finite_is_reported(monkeypatch):
    class Dividing(Pair):
        def on_post(self, s):
            return s.x / s.y

    with np.errstate(all="ignore"), pytest.raises(ValueError, match="must return finite"):
        learned(Dividing, monkeypatch)
