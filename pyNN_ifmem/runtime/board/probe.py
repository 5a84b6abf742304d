"""What answers at an address, for someone at a new rig."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.tables import Table
from ...chips import Chip
from .clocks import Clocks, candidates
from .codec import N_CHANNELS, N_SLOTS, Codec
from .discovery import (
    ANSWER,
    ONSETS,
    SIGNIFICANT,
    SLOWEST,
    Ping,
    answers,
    bursts,
    discover_rig,
    listen,
)
from .settings import PYAEX, Board

QUIET = 500.0  # ms of listening


def strongest_event(codec: Codec, channel: int) -> int:
    """For the first excitatory synapse of row 0, which is not a plastic one on any known chip."""
    chip, field = codec.chip, codec.layout.code
    circuit = next(k for k, c in enumerate(chip.circuits) if "excitatory" in c.roles)
    address = int(codec.synapses(0, 0, 0, circuit)) & ~codec.channel.mask
    code = int(field.encode(chip.top_code)) if field else 0
    return address | code | int(codec.channel.encode(channel))


def try_channel(board: Board, codec: Codec, channel: int) -> tuple[bool, list[int]]:
    """Whether bursts on this channel are echoed, and the channels on which something answers."""
    known = candidates(board)
    word, address = known[0].word_out, strongest_event(codec, channel)
    times, addresses = bursts(address)
    heard = listen(board, word, times, addresses, SLOWEST * (times[-1] + ANSWER)).in_order()
    row_0 = int(codec.layout.output.encode(0))  # the other rows may fire too, all at once
    answering = [
        other
        for other in range(N_CHANNELS)
        if (counts := heard.counts[heard.addresses == codec.channel.encode(other) | row_0]).size
        and max(answers(counts * c.word_in, ONSETS * c.word_out / word) for c in known)
        > SIGNIFICANT
    ]
    return bool(np.count_nonzero(heard.addresses == address) > times.size / 2), answering


def settings_for(board: Board, clocks: Clocks, echoes: bool, slots: list) -> str:
    given: dict[str, Any] = {"tick_out": clocks.tick_out, "tick_in": clocks.tick_in}
    given = {name: float(f"{tick:.5g}") for name, tick in given.items()}
    if board.server:
        given["server_ticks"] = tuple(float(f"{ticks:.6g}") for ticks in clocks.server_ticks)
    given |= {"echo": echoes} | ({"slots": tuple(slots)} if slots else {})
    for name in ("beat_channel", "weight_shift", "channel_shift"):
        given |= {} if getattr(board, name) is None else {name: getattr(board, name)}
    return f"sim.Board({board.address!r}, {', '.join(f'{k}={v!r}' for k, v in given.items())})"


def probe(board: Board, chip: Chip, passive: bool = False) -> tuple[dict[str, Any], list[Any]]:
    """Returns data, and the parts of a report. A passive probe sends nothing but beats."""
    shifts = board.weight_shift, board.channel_shift
    codec = Codec(chip, *shifts, board.slots, board.beat_channel)
    heard = listen(board, candidates(board)[0].word_out, np.zeros(1), codec.beats([0]), QUIET)
    active = codec.channel.decode(heard.addresses[~codec.is_beat(heard.addresses)])
    rates = np.bincount(active, minlength=N_CHANNELS) * 1000 / QUIET
    inputs = [] if passive else range(N_SLOTS, N_CHANNELS)
    tried = {channel: try_channel(board, codec, channel) for channel in inputs}
    pairs = [(emits, receives) for receives, (_, found) in tried.items() for emits in found[:1]]
    pairs = list(dict(pairs).items())[: N_SLOTS - 1]
    used = {channel for pair in pairs for channel in pair}
    echoing = [c for c, (echoes, _) in tried.items() if echoes and c not in used]
    if pairs:
        board = replace(board, slots=pairs, beat_channel=max(echoing, default=None))
        codec = Codec(chip, *shifts, board.slots, board.beat_channel)
    rig = discover_rig(
        board,
        codec,
        Ping(strongest_event(codec, pairs[0][1]), int(codec.spikes(0, 0))) if pairs else None,
    )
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
                "echo": tried[channel][0] if channel in tried else None,
                "answered_on": tried[channel][1] if channel in tried else None,
            }
            for channel in range(N_CHANNELS)
        ],
        "board": settings_for(board, clocks, rig.echoes, slots),
    }
    return data, describe(data, len({c.tick_in for c in rig.clocks}) > 1, passive or bool(pairs))


def describe(data: dict[str, Any], hides_tick: bool, has_chips: bool) -> list[Any]:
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
    silent = "No chip answered, so the slots are unknown. Load a network's biases, and "
    silent += "check --chip and --channel-shift."
    return ["\n".join(lines), table, *[silent] * (not has_chips), f"Use {data['board']}"]
