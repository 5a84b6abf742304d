"""Neo data as the arrays of PyNN 0.7: rows of index and time, or of index, time and value."""

from collections.abc import Iterable

import neo
import numpy as np
from numpy.typing import NDArray
from quantities import Quantity

from .recordings import signal_rows, spike_rows


def convert_spiketrains(spiketrains: Iterable[neo.SpikeTrain]) -> NDArray:
    return spike_rows(spiketrains)


def convert_analog_signal(
    signal_array: neo.AnalogSignal, time_unit: str | Quantity = "ms"
) -> NDArray:
    return signal_rows(signal_array, time_unit)


def convert_spikes(neo: neo.Block, run: int = 0) -> NDArray:
    return spike_rows(neo.segments[run].spiketrains)


def convert_data(data: neo.Block, name: str, run: int = 0) -> NDArray:
    """Return one run's spikes, or its signal of this name, as rows."""
    if name == "spikes":
        return convert_spikes(data, run)
    signals = [signal for signal in data.segments[run].analogsignals if signal.name == name]
    if not signals:
        raise ValueError(f"Segment {run} holds no {name}. Record it, and ask get_data() for it.")
    return signal_rows(signals[0])


def convert_data_list(
    data: neo.Block, name: str, runs: Iterable[int] | None = None
) -> list[NDArray]:
    """Return convert_data() for each of these runs, or for all."""
    return [
        convert_data(data, name, k) for k in (range(len(data.segments)) if runs is None else runs)
    ]


def convert_v_list(data: neo.Block, runs: Iterable[int] | None = None) -> list[NDArray]:
    return convert_data_list(data, "v", runs)


def convert_gsyn_exc_list(data: neo.Block, runs: Iterable[int] | None = None) -> list[NDArray]:
    return convert_data_list(data, "gsyn_exc", runs)


def convert_gsyn_inh_list(data: neo.Block, runs: Iterable[int] | None = None) -> list[NDArray]:
    return convert_data_list(data, "gsyn_inh", runs)


def convert_gsyn(gsyn_exc: neo.Block, gsyn_inh: neo.Block) -> NDArray:
    """Return rows of index, time, and the excitatory and the inhibitory value."""
    inhibitory = convert_data(gsyn_inh, "gsyn_inh")[:, 2]
    return np.column_stack([convert_data(gsyn_exc, "gsyn_exc"), inhibitory])


def count_spiketrains(spiketrains: Iterable[neo.SpikeTrain]) -> int:
    return sum(map(len, spiketrains))


def count_spikes(neo: neo.Block) -> int:
    """Return the number of spikes in the first run."""
    return count_spiketrains(neo.segments[0].spiketrains)
