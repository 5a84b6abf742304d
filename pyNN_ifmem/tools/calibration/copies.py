"""Test copies of a network, which sit in its very places on the chips and can be run freely."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...chips.laws import Load
from ...mapping.loads import LoadEstimator
from ...mapping.placer import Layout, Placer
from ...network import Cells, Network
from ...runtime.simulation import Simulation


class FixedPlacer(Placer):
    """Gives one layout, whatever the network is."""

    def __init__(self, layout: Layout):
        self.layout = layout

    def place(self, network: Network) -> Layout:
        return self.layout


class FixedLoadEstimator(LoadEstimator):
    """Gives one set of loads, whatever the network is."""

    def __init__(self, loads: dict[Cells, Load]):
        self.loads = loads

    def estimate(
        self, network: Network, layout: Layout, headroom: float | None
    ) -> dict[Cells, Load]:
        return self.loads


def simulate_in_place(
    original: Simulation,
    network: Network,
    counterparts: Mapping[Any, Any],
    *,
    timestep: float,
    perfect: bool,
    rng_seed: int | None = None,
) -> Simulation:
    """Return a simulation of a test copy, with the original's places and operating points.

    It has no resource limits or bus delays. With `perfect` it is emulated without mismatch and
    noise, which gives calibration its target; otherwise it runs on the original's die or board.
    """
    fidelity = replace(original.options.fidelity, limits=False, bus=False)
    options = replace(
        original.options,
        timestep=timestep,
        fidelity=fidelity,
        chips=None,
        calibration=None,
        threads=1,
        on_grid=True,
        rng_seed=original.options.rng_seed if rng_seed is None else rng_seed,
    )
    if perfect:
        fidelity = replace(fidelity, mismatch=False, noise=False)
        options = replace(options, fidelity=fidelity, device=None)
    simulation = Simulation(options, network, contact=original.contact)
    configuration = original.mapper.configuration()
    simulation.mapper.placer = FixedPlacer(copy_layout(configuration.layout, counterparts))
    simulation.mapper.load_estimator = FixedLoadEstimator(
        {counterparts[cells]: load for cells, load in configuration.loads.items()}
    )
    return simulation


def copy_layout(layout: Layout, counterparts: Mapping[Any, Any]) -> Layout:
    """Return the same layout for the counterparts of its populations and projections."""
    chips = {}
    for index, chip in layout.packing.chips.items():
        groups = [(replace(own, cells=counterparts[own.cells]), at) for own, at in chip.groups]
        chips[index] = replace(chip, groups=groups)
    return replace(
        layout,
        packing=replace(layout.packing, chips=chips),
        inlets={
            counterparts[cells]: [replace(i, connections=counterparts[i.connections]) for i in own]
            for cells, own in layout.inlets.items()
        },
        pools={counterparts[c]: pool for c, pool in layout.pools.items()},
        numbers={counterparts[c]: number for c, number in layout.numbers.items()},
    )
