"""Pictures. Each function returns a Matplotlib figure, and draws into `axes` if given one."""

from typing import Any

import numpy as np

from .. import simulator
from .._util.arrays import Floats
from ..control import placement
from .scripts import Recording

MOST_LINES = 10  # as many as there are colours
MOST_COLUMNS, MOST_BINS = 500, 64
MOST_POINTS, MOST_TICKS = 20_000, 20
MOST_CELLS = 50  # in a raster


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need Matplotlib. Install it with: pip install matplotlib"
        ) from None
    return plt


def use(axes: Any) -> Any:
    return axes or pyplot().subplots(layout="constrained")[1]


def plain(label: str) -> str:
    return label.replace("$", r"\$")


def plot_occupancy(axes: Any = None) -> Any:
    """Which population takes which rows of each chip, and how many synapses are in use."""
    report, axes = placement(), use(axes)
    bars: dict[str, list[tuple[int, int, int]]] = {}
    for chip in report.chips:
        for resident in chip.residents:
            rows = [(chip.index, chip.rows_per_neuron, row) for row in resident.first_rows]
            bars.setdefault(resident.population, []).extend(rows)
    palette = pyplot().get_cmap("tab20").colors
    colours = [*palette[::2], *palette[1::2]]
    if len(bars) > len(colours):
        others = list(bars)[len(colours) - 1 :]
        bars[f"{len(others)} others"] = [entry for label in others for entry in bars.pop(label)]
    is_few, handles = len(report.chips) <= MOST_TICKS, []
    for entries, colour in zip(bars.values(), colours, strict=False):
        chips, widths, lefts = np.transpose(entries)
        if is_few:
            axes.barh(chips, widths, left=lefts, color=colour, edgecolor="white", linewidth=0.5)
        else:  # gaps between so many bars would hide the colours
            x = np.stack([lefts, lefts + widths, lefts + widths, lefts], axis=1)
            outlines = np.dstack([x, chips[:, None] + [-0.5, -0.5, 0.5, 0.5]])
            shapes = pyplot().matplotlib.collections.PolyCollection
            axes.add_collection(shapes(outlines, color=colour, linewidth=0.3))
        handles.append(pyplot().Rectangle((0, 0), 1, 1, color=colour))
    ticks = report.chips[:: -(-len(report.chips) // MOST_TICKS) or 1]
    labels = [f"{c.index} ({c.n_synapses})" for c in ticks]
    axes.set_yticks([chip.index for chip in ticks], labels)
    axes.set(xlim=(0, report.rows_per_chip), xlabel="row", ylabel="chip (synapses in use)")
    axes.set_ylim(max([0, *(chip.index for chip in report.chips)]) + 0.5, -0.5)
    if bars:
        # Matplotlib would leave out a label that begins with an underscore.
        place = dict(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        legend = axes.legend(handles, ["-"] * len(bars), **place)
        for text, label in zip(legend.get_texts(), bars, strict=True):
            text.set_text(plain(label))
    return axes.figure


def plot_memory(chip: int = 0, axes: Any = None) -> Any:
    """One chip's SRAM. In feed-through mode, a word shows one of the connections that use it."""
    configuration = simulator.state.mapper.configuration()
    if not 0 <= chip < configuration.layout.packing.n_chips:
        raise ValueError(
            f"There is no chip {chip}: the network takes {configuration.layout.packing.n_chips}."
        )
    if not configuration.chip.words_per_row:
        raise ValueError(f"The {configuration.chip.name} chip has no SRAM. Use plot_weights().")
    axes = use(axes)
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


def plot_weights(projection: Any, axes: Any = None) -> Any:
    """The weights that the chip realises against those that were asked for."""
    axes = use(axes)
    requested, realised = projection._values("requested_weight"), projection._values("weight")
    axes.axline((0, 0), slope=1, color="0.7", linewidth=1)
    shown = slice(None, None, -(-requested.size // MOST_POINTS) or 1)
    axes.plot(requested[shown], realised[shown], ".", markersize=8 if requested.size < 100 else 3)
    unit = projection._weight_units().replace("uS", "µS")
    axes.set(xlabel=f"requested weight ({unit})", ylabel=f"realised weight ({unit})")
    axes.set_title(plain(str(projection.label)))
    axes.locator_params(nbins=5)  # weights in uS have long labels
    return axes.figure


def plot_weight_history(projection: Any, axes: Any = None) -> Any:
    """What `projection.record()` recorded in the latest segment, with the mean in black.

    A few connections are drawn as lines. Many are drawn as the share of them at each weight.
    """
    segments = projection.get_data().segments
    if not segments or not segments[-1].analogsignals:
        raise ValueError(
            f"Projection '{projection.label}' has no recording. Call its record(), then run()."
        )
    signal, axes = segments[-1].analogsignals[0], use(axes)
    times, values = signal.times.rescale("s").magnitude, signal.magnitude
    if values.shape[1] <= MOST_LINES or times.size < 2:
        axes.plot(times, values[:, :MOST_LINES], linewidth=1)
    else:
        draw_shares(axes, times, values)
    marker = "o" if times.size < 2 else ""
    axes.plot(times, values.mean(axis=1), color="black", linewidth=2, marker=marker, label="mean")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    unit = "" if signal.name == "code" else f" ({signal.dimensionality})".replace("uS", "µS")
    axes.set(xlabel="time (s)", ylabel=signal.name + unit, title=plain(str(projection.label)))
    return axes.figure


def draw_shares(axes: Any, times: Floats, values: Floats) -> None:
    """Where the weights lie on the steps of a DAC, each step gets one bin."""
    stride = -(-times.size // MOST_COLUMNS)
    times, values = times[::stride], values[::stride]
    levels = np.unique(values[np.isfinite(values)])
    span = levels[-1] - levels[0] or abs(levels[0]) or 1.0
    width = max(np.diff(levels).min(initial=span), span / MOST_BINS)
    width = width if levels.size > 1 else span / MOST_BINS
    edges = levels[0] + width * (np.arange(np.ceil((levels[-1] - levels[0]) / width) + 2) - 0.5)
    shares = np.array([np.histogram(row, edges)[0] for row in values]) * 100 / values.shape[1]
    mesh = axes.pcolormesh(
        times, (edges[1:] + edges[:-1]) / 2, shares.T, cmap="Blues", shading="nearest",
        norm=pyplot().matplotlib.colors.PowerNorm(0.5, 0), rasterized=True,
    )  # fmt: skip
    axes.figure.colorbar(mesh, ax=axes, label=f"% of the {values.shape[1]} connections")


def plot_comparison(recordings: dict[str, list[Recording]]) -> Any:
    """For each population, the first second of a raster, and each cell's rate against ours."""
    ours = recordings["ifmem"]
    figure, grid = pyplot().subplots(
        len(ours),
        2,
        figsize=(10, 3 * len(ours)),
        width_ratios=(2.5, 1),
        squeeze=False,
        layout="constrained",
    )
    for i, (raster, rates) in enumerate(grid):
        rates.axline((0, 0), slope=1, color="0.7", linewidth=1)
        for n, (name, populations) in enumerate(recordings.items()):
            trains = [train[train < 1000] for train in populations[i].trains[:MOST_CELLS]]
            cells = np.repeat(np.arange(len(trains)), [train.size for train in trains])
            raster.plot(
                np.concatenate(trains),
                cells + 0.25 * n,
                "|",
                color=f"C{n}",
                markersize=3,
                label=name,
            )
            if n:
                rates.plot(ours[i].rates, populations[i].rates, ".", color=f"C{n}")
        raster.set(xlabel="time (ms)", ylabel="cell", title=plain(ours[i].label))
        rates.set(xlabel="rate here (Hz)", ylabel="rate on the peer (Hz)")
    grid[0, 0].legend(loc="upper right", markerscale=3)
    return figure
