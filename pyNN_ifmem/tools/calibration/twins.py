"""Copies of a network that sit in its very places on the chips, and can be run freely."""

from dataclasses import replace

from ..._util.grid import TimeGrid
from ...chips.laws import Load
from ...exceptions import WarnOnce
from ...mapping.configuration import Mapper
from ...mapping.loads import LoadEstimator
from ...mapping.placer import Layout, Placer
from ...network import Cells, Connections, Network
from ...runtime.board.contact import Contact
from ...runtime.board.host import Host
from ...runtime.device import Device
from ...runtime.emulator import Emulator


class FixedPlacer(Placer):
    def __init__(self, layout: Layout):
        self.layout = layout

    def place(self, network: Network) -> Layout:
        return self.layout


class FixedLoadEstimator(LoadEstimator):
    def __init__(self, loads: dict[Cells, Load]):
        self.loads = loads

    def estimate(
        self, network: Network, layout: Layout, headroom: float | None
    ) -> dict[Cells, Load]:
        return self.loads


def bench_mapper(original: Mapper, network: Network, die: int, perfect: bool) -> Mapper:
    """With `perfect`, the chips are as designed. That gives the behaviour to aim for."""
    fidelity = replace(original.fidelity, limits=False, bus=False)
    if perfect:
        fidelity = replace(fidelity, mismatch=False, noise=False)
    return Mapper(network, original.chip, None, fidelity, die)


def bench_device(mapper: Mapper, grid: TimeGrid, seed: int, contact: Contact | None) -> Device:
    if contact:
        return Host(mapper.network, grid, contact, seed)
    return Emulator(mapper.network, grid, mapper.fidelity, seed, WarnOnce())


def take_places(
    mapper: Mapper,
    original: Mapper,
    twins: dict[Cells, Cells],
    copies: dict[Connections, Connections],
) -> Layout:
    """Give the copies the layout and the operating points of their originals."""
    layout, loads = original.configuration().layout, original.configuration().loads
    chips = {
        index: replace(
            chip,
            groups=[(replace(kind, cells=twins[kind.cells]), at) for kind, at in chip.groups],
        )
        for index, chip in layout.packing.chips.items()
    }
    layout = replace(
        layout,
        packing=replace(layout.packing, chips=chips),
        inlets={
            twins[cells]: [replace(i, connections=copies[i.connections]) for i in inlets]
            for cells, inlets in layout.inlets.items()
        },
        pools={copies[c]: pool for c, pool in layout.pools.items()},
        numbers={copies[c]: number for c, number in layout.numbers.items()},
    )
    mapper.placer = FixedPlacer(layout)
    mapper.load_estimator = FixedLoadEstimator(
        {twins[cells]: load for cells, load in loads.items()}
    )
    return layout
