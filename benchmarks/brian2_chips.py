"""The networks of chip_networks.py in native Brian2. Values are plain numbers: ms, mV and nA."""

import brian2 as b2
import numpy as np
from brian2 import Hz, ms

LEAKY = """
dv/dt = ((-65 - v) / 20 + (exc + inh) / 0.25) / ms : 1 (unless refractory)
dexc/dt = -exc / (5 * ms) : 1
dinh/dt = -inh / (5 * ms) : 1
"""
# The constants of these two are those that the default biases give.
DPI = """
m = clip(I, 0.0005, 10) : 1
net = exc + inh - w : 1
feedback = 10 / (1 + exp(-(m - 0.1) / 0.02)) * (m + 0.001) : 1
drive = 0.2 * (net - 0.005) + feedback - m * (1 + w / 0.005) : 1
is_free = int(I > 0.0005 or net > 0.0075) : 1
dI/dt = is_free * drive * m / (m + 0.001) / (21.28 * ms) : 1 (unless refractory)
dw/dt = -w / (141.8 * ms) : 1
dexc/dt = -exc / (5.32 * ms) : 1
dinh/dt = -inh / (5.32 * ms) : 1
"""
LOW_POWER = """
feedback = 5.5122e-5 * exp(0.757**2 * (clip(v, 0, 1197) - 496.9) / 26.1) : 1
leak = 0.002 * (1 - exp(-v / 26.1)) : 1
dv/dt = (exc + feedback - leak) / (1.057e-3 * ms) : 1 (unless refractory)
dexc/dt = -exc / (5.616 * ms) : 1
"""
STOP_LEARNING = """
x = clip(x + (2 * int(x > 0.5) - 1) * 3.5 * (t - latest) / second, 0, 1)
latest = t
exc += 0.003 * int(x > 0.5)
direction = int(v > 650) * int(calcium < 13) - int(v <= 650) * int(calcium < 4)
x = clip(x + 0.1 * int(calcium > 3) * direction, 0, 1)
"""


def fixed(pre, post, count, effect, model=""):
    """Give each cell of `post` so many different inputs from `pre`."""
    rng = np.random.default_rng(count)
    synapses = b2.Synapses(pre, post, model, on_pre=effect, delay=1 * ms)
    sources = [rng.choice(len(pre), count, replace=False) for _ in range(len(post))]
    synapses.connect(i=np.concatenate(sources), j=np.repeat(np.arange(len(post)), count))
    return synapses


def recurrent(seconds, cells, weight):
    inputs = b2.PoissonGroup(128, 40 * Hz)
    return (
        seconds,
        cells,
        inputs,
        fixed(inputs, cells, 64, f"exc += {weight}"),
        fixed(cells[:24], cells, 16, f"exc_post += {weight}"),
        fixed(cells[24:], cells, 8, f"inh_post -= {2 * weight}"),
    )


def leaky(size):
    cells = b2.NeuronGroup(
        size, LEAKY, method="exact", threshold="v >= -50", reset="v = -65", refractory=2 * ms
    )
    cells.v = -65
    return cells


def silicon_32():
    """Plain cells, without mismatch, noise or buses."""
    return recurrent(200, leaky(32), 0.02)


def dpi_neurons():
    """By Euler's method in whole steps, which is less accurate than ours."""
    reset = "I = 0.001; w = clip(w, 0.0005, 9); w += 7.05e-5 * w / (w + 0.01)"
    cells = b2.NeuronGroup(
        32, DPI, method="euler", threshold="I >= 1", reset=reset, refractory=2 * ms
    )
    cells.I = 0.001
    return recurrent(50, cells, 0.05)


def low_power_cells(equations="", reset=""):
    cells = b2.NeuronGroup(
        128, LOW_POWER + equations, method="euler", threshold="v >= 1196.9",
        reset="v = 0" + reset, refractory=2 * ms,
    )  # fmt: skip
    return cells, b2.PoissonGroup(256, 60 * Hz)


def low_power():
    cells, inputs = low_power_cells()
    return 10, cells, inputs, fixed(inputs, cells, 28, "exc += 0.003")


def stop_learning():
    cells, inputs = low_power_cells("dcalcium/dt = -calcium / (60 * ms) : 1", "; calcium += 1")
    synapses = fixed(inputs, cells, 28, STOP_LEARNING, model="x : 1\nlatest : second")
    synapses.x = 1
    return 10, cells, inputs, synapses


def distance():
    cells = leaky(4900)
    squared = "((i % 70 - j % 70)**2 + (i // 70 - j // 70)**2)"
    parts = [b2.PoissonInput(cells, "exc", 100, 10 * Hz, 0.045)]
    for chance, weight, effect in (
        (f"exp(-{squared} / 16.0)", f"0.02 * exp(-sqrt({squared}) / 8)", "exc += w"),
        (f"0.1 * exp(-{squared} / 100.0)", "-0.03", "inh += w"),
    ):
        synapses = b2.Synapses(cells, cells, "w : 1", on_pre=effect)
        synapses.connect(p=chance)
        synapses.w, synapses.delay = weight, f"(0.5 + 0.1 * sqrt({squared})) * ms"
        parts.append(synapses)
    return 1, cells, *parts


WORKLOADS = (silicon_32, dpi_neurons, low_power, stop_learning, distance)
