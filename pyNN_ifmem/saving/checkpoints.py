"""Checkpoints: all that can change in a simulation, to be loaded into the same network."""

import json
import zlib
from os import PathLike
from typing import Any

import numpy as np

from .. import simulator
from .._frontend.traces import Stretch, Tracer
from .._util.arrays import Ints
from ..emulator.device import Sampling
from ..emulator.snapshot import restore_snapshot, take_snapshot
from ..formats.archives import read_archive, write_archive
from ..formats.text_tables import FileFormatError
from ..network import Cells, Connections, Current, Pins
from ..simulator import State
from .parts import (
    Arrays,
    below,
    describe_setup,
    nested,
    pack_calibration,
    pack_cells,
    unpack_calibration,
    unpack_parameters,
)  # fmt: skip

KIND, VERSION = "checkpoint", 1
CLOCK = ("segment_counter", "requested_time", "running")
SWITCHES = ("inhibitory", "sign", "learning", "rounded_delays")


def checksum(*arrays: Ints) -> int:
    return zlib.crc32(np.concatenate([np.empty(0, np.int64), *arrays]).astype("<i8").tobytes())


def subjects(state: State) -> dict[str, Any]:
    network = state.network
    groups: dict[str, list] = {
        "population": network.populations,
        "projection": network.projections,
        "current": network.currents,
    }
    return {f"{kind}/{i}": part for kind, parts in groups.items() for i, part in enumerate(parts)}


def structure(state: State) -> dict[str, Any]:
    """What cannot be changed once it is made, and so has to be the same."""
    found = describe_setup(state)
    found |= found.pop("fidelity")
    for name, part in subjects(state).items():
        if isinstance(part, Cells):
            receptors = [(r.name, r.shape) for r in part.model.receptors]
            found[name] = (
                f"{part.size} {part.model.kind} cells, {receptors}, {sorted(part.parameters)}"
            )
        elif isinstance(part, Connections):
            m, wiring = part.model, checksum(part.pre_cells[part.pre], part.post_cells[part.post])
            rule = m.pairing, m.exponents, m.rounding, m.write_back_period, part.full_scale
            found[name] = (
                f"{part.size} {m.kind} connections onto {part.receptor}, wiring {wiring:08x}, "
                f"{rule}, {sorted([*part.parameters, *getattr(m.rule, 'state', ())])}"
            )
        else:
            targets = checksum(*(cells.first + at for cells, at in part.targets))
            found[name] = f"a {part.kind} current, targets {targets:08x}"
    return found


def pack_part(part: Cells | Connections | Current) -> Arrays:
    if isinstance(part, Cells):
        return pack_cells(part) | nested("pins", vars(part.pins) if part.pins else {})
    arrays = nested("parameter", part.parameters)
    if isinstance(part, Connections):
        arrays |= nested("initial", part.initial) | {"weight": part.weight, "delay": part.delay}
        arrays |= {name: np.array(getattr(part, name)) for name in SWITCHES}
        arrays |= {} if part.learned is None else {"learned": part.learned}
    return arrays


def restore_part(part: Cells | Connections | Current, arrays: Arrays) -> None:
    part.parameters = unpack_parameters(arrays)
    if isinstance(part, Cells):
        part.initial, pins = below("initial", arrays), below("pins", arrays)
        part.pins = Pins(**pins) if pins else None
        part.altered[:] = True
        part.revision += 1
    elif isinstance(part, Connections):
        part.initial, part.weight, part.delay = (
            below("initial", arrays),
            arrays["weight"],
            arrays["delay"],
        )
        vars(part).update({name: arrays[name].item() for name in SWITCHES})
        if part.learned is not None:
            part.learned[:] = arrays["learned"]
        part.weight_revision += 1
        part.parameter_revision += 1


def pack_recordings(tracer: Tracer) -> tuple[dict[str, Any], Arrays]:
    entries = []
    arrays: Arrays = {}
    tracer.stretches()
    for i, stretch in enumerate([*tracer.closed, tracer.open]):
        annotations = json.loads(json.dumps(stretch.annotations, default=str))
        samplings = [(s.variable, int(s.first_step), s.interval) for s in stretch.samplings]
        entries.append([stretch.number, stretch.start, stretch.stop, annotations, samplings])
        for k, sampling in enumerate(stretch.samplings):
            arrays |= {f"{i}/indices{k}": sampling.indices, f"{i}/samples{k}": sampling.samples}
        if stretch.spiking is not None:
            cells, times = zip((np.empty(0, np.int32), np.empty(0)), *stretch.spikes, strict=True)
            arrays |= nested(
                str(i),
                {
                    "spiking": stretch.spiking,
                    "cells": np.concatenate(cells),
                    "times": np.concatenate(times),
                },
            )
    return {"interval": tracer.interval, "stretches": entries}, arrays


def restore_recordings(tracer: Tracer, entries: list[Any], arrays: Arrays) -> None:
    stretches = []
    for i, (number, start, stop, annotations, samplings) in enumerate(entries):
        own = below(str(i), arrays)
        stretch = Stretch(number, start, stop, annotations, spiking=own.get("spiking"))
        stretch.spikes = [(own["cells"], own["times"])] if "cells" in own else []
        stretch.samplings = [
            Sampling(
                tracer.subject, variable, own[f"indices{k}"], first, interval, own[f"samples{k}"]
            )
            for k, (variable, first, interval) in enumerate(samplings)
        ]
        stretches.append(stretch)
    *tracer.closed, tracer.open = stretches


def require_emulator(state: State) -> None:
    if state.options.device:
        raise RuntimeError(
            "A board's state cannot be read or set. Use save_image(), or device=None."
        )


def save_checkpoint(path: str | PathLike[str]) -> None:
    """Save the simulation: parameters, state, spikes under way, random streams and recordings."""
    state = simulator.state
    require_emulator(state)
    state.prepare()
    state.collect_spikes()
    calibration, arrays = pack_calibration(state)
    arrays |= nested("state", take_snapshot(state.device))
    tracers, recordings = {tracer.subject: tracer for tracer in state.tracers}, {}
    for name, part in subjects(state).items():
        arrays |= nested(name, pack_part(part))
        if part in tracers:
            recordings[name], recorded = pack_recordings(tracers[part])
            arrays |= nested(f"recording/{name}", recorded)
    header = {name: getattr(state, name) for name in CLOCK} | {
        "structure": structure(state),
        "trial": state.device.trial,
        "is_stored": state.network.is_stored,
        "calibration": calibration,
        "recordings": recordings,
    }
    write_archive(path, KIND, VERSION, header, arrays)


def load_checkpoint(path: str | PathLike[str]) -> None:
    """Go on from a checkpoint, bit for bit. First build the same network, and call record().

    If the file is refused, the simulation stays as it is.
    """
    state = simulator.state
    require_emulator(state)
    header, arrays = read_archive(path, KIND, VERSION)
    saved, present, parts = header["structure"], structure(state), subjects(state)
    tracers = {tracer.subject: tracer for tracer in state.tracers}
    for name, entry in header["recordings"].items():
        if any(stretch[-1] for stretch in entry["stretches"]):
            tracer = tracers.get(parts.get(name))  # type: ignore[arg-type]
            saved[f"the sampling interval of {name}, in steps,"] = entry["interval"]
            present[f"the sampling interval of {name}, in steps,"] = tracer and tracer.interval
    for name in {**saved, **present}:
        if saved.get(name) != present.get(name):
            raise FileFormatError(
                f"{path} is from another simulation: there {name} is {saved.get(name, 'absent')}, "
                f"and here it is {present.get(name, 'absent')}. Build the same network, with the "
                "same setup() and seeds, before you load it."
            )
    for name, part in parts.items():
        restore_part(part, below(name, arrays))
    state.set_storage_mode(header["is_stored"])
    state.mapper.use(unpack_calibration(header, arrays))
    state.device = state.new_device()
    state.device.trial = header["trial"]
    restore_snapshot(state.device, state.mapper.configuration(), below("state", arrays))
    for name in CLOCK:
        setattr(state, name, header[name])
    for name, part in parts.items():
        if part in tracers:
            tracers[part].clear()
            if entry := header["recordings"].get(name):
                restore_recordings(
                    tracers[part], entry["stretches"], below(f"recording/{name}", arrays)
                )
