"""The commands `ifmem board` and `ifmem probe`."""

import argparse
import json
from contextlib import suppress
from typing import Any

from ..._util.tables import Table
from ...chips import CHIPS
from .codec import Codec
from .probe import probe
from .server import BoardServer
from .settings import MONITOR_PORT, Board
from .virtual_board import Habits, VirtualBoard


def numbers(text: str) -> tuple[int, ...]:
    """Parse a list such as "0,1,2"."""
    return tuple(map(int, text.split(",")))


def add_board_commands(commands: "argparse._SubParsersAction") -> None:
    """Add both commands, with their options, to the command line's parser."""
    summary = "serve virtual chips in real time, on the two ports of a pyAex server"
    board = commands.add_parser("board", help=summary, description=summary)
    default = " (default: %(default)s)"
    board.add_argument("--biases", default="biases.txt", help="read at every run's start" + default)
    board.add_argument("--host", default="127.0.0.1", help="there is no authentication" + default)
    board.add_argument(
        "--port",
        type=int,
        default=MONITOR_PORT,
        help="of the monitor; stimuli take the next, and 0 picks free ones" + default,
    )
    board.add_argument("--die", type=int, help="which manufactured chip (default: a perfect one)")
    whole = board.add_argument_group("a die that is off as a whole").add_argument
    for option, what in (
        ("--synapse-gain", "every synapse's gain"),
        ("--synapse-capacitors", "the synapses' capacitors"),
        ("--neuron-capacitors", "the capacitors of membrane, adaptation and refractory period"),
    ):
        whole(option, type=float, default=1.0, metavar="FACTOR", help=f"multiplies {what}")
    habit = board.add_argument_group("habits of real rigs").add_argument
    habit("--slots", type=numbers, default="0,1,2", help="where the chips sit" + default)
    habit("--tick", type=float, default=128.0, metavar="NS", help="of the board's clock" + default)
    habit("--pyaex", action="store_true", help="multiply times by 8, and divide them by 6.25")
    habit("--no-echo", action="store_false", dest="echo", help="keep input from the monitor")
    habit("--mapper-ring", action="store_true", help="discard what is sent to channel 4")
    habit("--stale", type=int, default=0, metavar="N", help="leak so many old events into a run")
    habit("--foreign", type=float, default=0.0, metavar="HZ", help="add another chip's events")
    habit("--strict-biases", action="store_true", help="skip every line that begins with #")
    summary = (
        "say what answers at a board's address, at which tick and latency, and on which channels"
    )
    prober = commands.add_parser("probe", help=summary, description=summary)
    prober.add_argument("address", help="a device file, or tcp://host:50001")
    prober.add_argument("--passive", action="store_true", help="send no bursts to the chips")
    for command in (board, prober):
        chips = [name for name, chip in CHIPS.items() if chip.layout]
        command.add_argument("--chip", choices=chips, default="ifmem")
        command.add_argument("--weight-shift", type=int, help="the lowest bit of an event's code")
        command.add_argument("--channel-shift", type=int, help="the lowest bit of its channel")
        command.add_argument("--json", action="store_true", help="print JSON and nothing else")


def serve(as_json: bool, *, biases: str, host: str, port: int, chip: str, **habits: Any) -> int:
    """Run `ifmem board` until Ctrl-C, and return its exit status."""
    places = {name: habits.pop(name) for name in ("weight_shift", "channel_shift", "slots")}
    codec = Codec(CHIPS["ifmem2" if chip == "ifmem" else chip], **places)
    habits["tick"] *= 1e-6  # from ns to ms
    server = BoardServer(VirtualBoard(biases, codec, Habits(**habits)), host, port)
    address = server.address
    print(json.dumps({"address": address}) if as_json else f"Serving {address}", flush=True)
    with suppress(KeyboardInterrupt):
        server.serve_forever()
    return 0


def probe_address(
    chip: str, passive: bool, **settings: Any
) -> tuple[dict[str, Any], list[str | Table]]:
    """Run `ifmem probe`, and return its data and the parts of its report."""
    return probe(Board(**settings), CHIPS[chip], passive)
