"""Events as other programs write them, with the real writers where those are installed."""

import pickle
import struct

import numpy as np
import pytest
from helpers import lif

import pyNN_ifmem as sim

pytestmark = [
    pytest.mark.usefixtures("in_scratch"),
    pytest.mark.filterwarnings("error::UserWarning"),
]


def scene(steps, n=3000):
    """Times in us with these steps, x, y and polarity. Runs of neighbours make EVT3's vectors."""
    rng = np.random.default_rng(1)
    lengths = rng.choice([1, 1, 3, 30], n)
    t, x = 5 + np.cumsum(rng.choice(steps, n)), rng.integers(0, 600, n)
    columns = [
        np.repeat(c, lengths) for c in (t, x, rng.integers(0, 480, n), rng.integers(0, 2, n))
    ]
    columns[1] += np.concatenate([np.arange(length) for length in lengths])
    return dict(zip("txyp", columns, strict=True))


def assert_same(events, expected):
    x, y, polarity, _ = events.pixels()
    found = [np.rint(events.times * 1000), x, y, polarity]
    np.testing.assert_array_equal(found, [expected[name] for name in "txyp"])


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("pyNN_ifmem.formats.prophesee.CHUNK", 101)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("name", ["evt3.raw", "evt2.raw", "dat2.dat", "dat1.dat"])
def test_what_faery_writes(name):
    faery = pytest.importorskip("faery")
    e = scene([1, 7, 900, 2048, 4096, 3_000_000, 20_000_000], 500)
    if name == "dat1.dat":
        e["x"], e["y"] = e["x"] // 4, e["y"] // 4
    array = np.rec.fromarrays(list(e.values()), dtype=faery.EVENTS_DTYPE).view(np.ndarray)
    sensor = (160, 120) if name == "dat1.dat" else (640, 480)
    faery.events_stream_from_array(array, sensor).to_file(name, version=name[:4])
    assert_same(sim.read_events(name), e)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("name", ["evt3.raw", "evt2.raw", "dat.dat"])
def test_what_expelliarmus_writes(name):
    expelliarmus = pytest.importorskip("expelliarmus")
    e = scene([1, 900, 4000])
    layout = np.dtype([("t", "<i8"), ("x", "<i2"), ("y", "<i2"), ("p", "u1")], align=True)
    array = np.rec.fromarrays(list(e.values()), dtype=layout).view(np.ndarray)
    expelliarmus.Wizard(encoding=name[:-4]).save(name, array)
    if name == "evt3.raw":
        with pytest.warns(UserWarning, match="pause of 4.096 ms"):
            assert_same(sim.read_events(name), e)
    else:
        assert_same(sim.read_events(name), e)


@pytest.mark.parametrize("stated", [b"", b"% format EVT21;endianness=legacy\n", None])
def test_evt21_in_either_order_of_its_halves(read, stated):
    pairs = [(8 << 28 | 1, 0), (1 << 28 | 5 << 22 | 32 << 11 | 7, 1 << 31 | 5), (10 << 28, 0)]
    body = np.array(pairs, "<u4")[:, :: -1 if stated is None else 1].tobytes()
    events = read(b"% evt 2.1\n" + (stated or b"") + b"% end\n" + body)
    assert_same(events, dict(t=[69] * 3, x=[32, 34, 63], y=[7] * 3, p=[1] * 3))
    assert events.n_skipped == 1


def test_evt21_as_evutils_writes_it(read):
    # From evutils 0.3.18, without the header's other lines. faery neither reads nor writes EVT2.1.
    header = b"% endianness legacy\n% evt 2.1\n% format EVT21;height=480;width=640\n% end\n"
    body = "0100008000000000 0708411101000000 07f8411101000000 2d31018000000000 dff9130001000000"
    events = read(header + bytes.fromhex(body))
    assert_same(events, dict(t=[69, 69, 5_000_000], x=[33, 63, 639], y=[7, 7, 479], p=[1, 1, 0]))
    assert events.sensor == (640, 480)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("header", [b"% format EVT21;height=480;width=640\n", b"% evt EVT2.1\n"])
@pytest.mark.parametrize("is_legacy", [False, True])
def test_evt21_in_vectors_with_a_clock_that_wraps(read, header, is_legacy):
    """The fields are those of OpenEB's decoder: type, 6 bits of time, x, y and 32 pixels."""
    e = scene([1, 7, 900], 500)
    e["t"] += 2**34 - 50_000
    masks = {}
    for t, x, y, p in zip(*(e[name].tolist() for name in "txyp"), strict=True):
        masks[t, p, x // 32 * 32, y] = masks.get((t, p, x // 32 * 32, y), 0) | 1 << x % 32
    words = []
    for (t, p, x, y), mask in masks.items():
        words.append(8 << 60 | (t >> 6) % 2**28 << 32)
        words.append(p << 60 | t % 64 << 54 | x << 43 | y << 32 | mask)
        words.append(14 << 60 | 0x14 << 32 | 77)  # the sensor's count of events
    halves = np.array(words, "<u8").view("<u4").reshape(-1, 2)
    assert_same(read(header + (halves[:, ::-1] if is_legacy else halves).tobytes()), e)


@pytest.mark.parametrize("name", ["a.csv", "a.aedat4", "a.es"])
def test_faerys_other_formats(name):
    faery = pytest.importorskip("faery")
    pytest.importorskip("aedat")
    e = scene([1, 7, 900, 3_000_000], 200)
    e["t"] -= e["t"][0]  # an Event Stream cannot say when it began
    array = np.rec.fromarrays(list(e.values()), dtype=faery.EVENTS_DTYPE).view(np.ndarray)
    faery.events_stream_from_array(array, (1280, 720)).to_file(name)
    assert_same(events := sim.read_events(name), e)
    assert events.sensor == (1280, 720)


def test_dat_of_n_cars_with_a_clock_that_wraps_and_of_triggers(read):
    header = b"% Data file containing Event2d events.\n% Version 2\n"
    body = struct.pack("<4I", 2**32 - 1, 5 | 6 << 14 | 1 << 28, 3, 1)
    expected = dict(t=[2**32 - 1, 2**32 + 3], x=[5, 1], y=[6, 0], p=[1, 0])
    assert_same(read(header + b"\0\x08" + body), expected)
    with pytest.raises(sim.FileFormatError, match="type 14"):
        read(header + b"\x0e\x08" + body)


def test_a_davis_is_turned_as_jaer_and_tonic_turn_it(read):
    header = b"#!AER-DAT2.0\r\n# AEChip: eu.seebetter.ini.chips.davis.Davis346red\r\n"
    events = read(header + struct.pack(">Ii", 20 << 22 | 10 << 12 | 1 << 11, 100))
    assert_same(events, dict(t=[100], x=[335], y=[239], p=[1]))


@pytest.mark.parametrize(
    ("remark", "row"),
    [
        ("# Each line is time (float s), x, y, polarity (0=off, 1=on) as usual", "0.002 3 4 1"),
        ("# the columns are x, y, polarity and time [us]", "3 4 1 2000"),
        ("# x and y count from the top; time is in ms", "2 3 4 1"),
    ],
)
def test_a_camera_under_a_sentence(read, remark, row):
    assert_same(read(f"{remark}\n# by me\n{row}\n".encode()), dict(t=[2000], x=[3], y=[4], p=[1]))


def test_spikes_under_a_sentence(read):
    for text in (b"# spike time of each neuron\n2.5 7\n", b"# neuron and time\n7 2.5\n"):
        assert (read(text).times.tolist(), read(text).addresses.tolist()) == ([2.5], [7])
    for remark in ("neuron, time from onset (s)", "id and time_s", "each neuron's times, unit: s"):
        assert read(f"# {remark}\n7 2.5\n".encode()).times.tolist() == [2500]
    with pytest.raises(sim.FileFormatError, match="either column"):
        read(b"# neuron and time\n7 2\n")
    with pytest.raises(sim.FileFormatError, match="'frames' is unknown"):
        read(b"# these are time (frames) and neuron\n7 2\n")


def test_arrays_in_an_npz(read):
    e = scene([1, 900], 50)
    np.savez_compressed("a.npz", **e, notes=np.array([{}]), camera="mine")
    assert_same(sim.read_events("a.npz", tick=0.001), e)
    with pytest.warns(UserWarning, match="taken as us"):
        assert_same(sim.read_events("a.npz"), e)
    with open("a.npz", "rb") as file, pytest.raises(sim.FileFormatError, match="cut short"):
        read(file.read()[:-30])
    np.savez("a.npz", events=np.rec.fromarrays(list(e.values()), names=list(e)))
    assert_same(sim.read_events("a.npz"), e)
    for change, message in (({"t": e["t"] / 1e6}, "no unit"), ({"x": [1]}, "x has 1")):
        np.savez("a.npz", **e | change)
        with pytest.raises(sim.FileFormatError, match=message):
            sim.read_events("a.npz")


def test_arrays_in_hdf5():
    h5py = pytest.importorskip("h5py")
    e = scene([1, 900], 50)
    with h5py.File("dsec.h5", "w") as file:
        file.update({f"events/{name}": x.astype("u4") for name, x in e.items()}, t_offset=2**40)
    assert_same(sim.read_events("dsec.h5"), e | {"t": e["t"] + 2**40})
    with h5py.File("pair.h5", "w") as file:
        file.update({f"left/{name}": x[:1] for name, x in e.items()})
        file.update({"right/ts": e["t"] / 1e6, "right/xs": e["x"], "right/ys": e["y"]})
        file["right/ps"] = 2 * e["p"] - 1
        file["right/ts"].attrs["units"] = "s"
    assert_same(sim.read_events("pair.h5", population="right"), e)
    with pytest.raises(sim.FileFormatError, match=r"\['left', 'right'\]"):
        sim.read_events("pair.h5")


@pytest.mark.parametrize("folder", ["", "left/"])
def test_dsec_with_its_compression(folder):
    """As in DSEC's own reader, a time is t + t_offset, in us."""
    h5py, hdf5plugin = pytest.importorskip("h5py"), pytest.importorskip("hdf5plugin")
    e = scene([1, 900], 500)
    with h5py.File("a.h5", "w") as file:
        for name, kind in zip("txyp", ["u4", "u2", "u2", "u1"], strict=True):
            blosc = hdf5plugin.Blosc(cname="zstd")
            file.create_dataset(f"{folder}events/{name}", data=e[name].astype(kind), **blosc)
        file[folder + "ms_to_idx"] = np.searchsorted(e["t"], np.arange(0, e["t"][-1], 1000))
        file[folder + "t_offset"] = 49_599_300_523
    assert_same(sim.read_events("a.h5"), e | {"t": e["t"] + 49_599_300_523})


def test_a_missing_plugin_is_named():
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.h5", "w") as file:
        table = file.create_dataset(
            "events", (8, 4), "u4", chunks=(8, 4), compression=300, allow_unknown_filter=True
        )
        table.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(ImportError, match=r"filter 300.*plugin"):
        sim.read_events("a.h5")


def test_one_table_in_hdf5():
    h5py = pytest.importorskip("h5py")
    e = scene([1, 900], 50)
    t, x, y, p = e.values()
    with h5py.File("metavision.h5", "w") as file:
        file["CD/events"] = np.rec.fromarrays([x, y, p, t], names="x,y,p,t")
        file["CD/indexes"] = np.zeros(3, [("id", "u8"), ("ts", "i8")])
        file["EXT_TRIGGER/events"] = np.zeros(2, [("p", "i2"), ("t", "i8"), ("id", "i2")])
        file.attrs["geometry"] = "1280x720"
    with h5py.File("mvsec.h5", "w") as file:
        file["davis/left/events"] = np.column_stack([x, y, t / 1e6, 2 * p - 1])
    with h5py.File("fields.h5", "w") as file:
        file["events"] = np.rec.fromarrays([1000 * t, x, y, p], names="t,x,y,p")
        file["events"].attrs["units"] = "ns"
    with h5py.File("rows.h5", "w") as file:
        file["events"] = np.column_stack([t, x, y, p])
    for name in ("metavision.h5", "mvsec.h5", "fields.h5"):
        assert_same(sim.read_events(name), e)
    assert sim.read_events("metavision.h5").sensor == (1280, 720)
    with pytest.warns(UserWarning, match="taken as us"):
        assert_same(sim.read_events("rows.h5"), e)


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_behind_a_block_of_the_users(size):
    h5py = pytest.importorskip("h5py")
    e = scene([1, 900], 50)
    with h5py.File("a.mat", "w", userblock_size=size) as file:
        file.update(t_us=e["t"], x=e["x"], y=e["y"], p=e["p"])
    assert_same(sim.read_events("a.mat"), e)


@pytest.mark.parametrize("padding", range(8))
def test_a_foreign_file_full_of_zeros_is_no_recording(read, padding):
    sparse = np.zeros(5000)
    sparse[::100] = np.linspace(1, 2, 50)
    for data in (bytes(4000), pickle.dumps(sparse), sparse.tobytes()):
        with pytest.raises(sim.FileFormatError, match="no AEDAT header"):
            read(data + bytes(padding))


def test_sonata(read):
    h5py = pytest.importorskip("h5py")
    with h5py.File("new.h5", "w") as file:
        for name, ids in (("v1", [4, 2]), ("lgn", [0, 0])):
            file.update({f"spikes/{name}/timestamps": [1.5, 3.0], f"spikes/{name}/node_ids": ids})
    with h5py.File("old.h5", "w") as file:
        file.update({"spikes/timestamps": [1.5, 3.0], "spikes/gids": [4, 2]})
    text = b"timestamps population node_ids\n1.5 v1 4\n2 lgn 0\n3.0 v1 2\n"
    new, old = sim.read_events("new.h5", population="v1"), sim.read_events("old.h5")
    for events in (new, old, read(text, population="v1")):
        assert (events.times.tolist(), events.addresses.tolist()) == ([1.5, 3.0], [4, 2])
    with pytest.raises(ValueError, match="no population 'v2'"):
        read(text, population="v2")


@pytest.mark.parametrize("as_events", [False, True])
def test_nirs_spike_data(as_events):
    nir = pytest.importorskip("nir")
    if not hasattr(nir, "write_data"):
        pytest.skip("this version of NIR has no spike data")
    grid = np.zeros((2, 150, 6), bool)
    grid[0, 2, 1] = grid[0, 7, 4] = grid[1, 3, 0] = True
    spikes = nir.TimeGriddedData(grid, 1e-3)
    observables = {
        "spikes": spikes.to_event(4) if as_events else spikes,
        "voltage": nir.TimeGriddedData(grid + 0.5, 1e-3),
    }
    nir.write_data("a.h5", nir.NIRGraphData({"lif": nir.NIRNodeData(observables)}))
    events = sim.read_events("a.h5", population="lif")
    assert events.times == pytest.approx([2, 7, 203])
    assert (events.addresses.tolist(), events.n_addresses) == ([1, 4, 0], 6)
    assert sim.read_events("a.h5", sample=1).times == pytest.approx([3])


def test_our_own_table_as_a_spreadsheet_saves_it(read):
    titles = "Segment;population;index;variable;time (ms);value;unit"
    text = f"My run\r\n{titles}\r\n0;a;3;spikes;27,8;;\r\n;;;;;;\r\n0;a;3;v;0,1;-64,9;mV\r\n"
    for encoding in ("utf-8-sig", "utf-16"):
        events = read(text.encode(encoding))
        assert (events.times.tolist(), events.addresses.tolist()) == ([27.8], [3])
    with pytest.raises(sim.FileFormatError, match="line 3"):
        read(text.replace("27,8", "soon").encode())


def test_a_table_of_spikes_that_was_edited(read):
    titles = "segment,population,index,variable,time (ms),value,unit"
    with pytest.warns(UserWarning, match=r"\['remarks'\] are not read"):
        events = read(f"{titles},Remarks\n0.0,a,3.0,spikes,27.8,,,checked\n".encode())
    assert (events.times.tolist(), events.addresses.tolist()) == ([27.8], [3])
    text = b"Timestamps;Population;Node IDs\n1,234;v1;4\n2,5;lgn;0\n"
    assert read(text, population="v1").times.tolist() == [1.234]
    for other in (b"25", b"2.5"):
        with pytest.raises(sim.FileFormatError, match="line 2: the comma in '1,234'"):
            read(text.replace(b"2,5", other), population="v1")
    with pytest.raises(sim.FileFormatError, match="'node_ids' is '1,000'"):
        read(text.replace(b";4", b";1,000"), population="v1")


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_our_own_table(name):
    a, b = lif(2, '=a, "b"', i_offset=[2.0, 3.0]), lif(1, "other", i_offset=2.0)
    (a + b).record(["spikes", "v"])
    sim.run(10.0)
    sim.reset()
    sim.run(40.0)
    (a + b).write_data(name)
    events = sim.read_events(name, population=a.label, sample=1)
    for index, train in enumerate(a.get_data().segments[1].spiketrains):
        assert len(train) > 1
        assert events.times[events.addresses == index] == pytest.approx(train.magnitude)
    assert sim.read_events(name, population="other").starts.tolist() == [0, 100]
    assert events.n_skipped == 3 * (101 + 401)
