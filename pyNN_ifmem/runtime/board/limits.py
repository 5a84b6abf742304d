"""Refuses, before a run, what a board cannot do."""

from ..._util.grid import FAR_FUTURE, TimeGrid
from ...exceptions import ChipResourceError, WarnOnce, counted
from ...mapping.configuration import Configuration
from ...network import Cells, Connections
from ..device import Sampling
from .settings import Board

OR_EMULATE = "or use device=None."


def shortest_loop(configuration: Configuration) -> tuple[int, str]:
    """Return the steps and the label of the shortest delay from a neuron that the host routes."""
    network = configuration.network
    loops = [(FAR_FUTURE, "")]
    for c in network.projections:
        if c.size and not configuration.chip.is_wired(c.model.circuit):
            for cells, at in network.by_population(c.pre_cells[c.pre]):
                if not cells.model.is_source:
                    loops.append((int(c.delay[at].min()), c.label))
    return min(loops)


def require_board_can_run(
    configuration: Configuration, grid: TimeGrid, board: Board, warn: WarnOnce
) -> None:
    """Raise a ChipResourceError unless the board can run the network; warn of initial values."""
    network = configuration.network
    n_chips = configuration.layout.packing.n_chips
    if n_chips > (n_slots := len(board.slots)):
        raise ChipResourceError(
            f"The network takes {n_chips} chips, and the board has {counted(n_slots, 'slot')}. "
            f"Make it smaller, {OR_EMULATE}",
            n_chips, n_slots, resource="chips",
        )  # fmt: skip
    steps, label = shortest_loop(configuration)
    if steps < grid.nearest(board.loop):
        raise ChipResourceError(
            f"Projection '{label}' has a delay of {grid.ms(steps):g} ms from a neuron, and the "
            f"host's loop is given {board.loop:g} ms. Use longer delays, or Board(..., loop=...)."
        )
    for c in network.projections:
        if c.model.kind.is_bistable:
            raise ChipResourceError(
                f"Projection '{c.label}' cannot run on a board, which shows the host neither v "
                f"nor a synapse's own voltage. Use a rule of spike times, {OR_EMULATE}"
            )
    injected = [cells for current in network.currents for cells, _ in current.targets]
    if injected:
        raise ChipResourceError(
            f"Population '{injected[0].label}' has a current source, but a board's biases cannot "
            f"follow a waveform. Use i_offset, {OR_EMULATE}"
        )
    for cells in network.neurons:
        rest = cells.parameters.get("v_rest")
        if rest is not None and (cells.starting["v"] != rest).any():
            warn(
                (cells, "initial"),
                f"Population '{cells.label}': a board cannot set initial values. Start v at "
                f"v_rest, {OR_EMULATE}",
            )


def require_board_can_record(samplings: list[Sampling]) -> None:
    """Raise a ChipResourceError if anything but spikes and weights is recorded."""
    for sampling in samplings:
        if not isinstance(subject := sampling.subject, Connections):
            name = f"Population '{subject.label}'" if isinstance(subject, Cells) else "A source"
            raise ChipResourceError(
                f"{name} records {sampling.variable}, but a board gives spikes only. Call "
                f"record(None) and record 'spikes', {OR_EMULATE}"
            )
