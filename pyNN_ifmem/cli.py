"""The `ifmem` command."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__, analysis
from .analysis.scripts import Result
from .chips import CHIPS
from .runtime.board.commands import add_board_commands, probe_address, serve

SUMMARIES = {
    "run": "run a PyNN script on the chip",
    "place": "say whether and how a script's networks fit; exits with 1 if one does not",
    "compare": "run a script here and on NEST or Brian2, with the same source spikes",
    "explain": "rank the chip's effects by how far each moves a script's result from ideal",
    "sweep": "give a script's yield: the share of dies on which it works as on a perfect chip",
}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ifmem", description="Unmodified PyNN scripts on the IFMEM chip."
    )
    parser.add_argument("--version", action="version", version=f"ifmem {__version__}")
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
        if name == "sweep":
            command.add_argument("--dies", type=int, default=100, help="how many (default: 100)")
            command.add_argument(
                "--tolerance",
                type=float,
                default=0.2,
                help="of each rate, as a share (default: 0.2)",
            )
            command.add_argument(
                "--journal", metavar="FILE", help="default: the script's name, with .sweep.jsonl"
            )
            command.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
        if name == "place":
            command.add_argument("--full", action="store_true", help="show every chip and bias")
            command.add_argument(
                "--shrink", action="store_true", help="show what it would cost to fit --chips"
            )
        if name == "compare":
            command.add_argument(
                "--peer",
                action="append",
                dest="peers",
                choices=("nest", "brian2"),
                help="may be given twice (default: nest)",
            )
            command.add_argument("--figure", default="comparison.png", help="default: %(default)s")
    add_board_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    own = words[: words.index("--")] if "--" in words else words
    parser = make_parser()
    parsed, rest = parser.parse_known_args(own)
    if rest and (any(word.startswith("-") for word in rest) or "arguments" not in parsed):
        parser.error(
            f"unrecognized arguments: {' '.join(rest)}. A script's own options go after --."
        )
    options: dict[str, Any] = vars(parsed)
    command, as_json = options.pop("command"), options.pop("json")
    try:
        if command == "board":
            return serve(as_json, **options)
        if "arguments" in options:
            options["arguments"] = [*options["arguments"], *rest, *words[len(own) + 1 :]]
        if command == "probe":
            result = Result(*probe_address(**options))
        elif command == "run":
            result = analysis.run_script(show_output=not as_json, **options)
        elif command == "place":
            result = analysis.place_script(**options)
        elif command == "sweep":
            journal = options.pop("journal") or f"{Path(options['script']).stem}.sweep.jsonl"
            result = analysis.sweep_script(journal=journal, **options)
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
