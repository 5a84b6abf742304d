"""All of an emulator's changing state, as named arrays."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from ..mapping.configuration import Configuration
from .bistable import BistableWire
from .device import Emulator
from .learning import CallbackWire, PlasticWire, TimingWire
from .pathways import ShortTermWire, Wire
from .sources import ListPlayer, RenewalPlayer

ARRAYS: dict[type, tuple[str, ...]] = {
    ListPlayer: ("cursor", "noted"),
    RenewalPlayer: ("streams", "previous", "upcoming", "phase"),
    Wire: ("thinning",),
    ShortTermWire: ("stream", "state"),
    PlasticWire: ("stream", "sent"),
    BistableWire: ("state", "shown"),
}


def live_state(device: Emulator) -> tuple[dict[str, Array], dict[str, tuple[Any, str]]]:
    """The arrays that the core works on; and for each single number, its owner and attribute."""
    arrays: dict[str, Array] = {}
    numbers = {name: (device.engine, name) for name in ("now", "n_spikes")}
    holders: dict[str, Any] = {}
    for i, cells in enumerate(device.network.populations):
        holders[f"population/{i}"] = device.players.get(cells)
        if bank := device.banks.get(cells):
            arrays |= {f"population/{i}/{n}": getattr(bank, n) for n in ("state", "next_review")}
            for name in ("floor_hits", "last_channel_is_idle"):
                numbers[f"population/{i}/{name}"] = bank.core, name  # type: ignore[assignment]
    for wire in device.wires.values():
        holders[prefix := f"projection/{wire.index}"] = wire
        owners: dict[str, Any] = {}
        if isinstance(wire, PlasticWire):
            owners["next_write_back"] = wire.core
        if isinstance(wire, TimingWire):
            arrays |= {f"{prefix}/traces{side}": traces for side, traces in enumerate(wire.traces)}
            owners["origin"] = wire.core
        if isinstance(wire, CallbackWire):
            arrays |= {f"{prefix}/rule/{name}": values for name, values in wire.rule.state.items()}
            arrays[f"{prefix}/latest"] = wire.rule.latest
        if isinstance(wire, BistableWire):
            owners["was_learning"] = wire
        numbers |= {f"{prefix}/{name}": (owner, name) for name, owner in owners.items()}
    for prefix, holder in holders.items():
        for kind, names in ARRAYS.items():
            if isinstance(holder, kind):
                arrays |= {f"{prefix}/{name}": getattr(holder, name) for name in names}
    return arrays, dict(numbers)


def queues(device: Emulator) -> dict[str, Any]:
    found: dict[str, Any] = {"agenda": device.engine.agenda}
    if device.buses:
        found |= {"waiting": device.buses.core.waiting, "outbox": device.buses.core.outbox}
    return found


def take_snapshot(device: Emulator) -> dict[str, Array]:
    arrays, numbers = live_state(device)
    arrays |= {name: np.array(getattr(*owner)) for name, owner in numbers.items()}
    for name, queue in queues(device).items():
        arrays |= dict(
            zip((f"{name}/{c}" for c in ("step", "item", "amount")), queue.contents(), strict=True)
        )
    rows, slots = np.nonzero(device.pending_input)
    arrays["input/step"] = device.now + (rows - device.now) % len(device.pending_input)
    arrays["input/item"], arrays["input/amount"] = slots, device.pending_input[rows, slots]
    if device.buses:
        arrays["bus/accounts"] = device.buses.accounts
        arrays["bus/served"] = np.array(device.buses.core.outbox.served)
    return arrays


def restore_snapshot(
    device: Emulator, configuration: Configuration, saved: dict[str, Array]
) -> None:
    """Bring a new emulator to the saved state."""
    device.load(configuration)
    arrays, numbers = live_state(device)
    for name, array in arrays.items():
        array[...] = saved[name]
    for name, (owner, attribute) in numbers.items():
        setattr(owner, attribute, saved[name].item())
    # Delays may have been shortened while spikes were under way.
    last = max(
        saved[name].max(initial=device.now)
        for name in saved
        if name.endswith("/step") and not name.startswith(("agenda", "waiting"))
    )
    device._grow_ring(int(last - device.now) + 1, 0)
    device.pending_input[saved["input/step"] % len(device.pending_input), saved["input/item"]] = (
        saved["input/amount"]
    )
    for name, queue in queues(device).items():
        served = [int(saved["bus/served"])] if name == "outbox" else []
        queue.replace(*served, *(saved[f"{name}/{c}"] for c in ("step", "item", "amount")))
    if device.buses:
        device.buses.accounts = saved["bus/accounts"]
    # The core keeps summaries of its arrays, which it has to work out again.
    for wire in device.wires.values():
        wire.revision = ()
    device.configuration = None
    device.load(configuration)
