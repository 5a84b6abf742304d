"""Scripts as lists of plain steps, over all models and chips, and a way to play them."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyNN import errors

import pyNN_ifmem as sim
from pyNN_ifmem.chips import CHIPS

REFUSALS = (sim.ChipResourceError, errors.InvalidParameterValueError, errors.ConnectionError)
SOMA = dict(cm=0.25, tau_m=10.0, tau_refrac=1.0, v_thresh=-55.0, v_reset=-68.0, i_offset=0.2)


class Step(NamedTuple):
    """`a`, `b` and `c` choose among whatever there is; `seed` gives the values."""

    verb: str
    a: int = 0
    b: int = 0
    c: int = 0
    seed: int = 0


class Tally(sim.PlasticityRule):
    default_parameters = {"rate": 0.01}
    state = {"count": 0.0}

    def on_pre(self, s):
        s.count = s.count * np.exp(-s.elapsed / 20) + 1
        return -s.rate

    def on_post(self, s):
        return s.rate * s.count


class Subclass(sim.IF_curr_exp):
    default_parameters = sim.IF_curr_exp.default_parameters | {"colour": 1.0}


def native(chip):
    if CHIPS[chip].laws.native_kind == "dpi":
        return sim.DPINeuron(I_dc=1.0, I_ahp_w=0.1)
    return sim.LowPowerNeuron(I_dc=0.05, I_adapt=0.01)


def spike_times(rng, size):
    return [sim.Sequence(np.sort(rng.integers(0, 2400, 25) / 20)) for _ in range(size)]


NEURONS = [
    lambda chip: sim.IF_curr_exp(**SOMA),
    lambda chip: sim.IF_curr_alpha(**SOMA),
    lambda chip: sim.IF_curr_delta(**SOMA),
    lambda chip: sim.IF_cond_exp(**SOMA),
    lambda chip: sim.IF_cond_alpha(**SOMA),
    lambda chip: sim.EIF_cond_exp_isfa_ista(**SOMA | {"i_offset": 0.5}),
    lambda chip: sim.EIF_cond_alpha_isfa_ista(**SOMA | {"i_offset": 0.5}),
    lambda chip: sim.PointNeuron(sim.LIF(**SOMA), AMPA=sim.BetaPSR(), GABA=sim.ExpPSR(e_syn=-70.0)),
    lambda chip: sim.PointNeuron(sim.AdExp(**SOMA), fast=sim.CurrExpPostSynapticResponse()),
    lambda chip: Subclass(**SOMA),
    native,
]
SOURCES = [
    lambda rng, size: sim.SpikeSourceArray(spike_times=spike_times(rng, size)),
    lambda rng, size: sim.SpikeSourcePoisson(rate=300.0),
    lambda rng, size: sim.SpikeSourcePoissonRefractory(rate=300.0, tau_refrac=1.0),
    lambda rng, size: sim.SpikeSourceGamma(alpha=3, beta=900.0),
    lambda rng, size: sim.SpikeSourceInhGamma(
        a=sim.Sequence([2, 4]), b=sim.Sequence([2e-3, 1e-3]), tbins=sim.Sequence([0, 15])
    ),
]
CURRENTS = [
    lambda: sim.DCSource(amplitude=0.1, start=2.0, stop=40.0),
    lambda: sim.ACSource(amplitude=0.1, frequency=70.0),
    lambda: sim.StepCurrentSource(times=[3.0, 12.0, 30.0], amplitudes=[0.1, -0.05, 0.2]),
    lambda: sim.NoisyCurrentSource(stdev=0.1, dt=1.0),
]


def mechanism(rule, dependence=sim.AdditiveWeightDependence):
    def make(rng, unit, **values):
        return sim.STDPMechanism(
            rule(),
            dependence(w_min=0.0, w_max=abs(unit)),
            dendritic_delay_fraction=rng.choice([0.0, 0.5, 1.0]),
            rounding=rng.choice(["accumulate", "stochastic", "plain"]),
            write_back_period=rng.choice([0.0, 0.0, 7.0]),
            **values,
        )

    return make


SYNAPSES = [
    lambda rng, unit, **values: sim.StaticSynapse(**values),
    lambda rng, unit, **values: sim.TsodyksMarkramSynapse(tau_facil=20.0, **values),
    lambda rng, unit, **values: sim.SimpleStochasticSynapse(p=0.7, **values),
    lambda rng, unit, **values: sim.StochasticTsodyksMarkramSynapse(tau_rec=5.0, **values),
    lambda rng, unit, **values: sim.MultiQuantalSynapse(n=3, tau_rec=5.0, **values),
    lambda rng, unit, **values: sim.DepressingSynapse(**values),
    lambda rng, unit, **values: sim.BistableSTDPSynapse(w_max=abs(unit), I_depress=1, **values),
    lambda rng, unit, **values: sim.StopLearningSynapse(
        w_min=abs(unit) / 5, w_max=abs(unit), I_ca_low=0.2, V_mth=-60.0, **values
    ),
    mechanism(lambda: sim.SpikePairRule(A_plus=0.1, A_minus=0.1)),
    mechanism(lambda: sim.SpikePairRule(pairing="adjacent"), sim.MultiplicativeWeightDependence),
    mechanism(lambda: sim.SpikeTripletRule(A2_minus=0.05), sim.GutigWeightDependence),
    mechanism(sim.TripletCircuitRule),
    mechanism(lambda: sim.Vogels2011Rule(eta=1e-3)),
    mechanism(Tally),
]
STRUCTURAL = ("neurons", "sources", "connect", "inject", "record")


def among(choices, number):
    return list(choices)[number % len(choices)]


def part_of(population, rng):
    choices = [slice(None)] * 3 + [slice(None, None, 2), slice(None, None, -1), slice(0, 1)]
    return population[choices[rng.integers(len(choices))]]


def varied(values, rng):
    """The same a little larger or smaller, together or one by one."""
    return values * rng.choice([0.5, 0.9, 1.25], np.shape(values) if rng.random() < 0.5 else ())


class World:
    """One simulation. Each verb of a Step is a method."""

    def __init__(self, options):
        sim.setup(**options)
        self.options = options
        self.populations, self.projections, self.currents = [], [], []
        self.done = []

    def play(self, step):
        """Returns whether the step was accepted."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                getattr(self, step.verb)(step, np.random.default_rng(step.seed))
            except REFUSALS:
                return False
        self.done.append(step)
        return True

    def _add(self, size, celltype):
        population = sim.Population(size, celltype, label=f"cells{len(self.populations)}")
        population.record("spikes")
        self.populations.append(population)

    def _neurons(self):
        return [population for population in self.populations if population.receptor_types]

    def neurons(self, step, rng):
        self._add(among([1, 3, 8, 11], step.b), among(NEURONS, step.a)(self.options["chip"]))

    def sources(self, step, rng):
        size = among([1, 2, 5], step.b)
        self._add(size, among(SOURCES, step.a)(rng, size))

    def connect(self, step, rng):
        pre, whole = part_of(among(self.populations, step.b), rng), among(self._neurons(), step.c)
        if rng.random() < 0.2 and pre.parent is not self.populations[0]:
            pre = pre + self.populations[0]
        post, receptor = part_of(whole, rng), rng.choice(whole.receptor_types)
        unit = 0.01 if whole.conductance_based else -0.2 if receptor == "inhibitory" else 0.2
        unit *= rng.choice([0.3, 1.0])
        shape = (pre.size, post.size) if rng.random() < 0.6 else ()
        weight = unit * rng.uniform(0.2, 1.0, shape)
        delay = rng.choice([0.5, 1.0, 4.0], shape if rng.random() < 0.6 else ())
        synapse = among(SYNAPSES, step.a)(rng, unit, weight=weight, delay=delay)
        connector = sim.FixedProbabilityConnector(
            rng.choice([0.0, 0.5, 0.5, 1.0, 1.0, 1.0]), rng=sim.NumpyRNG(step.seed)
        )
        label = f"synapses{len(self.projections)}"
        self.projections.append(
            sim.Projection(pre, post, connector, synapse, receptor_type=receptor, label=label)
        )

    def inject(self, step, rng):
        if step.c % 2 or not self.currents:
            self.currents.append(among(CURRENTS, step.a)())
        part_of(among(self._neurons(), step.b), rng).inject(self.currents[-1])

    def record(self, step, rng):
        subjects = [*self._neurons(), *self.projections, *self.currents]
        subject = among(subjects, step.a)
        if isinstance(subject, sim.Population):
            variable = among(subject.celltype.recordable, step.b)
            part_of(subject, rng).record(variable, sampling_interval=1.0)
        elif isinstance(subject, sim.Projection):
            subject.record(among(["weight", "code", "requested_weight"], step.b), 2.0)
        else:
            subject.record()

    def set_cells(self, step, rng):
        cells = part_of(among(self.populations, step.a), rng)
        name = among(cells.celltype.get_parameter_names(), step.b)
        if name == "spike_times":
            cells.set(spike_times=spike_times(rng, cells.size))
        elif name not in ("a", "b", "tbins") or cells.receptor_types:
            values = np.resize(cells.get(name), cells.size)
            changed = values + rng.choice([-2, 2]) if name.startswith("v_") else varied(values, rng)
            cells.set(**{name: changed})

    def set_synapses(self, step, rng):
        if not (candidates := [p for p in self.projections if len(p)]):
            return
        projection = among(candidates, step.a)
        name = among(["weight", "delay", *projection.synapse_type.get_parameter_names()], step.b)
        size = len(projection) if rng.random() < 0.5 else ()
        if name == "weight":
            sign = np.sign(projection._data.sign)
            if step.c % 3:
                projection.set(weight=sign * rng.uniform(0.001, 0.003, size))
            else:
                projection[0].weight = sign * 0.002
        elif name in ("delay", "n"):
            projection.set(**{name: rng.choice([1.0, 2.0, 6.0], size)})
        else:
            values = np.array(projection.get(name, "list", with_address=False))
            projection.set(**{name: varied(values, rng)})

    def set_current(self, step, rng):
        if self.currents:
            current = among(self.currents, step.a)
            name = next(n for n in ("amplitudes", "amplitude", "stdev") if hasattr(current, n))
            current.set_parameters(**{name: varied(getattr(current, name), rng)})

    def initialize(self, step, rng):
        synapses = [p for p in self.projections if p.synapse_type.default_initial_values]
        subject = among([*self._neurons(), *synapses], step.a)
        if isinstance(subject, sim.Projection):
            name = among(subject.synapse_type.default_initial_values, step.b)
            subject.initialize(**{name: rng.choice([0.0, 1.0])})
        else:
            name, usual = among(subject.celltype.default_initial_values.items(), step.b)
            part_of(subject, rng).initialize(**{name: usual + rng.uniform(0.0, 0.01)})

    def learning(self, step, rng):
        if learners := [p for p in self.projections if p._data.model.is_plastic]:
            sim.release_weights()
            among(learners, step.a).learning = bool(step.b % 2)

    def storage(self, step, rng):
        sim.store_weights() if step.a % 2 else sim.release_weights()

    def pin(self, step, rng):
        among(self._neurons(), step.a).pin(among([None, 0, 2], step.b))

    def run(self, step, rng):
        sim.run(among([0.5, 3.0, 11.0, 25.0], step.a))

    def reset(self, step, rng):
        sim.reset(keep_weights=bool(step.a % 2))

    def results(self, segments=slice(None)):
        """All that can be read, by name."""
        report = replace(sim.run_report(), fast_paths=())  # a checkpoint does not hold those
        found = {"time": sim.get_current_time(), "report": repr(report)}
        for subject in (*self.populations, *self.projections):
            for i, segment in enumerate(list(subject.get_data().segments)[segments]):
                for k, train in enumerate(segment.spiketrains):
                    found[subject.label, i, k] = train.magnitude
                for signal in segment.analogsignals:
                    found[subject.label, i, signal.name] = signal.magnitude
        for projection in self.projections:
            for name in ("weight", "requested_weight", "delay"):
                found[projection.label, name] = projection.get(name, "list")
        return found


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=str(name))
