"""Recordings as the bytes of a NIX or an NWB file.

They are built in memory, because the HDF5 library crashes the process when the disk is full.
"""

import copy
import io
import json
import uuid
from datetime import date, datetime, time
from pathlib import Path
from unittest import mock

import neo
import numpy as np

UNIT_COLUMNS = {  # Neo reads the first three
    "_name": "the spike train's name",
    "segment": "the run between two resets",
    "block": "what was recorded",
    "population": "the label of the cell's population",
    "source_index": "the cell's index in its population",
}


def fits_nix(value: object) -> bool:
    """Return whether NIX can hold an annotation: one plain value, or a row of one kind."""
    if isinstance(value, np.ndarray):
        return value.ndim <= 1 and value.dtype.kind in "biufU"
    if isinstance(value, list | tuple):
        is_flat = all(np.isscalar(item) and fits_nix(item) for item in value)
        return is_flat and len({type(item) for item in value}) <= 1
    if isinstance(value, int):
        return abs(value) < 2**63
    return isinstance(value, str | float | date | time | np.integer | np.floating | np.bool_)


def nix_bytes(block: neo.Block, unused_name: Path) -> bytes:
    """Return a NIX file. HDF5 knows it by the `unused_name`, where nothing is written."""
    import h5py
    import nixio

    # Neo fails on other annotations, or drops them, or keeps only a dict's keys.
    block = copy.copy(block)
    block.annotations = {
        name.replace("/", "_"): value if fits_nix(value) else as_json(value)
        for name, value in block.annotations.items()
    }
    in_memory = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    in_memory.set_fapl_core(backing_store=False)
    # nixio takes neither an open file nor a driver.
    with mock.patch.object(nixio.file, "make_fapl", return_value=in_memory):
        writer = neo.io.NixIO(str(unused_name), mode="ow")
    with writer:
        writer.write_block(block)
        file = writer.nix_file._h5file
        file.flush()
        return file.id.get_file_image()


def as_json(annotations: object) -> str:
    """Return annotations as JSON, with text for whatever that cannot hold."""

    def plain(value: object) -> object:
        return (
            value.tolist()
            if type(value) is np.ndarray or isinstance(value, np.generic)
            else str(value)
        )

    return json.dumps(annotations, default=plain)


def nwb_bytes(block: neo.Block) -> bytes:
    """Return an NWB file that Neo can read.

    Neo's own writer needs a file on the disk, and drops which cell a train or channel is from.
    """
    import h5py
    import pynwb

    began = block.segments[0].rec_datetime if block.segments else None
    contents = pynwb.NWBFile(
        session_description=block.description or str(block.name),
        identifier=str(uuid.uuid4()),
        session_start_time=(began or datetime.now()).astimezone(),
        notes=as_json(block.annotations),
    )
    if any(len(segment.spiketrains) for segment in block.segments):
        for name, description in UNIT_COLUMNS.items():
            contents.add_unit_column(name, description)
    for segment in block.segments:
        place = {"block": str(block.name), "segment": segment.name}
        for number, signal in enumerate(segment.analogsignals):
            variable = signal.name.replace("/", "_").replace(":", "_")  # NWB forbids these
            series = pynwb.TimeSeries(
                name=f"{segment.name} {variable} {number}",
                data=signal.magnitude,
                unit=signal.dimensionality.string,
                starting_time=float(signal.t_start.rescale("s")),
                rate=float(signal.sampling_rate.rescale("Hz")),
                description=as_json(dict(signal.array_annotations)),
                comments=json.dumps(place),
            )
            contents.add_acquisition(series)
        for train in segment.spiketrains:
            label, index = (train.annotations[x] for x in ("source_population", "source_index"))
            contents.add_unit(
                spike_times=train.magnitude / 1000,
                obs_intervals=[[float(train.t_start) / 1000, float(train.t_stop) / 1000]],
                _name=f"{label} {index}",
                population=str(label),
                source_index=int(index),
                **place,
            )
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as writer:
        writer.write(contents)
    return buffer.getvalue()
