"""Draws the chip: its rows, words and circuits, and what merging does."""

import matplotlib.pyplot as plt
from matplotlib.patches import Circle, Rectangle

EXCITATORY, INHIBITORY, WORD, NEURON = "#f4b183", "#9dc3e6", "#ececec", "#a9d18e"
ARROW = dict(arrowstyle="-|>", color="0.25", shrinkA=0, shrinkB=0)


def box(axes, x, y, width, colour, text=""):
    axes.add_patch(Rectangle((x, y - 0.32), width, 0.64, facecolor=colour, edgecolor="0.4", lw=0.6))
    axes.text(x + width / 2, y, text, ha="center", va="center", fontsize=9)


def arrow(axes, start, end):
    axes.annotate("", end, start, arrowprops=ARROW)


def row(axes, y, name, has_neuron=True, marked=None):
    axes.text(-0.2, y, name, ha="right", va="center")
    for word in range(32):
        box(axes, 0.17 * word, y, 0.17, "#ffd966" if word == marked else WORD)
    arrow(axes, (5.44, y), (5.9, y))
    box(axes, 5.9, y, 0.9, "white", "DAC")
    arrow(axes, (6.8, y), (7.25, y))
    for k, colour in enumerate([EXCITATORY] * 3 + [INHIBITORY]):
        box(axes, 7.25 + 0.75 * k, y, 0.75, colour, "exc" if k < 3 else "inh")
    style = dict(facecolor=NEURON) if has_neuron else dict(facecolor="none", linestyle=":")
    axes.add_patch(Circle((11.5, y), 0.34, edgecolor="0.4", **style))
    if has_neuron:
        arrow(axes, (10.25, y), (11.16, y))
        arrow(axes, (11.84, y), (12.5, y))
    axes.text(12.6, y, "spikes" if has_neuron else "unused", va="center", color="0.3")


def draw():
    figure, axes = plt.subplots(figsize=(9.5, 5.2), layout="constrained")
    titles = {2.72: "32 words of 5 bits", 8.75: "4 synapse circuits", 11.5: "neuron"}
    for x, title in titles.items():
        axes.text(x, 7.7, title, ha="center", weight="bold")
    row(axes, 7.0, "row 0", marked=11)
    row(axes, 6.1, "row 1")
    axes.text(5.6, 5.35, "⋮", fontsize=16, ha="center", va="center")
    row(axes, 4.6, "row 31")
    note = "An event names a row, a word and a circuit. Together they are one virtual synapse."
    axes.text(-1.2, 3.7, note, style="italic")
    axes.text(-1.2, 2.6, "With two rows merged: 16 neurons, each with 256 synapses", weight="bold")
    row(axes, 1.8, "row 0")
    row(axes, 0.9, "row 1", has_neuron=False)
    axes.plot([10.25, 10.65, 10.65], [0.9, 0.9, 1.8], color="0.25", linewidth=1.2)
    axes.set(xlim=(-1.3, 13.7), ylim=(0.3, 8.1), aspect="equal")
    axes.axis("off")
    return figure
