"""A seed gives the connections, weights and delays of PyNN's own loop over columns."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pyNN import connectors
from pyNN.core import IndexBasedExpression
from pyNN.space import Cuboid, Grid2D, Grid3D, Line, RandomStructure, Space

import pyNN_ifmem as sim
from pyNN_ifmem import connectors as own
from pyNN_ifmem._core.dispatch import Twister
from pyNN_ifmem.connectors import all_pairs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Manhattan(Space):
    def distances(self, A, B, expand=False):
        return np.abs(np.atleast_2d(A)[:, None] - np.atleast_2d(B)).sum(axis=2).ravel()


class Band(IndexBasedExpression):
    def __call__(self, i, j):
        return 0.9 / (1 + abs(i - j) / self.projection.pre.size)


def halved_in_place(d):
    d /= 2
    return 0.01 * d


def pairs(projection):
    return [row[:2] for row in projection.get("weight", "list")]


def rng(seed=1):
    return sim.NumpyRNG(seed)


SPACES = [
    Space(),
    Space(axes="xz"),
    Space(axes="y", scale_factor=1.3, offset=0.1),
    Space(offset=np.array([0.3, -1.0, 0.7]), periodic_boundaries=((0, 3), None, (-0.5, 1.7))),
    Manhattan(),
]
CONNECTORS = {
    "gaussian": lambda: sim.DistanceDependentProbabilityConnector("0.9*exp(-d*d/9)", rng=rng()),
    "ring": lambda: sim.DistanceDependentProbabilityConnector("(d<2.5)*(d>=1)", rng=rng()),
    "no self": lambda: sim.DistanceDependentProbabilityConnector(
        "1/(1+d**2)", allow_self_connections=False, rng=rng()
    ),
    "no mutual": lambda: sim.DistanceDependentProbabilityConnector(
        "2/(2+d)", allow_self_connections="NoMutual", rng=sim.NativeRNG(3)
    ),
    "constant": lambda: sim.DistanceDependentProbabilityConnector("0.4", rng=rng()),
    "index": lambda: sim.IndexBasedProbabilityConnector(Band(), False, rng=rng()),
    "displacement": lambda: sim.DisplacementDependentProbabilityConnector(
        lambda d: 0.7 * (d[0] <= 0) + 0.2 * (d[1] >= d[1].mean()), rng=rng()
    ),
    "fixed": lambda: sim.FixedProbabilityConnector(0.4, False, rng=rng()),
    "all": sim.AllToAllConnector,
}
SYNAPSES = [
    lambda: dict(weight=0.01, delay=1.0),
    lambda: dict(weight=lambda d: 0.02 * np.exp(-d / 3), delay="0.5+0.1*d"),
    lambda: dict(weight=lambda d: 0.01 * d / (1 + np.max(d)), delay=lambda d: 1 + d % 2),
    lambda: dict(weight=halved_in_place, delay="1+d"),
    lambda: dict(weight=Band(), delay=sim.RandomDistribution("uniform", (1, 3), rng(2))),
    lambda: dict.fromkeys(["weight", "delay"], sim.RandomDistribution("uniform", (1, 2), rng(3))),
]


def sides(kind):
    def cells(size, structure):
        return sim.Population(size, sim.IF_curr_exp(), structure=structure)

    sheet, cube = cells(25, Grid2D(dx=0.7)), cells(8, Grid3D(dz=1.1))
    cloud = cells(11, RandomStructure(Cuboid(3.0, 3.0, 3.0), rng=rng(4)))
    return [
        (sheet, sheet),
        (cloud, cube),
        (sheet[3:20:2], sheet[[7, 2, 19, 3]]),
        (cube + sheet[5:], cloud[::2] + cube),
        (cells(1, Line(x0=0.4, y=0.3, z=0.9)), cloud),
        (cloud, sheet[6:7]),
    ][kind]


def built(name, kind, space, synapse):
    """Return the connections as a table, with the weights and delays before any rounding."""
    sim.setup(fidelity="ideal")
    synapse = sim.StaticSynapse(**synapse())
    projection = sim.Projection(*sides(kind), sim.OneToOneConnector(), space=space)
    projection.synapse_type = synapse
    pre, post, values = own.build_connections(projection, CONNECTORS[name]())
    return np.array(np.broadcast_arrays(pre, post, values["weight"], values["delay"]))


@pytest.mark.parametrize("kind", range(6))
@pytest.mark.parametrize("name", CONNECTORS)
def test_a_seed_gives_what_pynns_loop_gives(monkeypatch, name, kind):
    cases = [(SPACES[(kind + k) % len(SPACES)], synapse) for k, synapse in enumerate(SYNAPSES)]
    found = [built(name, kind, *case) for case in cases]
    monkeypatch.setattr(own, "REPLACEMENTS", {})
    for table, case in zip(found, cases, strict=True):
        assert_array_equal(table, built(name, kind, *case))
    assert any(table.size for table in found)


def test_a_connector_keeps_its_own_measure_of_distance(ideal):
    class ByIndex(connectors.DistanceDependentProbabilityConnector):
        def _generate_distance_map(self, projection):
            return connectors.LazyArray(lambda i, j: abs(i - j - 2), shape=projection.shape)

    cells = sim.Population(5, sim.IF_curr_exp())
    projection = sim.Projection(cells, cells, ByIndex("d<1"))
    assert pairs(projection) == [(2, 0), (3, 1), (4, 2)]


@pytest.mark.parametrize("words_drawn", [0, 1, 2, 311, 622, 623, 624, 625])
def test_the_twister_goes_on_as_numpys_does(words_drawn):
    generator = np.random.RandomState(words_drawn)
    generator.randint(2**32, size=words_drawn, dtype=np.uint32)
    twister = Twister(*generator.get_state()[1:3])
    for size in (0, 1, 311, 1, 312, 1000):
        assert_array_equal(twister.sample(size), generator.random_sample(size))
    for n_rows in (1, 7, 64, 65, 700):
        counts, rows = np.zeros(5, np.int64), np.zeros(5 * n_rows, np.int32)
        assert twister.select(0.3, n_rows, counts, rows) == 5
        chosen = generator.random_sample((5, n_rows)) < 0.3
        assert_array_equal(counts, chosen.sum(axis=1))
        assert_array_equal(rows[: counts.sum()], chosen.nonzero()[1])


@pytest.mark.parametrize("chance", [0.0, 0.002, 0.5, 1.0, 7.0])
def test_fixed_probability_takes_its_generators_numbers(ideal, monkeypatch, chance):
    monkeypatch.setattr(all_pairs, "CHUNK", 1000)
    generator = rng()
    expected = chance > deepcopy(generator.rng).random_sample((70, 90)).T
    pre, post = (sim.Population(size, sim.IF_curr_exp()) for size in (90, 70))
    projection = sim.Projection(pre, post, sim.FixedProbabilityConnector(chance, rng=generator))
    assert pairs(projection) == list(zip(*expected.nonzero(), strict=True))


def test_fixed_probability_makes_room_for_more_connections_than_it_expected(ideal):
    """A state of zeros gives only zeros, so every pair is connected."""
    generator = rng()
    generator.rng.set_state(("MT19937", np.zeros(624, np.uint32), 0))
    cells = sim.Population(50, sim.IF_curr_exp())
    projection = sim.Projection(cells, cells, sim.FixedProbabilityConnector(0.01, rng=generator))
    assert pairs(projection) == [(i, j) for i in range(50) for j in range(50)]
