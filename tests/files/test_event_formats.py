"""Cameras' and data sets' formats, written here from their descriptions; memory; and fuzzing."""

import io
import struct
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import spikes

import pyNN_ifmem as sim

RECORDINGS = Path(__file__).parents[3] / "shared" / "events"
real = pytest.mark.skipif(not RECORDINGS.exists(), reason="the real recordings are not at hand")


def scene(n=200, width=34, height=34):
    rng = np.random.default_rng(1)
    events = np.empty(n, [("x", int), ("y", int), ("t", int), ("p", int)])
    events["t"], events["p"] = 5 + np.arange(n) * 3 // 4, rng.integers(0, 2, n)
    events["x"], events["y"] = rng.integers(0, width, n), rng.integers(0, height, n)
    return events


def columns(layout, *values):
    records = np.empty(len(values[0]), layout)
    for name, column in zip(records.dtype.names, values, strict=True):
        records[name] = column
    return records.tobytes()


def davis(e, header=b"# AEChip: eu.seebetter.ini.chips.davis.DAVIS240C\r\n"):
    """A frame's sample follows every event. jAER counts from the bottom right."""
    pixels = (179 - e["y"]) << 22 | (239 - e["x"]) << 12 | e["p"] << 11
    addresses = np.column_stack([pixels, pixels | 1 << 31 | 77]).ravel()
    return b"#!AER-DAT2.0\r\n" + header + columns(">u4,>i4", addresses, e["t"].repeat(2))


def aedat3(e, second_source=1):
    def packet(kind, source, words, times):
        sizes = struct.pack("<hhiiiiii", kind, source, 8, 4, 0, *[len(times)] * 3)
        return sizes + columns("<u4,<i4", words, times)

    words, half = e["x"] << 17 | e["y"] << 2 | e["p"] << 1 | 1, e.size // 2
    header = b"#!AER-DAT3.1\r\n#Format: RAW\r\n#Source 1: DVS128\r\n#!END-HEADER\r\n"
    first, invalid = packet(1, 1, words[:half], e["t"][:half]), packet(1, 1, [2], [0])
    last = packet(1, second_source, words[half:], e["t"][half:])
    return header + first + packet(0, 1, [1], [7]) + invalid + last


def nmnist(e):
    return columns("u1,u1,u1,>u2", e["x"], e["y"], e["p"] << 7 | e["t"] >> 16, e["t"] & 0xFFFF)


def dat(e):
    header = b"% Data file containing CD events.\n% Version 2\n% Height 720\n% Width 1280\n\x0c\x08"
    return header + columns("<u4,<u4", e["t"], e["x"] | e["y"] << 14 | e["p"] << 28)


def evt2(e):
    events = e["p"] << 28 | (e["t"] & 63) << 22 | e["x"] << 11 | e["y"]
    return b"% evt 2.0\n% geometry 1280x720\n" + columns("<u4,<u4", 8 << 28 | e["t"] >> 6, events)


def event_stream(e):
    steps = np.diff(e["t"], prepend=0) << 1 | e["p"]
    header = b"Event Stream\x02\0\0\x01" + struct.pack("<HH", 34, 34)
    return header + columns("u1,<u2,<u2", steps, e["x"], 33 - e["y"])  # its y counts upwards


def npy(e):
    np.save(file := io.BytesIO(), e)
    return file.getvalue()


def text(e):
    rows = "".join(f"{t},{x},{y},{p}\n" for x, y, t, p in e[:200_000].tolist())
    return ("t (us),x,y,p\n" + rows * max(e.size // 200_000, 1)).encode()


OURS = [davis, aedat3, nmnist, npy, text, dat, evt2]
THEIRS = [event_stream]


def assert_same(events, expected):
    x, y, polarity, is_pixel = events.pixels()
    assert is_pixel.all()
    found = [x, y, np.rint(events.times * 1000), polarity]
    np.testing.assert_array_equal(found, [expected[name] for name in "xytp"])


@pytest.mark.parametrize("write", OURS + THEIRS)
def test_every_format_gives_the_same_pixels(read, write, tmp_path):
    expected = scene(200, 1280, 720) if write in (dat, evt2, npy, text) else scene()
    assert_same(events := read(write(expected)), expected)
    assert events.n_skipped == {davis: 200, aedat3: 1}.get(write, 0)
    sim.write_events(tmp_path / "copy", events)
    assert_same(sim.read_events(tmp_path / "copy"), expected)
    if write not in (text, event_stream):
        with pytest.raises(sim.FileFormatError, match="cut short"):
            read(write(expected)[:-3])


def test_a_davis_is_known_by_its_header_or_its_addresses(read):
    assert read(davis(scene())).sensor == (240, 180)
    assert_same(read(davis(scene(), b"")), scene())


def test_a_stereo_pair_keeps_its_eyes(read):
    e = scene()
    right = np.arange(200) >= 100
    addresses = right << 15 | e["y"] << 8 | e["x"] << 1 | e["p"]
    for data in (b"#!AER-DAT2.0\r\n" + columns(">u4,>i4", addresses, e["t"]), aedat3(e, 2)):
        events = read(data)
        assert events.eyes.tolist() == right.tolist()
        assert_same(events.eye("right"), e[100:])
        assert events.pooled(128).addresses.tolist() == right.tolist()


@real
def test_more_real_recordings():
    stereo, digit, raw = (
        sim.read_events(RECORDINGS / name)
        for name in ("stereo.aedat", "nmnist.bin", "prophesee_evt3.raw")
    )
    assert (len(stereo), len(stereo.pooled(8)), len(digit), len(raw)) == (
        34_254,
        34_254,
        4325,
        219_596,
    )
    assert stereo.eyes.tolist() == (stereo.addresses >> 15).tolist()
    assert [*digit.times[[0, -1]], raw.times[0]] == pytest.approx([0.654, 311.175, 11_718.656])
    assert [(e.pixels().x[0], e.pixels().y[0]) for e in (digit, raw)] == [(7, 15), (874, 200)]
    assert (digit.sensor, raw.sensor) == ((34, 34), (1280, 720))


def test_a_cameras_list_without_a_unit(read):
    with pytest.warns(UserWarning, match="taken as ms"):
        read(b"120 33 39 1\n")
    assert read(b"0.000120 33 39 1\n", tick=1000).times == pytest.approx([0.12])


def test_the_heidelberg_layout(tmp_path):
    import h5py

    with h5py.File(path := tmp_path / "set.h5", "w") as file:
        for name, kind, rows in (
            ("times", "f2", [[0.25, 0.5, 0.75], [0.125]]),
            ("units", "u2", [[699, 3, 4], [8]]),
        ):
            data = file.create_dataset(f"spikes/{name}", 2, h5py.vlen_dtype(kind))
            data[0], data[1] = rows
        file["labels"] = [7, 2]
    one, both = sim.read_events(path, sample=1), sim.read_events(path)
    assert (one.times.tolist(), one.addresses.tolist(), one.labels.tolist()) == ([125], [8], [2])
    assert (both.times.tolist(), both.starts.tolist()) == ([250, 500, 750, 925], [0, 800])
    assert both.population().size == 700
    h5py.File(path, "w").close()
    with pytest.raises(sim.FileFormatError, match="spikes/times"):
        sim.read_events(path)


def test_tonics_arrays_feed_a_chip():
    assert_same(sim.Events(scene()), scene())
    assert sim.Events(scene(), sensor=(34, 34, 2)).pooled(17).population().size == 4
    assert sim.Events(scene(), sensor=(34, 34, 2)).population().size == 2312
    sound = np.array([(3000, 5, 1), (1000, 2, 1)], [("t", int), ("x", int), ("p", int)])
    sources = sim.Events(sound, sensor=(700, 1, 1)).population(start=1.0)
    sources.record("spikes")
    sim.run(5.0)
    assert (sources.size, spikes(sources)[2].tolist(), spikes(sources)[5].tolist()) == (
        700,
        [1],
        [3],
    )


# The kernel's own peak counts compiled decoders too, and is not inherited as getrusage's is.
MEASURE = """
import re, sys, faery, pyNN_ifmem as sim
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
count = len(sim.read_events(sys.argv[1]))
print(count, (peak() - before) * 1024 / count)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize("write", OURS + THEIRS)
def test_an_event_takes_under_100_bytes_to_read(write, tmp_path):
    (tmp_path / "events").write_bytes(write(scene(2_000_000)))
    command = [sys.executable, "-I", "-c", MEASURE, tmp_path / "events"]
    count, each = subprocess.check_output(command).split()
    assert int(count) == 2_000_000
    assert float(each) < 100


def mutations(data, seed, count=250):
    rng = np.random.default_rng(seed)
    tokens = [
        b"#",
        b'"',
        b"\0",
        b"\xff\xff\xff\x7f",
        b"\n",
        b",",
        b"1e999",
        b"-",
        b"\xfe\xff",
        b"(",
    ]
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            at = int(len(changed) * rng.random() ** 2)
            new = [rng.bytes(rng.integers(5)), tokens[rng.integers(len(tokens))]][rng.integers(2)]
            changed[at : at + rng.choice([0, len(new), len(new), 9, 10**6])] = new
        yield bytes(changed)


@pytest.mark.parametrize("write", OURS)
def test_a_bad_event_file_gives_one_kind_of_error(read, write):
    n_read = 0
    for data in mutations(write(scene(12)), OURS.index(write)):
        with suppress(sim.FileFormatError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert (np.diff(read(data).times) >= 0).all()
            n_read += 1
    assert 0 < n_read < 250


def test_a_bad_connection_list_gives_one_kind_of_error(tmp_path):
    from pyNN_ifmem.formats.connection_lists import read_connection_list

    n_read, path = 0, tmp_path / "list"
    for data in mutations(b"i,j,weight (pA),delay\n0,1,0.25,1.5\n2,0,0.125,2\n", 0, 600):
        path.write_bytes(data)
        with suppress(sim.FileFormatError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert np.isfinite(read_connection_list(str(path), ["weight", "delay"])[0]).all()
            n_read += 1
    assert 0 < n_read < 600


def test_an_evt3_clock_that_wraps_is_continued(read):
    times = np.arange(16_000_000, 18_000_000, 10_000)
    words = 0x8000 | times >> 12 & 0xFFF, 0x6000 | times & 0xFFF, 0 * times + 5, 0 * times + 0x2007
    events = read(b"% evt 3.0\n% end\n" + columns("<u2,<u2,<u2,<u2", *words))
    assert events.times.tolist() == (times / 1000).tolist()


def test_what_is_left_out_or_assumed_is_warned_of(read):
    with pytest.warns(UserWarning, match="'trial'. are not read"):
        read(b"neuron,time,trial\n1,2,0\n")
    with pytest.warns(UserWarning, match="has fractions"):
        read(npy(np.array([(0.5, 1)], [("t", float), ("x", int)])))
    assert read(b"t (us),x,y,p,eye\n1,2,3,1,1\n").eyes.tolist() == [1]


@pytest.mark.parametrize("name", ["titled.txt", "untitled.txt", "fractions.npy"])
def test_a_warning_about_the_unit_points_at_the_users_line(name, tmp_path):
    (tmp_path / "titled.txt").write_text("t x y p\n1 2 3 0\n2 2 3 1\n")
    (tmp_path / "untitled.txt").write_text("1 2 3 0\n2 2 3 1\n")
    np.save(tmp_path / "fractions.npy", np.rec.fromarrays([[0.5], [1]], names="t,x"))
    with pytest.warns(UserWarning, match="taken as") as caught:
        sim.read_events(tmp_path / name)
    assert [warning.filename for warning in caught] == [__file__]
