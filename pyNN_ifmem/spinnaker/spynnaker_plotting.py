"""A panel for PyNN's Figure that draws rasters, and signals as heat maps."""

from typing import Any

import neo
import numpy as np

from .populations import signal_rows, spike_rows

AXIS_OPTIONS = ("xlim", "ylim", "xlabel", "ylabel")


def as_rows(data: Any, name: str | None, run: int) -> Any:
    """Return Neo data of any kind as rows of index and time, or of index, time and value."""
    if isinstance(data, neo.Block):
        data = data.segments[run]
    if isinstance(data, neo.Segment):
        signals = [signal for signal in data.analogsignals if name in (None, signal.name)]
        data = signals[0] if signals else data.spiketrains
    if not isinstance(data, np.ndarray) and len(data) and isinstance(data[0], neo.AnalogSignal):
        data = data[0]
    if isinstance(data, neo.AnalogSignal):
        return signal_rows(data)
    return data if isinstance(data, np.ndarray) else spike_rows(data)


class SpynnakerPanel:
    """Takes Neo objects, or the arrays that spinnaker_get_data() gives."""

    def __init__(self, *data: Any, **options: Any):
        self.data, self.options = list(data), options

    def plot(self, axes: Any) -> None:
        options = self.options
        for data in self.data:
            rows = as_rows(data, options.get("name"), options.get("run", 0))
            if rows.shape[1] == 2:
                axes.plot(rows[:, 1], rows[:, 0], ".", markersize=options.get("markersize", 2))
                continue
            (cells, row), (times, column) = (np.unique(x, return_inverse=True) for x in rows.T[:2])
            image = np.full((cells.size, times.size), np.nan)
            image[row, column] = rows[:, 2]
            axes.figure.colorbar(axes.pcolormesh(times, cells, image, shading="nearest"), ax=axes)
        axes.set(xlabel="Time (ms)", ylabel="Neuron index")
        axes.set(**{name: options[name] for name in AXIS_OPTIONS if name in options})
