"""Rasters, and signals as heat maps, by themselves or in a panel of PyNN's Figure."""

from itertools import repeat
from typing import Any

import neo
import numpy as np

from .recordings import signal_rows, spike_rows

AXIS_OPTIONS = ("xlim", "ylim", "xlabel", "ylabel")


def as_rows(data: Any, name: str | None, run: int) -> Any:
    """Return Neo data of any kind as rows of index and time, or of index, time and value."""
    if isinstance(data, neo.Block):
        data = data.segments[run]
    if isinstance(data, neo.Segment):
        signals = [signal for signal in data.analogsignals if name in (None, signal.name)]
        has_spikes = name is None and len(data.spiketrains)
        data = data.spiketrains if has_spikes or not signals else signals[0]
    if not isinstance(data, np.ndarray) and len(data) and isinstance(data[0], neo.AnalogSignal):
        data = data[0]
    if isinstance(data, neo.AnalogSignal):
        return signal_rows(data)
    return data if isinstance(data, np.ndarray) else spike_rows(data)


def draw(axes: Any, data: Any, label: str | None = "", **options: Any) -> None:
    """Draw spikes as a raster, whose dots take further options, or a signal as a heat map."""
    rows = as_rows(data, options.pop("name", None), options.pop("run", 0))
    axes.set(xlabel="Time (ms)", ylabel="Neuron index")
    limits = {name: options.pop(name) for name in AXIS_OPTIONS if name in options}
    axes.tick_params(labelbottom=options.pop("xticks", True), labelleft=options.pop("yticks", True))
    if rows.shape[1] == 2:
        style = {"markersize": 2} | {
            name: x for name, x in options.items() if name.startswith(("color", "marker", "alpha"))
        }
        axes.plot(rows[:, 1], rows[:, 0], ".", **style)
    else:
        (cells, row), (times, column) = (np.unique(x, return_inverse=True) for x in rows.T[:2])
        image = np.full((cells.size, times.size), np.nan)
        image[row, column] = rows[:, 2]
        axes.figure.colorbar(axes.pcolormesh(times, cells, image, shading="nearest"), ax=axes)
    axes.set(**limits)
    if label:
        box = {"facecolor": "white"}
        axes.text(0.98, 0.95, label, transform=axes.transAxes, ha="right", va="top", bbox=box)


plot_spiketrains = plot_spikes_numpy = plot_segment = heat_plot_numpy = heat_plot_neo = draw


class SpynnakerPanel:
    """Takes Neo objects, or the arrays that spinnaker_get_data() gives."""

    def __init__(self, *data: Any, **options: Any):
        self.data, self.options = list(data), options
        self.data_labels = options.pop("data_labels", repeat(None))
        self.line_properties = options.pop("line_properties", repeat({}))

    def plot(self, axes: Any) -> None:
        for data, label, own in zip(
            self.data, self.data_labels, self.line_properties, strict=False
        ):
            draw(axes, data, **{"label": label} | own | self.options)
