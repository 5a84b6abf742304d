"""The `ifmem` command."""

import argparse
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from . import analysis
from .chips import CHIPS, IFMEM
from .hardware.board import VirtualBoard
from .hardware.codec import Codec
from .hardware.server import BoardServer
from .hardware.settings import MONITOR_PORT

SUMMARIES = {
    "run": "run a PyNN script on the chip",
    "place": "say whether and how a script's networks fit; exits with 1 if one does not",
    "compare": "run a script here and on NEST or Brian2, with the same source spikes",
    "explain": "rank the chip's effects by how far each moves a script's result from ideal",
}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ifmem", description="Unmodified PyNN scripts on the IFMEM chip."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in SUMMARIES.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog="The script's own options go after --."
        )
        command.add_argument("script", help="imports any PyNN backend, or uses get_simulator()")
        command.add_argument("arguments", nargs="*", help="for the script, without the simulator")
        command.add_argument("--chip", choices=CHIPS)
        command.add_argument("--chips", type=int, help="the most chips to use")
        command.add_argument("--die", type=int, help="which manufactured chip")
        command.add_argument("--seed", type=int, dest="rng_seed", help="seeds sources and noise")
        command.add_argument("--calibration", metavar="FILE", help="a saved calibration of the die")
        command.add_argument("--json", action="store_true", help="print JSON and nothing else")
        if name != "explain":
            command.add_argument(
                "--fidelity", help="ideal, chip, silicon, or switches like weights+noise"
            )
        else:
            command.add_argument("--dies", type=int, default=5, help="how many to try (default: 5)")
        if name == "place":
            command.add_argument("--full", action="store_true", help="show every chip and bias")
        if name == "compare":
            command.add_argument(
                "--peer",
                action="append",
                dest="peers",
                choices=("nest", "brian2"),
                help="may be given twice (default: nest)",
            )
            command.add_argument("--figure", default="comparison.png", help="default: %(default)s")
    summary = "serve virtual IFMEM chips in real time, on the two ports of a pyAex server"
    board = commands.add_parser("board", help=summary, description=summary)
    board.add_argument(
        "--biases",
        default="biases.txt",
        help="read at the start of every run (default: %(default)s)",
    )
    board.add_argument(
        "--host", default="127.0.0.1", help="there is no authentication (default: %(default)s)"
    )
    board.add_argument(
        "--port",
        type=int,
        default=MONITOR_PORT,
        help="of the monitor; stimuli take the next, and 0 picks free ones (default: %(default)s)",
    )
    board.add_argument("--weight-shift", type=int, help="the lowest bit of an event's code")
    board.add_argument("--channel-shift", type=int, help="the lowest bit of an event's channel")
    board.add_argument("--json", action="store_true", help="print the address as JSON")
    return parser


def serve(as_json: bool, biases: str, host: str, port: int, **shifts: int | None) -> int:
    server = BoardServer(VirtualBoard(biases, Codec(IFMEM, **shifts)), host, port)
    print(
        json.dumps({"address": server.address}) if as_json else f"Serving {server.address}",
        flush=True,
    )
    with suppress(KeyboardInterrupt):
        server.serve_forever()
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    own = words[: words.index("--")] if "--" in words else words
    options: dict[str, Any] = vars(make_parser().parse_args(own))
    command, as_json = options.pop("command"), options.pop("json")
    try:
        if command == "board":
            return serve(as_json, **options)
        options["arguments"] += words[len(own) + 1 :]
        if command == "run":
            result = analysis.run_script(show_output=not as_json, **options)
        elif command == "place":
            result = analysis.place_script(**options)
        elif command == "compare":
            result = analysis.compare(peers=options.pop("peers") or ["nest"], **options)
        else:
            result = analysis.explain(**options)
    except (analysis.ScriptError, ValueError, OverflowError, OSError, ImportError) as error:
        print(
            json.dumps({"error": str(error)}) if as_json else f"ifmem: {error}",
            file=sys.stdout if as_json else sys.stderr,
        )
        return 1
    print(json.dumps(result.data, indent=2) if as_json else result)
    return int(command == "place" and not result.data["fits"])


if __name__ == "__main__":
    sys.exit(main())
