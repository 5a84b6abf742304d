"""What answers at an address, for someone at a new rig."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ..._util.tables import Table
from ...chips import Chip
from .clocks import Clocks, candidates
from .codec import N_CHANNELS, N_SLOTS, Codec, Slots
from .discovery import (
    BURST_TIMES,
    ONSETS,
    SIGNIFICANT,
    Ping,
    answer_score,
    discover_rig,
    play_and_listen,
    play_bursts,
)
from .settings import PYAEX, Board, codec_for

QUIET = 500.0  # ms of listening


class ChannelTrial(NamedTuple):
    """What bursts on one channel brought back."""

    is_echoed: bool
    answered_on: list[int]  # the channels on which a neuron answered


def strongest_event(codec: Codec, channel: int) -> int:
    """Return the address that sends the top code to row 0's first excitatory synapse.

    That synapse is not a plastic one on any known chip.
    """
    chip, field = codec.chip, codec.layout.code
    circuit = next(k for k, c in enumerate(chip.circuits) if "excitatory" in c.roles)
    address = int(codec.synapses(chip=0, row=0, word=0, circuit=circuit)) & ~codec.channel.mask
    code = int(field.encode(chip.top_code)) if field else 0
    return address | code | int(codec.channel.encode(channel))


def try_channel(board: Board, codec: Codec, channel: int) -> ChannelTrial:
    """Send bursts to row 0 on one channel, and see what comes back."""
    known = candidates(board)
    word = known[0].word_out
    address = strongest_event(codec, channel)
    heard = play_bursts(board, address, word)
    row_0 = int(codec.layout.output.encode(0))  # the other rows may fire too, all at once
    answered_on = []
    for other in range(N_CHANNELS):
        counts = heard.counts[heard.addresses == codec.channel.encode(other) | row_0]
        scores = (answer_score(counts * c.word_in, ONSETS * c.word_out / word) for c in known)
        if counts.size and max(scores) > SIGNIFICANT:
            answered_on.append(other)
    n_echoed = np.count_nonzero(heard.addresses == address)
    return ChannelTrial(bool(n_echoed > BURST_TIMES.size / 2), answered_on)


def resting_rates(board: Board, codec: Codec) -> Floats:
    """Return the events a second on each channel, while nothing but one beat is sent."""
    word = candidates(board)[0].word_out
    heard = play_and_listen(board, np.zeros(1), codec.beats([0]), word=word, duration=QUIET)
    active = codec.channel.decode(heard.addresses[~codec.is_beat(heard.addresses)])
    return np.bincount(active, minlength=N_CHANNELS) * 1000 / QUIET


def settings_for(board: Board, clocks: Clocks, echoes: bool, slots: Slots) -> str:
    """Return the call of Board() that describes this rig, for the user to copy."""
    given: dict[str, object] = {
        "tick_out": float(f"{clocks.tick_out:.5g}"),
        "tick_in": float(f"{clocks.tick_in:.5g}"),
    }
    if board.server:
        given["server_ticks"] = tuple(float(f"{ticks:.6g}") for ticks in clocks.server_ticks)
    given["echo"] = echoes
    if slots:
        given["slots"] = tuple(slots)
    for name in ("beat_channel", "weight_shift", "channel_shift"):
        if (value := getattr(board, name)) is not None:
            given[name] = value
    return f"sim.Board({board.address!r}, {', '.join(f'{k}={v!r}' for k, v in given.items())})"


def probe(
    board: Board, chip: Chip, passive: bool = False
) -> tuple[dict[str, Any], list[str | Table]]:
    """Examine a board, and return data for JSON and the parts of a report.

    A passive probe sends nothing but beats.
    """
    codec = codec_for(board, chip)
    rates = resting_rates(board, codec)
    trials: dict[int, ChannelTrial] = {}
    if not passive:
        trials = {c: try_channel(board, codec, c) for c in range(N_SLOTS, N_CHANNELS)}
    # For each chip that answered, the channels on which it emits and receives.
    receives_on = {trial.answered_on[0]: c for c, trial in trials.items() if trial.answered_on}
    pairs = list(receives_on.items())[: N_SLOTS - 1]
    used = {channel for pair in pairs for channel in pair}
    echoing = [c for c, trial in trials.items() if trial.is_echoed and c not in used]
    ping = None
    if pairs:
        board = replace(board, slots=pairs, beat_channel=max(echoing, default=None))
        codec = codec_for(board, chip)
        ping = Ping(strongest_event(codec, codec.receives[0]), int(codec.spikes(chip=0, row=0)))
    rig = discover_rig(board, codec, ping)
    clocks = rig.clocks[0]
    slots = [
        emits if receives == emits + N_SLOTS else (emits, receives) for emits, receives in pairs
    ]
    if not pairs and echoing and N_SLOTS not in echoing:  # a ring with a mapper
        slots = [1, 2]
    data = {
        "address": board.address,
        "echo": rig.echoes,
        "tick_out": clocks.tick_out,
        "tick_in": clocks.tick_in,
        "server_ticks": clocks.server_ticks if board.server else None,
        "doubt": rig.doubt or None,
        "latency": rig.latency,
        "channels": [
            {
                "channel": channel,
                "rate": float(rates[channel]),
                "echo": trials[channel].is_echoed if channel in trials else None,
                "answered_on": trials[channel].answered_on if channel in trials else None,
            }
            for channel in range(N_CHANNELS)
        ],
        "board": settings_for(board, clocks, echoes=rig.echoes, slots=slots),
    }
    hides_tick = len({c.tick_in for c in rig.clocks}) > 1
    return data, describe(data, hides_tick=hides_tick, is_silent=not (passive or pairs))


def describe(data: dict[str, Any], hides_tick: bool, is_silent: bool) -> list[str | Table]:
    """Return the parts of the report. `is_silent` says that bursts were sent and none answered."""
    lines = [
        f"{'A server' if data['server_ticks'] else 'A device'} answers at {data['address']}.",
        f"It {'echoes' if data['echo'] else 'does not echo'} the host's events.",
    ]
    if data["doubt"]:
        lines.append(f"Its clocks are uncertain: {data['doubt']}. The ticks below are a guess.")
    if hides_tick and not data["doubt"]:
        lines.append("Its times are true microseconds, which hides the board's own tick.")
    else:
        out, back = (data[name] * 1e6 for name in ("tick_out", "tick_in"))
        lines.append(f"A tick is {out:.4g} ns out and {back:.4g} ns in.")
    if data["server_ticks"] == PYAEX:
        lines.append("The server multiplies times by 8 and divides them by 6.25, as pyAex does.")
    if data["latency"] is not None:
        lines.append(f"An event takes {data['latency']:.2g} ms out and back.")
    table = Table("channel", "events a second, unasked", "echoed", "answered on channel")
    for row in data["channels"]:
        echo = {None: "", True: "yes", False: "no"}[row["echo"]]
        table.add(row["channel"], row["rate"], echo, ", ".join(map(str, row["answered_on"] or [])))
    parts: list[str | Table] = ["\n".join(lines), table]
    if is_silent:
        parts.append(
            "No chip answered, so the slots are unknown. Load a network's biases, and check "
            "--chip and --channel-shift."
        )
    return [*parts, f"Use {data['board']}"]
