"""Pictures. Each function returns a Matplotlib figure, and draws into `axes` if given one."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .. import simulator
from .._util.arrays import Floats
from .._util.tables import ranges
from ..control import placement
from ..mapping.corrections import Calibration
from ..mapping.fitting.translations import Translation, largest_error, named_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.typing import ColorType

    from ..mapping.report import PlacementReport
    from ..projections import Projection

MOST_LINES = 10  # as many as there are colours
MOST_COLUMNS, MOST_BINS = 500, 64
MOST_POINTS, MOST_TICKS = 20_000, 20

Bar = tuple[int, int, int]  # a neuron's chip, its number of rows, and its first row


def pyplot() -> ModuleType:
    """Import pyplot, which is optional and slow to import."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need Matplotlib. Install it with: pip install matplotlib"
        ) from None
    return plt


def given_or_new(axes: Axes | None) -> Axes:
    """Return these axes, or else those of a new figure."""
    if axes:
        return axes
    _, new = pyplot().subplots(layout="constrained")
    return new


def escaped(label: str) -> str:
    """Escape a label, so that Matplotlib does not take it for a formula."""
    return label.replace("$", r"\$")


def occupied_rows(report: PlacementReport, most_labels: int) -> dict[str, list[Bar]]:
    """Return a bar for each neuron, by population. Those past `most_labels` share the last."""
    bars: dict[str, list[Bar]] = {}
    for chip in report.chips:
        for resident in chip.residents:
            rows = [(chip.index, chip.rows_per_neuron, row) for row in resident.first_rows]
            bars.setdefault(resident.population, []).extend(rows)
    if len(bars) > most_labels:
        others = list(bars)[most_labels - 1 :]
        bars[f"{len(others)} others"] = [entry for label in others for entry in bars.pop(label)]
    return bars


def draw_bars(axes: Axes, bars: list[Bar], colour: ColorType, with_gaps: bool) -> None:
    chips, widths, lefts = np.transpose(bars)
    if with_gaps:
        axes.barh(chips, widths, left=lefts, color=colour, edgecolor="white", linewidth=0.5)
    else:
        x = np.stack([lefts, lefts + widths, lefts + widths, lefts], axis=1)
        outlines = np.dstack([x, chips[:, None] + [-0.5, -0.5, 0.5, 0.5]])
        shapes = pyplot().matplotlib.collections.PolyCollection
        axes.add_collection(shapes(outlines, color=colour, linewidth=0.3))


def stride(count: int, most: int) -> int:
    """Return the least step that takes no more than `most` of so many things."""
    return max(-(-count // most), 1)


def plot_occupancy(axes: Axes | None = None) -> Figure | SubFigure:
    """Plot which population takes which rows of each chip, and how many synapses are in use."""
    report = placement()
    axes = given_or_new(axes)
    palette = pyplot().get_cmap("tab20").colors
    colours = [*palette[::2], *palette[1::2]]  # the strong ones first
    bars = occupied_rows(report, most_labels=len(colours))
    handles = []
    for own, colour in zip(bars.values(), colours, strict=False):
        # Gaps between many bars would hide the colours.
        draw_bars(axes, own, colour, with_gaps=len(report.chips) <= MOST_TICKS)
        handles.append(pyplot().Rectangle((0, 0), 1, 1, color=colour))
    ticks = report.chips[:: stride(len(report.chips), MOST_TICKS)]
    labels = [f"{c.index} ({c.n_synapses})" for c in ticks]
    axes.set_yticks([chip.index for chip in ticks], labels)
    axes.set(xlim=(0, report.rows_per_chip), xlabel="row", ylabel="chip (synapses in use)")
    axes.set_ylim(max((chip.index for chip in report.chips), default=0) + 0.5, -0.5)
    if bars:
        # The labels are set afterwards, since one that begins with an underscore is left out.
        legend = axes.legend(
            handles, ["-"] * len(bars), loc="upper left", bbox_to_anchor=(1, 1), fontsize="small"
        )
        for text, label in zip(legend.get_texts(), bars, strict=True):
            text.set_text(escaped(label))
    return axes.figure


def plot_memory(chip: int = 0, axes: Axes | None = None) -> Figure | SubFigure:
    """Plot one chip's SRAM. In feed-through mode, a word shows one connection that uses it."""
    configuration = simulator.state.mapper.configuration()
    if not 0 <= chip < configuration.layout.packing.n_chips:
        raise ValueError(
            f"There is no chip {chip}: the network takes {configuration.layout.packing.n_chips}."
        )
    if not configuration.chip.words_per_row:
        raise ValueError(f"The {configuration.chip.name} chip has no SRAM. Use plot_weights().")
    axes = given_or_new(axes)
    image = axes.imshow(
        np.ma.masked_less(configuration.written_memory()[chip], 0),
        vmin=0,
        vmax=configuration.chip.top_code,
    )
    axes.set(xlabel="word", ylabel="row", title=f"chip {chip}")
    if not configuration.network.is_stored:
        axes.set_title(f"chip {chip}: one code for each word\n(events carry their own codes)")
    axes.figure.colorbar(image, ax=axes, label="code")
    return axes.figure


def plot_calibration(
    calibration: Calibration | None = None, axes: Axes | None = None
) -> Figure | SubFigure:
    """Plot each population's error before and after a calibration; by default, the one in use."""
    calibration = calibration or simulator.state.mapper.calibration
    if calibration is None or not calibration.errors:
        raise ValueError("There is no calibration with measured errors. Call calibrate() first.")
    axes = given_or_new(axes)
    errors, places = calibration.errors, np.arange(len(calibration.errors))
    axes.axvspan(-10, 10, color="0.92", label="within 10%")
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.barh(places - 0.2, [100 * e.before for e in errors.values()], 0.4, label="before")
    axes.barh(places + 0.2, [100 * e.after for e in errors.values()], 0.4, label="after")
    step = stride(places.size, MOST_TICKS)
    axes.set_yticks(places[::step], [escaped(label) for label in errors][::step])
    axes.set(xlabel="mean rate against a perfect chip's (%)", ylim=(places.size - 0.5, -0.5))
    axes.legend(fontsize="small")
    return axes.figure


def draw_translation(axes: Axes, translation: Translation) -> None:
    """Draw the model's rates as lines and the chip's as dots, in a colour for each stimulus."""
    for k, (name, curves) in enumerate(named_curves(translation).items()):
        currents, colour = curves.currents, f"C{k}"
        axes.plot(currents, curves.model_rates, color=colour, label=f"{name}: model")
        label = f"{name}: chip, within {curves.error:.1%}"
        axes.plot(currents, curves.chip_rates, "o", color=colour, markersize=4, label=label)
    axes.set(xlabel="mean current (nA)", ylabel="steady rate (Hz)", ylim=(0, None))
    lost = f"lost: {', '.join(translation.lost)}" if translation.lost else None
    axes.legend(title=lost, frameon=False, fontsize="small", alignment="left")


def plot_translation(
    translation: Translation | None = None, axes: Axes | None = None
) -> Figure | SubFigure:
    """Plot the f-I curves of one of `placement().translations`; by default, of the worst one."""
    if translation is None:
        translation = max(placement().translations, key=largest_error, default=None)
    if translation is None:
        raise ValueError(
            "No cell of this network was fitted to the chip, so there is no translation to plot. "
            "That takes an adaptive cell or a relative's neuron, and a fidelity with `circuits`."
        )
    if not isinstance(translation, Translation):
        raise TypeError(
            f"plot_translation() takes one of placement().translations, not {translation!r:.80}."
        )
    axes = given_or_new(axes)
    draw_translation(axes, translation)
    axes.set_title(escaped(f"{translation.label}[{ranges(translation.indices)}]"))
    return axes.figure


def plot_weights(projection: Projection, axes: Axes | None = None) -> Figure | SubFigure:
    """Plot the weights that the chip realises against those that were asked for."""
    axes = given_or_new(axes)
    requested, realised = projection._values("requested_weight"), projection._values("weight")
    axes.axline((0, 0), slope=1, color="0.7", linewidth=1)
    shown = slice(None, None, stride(requested.size, MOST_POINTS))
    axes.plot(requested[shown], realised[shown], ".", markersize=8 if requested.size < 100 else 3)
    unit = projection._weight_units().replace("uS", "µS")
    axes.set(xlabel=f"requested weight ({unit})", ylabel=f"realised weight ({unit})")
    axes.set_title(escaped(str(projection.label)))
    axes.locator_params(nbins=5)  # weights in uS have long labels
    return axes.figure


def plot_weight_history(projection: Projection, axes: Axes | None = None) -> Figure | SubFigure:
    """Plot what `projection.record()` recorded in the latest segment, with the mean in black.

    A few connections are drawn as lines. Many are drawn as the share of them at each weight.
    """
    segments = projection.get_data().segments
    if not segments or not segments[-1].analogsignals:
        raise ValueError(
            f"Projection '{projection.label}' has no recording. Call its record(), then run()."
        )
    signal = segments[-1].analogsignals[0]
    axes = given_or_new(axes)
    times, values = signal.times.rescale("s").magnitude, signal.magnitude
    if values.shape[1] <= MOST_LINES or times.size < 2:
        axes.plot(times, values[:, :MOST_LINES], linewidth=1)
    else:
        draw_shares(axes, times, values)
    marker = "o" if times.size < 2 else ""
    axes.plot(times, values.mean(axis=1), color="black", linewidth=2, marker=marker, label="mean")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    unit = "" if signal.name == "code" else f" ({signal.dimensionality})".replace("uS", "µS")
    axes.set(xlabel="time (s)", ylabel=signal.name + unit, title=escaped(str(projection.label)))
    return axes.figure


def draw_shares(axes: Axes, times: Floats, values: Floats) -> None:
    """Draw a histogram of the weights at each time; on a DAC's steps, each step gets one bin."""
    shown = slice(None, None, stride(times.size, MOST_COLUMNS))
    times, values = times[shown], values[shown]
    levels = np.unique(values[np.isfinite(values)])
    span = levels[-1] - levels[0] or abs(levels[0]) or 1.0
    width = span / MOST_BINS
    if levels.size > 1:
        width = max(np.diff(levels).min(), width)
    edges = levels[0] + width * (np.arange(np.ceil((levels[-1] - levels[0]) / width) + 2) - 0.5)
    shares = np.array([np.histogram(row, edges)[0] for row in values]) * 100 / values.shape[1]
    mesh = axes.pcolormesh(
        times, (edges[1:] + edges[:-1]) / 2, shares.T, cmap="Blues", shading="nearest",
        norm=pyplot().matplotlib.colors.PowerNorm(0.5, 0), rasterized=True,
    )  # fmt: skip
    axes.figure.colorbar(mesh, ax=axes, label=f"% of the {values.shape[1]} connections")
