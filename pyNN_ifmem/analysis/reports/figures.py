"""The pictures of the reports. Each caption says what is shown, and what is left out."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...exceptions import counted
from ...mapping.fitting.translations import Translation, describe, largest_error
from ..metrics import distributions
from ..peer_runs import Side
from ..plots import draw_translation
from ..scripts import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, DPI = 10.0, 140  # inches, and dots to each
MOST_PICTURES = 24  # of one kind
MOST_CELLS, MOST_SPIKES = 100, 5000  # in one raster
MOST_SAMPLES = 10_000  # of one voltage
MOST_POINTS = 20_000
N_BINS = 100  # of a population's rate
SHARES = np.linspace(0, 1, 201)  # at which a cumulative distribution is drawn
COLOURS = ("#0072B2", "#D55E00", "#009E73")  # of Okabe & Ito, for all kinds of colour vision
STYLES = ("-", "--", ":")  # so that one line cannot hide another
AXES = {"rates": "rate (Hz)", "CVs": "CV of the intervals", "correlations": "correlation"}

Sides = Mapping[str, Side]  # by the name to show


class Picture(NamedTuple):
    title: str
    png: str  # in base 64
    caption: str


def new_figure(height: float) -> Figure:
    """Return a figure of which pyplot, and so a notebook, knows nothing."""
    from matplotlib.figure import Figure

    return Figure((WIDTH, height), DPI, layout="constrained")


def finished(figure: Figure, title: str, caption: str) -> Picture:
    """Return a figure as a picture. The user's text goes into the page, and not into the image."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return Picture(title, base64.b64encode(buffer.getvalue()).decode(), caption)


def with_omissions(pictures: list[Picture], n_wanted: int) -> list[Picture]:
    """Say below the last picture how many more there would have been."""
    if n_wanted <= len(pictures):
        return pictures
    last = pictures[-1]
    caption = f"{last.caption} Another {n_wanted - len(pictures)} are in the tables alone."
    return [*pictures[:-1], last._replace(caption=caption)]


def populations(sides: Sides) -> list[dict[str, Recording]]:
    """Return for each population its recording on each side."""
    each = zip(*(side.recordings for side in sides.values()), strict=True)
    return [dict(zip(sides, recordings, strict=True)) for recordings in each]


def draw_rasters(panels: Sequence[Axes], recordings: Mapping[str, Recording]) -> str:
    """Draw the same cells and time of each recording in a panel, and return which those are."""
    first = next(iter(recordings.values()))
    n_cells = min(first.cells.size, MOST_CELLS)
    start, end = first.windows[0].start, first.windows[-1].stop
    stop = end
    for recording in recordings.values():
        times = np.sort(np.concatenate(recording.trains[:n_cells]))
        if times.size > MOST_SPIKES:
            stop = min(stop, max(float(times[MOST_SPIKES]), start + 1.0))
    for axes, (name, recording), colour in zip(panels, recordings.items(), COLOURS, strict=False):
        trains = [train[train <= stop] for train in recording.trains[:n_cells]]
        rows = np.repeat(np.arange(len(trains)), [train.size for train in trains])
        size = float(np.clip(110 / n_cells, 1.5, 30))
        axes.plot(np.concatenate(trains), rows, "|", color=colour, ms=size, mew=0.8)
        axes.set(title=name, xlabel="time (ms)", xlim=(start, stop), ylim=(-0.7, n_cells - 0.3))
        ticks = np.unique(np.linspace(0, n_cells - 1, 3).astype(int))
        axes.set_yticks(ticks, first.cells[ticks].astype(str))
    panels[0].set_ylabel("cell")
    cells = counted(first.cells.size, "recorded cell")
    if n_cells < first.cells.size:
        cells = f"the first {n_cells} of {cells}"
    span = f"from {start:g} to {stop:.5g} ms"
    return f"{cells}, {span}" if stop == end else f"{cells}, {span} of {end:g}"


def draw_population_rates(axes: Axes, recordings: Mapping[str, Recording]) -> float:
    """Draw each recording's mean rate over the whole time, and return the width of its bins."""
    first = next(iter(recordings.values()))
    n_bins = int(np.clip(first.spikes.times.size // 20, 10, N_BINS))
    edges = np.linspace(first.windows[0].start, first.windows[-1].stop, n_bins + 1)
    for (name, recording), colour, style in zip(recordings.items(), COLOURS, STYLES, strict=False):
        exposure = np.zeros(n_bins)  # cells times ms
        for window in recording.windows:
            exposure += window.recorded.sum() * np.diff(np.clip(edges, window.start, window.stop))
        counts, _ = np.histogram(np.clip(recording.spikes.times, edges[0], edges[-1]), edges)
        rates = 1000 * counts / np.where(exposure > 0, exposure, np.nan)
        axes.stairs(rates, edges, baseline=None, color=colour, linestyle=style, label=name)
    axes.set(xlabel="time (ms)", ylabel="rate (Hz)", xlim=edges[[0, -1]])
    axes.set_ylim(0, 1.05 * max(axes.get_ylim()[1], 1e-3))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return float(edges[1] - edges[0])


def spike_pictures(sides: Sides, note: str) -> list[Picture]:
    """Return for each population its rasters side by side, above its rate over time."""
    pictures, found = [], populations(sides)
    for recordings in found[:MOST_PICTURES]:
        first = next(iter(recordings.values()))
        raster_height = 2.4 if first.cells.size > 5 else 1.3
        figure = new_figure(raster_height + 1.6)
        rows = figure.subfigures(2, squeeze=False, height_ratios=(raster_height, 1.6))
        above, below = rows[:, 0]
        panels = above.subplots(1, len(sides), sharey=True, squeeze=False)[0]
        shown = draw_rasters(panels, recordings)
        width = draw_population_rates(below.subplots(), recordings)
        caption = (
            f"Above, the spikes of {shown}. Below, the mean rate of all recorded cells, in bins of "
            f"{width:.3g} ms.{note}"
        )
        pictures.append(finished(figure, first.label, caption))
    return with_omissions(pictures, len(found))


def distribution_pictures(sides: Mapping[str, list[Side]]) -> list[Picture]:
    """Return the cumulative distributions of each population of several cells."""
    first = next(iter(sides.values()))[0]
    wanted = [k for k, recording in enumerate(first.recordings) if recording.cells.size > 1]
    pictures = []
    for k in wanted[:MOST_PICTURES]:
        figure = new_figure(2.3)
        panels = dict(zip(AXES, figure.subplots(1, len(AXES), sharey=True), strict=True))
        for (name, seeds), colour, style in zip(sides.items(), COLOURS, STYLES, strict=False):
            for side in seeds:
                label = name if side is seeds[0] else None
                for quantity, values in distributions(side.recordings[k]).items():
                    if values.size:
                        levels = np.quantile(values, SHARES, method="inverted_cdf")
                        panels[quantity].plot(levels, SHARES, style, c=colour, lw=1.2, label=label)
        for quantity, axes in panels.items():
            axes.set_xlabel(AXES[quantity])
            axes.locator_params(axis="x", nbins=4)
        panels["rates"].set_ylabel("share below")
        figure.legend(
            *panels["rates"].get_legend_handles_labels(), loc="outside right center", frameon=False
        )
        caption = (
            "Cumulative distributions over cells or pairs of cells, with a line for each seed."
        )
        pictures.append(finished(figure, first.recordings[k].label, caption))
    return with_omissions(pictures, len(wanted))


def voltage_pictures(sides: Sides, note: str) -> list[Picture]:
    """Return the voltages of a few cells of each population that records them."""
    found = [own for own in populations(sides) if next(iter(own.values())).voltages]
    pictures = []
    for recordings in found[:MOST_PICTURES]:
        first = next(iter(recordings.values()))
        assert first.voltages
        cells, times, _ = first.voltages
        stop = times[:MOST_SAMPLES][-1]
        figure = new_figure(0.7 + 1.2 * cells.size)
        panels = figure.subplots(cells.size, sharex=True, squeeze=False)[:, 0]
        for (name, own), colour, style in zip(recordings.items(), COLOURS, STYLES, strict=False):
            if own.voltages is None:
                continue
            shown = (own.voltages.times >= times[0]) & (own.voltages.times <= stop)
            for axes, values in zip(panels, own.voltages.values[shown].T, strict=True):
                axes.plot(own.voltages.times[shown], values, style, c=colour, lw=1, label=name)
        for axes, cell in zip(panels, cells, strict=True):
            axes.set_ylabel(f"cell {cell} (mV)")
        panels[-1].set_xlabel("time (ms)")
        panels[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        which = "cell" if cells.size == 1 else f"{cells.size} cells"
        caption = (
            f"The membrane potential of the first {which} whose v is "
            f"recorded, from {times[0]:g} to {stop:g} ms of {times[-1]:g}.{note}"
        )
        pictures.append(finished(figure, first.label, caption))
    return with_omissions(pictures, len(found))


def weight_pictures(sides: Sides, note: str) -> list[Picture]:
    """Return each plastic projection's final weights: histograms, and synapse by synapse."""
    found = list(zip(*(side.weights for side in sides.values()), strict=True))
    pictures = []
    for weights in found[:MOST_PICTURES]:
        first, figure = weights[0], new_figure(2.8)
        histogram, scatter = figure.subplots(1, 2, width_ratios=(2, 1))
        magnitudes = [np.abs(own.values) for own in weights]
        edges = np.histogram_bin_edges(np.concatenate(magnitudes).astype(np.float32), 40)
        every = -(-first.values.size // MOST_POINTS)
        for name, values, colour, style in zip(sides, magnitudes, COLOURS, STYLES, strict=False):
            counts, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges)
            histogram.stairs(counts, edges, color=colour, linestyle=style, label=name)
            if values is not magnitudes[0] and values.size == first.values.size:
                scatter.plot(magnitudes[0][::every], values[::every], ".", color=colour, ms=3)
        scatter.axline((edges[0], edges[0]), slope=1, color="0.7", linewidth=1, zorder=0)
        scatter.set(xlabel=f"{next(iter(sides))} ({first.units})", ylabel=f"other ({first.units})")
        histogram.set(xlabel=f"magnitude of the weight ({first.units})", ylabel="synapses")
        histogram.legend(frameon=False)
        points = "each synapse" if every == 1 else f"one synapse in {every}"
        caption = (
            f"Left, all {counted(first.values.size, 'weight')}. Right, {points}, with the line of "
            f"equal weights.{note}"
        )
        pictures.append(finished(figure, first.label, caption))
    return with_omissions(pictures, len(found))


def effect_pictures(data: Mapping[str, Any]) -> list[Picture]:
    """Return for each population its rate under every effect, over the controls' range."""
    prefixes = {"effects": "", "substitution_effects": "only ", "totals": "all of ", "controls": ""}
    rows = [(prefix + row["effect"], row) for key, prefix in prefixes.items() for row in data[key]]
    pictures = []
    for k, population in enumerate(data["populations"][:MOST_PICTURES]):
        figure = new_figure(0.8 + 0.22 * len(rows))
        axes = figure.subplots()
        chance = [rate for row in data["controls"] for rate in row["rates_by_population"][k]]
        chance.append(population["ideal_rate"])
        axes.axvspan(min(chance), max(chance), color="0.88", label="range of the controls")
        axes.axvline(population["ideal_rate"], color="0.3", linewidth=1, label="ideal")
        for place, (_, row) in enumerate(rows):
            rates = row["rates_by_population"][k]
            colour = COLOURS[0] if "verdict" in row else "0.4"
            axes.plot(rates, np.full(len(rates), place), "o", color=colour, alpha=0.75, ms=5)
        axes.set_yticks(range(len(rows)), [name for name, _ in rows])
        axes.set(xlabel="mean rate (Hz)", ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="y", color="0.93")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        caption = (
            "Each dot is one run. An effect can also be real by moving single cells or weights, "
            "which a mean rate does not show."
        )
        pictures.append(finished(figure, population["label"], caption))
    return with_omissions(pictures, len(data["populations"]))


def translation_pictures(translations: Sequence[Translation]) -> list[Picture]:
    """Return the f-I curves of the model and of the chip, for each population's worst kind."""
    by_label: dict[str, list[Translation]] = {}
    for own in translations:
        by_label.setdefault(own.label, []).append(own)
    pictures = []
    for label, kinds in list(by_label.items())[:MOST_PICTURES]:
        worst, figure = max(kinds, key=largest_error), new_figure(3.2)
        draw_translation(figure.subplots(), worst)
        caption = f"One cell on a perfect chip, beside its model. In short, {describe([worst])}"
        if len(kinds) > 1:
            caption += f" It is the worst of this population's {len(kinds)} kinds of cell."
        pictures.append(finished(figure, label, caption))
    return with_omissions(pictures, len(by_label))


def overview(sides: Sides) -> Figure:
    """Return one figure with each population's rasters side by side, and its rate over time."""
    found = populations(sides)
    shown = found[:MOST_PICTURES]
    figure = new_figure(2.6 * len(shown))
    for row, recordings in zip(
        figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True
    ):
        *panels, rates = row.subplots(1, len(sides) + 1)
        extent = draw_rasters(panels, recordings)
        draw_population_rates(rates, recordings)
        label = next(iter(recordings.values())).label
        row.suptitle(f"{label}: {extent}", parse_math=False)
    if len(found) > len(shown):
        figure.supxlabel(f"Another {len(found) - len(shown)} populations are not shown.")
    return figure
