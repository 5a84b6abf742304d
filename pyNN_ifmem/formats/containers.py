"""Events as named arrays in HDF5 or .npz: a camera's, SONATA's, NWB's, NIR's, Heidelberg's."""

import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..exceptions import FileFormatError, warn_user
from .archives import DAMAGE_ERRORS
from .data_sets import from_array, from_structured
from .event_lists import CAMERA_COLUMNS, PLAIN_COLUMNS, UNITS, from_columns, meaning, require_whole
from .event_streams import MICROSECOND, RawEvents, Wanted, end_to_end, missing_extra

Arrays = Mapping[str, Any]  # NumPy's arrays or h5py's data sets, by name
HEIDELBERG_UNITS = 700  # Cramer et al. (2020)
MVSEC_PLACES = "davis/left/events", "davis/right/events"  # Zhu et al. (2018)
LAYOUTS = (
    "It needs the arrays t, x, y and p, or times and ids; or to be a spike report of SONATA or "
    "NIR's spike data; or spikes/times and spikes/units with a row for each sample."
)


def attribute(item: Any, name: str) -> str:
    """Return an attribute of something in an HDF5 file as text, which is empty if there is none."""
    value = np.ravel(getattr(item, "attrs", {}).get(name, ""))[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def column_titles(arrays: Arrays) -> dict[str, str]:
    """Return the name of each column's array, or nothing if the arrays are no list of events."""
    titles: dict[str, str] = {}
    for title in sorted(arrays, key=len):  # so that x goes before x_offset
        name, unit = meaning(title)
        if name and not isinstance(unit, str) and arrays[title].shape:
            titles.setdefault(name, title)
    for names in (CAMERA_COLUMNS, PLAIN_COLUMNS):
        if titles.keys() >= set(names):
            return {name: titles[name] for name in [*names, "eye"] if name in titles}
    return {}


def is_table(title: str, array: Any) -> bool:
    """Return whether one array has all the columns of a list of events."""
    if fields := array.dtype.names:
        names = {meaning(field).name for field in fields}
        return "time" in names and bool(names & {"x", "address"})
    is_named_so = title.rpartition("/")[2] in ("events", "arr_0")
    return is_named_so and array.ndim == 2 and array.shape[1] in (2, 4)


def time_unit(path: Path, title: str, times: Any, usual: float | None) -> float | None:
    """Return the ms in a unit of `times`: what they state, or else what is `usual` there."""
    if stated := attribute(times, "units") or attribute(times, "unit"):
        if stated.lower() not in UNITS:
            raise FileFormatError(
                f"{path}: the unit {stated!r} of {title!r} is unknown. Give its ms as tick=."
            )
        return UNITS[stated.lower()]
    unit = meaning(title).unit
    return unit if isinstance(unit, float) else usual


def assumed_unit(path: Path, found: RawEvents) -> float:
    """Return the ms in a tick of times that have no unit, with a warning; or raise if in doubt."""
    remedy = "Give tick=1000 for s, 1 for ms, 0.001 for us or 1e-6 for ns."
    times = found.ticks
    if found.sensor and times.dtype.kind == "f" and (times != np.floor(times)).any():
        raise FileFormatError(f"{path} gives no unit, and its times have fractions. {remedy}")
    word = "us" if found.sensor else "ms"
    warn_user(f"{path} gives no unit, so its times are taken as {word}. {remedy}")
    return UNITS[word]


def from_named(path: Path, arrays: Arrays, wanted: Wanted, usual: float | None) -> RawEvents:
    """Return the events in an array for each column. `usual` is the layout's unit of time."""
    titles = column_titles(arrays)
    columns = {name: np.ravel(arrays[title][()]) for name, title in titles.items()}
    times = columns["time"]
    if any(x.size != times.size or x.dtype.kind not in "biuf" for x in columns.values()):
        held = ", ".join(f"{titles[name]} has {x.size} of {x.dtype}" for name, x in columns.items())
        raise FileFormatError(f"{path}: {held}. Give each array one number for each event.")
    found = from_columns(path, columns, wanted.sensor)
    unit = wanted.tick or time_unit(path, titles["time"], arrays[titles["time"]], usual)
    return found._replace(tick=unit or assumed_unit(path, found))


def from_table(path: Path, place: str, table: Any, wanted: Wanted) -> RawEvents:
    """Return the events in one array, which has fields or else a row for each event."""
    unit = wanted.tick or time_unit(path, place.rpartition("/")[2], table, usual=None)
    if table.dtype.names:
        found = from_structured(path, table[()], wanted.sensor)
        return found._replace(tick=unit or found.tick)
    rows = table[()]
    if place in MVSEC_PLACES and rows.shape[1] == len(CAMERA_COLUMNS):
        rows, unit = rows[:, [2, 0, 1, 3]], unit or UNITS["s"]  # from x, y, time and polarity
    found = from_array(path, rows, wanted.sensor, has_tick=True)
    return found._replace(tick=unit or assumed_unit(path, found))


def table_places(arrays: Arrays) -> list[str]:
    """Return the names of the tables of events, or only that of Metavision's pixels.

    Its triggers and its indices are tables of times and ids too.
    """
    places = [name for name, array in arrays.items() if is_table(name, array)]
    return ["CD/events"] if "CD/events" in places else places


def nearest(arrays: Arrays, folder: str, title: str) -> Any:
    """Return the array of this title in a folder or the nearest one above it, or else None."""
    parts = folder.split("/") if folder else []
    names = ("/".join([*parts[:depth], title]) for depth in range(len(parts), -1, -1))
    return next((arrays[name] for name in names if name in arrays), None)


def from_groups(path: Path, arrays: Arrays, wanted: Wanted) -> RawEvents:
    """Return the list of events among all the arrays of a file, which are named by their paths."""
    groups: dict[str, dict[str, Any]] = {}
    for name, array in arrays.items():
        folder, _, title = name.rpartition("/")
        groups.setdefault(folder, {})[title] = array
    places = [folder for folder, group in groups.items() if column_titles(group)]
    places = places or table_places(arrays)
    if not places:
        held = ", ".join(list(arrays)[:12]) or "no arrays"
        raise FileFormatError(f"{path} has no list of events: it holds {held}. {LAYOUTS}")
    wanted.require_no_sample(path)
    by_name = {place.removeprefix("spikes/"): place for place in places}
    place = by_name[wanted.choose_population(path, list(by_name))]
    if place in arrays:
        return from_table(path, place, arrays[place], wanted)
    offset = nearest(arrays, place, "t_offset")
    usual = None
    if "timestamps" in groups[place] and groups[place].keys() & {"node_ids", "gids"}:  # SONATA
        usual = 1.0
    elif offset is not None or nearest(arrays, place, "ms_to_idx") is not None:
        usual = MICROSECOND  # DSEC, of Gehrig et al. (2021)
    found = from_named(path, groups[place], wanted, usual)
    if offset is not None:
        ticks = found.ticks if found.ticks.dtype.kind == "f" else found.ticks.astype(np.int64)
        found = found._replace(ticks=ticks + np.asarray(offset).item())
    return found


def is_npz(path: Path) -> bool:
    """Return whether a zip file begins with one of NumPy's arrays, even if it is cut short."""
    with path.open("rb") as file:
        start = file.read(1024)
    name_size = int.from_bytes(start[26:28], "little")
    return start[30 : 30 + name_size].endswith(b".npy")


def read_npz(path: Path, wanted: Wanted) -> RawEvents:
    """Return the events in an archive of NumPy's. Arrays of Python objects are left unread."""
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                with archive.open(entry) as member:
                    description = member.read(4096).partition(b"\n")[0]
                    if entry.filename.endswith(".npy") and b"'|O'" not in description:
                        member.seek(0)
                        name = entry.filename.removesuffix(".npy")
                        arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    except (*DAMAGE_ERRORS, OSError, RuntimeError) as error:
        raise FileFormatError(
            f"{path} is damaged or cut short: {error}. Use a whole copy."
        ) from None
    return from_groups(path, arrays, wanted)


def from_heidelberg(path: Path, file: Any, wanted: Wanted) -> RawEvents:
    """Return the samples, each of which is a row of spikes/times, in s, and of spikes/units."""
    wanted.choose_population(path, [])
    rows = wanted.choose_samples(path, len(file["spikes/times"]))
    times, units = (list(file[f"spikes/{name}"][rows]) for name in ("times", "units"))
    found = end_to_end(path, [row.astype(float) * 1000 for row in times], units, tick=1.0)
    require_whole(path, "address", np.concatenate(units))
    size = max(HEIDELBERG_UNITS, int(found.addresses.max(initial=0)) + 1)
    labels = np.asarray(file["labels"][rows]) if "labels" in file else None
    return found._replace(n_addresses=size, labels=labels)


def from_nwb(path: Path, units: Any, wanted: Wanted) -> RawEvents:
    """Return the spikes of NWB's table of units, whose times are in s and whose ids are addresses.

    This package's own files have a population, a cell's index and a segment for each unit.
    """
    ids, times = units["id"][()], units["spike_times"][()]
    counts = np.diff(units["spike_times_index"][()].astype(np.int64), prepend=0)
    if counts.size != ids.size or counts.sum() != times.size or (counts < 0).any():
        raise FileFormatError(f"{path}: its units' index does not fit their spikes. Write it anew.")
    tick = wanted.tick or UNITS["s"]
    if not units.keys() >= {"population", "source_index", "segment"}:
        wanted.require_no_sample(path)
        wanted.choose_population(path, [])
        require_whole(path, "address", ids)
        return RawEvents(times, np.repeat(ids, counts).astype(np.int64), tick)
    labels, segments = (units[name].asstr()[()] for name in ("population", "segment"))
    is_chosen = labels == wanted.choose_population(path, list(dict.fromkeys(labels)))
    cells, runs = np.repeat(units["source_index"][()], counts), list(dict.fromkeys(segments))
    runs = runs[wanted.choose_samples(path, len(runs))]
    parts = [np.repeat(is_chosen & (segments == run), counts) for run in runs]
    if wanted.sample is None and len(parts) == 1:
        return RawEvents(times[parts[0]], cells[parts[0]].astype(np.int64), tick)
    return end_to_end(path, [times[at] for at in parts], [cells[at] for at in parts], tick=tick)


def holds_spikes(name: str, observable: Any) -> bool:
    """Return whether one of NIR's observables is spikes, and not a potential or the like."""
    kind = attribute(observable, "__type__")
    if kind == "TimeGriddedData":
        return observable["data"].dtype == bool or "spike" in name.rpartition("/")[2].lower()
    return kind == "EventData"


def from_nir_data(path: Path, items: Arrays, wanted: Wanted) -> RawEvents:
    """Return the spikes of one node, from what nir.write_data() wrote. Its times are in s."""
    by_name = {node_name(name): item for name, item in items.items() if holds_spikes(name, item)}
    if not by_name:
        raise FileFormatError(f"{path} has NIR's data, but no spikes. Save a node's spikes in it.")
    data = by_name[wanted.choose_population(path, list(by_name))]
    times: list[Array] = []
    cells: list[Array] = []
    if "idx" in data:
        rows = wanted.choose_samples(path, len(data["idx"]))
        size, duration = int(data.attrs["n_neurons"]), float(data.attrs["t_max"])
        for indices, row in zip(data["idx"][rows], data["time"][rows], strict=True):
            times.append(row[indices != -1])  # -1 fills up a row
            cells.append(indices[indices != -1])
            require_whole(path, "address", cells[-1])
    else:
        (n_samples, n_steps, size), dt = data["data"].shape, float(data.attrs["dt"])
        duration = n_steps * dt
        for sample in range(n_samples)[wanted.choose_samples(path, n_samples)]:
            grid = data["data"][sample]
            steps, indices = np.nonzero(grid)
            require_whole(path, "count of spikes", grid[steps, indices])
            counts = grid[steps, indices].astype(np.int64)
            times.append(np.repeat(steps * dt, counts))
            cells.append(np.repeat(indices, counts))
    found = end_to_end(path, times, cells, tick=wanted.tick or UNITS["s"], duration=duration)
    if found.addresses.max(initial=-1) >= size:
        raise FileFormatError(f"{path} has spikes beyond its {size} neurons. Correct n_neurons.")
    return found._replace(n_addresses=size)


def node_name(place: str) -> str:
    """Return "lif" for nodes/lif/observables/spikes, and "lif/other" for its other observables."""
    return "/".join(place.split("/")[1::2]).removesuffix("/spikes")


def require_filters(path: Path, arrays: Arrays) -> None:
    """Raise an ImportError if one of h5py's data sets is compressed in a way that it lacks."""
    import h5py

    for array in arrays.values():
        plan = array.id.get_create_plist()
        for code, _, _, name in map(plan.get_filter, range(plan.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise ImportError(
                    f"{path} is compressed with {name.decode(errors='replace')!r} (filter {code}), "
                    "which needs a plugin of HDF5: pip install hdf5plugin, or the camera maker's."
                ) from None


def read_hdf5(path: Path, wanted: Wanted) -> RawEvents:
    """Return the events of an HDF5 file, whose layout is told from its names."""
    try:
        import h5py
    except ImportError:
        raise missing_extra(path, "HDF5", "h5py") from None
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (DSEC is compressed with its Blosc)
    try:
        with h5py.File(path, "r") as file:
            items: dict[str, Any] = {}
            file.visititems(items.__setitem__)
            arrays = {name: x for name, x in items.items() if isinstance(x, h5py.Dataset)}
            is_heidelberg = arrays.keys() >= {"spikes/times", "spikes/units"} and (
                arrays["spikes/times"].dtype.kind == "O" or arrays["spikes/times"].ndim == 2
            )
            if size := re.fullmatch(r"(\d{1,4})x(\d{1,4})", attribute(file, "geometry")):
                wanted = wanted._replace(sensor=wanted.sensor or (int(size[1]), int(size[2])))
            try:
                if attribute(file, "__type__") == "NIRGraphData":
                    return from_nir_data(path, items, wanted)
                if "units/spike_times_index" in arrays:
                    return from_nwb(path, file["units"], wanted)
                if is_heidelberg:
                    return from_heidelberg(path, file, wanted)
                return from_groups(path, arrays, wanted)
            except OSError:
                require_filters(path, arrays)
                raise
    except FileFormatError:
        raise
    except (OSError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise FileFormatError(f"{path} cannot be read as events: {error}. {LAYOUTS}") from None
