"""Records, clocks and addresses: published examples, and seeded round trips."""

from itertools import pairwise

import numpy as np
import pytest

from pyNN_ifmem.chips import CHIPS
from pyNN_ifmem.runtime.board.codec import GO, HOLD, Codec, Monitor, Sequencer, Unpacker, pack

TICK = 128e-6


def test_the_worked_examples():
    record = pack(Sequencer(TICK).intervals(np.array([1.0])), [0xA4E2])
    assert record.hex(" ") == "84 1e 00 00 e2 a4 00 00"
    assert pack([HOLD, GO], 0).hex() == "feffffff00000000ffffffff00000000"
    ifmem, wta = Codec(CHIPS["ifmem"]), Codec(CHIPS["ifslwta"])
    assert ifmem.synapses(0, row=5, word=3, circuit=1) == 4 << 18 | 0x465
    assert ifmem.spikes(0, 5) == 26
    assert wta.synapses(0, row=1, word=0, circuit=0) == 4 << 13 | 0x800
    assert wta.synapses(1, row=114, word=0, circuit=1) == 0xA4E2
    assert wta.spikes(2, 114) == 2 << 13 | 114


def test_the_weight_bits_can_move():
    assert Codec(CHIPS["ifmem"]).layout.code.encode(31) == 31 << 13
    moved = Codec(CHIPS["ifmem"], weight_shift=16, channel_shift=13)
    assert moved.layout.code.encode(1) | moved.synapses(0, 0, 0, 0) == 1 << 16 | 4 << 13
    with pytest.raises(ValueError, match="overlap"):
        Codec(CHIPS["ifmem"], channel_shift=13)
    with pytest.raises(ValueError, match="from 0 to 31, not 32"):
        moved.synapses(0, 32, 0, 0)
    with pytest.raises(ValueError, match="not public"):
        Codec(CHIPS["indiveri2006"])


@pytest.mark.parametrize("chip", ["ifmem", "ifslwta"])
def test_every_field_survives_a_round_trip(chip):
    rng, fields = np.random.default_rng(0), Codec(CHIPS[chip]).layout.inputs
    values = [rng.integers(0, 1 << field.bits, 2000) for field in fields]
    addresses = sum(field.encode(value) for field, value in zip(fields, values, strict=True))
    np.testing.assert_array_equal([field.decode(addresses) for field in fields], values)


@pytest.mark.parametrize("seed", range(10))
def test_a_long_train_through_a_wrapping_counter_cut_anywhere(seed):
    rng = np.random.default_rng(seed)
    tick = rng.choice([80e-6, 125e-6, TICK, 160e-6])
    times, addresses = np.cumsum(rng.exponential(100.0, 20_000)), rng.integers(0, 2**30, 20_000)
    sequencer, monitor, unpack = Sequencer(tick), Monitor(tick), Unpacker()
    intervals = np.concatenate([sequencer.intervals(part) for part in np.array_split(times, 37)])
    data = pack(np.cumsum(intervals) % 2**32, addresses)
    cuts = [0, *np.sort(rng.integers(0, len(data), 300)), len(data)]
    parts = [unpack(data[a:b]) for a, b in pairwise(cuts)]
    found = np.concatenate(
        [monitor.times(counts, times[a // 8]) for (counts, _), a in zip(parts, cuts, strict=False)]
    )
    assert times[-1] > 2 * 2**32 * tick
    np.testing.assert_allclose(found, times, rtol=0, atol=tick * 1.001)
    np.testing.assert_array_equal(np.concatenate([part[1] for part in parts]), addresses)


def test_an_interval_that_would_read_as_a_command_is_refused():
    with pytest.raises(ValueError, match="less than 549756 ms apart"):
        Sequencer(TICK).intervals(np.array([HOLD * TICK]))
