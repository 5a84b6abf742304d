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


def add_script_command(commands: argparse._SubParsersAction, name: str) -> argparse.ArgumentParser:
    """Add a subcommand with the options that all those which take a script have."""
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=SUMMARIES[name],
        description=SUMMARIES[name],
        epilog="The script's own options go after --.",
    )
    command.add_argument("script", help="a script or notebook for any PyNN backend")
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
    return command


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ifmem", description="Unmodified PyNN scripts on the IFMEM chip."
    )
    parser.add_argument("--version", action="version", version=f"ifmem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    add_script_command(commands, "run")

    place = add_script_command(commands, "place")
    place.add_argument("--full", action="store_true", help="show every chip and bias")
    place.add_argument(
        "--shrink", action="store_true", help="show what it would cost to fit --chips"
    )

    compare = add_script_command(commands, "compare")
    compare.add_argument(
        "--peer",
        action="append",
        dest="peers",
        choices=("nest", "brian2"),
        help="may be given twice (default: nest)",
    )
    compare.add_argument("--figure", default="comparison.png", help="default: %(default)s")
    compare.add_argument("--seeds", type=int, default=1, help="how many to try (default: 1)")

    explain = add_script_command(commands, "explain")
    explain.add_argument("--dies", type=int, default=5, help="how many to try (default: 5)")
    for command in (compare, explain):
        command.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")

    sweep = add_script_command(commands, "sweep")
    sweep.add_argument("--dies", type=int, default=100, help="how many (default: 100)")
    sweep.add_argument(
        "--tolerance", type=float, default=0.2, help="of each rate, as a share (default: 0.2)"
    )
    sweep.add_argument(
        "--journal", metavar="FILE", help="default: the script's name, with .sweep.jsonl"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")

    add_board_commands(commands)
    return parser


def parse(words: list[str]) -> dict[str, Any]:
    """Return the command's options, with all that is meant for the script under "arguments"."""
    own = words[: words.index("--")] if "--" in words else words
    parser = make_parser()
    parsed, rest = parser.parse_known_args(own)
    if rest and (any(word.startswith("-") for word in rest) or "arguments" not in parsed):
        parser.error(
            f"unrecognized arguments: {' '.join(rest)}. A script's own options go after --."
        )
    if "arguments" in parsed:
        parsed.arguments = [*parsed.arguments, *rest, *words[len(own) + 1 :]]
    return vars(parsed)


def carry_out(command: str, options: dict[str, Any], *, as_json: bool) -> Result:
    """Return the result of any subcommand but `board`."""
    if command == "probe":
        return Result(*probe_address(**options))
    if command == "run":
        return analysis.run_script(show_output=not as_json, **options)
    if command == "place":
        return analysis.place_script(**options)
    if command == "sweep":
        journal = options.pop("journal") or f"{Path(options['script']).stem}.sweep.jsonl"
        return analysis.sweep_script(journal=journal, **options)
    if command == "compare":
        return analysis.compare(peers=options.pop("peers") or ["nest"], **options)
    return analysis.explain(**options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's, and return its exit status."""
    options = parse(list(sys.argv[1:] if argv is None else argv))
    command, as_json = options.pop("command"), options.pop("json")
    try:
        if command == "board":
            return serve(as_json, **options)
        result = carry_out(command, options, as_json=as_json)
    except (analysis.ScriptError, ValueError, OverflowError, OSError, ImportError) as error:
        if as_json:
            print(json.dumps({"error": str(error)}))
        else:
            print(f"ifmem: {error}", file=sys.stderr)
        return 1
    print(json.dumps(result.data, indent=2) if as_json else result)
    return 1 if command == "place" and not result.data["fits"] else 0


if __name__ == "__main__":
    sys.exit(main())
