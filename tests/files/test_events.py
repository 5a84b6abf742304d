"""Event files."""

import gzip
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import example, neurons, show, spikes

import pyNN_ifmem as sim

RECORDINGS = Path(__file__).parents[3] / "shared" / "events"
real = pytest.mark.skipif(not RECORDINGS.exists(), reason="the real recordings are not at hand")
HEADER = b"#!AER-DAT2.0\r\n# by a recorder\r\n"


def body(times, addresses, layout=">II"):
    return b"".join(
        struct.pack(layout, a, t % 2**32) for t, a in zip(times, addresses, strict=True)
    )


@real
@pytest.mark.parametrize(
    ("name", "tick", "count", "first", "last"),
    [
        ("dvs128.aedat", None, 62_274, 305_545.666, 317_618.990),
        ("cochlea.aedat", 2e-4, 49_864, 114.602, 1259.341),
        ("dvxplorer.aedat4", None, 111_954, 1_605_537_493_718.345, 1_605_537_494_308.262),
    ],
)
def test_real_recordings(read, name, tick, count, first, last):
    if name.endswith("4"):
        pytest.importorskip("aedat")
    events = sim.read_events(RECORDINGS / name, tick=tick)
    assert len(events) == count
    assert np.abs(events.times[:, None] - [first, last]).min(axis=0) == pytest.approx(0, abs=5e-4)
    if name == "dvs128.aedat":
        assert (events.n_steps_back, len(events.pooled(16))) == (101, count)
    elif name == "cochlea.aedat":
        assert events.cochlea("nas", 32).channel.max() == 31
    else:
        assert (events.pixels().polarity.sum(), events.sensor) == (55_023, (320, 240))
    with pytest.raises(sim.FileFormatError, match="cut short"):
        read((RECORDINGS / name).read_bytes()[:200_001])


@pytest.mark.parametrize("seed", range(24))
def test_any_recording_is_read_back(read, seed):
    rng = np.random.default_rng(seed)
    layout, version = [(">HI", b"1.0"), (">II", b"2.0")][seed % 2]
    header = [b"", b"# a remark\n", b"#!AER-DAT" + version + b"\r\n"][seed % 3]
    size = rng.integers(50, 500)
    times = rng.choice([0, 10**6, 2**31 - 3000, -3000]) + np.cumsum(rng.integers(1, 200, size))
    times[rng.integers(1, size, 2)] -= 1000
    addresses = rng.integers(0, 256 ** (struct.calcsize(layout) - 4), size)
    events, order = read(header + body(times, addresses, layout)), np.argsort(times, kind="stable")
    assert events.times - events.times[0] == pytest.approx((times[order] - times.min()) / 1000)
    assert events.addresses.tolist() == addresses[order].tolist()
    assert events.n_steps_back == np.sum(np.diff(times) < 0)


def test_a_first_byte_that_looks_like_a_header(read):
    addresses = [0x230A0001, 5]
    assert read(HEADER + body([1, 2], addresses)).addresses.tolist() == addresses


@pytest.mark.parametrize(
    "text",
    [
        "1.5 7\n2500 3\n",
        "time,address,note\n1.5,7,checked\n2500,3,late\n",
        "time;address\r\n1,5;7\r\n2500;3\r\n",
        "# neuron, t (s)\n7, 0.0015\n3, 2.5\n",
        "# NEST version: 3.10\nsender\ttime_ms\n7\t1.5\n3\t2500\n",
        "time (microseconds),channel\n1500,7\n2500000,3\n",
        ",spikeTime [s],neuron_id\n0,0.0015,7\n1,2.5,3\n",
        "note,time,address\nfirst,1.5,7\nlast,2500,3\n",
        "# times are in seconds\n0.0015 7\n2.5 3\n",
        "# unit: us\n1500 7\n2500000 3\n",
        "% from MATLAB\n1.5 7\n2500 3\n",
        '"timestamp_us","addr"\n2500000,3\n1500,7',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.filterwarnings("ignore:.*the columns .* are not read")
def test_text_lists(read, text, encoding):
    events = read(text.encode(encoding))
    assert (events.times.tolist(), events.addresses.tolist()) == (
        pytest.approx([1.5, 2500]),
        [7, 3],
    )


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (HEADER + body(range(9), range(9))[:-3], "after 8 events of 8 bytes, 5 bytes are left"),
        (b"#!AER-DAT3.0\r\n", "is AEDAT 3.0"),
        (b"#!AER-DAT2.0", "cut short"),
        (HEADER + np.random.default_rng(0).bytes(8000), "in no order"),
        (np.random.default_rng(0).bytes(2400), "no AEDAT header"),
        (gzip.compress(b"1 2"), "gzip"),
        (b"", "holds no events"),
        (b"1 2\n2 2.5\n", "line 2: the address is 2.5"),
        (b"9 100\n2 200\n", "may be the time"),
        (b"1 2 3\n", "3 columns"),
        (b"time,address\nNaN,7\n2,3\n", "line 2: 'NaN,7' is not a whole event"),
        (b"time,address\n#N/A,#N/A\n2,3\n", "line 2: .* is not a whole event"),
        (b"#VALUE!,7\n2,3\n", "line 1: .* is not a whole event"),
        (b"who,when\n3,10\n7,12\n", "titles 'who,when' are not understood"),
        (b"# who time\n3 10\n7 12\n", "not understood"),
        (b"time (min),address\n1,2\n", "unit 'min' is unknown"),
        (b"time (0.1 ms),address\n1,2\n", "is unknown"),
        (b"sender time_step time_offset\n1 2 0\n", "do not tell apart"),
        (b"sender time_ms V_m\n1 2 -70\n", "samples of V_m"),
        (b"0.000120 33 39 1\n0.170000 88 143 0\n", "may be in seconds"),
        (b"33 39 120 1\n12 14 170 0\n", "column 3 rises"),
        (b"1e999 1\n", "not a finite number"),
    ],
    ids=range(22),
)
def test_wrong_files_name_their_cause(read, data, reason):
    with pytest.raises(sim.FileFormatError, match=reason):
        read(data)


def test_aedat4_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "aedat", None)
    with pytest.raises(ImportError, match=r"pyNN_ifmem\[events\]"):
        read(b"#!AER-DAT4.0\r\n")


def test_decoding_and_pooling(read):
    events = sim.Events(np.array([10.0, 12.0, 13.0]), np.array([22294, 0x8000, 1]))
    assert [field[0] for field in events.pixels()] == [11, 87, 0, True]
    assert [
        field[0] for field in sim.Events(np.zeros(1), np.array([0b10_000101_1_1])).cochlea()
    ] == [5, 1, 6, True]
    assert events.pooled(32, polarity=1).addresses.tolist() == [0]
    sources = events.pooled(32).population(start=1.0)
    sources.record("spikes")
    sim.run(10.0)
    assert {i: train.tolist() for i, train in enumerate(spikes(sources)) if train.size} == {
        8: [1.0],
        0: [4.0],
    }
    assert sources.size == 16
    assert [f.tolist() for f in read(b"t_ms x y p\n1 300 200 -1").pixels()] == [
        [300],
        [200],
        [0],
        [True],
    ]


def test_a_recording_is_written_as_aedat_2(tmp_path):
    cells = neurons(2, i_offset=[0.3, 0.5])
    cells.record("spikes")
    sim.run(50.0)
    sim.write_events(tmp_path / "out.aedat", cells)
    times, indices = zip(
        *sorted((round(t * 1000), i) for i, train in enumerate(spikes(cells)) for t in train),
        strict=True,
    )
    data = (tmp_path / "out.aedat").read_bytes()
    assert data.startswith(b"#!AER-DAT2.0\r\n")
    assert data.endswith(b"\r\n" + body(times, indices))
    assert sim.read_events(tmp_path / "out.aedat").addresses.tolist() == list(indices)


def test_the_example_follows_a_moving_bar():
    script = example("event_camera")
    results = script.experiment(script.moving_bar())
    show(script, *results)
    centres = np.reshape([np.mean(train) for train in spikes(results[1])], (4, 4))
    assert (np.diff(centres, axis=1) > 100).all()


def test_numbered_columns_are_not_taken_for_an_event(read):
    with pytest.raises(sim.FileFormatError, match="line 1: it seems to number the columns"):
        read(b"0,1\n0.5,3.0\n2.5,4.0\n")
    for first in (b"0.0,1\n0.5,3.0\n", b"0,1\n0.5,3\n"):
        assert read(first).addresses.tolist() == [1, 3]
