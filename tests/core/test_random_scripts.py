"""Whatever a script does, splitting, reading, saving and loading change no bit of its results.

For a long search, set IFMEM_EXAMPLES to a few thousand; the draws are then new ones.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from random_scripts import STRUCTURAL, Step, World, assert_same

import pyNN_ifmem as sim
from pyNN_ifmem._util.seeds import Purpose
from pyNN_ifmem.chips import CHIPS

pytestmark = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")

EXAMPLES = os.environ.get("IFMEM_EXAMPLES")
NUMBERS = st.integers(0, 255)
SILICON = replace(sim.Fidelity.preset("silicon"), limits=False)
FIDELITIES = [
    "ideal",
    "chip",
    sim.Fidelity(limits=False),
    replace(SILICON, full_dpi=True, event_rate=3e4),
    SILICON,
    replace(SILICON, event_rate=3000.0),
    replace(SILICON, circuits=False, weights=False),
]
OPTIONS = st.fixed_dictionaries(
    {
        "timestep": st.sampled_from([0.1, 0.5]),
        "chip": st.sampled_from(["ifmem", *CHIPS]),
        "chips": st.sampled_from([None, None, None, 2]),
        "fidelity": st.sampled_from(FIDELITIES),
        "die": st.integers(0, 3),
        "spike_precision": st.sampled_from(["on_grid", "off_grid"]),
    }
)
LAST_RUN = Step("run", 3)


def steps(*verbs):
    return st.builds(Step, st.sampled_from(verbs), NUMBERS, NUMBERS, NUMBERS, NUMBERS)


class Scripts(RuleBasedStateMachine):
    """Draws a script. There is one simulation at a time, so it is played once it is whole."""

    def __init__(self):
        super().__init__()
        self.script = []

    @initialize(
        options=OPTIONS,
        first=st.tuples(*map(steps, ("sources", "neurons", "connect", "connect", "record", "run"))),
    )
    def set_up(self, options, first):
        self.options, self.script = options, list(first)

    @rule(step=steps("neurons", "sources", "connect", "connect", "inject", "record"))
    def grow(self, step):
        self.script.append(step)

    @rule(step=steps("set_cells", "set_current", "initialize", "pin"))
    def change_cells(self, step):
        self.script.append(step)

    @rule(step=steps("set_synapses", "set_synapses", "learning", "storage"))
    def change_synapses(self, step):
        self.script.append(step)

    @rule(step=steps("run", "run", "run", "reset"))
    def advance(self, step):
        self.script.append(step)

    @rule(step=steps("read", "checkpoint", "checkpoint", "rebuild", "image"))
    def disturb(self, step):
        self.script.append(step)

    def teardown(self):
        if self.script:
            with tempfile.TemporaryDirectory() as folder:
                check(self.options, [*self.script, LAST_RUN], Path(folder, "saved.npz"))


def disturbed(options, script, path):
    world = World(options)
    for step in script:
        if step.verb == "read":
            world.results()
        elif step.verb == "image":
            refused(sim.save_image, path)
        elif step.verb in ("checkpoint", "rebuild"):
            sim.save_checkpoint(path)
            if step.verb == "rebuild":
                done, world = world.done, World(options)
                assert all(world.play(old) for old in done if old.verb in STRUCTURAL)
            elif step.a % 2:
                refused(sim.run, 2.0)
            if step.verb == "rebuild" or step.a % 2:
                sim.load_checkpoint(path)
        elif step.verb == "run":
            times = np.sort(np.random.default_rng(step.seed).uniform(0, 1, step.b % 4))
            start, duration = sim.get_current_time(), [0.5, 3.0, 11.0, 25.0][step.a % 4]
            for share in (*times, 1.0):
                refused(sim.run_until, start + share * duration)
        else:
            world.play(step)
    return world


def refused(call, *arguments):
    try:
        call(*arguments)
    except sim.ChipResourceError:
        return True
    return False


def check_the_image(world, path):
    if refused(sim.save_image, path):
        return
    for projection in world.projections:
        projection.learning = False
    for population in world.populations:
        population.record(None)
        population.record(
            "all", sampling_interval=1.0 if population.recorder.sampling_interval == 1 else None
        )
    intervals = [population.recorder.sampling_interval for population in world.populations]
    if sim.get_current_time():
        sim.reset(keep_weights=True)
    world.play(LAST_RUN)
    projections, world.projections = world.projections, []
    expected = world.results(slice(-1, None))
    weights = [sorted(p.get("weight", "list", with_address=False)) for p in projections]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sim.exceptions.WarnOnce, "__call__", lambda _, key, text: given.append(key))
        given = []
        image = sim.load_image(path)
    assert "image" not in given
    world.populations = [image.get_component(p.label) for p in world.populations]
    for population, interval in zip(world.populations, intervals, strict=True):
        population.record("all", sampling_interval=interval)
    world.play(LAST_RUN)
    assert_same(world.results(), expected)
    loaded = [image.get_component(projection.label) for projection in projections]
    for projection, known in zip(loaded, weights, strict=True):
        found = sorted(projection.get("weight", "list", with_address=False))
        np.testing.assert_allclose(found, known, rtol=1e-12)


def check_a_changed_network(options, script):
    """After a reset, the runs between its changes have left no trace."""
    world = World(options)
    for step in script:
        world.play(step)
    if sim.simulator.state.network.is_stored or any(step.verb == "storage" for step in script):
        return  # stored weights outlast a reset
    sim.reset()
    streams = sim.simulator.state.device.streams
    streams.trial = 0
    for purpose in Purpose:
        streams.rewind(purpose)
    if not world.play(LAST_RUN):
        return
    found, cold = world.results(slice(-1, None)), World(options)
    assert all(cold.play(step) for step in world.done if step.verb not in ("run", "reset"))
    cold.play(LAST_RUN)
    assert_same(found, cold.results())


def check(options, script, path):
    plain = [step for step in script if hasattr(World, step.verb)]
    world = World(options)
    for step in plain:
        world.play(step)
    expected = world.results()
    world = disturbed(options, script, path)
    assert_same(world.results(), expected)
    check_the_image(world, path)
    check_a_changed_network(options, plain)


@pytest.mark.parametrize("length", [8, 30])
def test_random_scripts(length):
    run_state_machine_as_test(
        Scripts,
        settings=settings(
            max_examples=int(EXAMPLES or 25),
            stateful_step_count=length,
            derandomize=not EXAMPLES,
            database=None,
            phases=tuple(Phase) if EXAMPLES else [Phase.generate],  # shrinking takes minutes
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
