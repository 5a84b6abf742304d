"""sPyNNaker's dialect, against closed forms and the plain interface."""

import numpy as np
import pytest
from helpers import pairs, signal, trains
from pyNN.errors import NoModelAvailableError
from scipy.signal import correlate2d

import pyNN_ifmem as plain
import pyNN_ifmem.spinnaker as sim
from pyNN_ifmem.spinnaker import extra_models, neo_convertor


@pytest.fixture(autouse=True)
def machine():
    sim.setup(
        timestep="auto", max_delay=2, time_scale_factor=10, n_boards_required=1, fidelity="ideal"
    )


def source(*times):
    return sim.Population(1, sim.SpikeSourceArray, {"spike_times": times})


def join(pre, post, weight, receptor="excitatory", **options):
    synapse = sim.StaticSynapse(weight, **options)
    return sim.Projection(
        pre, post, sim.AllToAllConnector(verbose=False), synapse, receptor_type=receptor
    )


def test_what_concerns_the_machine_is_accepted():
    sim.set_number_of_neurons_per_core(sim.IF_curr_exp, 100)
    sim.IF_curr_exp.set_model_max_atoms_per_core(3)
    cells = sim.Population(
        40 * 0.8 + 1, sim.IF_curr_exp(), additional_parameters={"splitter": None}
    )
    cells.set_max_atoms_per_core(10)
    cells.add_placement_constraint(x=0, y=0)
    assert (sim.get_time_step(), sim.get_min_delay(), sim.get_machine().n_chips) == (1.0, 1.0, 2)
    assert sim.name() == "IFMEM"


def test_seeds_count():
    same = [
        sim.Population(2, sim.SpikeSourcePoisson(100.0), additional_parameters={"seed": 1}),
        sim.Population(2, sim.SpikeSourcePoisson, {"rate": 100.0, "duration": None}, seed=1),
    ]
    other = sim.Population(2, sim.SpikeSourcePoisson(100.0), seed=2)
    (same[0] + same[1] + other).record("spikes")
    sim.run(100)
    assert trains(same[0]) == trains(same[1]) != trains(other)


@pytest.mark.parametrize("kind", ["IF_curr_exp", "IF_cond_exp", "IF_curr_alpha", "IF_curr_delta"])
@pytest.mark.parametrize("sign", [1, -1])
def test_inhibition_of_either_sign_and_initial_values(kind, sign):
    cells = sim.Population(2, getattr(sim, kind)(v=[-60.0, -55.0]))
    projection = join(source(7, 3), cells, sign * 0.1, "inhibitory", delay=4)
    cells.record("all")
    sim.run(20)
    assert projection.get(["source", "weight"], "list") == [(0, 0, 0.1), (0, 1, 0.1)]
    assert signal(cells, "gsyn_inh").min() == 0 <= signal(cells, "gsyn_inh").max()
    plain.setup(1.0, fidelity="ideal")
    twins = plain.Population(2, getattr(plain, kind)(), initial_values={"v": [-60.0, -55.0]})
    weight, delay = {
        "IF_curr_exp": (-0.1, 4),
        "IF_cond_exp": (0.1, 4),
        "IF_curr_alpha": (-0.1 * sum(4 * k * np.exp(-2 * k) for k in range(40)) / (np.e / 2), 4),
        "IF_curr_delta": (-0.1 * 20 * (1 - np.exp(-1 / 20)), 5),
    }[kind]
    synapse = plain.StaticSynapse(weight=weight, delay=delay)
    inputs = plain.Population(1, plain.SpikeSourceArray(spike_times=[3, 7]))
    plain.Projection(inputs, twins, plain.AllToAllConnector(), synapse, receptor_type="inhibitory")
    twins.record("v")
    plain.run(20)
    assert signal(cells, "v") == pytest.approx(signal(twins, "v")[:-1], abs=1e-12)


def learn(rule, dependence, pre=(10, 30), post=(15, 20), weight=1.0):
    """The synapse sees the postsynaptic spikes at these times."""
    cell = sim.Population(1, sim.IF_curr_delta(tau_m=0.1, tau_refrac=0.0))
    join(source(*np.subtract(post, 2)), cell, 1000.0)
    synapse = sim.STDPMechanism(rule, dependence, weight=weight)
    return cell, sim.Projection(source(*pre), cell, sim.OneToOneConnector(), synapse)


def e(*lags):
    return np.exp(-np.array(lags) / 20).sum()


@pytest.mark.parametrize(
    ("rule", "dependence", "change"),
    [
        (
            sim.SpikePairRule(A_plus=0.1, A_minus=0.2),
            sim.AdditiveWeightDependence(0, 5),
            0.1 * e(5, 10) - 0.2 * e(15, 10),
        ),
        (
            sim.SpikePairRule(),
            sim.AdditiveWeightDependence(0, 5, A_plus=0.1, A_minus=0),
            0.1 * e(5, 10),
        ),
        (
            sim.SpikePairRule(A_plus=0, A_minus=0.2),
            sim.MultiplicativeWeightDependence(0, 5),
            -0.2 * e(15, 10),
        ),
        (
            extra_models.SpikeNearestPairRule(20, 20, 0.1, 0.2),
            sim.AdditiveWeightDependence(0, 5),
            0.1 * e(5) - 0.2 * e(10),
        ),
        (
            extra_models.Vogels2011Rule(0.3, 20, 0.1),
            sim.AdditiveWeightDependence(0, 5),
            0.1 * (e(5, 10, 15, 10) - 0.6),
        ),
        (
            extra_models.PfisterSpikeTriplet(20, 20, 20, 20, A_plus=0, A_minus=0),
            extra_models.WeightDependenceAdditiveTriplet(0, 5, A3_plus=0.1, A3_minus=0),
            5 * 0.1 * e(10) * e(5),
        ),
    ],
)
def test_rules(rule, dependence, change):
    projection = learn(rule, dependence)[1]
    sim.run(50)
    assert projection.get("weight", "array").item() - 1 == pytest.approx(change)


def test_learning_rates_read_as_they_were_given():
    projection = learn(sim.SpikePairRule(A_plus=0.1), sim.AdditiveWeightDependence(0, 5))[1]
    projection.set(w_max=8.0)
    assert projection.get(["A_plus", "A_minus"], "list", with_address=False) == [(0.1, 0.01)]


@pytest.mark.parametrize(("receptor", "sign"), [("reward", 1), ("punishment", -1)])
def test_neuromodulation(receptor, sign):
    rule, bounds = sim.SpikePairRule(10, 12, 1, 1), sim.AdditiveWeightDependence(0, 20)
    cell, projection = learn(rule, bounds, [100, 999], [104], weight=12.0)
    modulation = extra_models.Neuromodulation(weight=0.1, tau_c=1000, tau_d=200, w_max=30.0)
    sim.Projection(source(200), cell, sim.AllToAllConnector(), modulation, receptor_type=receptor)
    sim.run(1000)
    rate = 1 / 1000 + 1 / 200
    change = np.exp(-4 / 10 - 97 / 1000) * 0.1 * -np.expm1(-798 * rate) / rate
    assert projection.get("weight", "list")[0][2] == pytest.approx(12 + sign * change)


def test_two_excitatory_receptors():
    cell = sim.Population(1, extra_models.IF_curr_dual_exp(tau_syn_E=2.0, tau_syn_E2=10.0))
    join(source(4), cell, 0.1)
    join(source(4), cell, 0.2, "excitatory2")
    cell[0].record("gsyn_exc")
    sim.run(15)
    rows = cell.spinnaker_get_data("gsyn_exc")
    assert (rows.shape, cell.get("tau_syn_E2"), cell[0].tau_m) == ((15, 3), 10.0, 20.0)
    assert rows[10] == pytest.approx([0, 10, 0.1 * np.exp(-5 / 2) + 0.2 * np.exp(-5 / 10)])


def test_calcium_adaptation_against_a_fine_integration():
    sim.setup(timestep=0.1, fidelity="ideal")
    cell = sim.Population(
        1, extra_models.IFCurrExpCa2Adaptive(i_offset=2.0, i_alpha=0.3, tau_refrac=0.0)
    )
    cell.record("spikes")
    sim.run(200)
    v, calcium, expected = -65.0, 0.0, []
    for step in range(1, 200_001):
        v, calcium = v + 1e-3 * ((-65 - v) / 20 + 2.0 - calcium), calcium * (1 - 1e-3 / 50)
        if v >= -50 and step % 100 == 0:
            v, calcium = -65.0, calcium + 0.3
            expected.append(step / 1000 - 0.1)
    assert cell.spinnaker_get_data("spikes")[:, 1] == pytest.approx(expected, abs=0.11)
    assert neo_convertor.count_spikes(cell.get_data()) == len(expected)


def test_variable_rates():
    kind = extra_models.SpikeSourcePoissonVariable(
        rates=[[2000, 4000], [0, 2000]], starts=[0, 200], durations=[100, 100]
    )
    cells = sim.Population(2, kind)
    cells.record("spikes")
    sim.run(400)
    counts = [np.histogram(train, np.arange(5) * 100 - 0.5)[0] for train in trains(cells)]
    expected = np.array([[200, 0, 400, 0], [0, 0, 200, 0]])
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def test_set_state_lasts_until_a_reset():
    cells = sim.Population(2, sim.IF_curr_exp(v=-60.0))
    sim.run(20)
    cells[1].set_state(v=-70.0)
    assert cells.current_values["v"] == pytest.approx([-65 + 5 / np.e, -70])
    sim.reset()
    assert cells.get("v").tolist() == [-60, -60]


def test_what_is_changed_as_on_spinnaker_is_warned_of():
    cells = sim.Population(2, sim.IF_curr_exp())
    with pytest.warns(UserWarning) as caught:
        projection = sim.Projection(
            cells, cells, sim.FromListConnector([(0, 1, -0.5, 0), (0, 2, 1, 1)])
        )
    assert [len(caught), projection.get(["weight", "delay"], "list")] == [3, [(0, 1, 0.5, 1.0)]]


def test_the_further_connectors():
    cells = sim.Population(4, sim.IF_curr_exp())

    def made(connector):
        return pairs(sim.Projection(cells, cells, connector))

    assert made(extra_models.AllButMeConnector(2)) == [(0, 1), (1, 0), (2, 3), (3, 2)]
    assert made(extra_models.OneToOneOffsetConnector(-1, True)) == [(0, 3), (1, 0), (2, 1), (3, 2)]
    assert made(extra_models.OneToOneOffsetConnector(1, False, 2)) == [(0, 1), (2, 3)]
    assert made(sim.IndexBasedProbabilityConnector("i == j + 2")) == [(2, 0), (3, 1)]
    assert len(made(sim.FixedNumberPreConnector(np.int64(2), 0, verbose=True))) == 8


def test_a_kernel_against_scipy():
    kernel, image = np.arange(9.0).reshape(3, 3) - 2, np.random.default_rng(0).random((4, 6))
    pre, post = sim.Population(24, sim.SpikeSourcePoisson()), sim.Population(6, sim.IF_curr_exp())
    connector = sim.KernelConnector((4, 6), (2, 3), (3, 3), kernel, post_sample_steps_in_pre=(2, 2))
    projection = sim.Projection(pre, post, connector)
    positive, negative = (
        np.nan_to_num(p.get("weight", "array")) for p in (projection, *projection.companions)
    )
    assert image.ravel() @ (positive - negative) == pytest.approx(
        correlate2d(image, kernel, "same")[::2, ::2].ravel()
    )


@pytest.mark.parametrize(
    "kind",
    [
        extra_models.Izhikevich_cond,
        extra_models.IFCondExpStoc,
        sim.external_devices.SpikeInjector,
    ],
)
def test_what_is_lacking_names_the_nearest(kind):
    with pytest.raises(NoModelAvailableError, match="nearest"):
        kind()


def test_a_single_cell_can_be_connected():
    from pyNN_ifmem import spinnaker as s

    s.setup(1.0)
    sources, cells = s.Population(2, s.SpikeSourceArray([1])), s.Population(2, s.IF_curr_exp())
    projection = s.Projection(sources[1], cells[0], s.AllToAllConnector(), s.StaticSynapse(1))
    assert (len(projection), hasattr(cells[0], "foo")) == (1, False)


def test_all_but_me_takes_its_weights_by_source():
    """As in sPyNNaker's connection_generator_all_but_me.h."""
    sim.setup(1.0, fidelity="ideal")
    pre, post = (sim.Population(3, sim.IF_curr_exp()) for _ in range(2))
    connector = sim.extra_models.AllButMeConnector(weights=np.arange(1.0, 7.0))
    found = sim.Projection(pre, post, connector).get("weight", "list")
    assert found == [(0, 1, 1), (0, 2, 2), (1, 0, 3), (1, 2, 4), (2, 0, 5), (2, 1, 6)]


def test_spike_counts_are_by_index():
    """As in sPyNNaker's neo_buffer_database.py."""
    sim.setup(1.0, fidelity="ideal")
    sim.Population(1, sim.IF_curr_exp())
    cells = sim.Population(2, sim.IF_curr_exp(i_offset=[0.0, 1.0]))
    cells.record("spikes")
    sim.run(100.0)
    assert cells.get_spike_counts() == {0: 0, 1: 3}
    assert cells[1:].get_spike_counts() == {1: 3}
