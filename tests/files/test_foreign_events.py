"""Events as other programs write them, with the real writers where those are installed."""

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
