"""The workloads in native Brian2, compiled in C++ standalone mode and timed on the loop alone."""

import atexit
import shutil
import tempfile

import brian2 as b2
import brian2_chips
from brian2 import Hz, ms, mV, nA, nF, second

CURRENTS = """
dv/dt = (v_rest - v) / tau_m + (i_exc + i_inh + i_offset) / c_m : volt (unless refractory)
di_exc/dt = -i_exc / tau_exc : amp
di_inh/dt = -i_inh / tau_inh : amp
"""
CONDUCTANCES = """
i_syn = g_exc * (0 * mV - v) + g_inh * (-80 * mV - v) + i_offset : amp
dg_exc/dt = -g_exc / tau_exc : siemens
dg_inh/dt = -g_inh / tau_inh : siemens
"""
LEAKY = "dv/dt = (v_rest - v) / tau_m + i_syn / c_m : volt (unless refractory)"
ADAPTIVE = """
feedback = 2 * mV * exp((v + 50 * mV) / (2 * mV)) : volt
dv/dt = (v_rest - v + feedback) / tau_m + (i_syn - w) / c_m : volt (unless refractory)
dw/dt = -w / (100 * ms) : amp
"""
IZHIKEVICH = """
dv/dt = (0.04 * v**2 + 5 * v + 140 - u + drive) / ms : 1
du/dt = 0.02 * (0.2 * v - u) / ms : 1
drive : 1 (constant)
"""
TRAUB = """
i_ion = 20 * m**3 * h * (50 - v) + 6 * n**4 * (-90 - v) + 0.01 * (-65 - v) : 1
dv/dt = (i_ion - g_exc * v + g_inh * (-80 - v) + drive) / (0.2 * ms) : 1
x = v + 63 : 1
alpha_m = 0.32 * (13 - x) / (exp((13 - x) / 4) - 1) : 1
beta_m = 0.28 * (x - 40) / (exp((x - 40) / 5) - 1) : 1
alpha_n = 0.032 * (15 - x) / (exp((15 - x) / 5) - 1) : 1
dm/dt = (alpha_m * (1 - m) - beta_m * m) / ms : 1
dh/dt = (0.128 * exp((17 - x) / 18) * (1 - h) - 4 / (1 + exp((40 - x) / 5)) * h) / ms : 1
dn/dt = (alpha_n * (1 - n) - 0.5 * exp((10 - x) / 40) * n) / ms : 1
dg_exc/dt = -g_exc / (5 * ms) : 1
dg_inh/dt = -g_inh / (10 * ms) : 1
drive : 1 (constant)
"""
TRACES = """
w : amp
dpre_trace/dt = -pre_trace / (20 * ms) : 1 (event-driven)
dpost_trace/dt = -post_trace / (20 * ms) : 1 (event-driven)
"""


def neurons(
    size,
    equations=CURRENTS,
    method="exact",
    threshold=-50,
    reset="v = -65 * mV",
    refractory=2,
    **changes,
):
    constants = dict(
        c_m=0.25 * nF,
        tau_m=20 * ms,
        v_rest=-65 * mV,
        i_offset=0 * nA,
        tau_exc=5 * ms,
        tau_inh=5 * ms,
    )
    cells = b2.NeuronGroup(
        size, equations, method=method, threshold=f"v >= {threshold} * mV", reset=reset,
        refractory=refractory * ms, namespace=constants | changes,
    )  # fmt: skip
    cells.v = -65 * mV
    return cells


def learning(inputs, cells, w_max, start=16 / 31, p=1.0, delay=1 * ms):
    synapses = b2.Synapses(
        inputs, cells, TRACES, delay=delay, namespace={"w_max": w_max * nA},
        on_pre="w = clip(w - 0.0105 * w_max * post_trace, 0 * nA, w_max); i_exc += w;"
               "pre_trace += 1",
        on_post="w = clip(w + 0.01 * w_max * pre_trace, 0 * nA, w_max); post_trace += 1",
    )  # fmt: skip
    synapses.connect(p=p)
    synapses.w = w_max * start * nA
    return synapses


def static(inputs, cells, effect, delay, p=1.0):
    synapses = b2.Synapses(inputs, cells, on_pre=effect, delay=delay * ms)
    synapses.connect(p=p)
    return synapses


def hebbian():
    inputs, cells = b2.PoissonGroup(32, 50 * Hz), neurons(1, i_offset=0.1 * nA)
    return 100, cells, inputs, learning(inputs, cells, 0.05)


def full_chip():
    exc, inh, cells = b2.PoissonGroup(96, 20 * Hz), b2.PoissonGroup(32, 20 * Hz), neurons(32)
    cells.v = "(-65 + 15 * rand()) * mV"
    return (
        20,
        cells,
        exc,
        inh,
        learning(exc, cells, 0.06),
        static(inh, cells, "i_inh -= 0.02 * nA", 1),
    )


def balanced(reset="v = -60 * mV", **options):
    cells = neurons(4000, reset=reset, refractory=5, c_m=0.2 * nF, tau_inh=10 * ms, **options)
    cells.v = "(-60 + 10 * rand()) * mV"
    return cells


def recurrent(excitation, inhibition, **options):
    cells = balanced(**options)
    halves = (cells[:3200], excitation), (cells[3200:], inhibition)
    return 5, cells, *(static(part, cells, effect, 0.2, 0.02) for part, effect in halves)


def cuba():
    return recurrent("i_exc += 0.0162 * nA", "i_inh -= 0.09 * nA", v_rest=-49 * mV)


def conducting(equations, **options):
    """Euler's method is Brian2's fastest, and less accurate than ours."""
    effects = "g_exc += 0.3 * nS", "g_inh += 4 * nS"
    return recurrent(
        *effects,
        equations=equations + CONDUCTANCES,
        method="euler",
        v_rest=-60 * mV,
        i_offset=0.15 * nA,
        **options,
    )


def coba():
    return conducting(LEAKY)


def adex():
    return conducting(ADAPTIVE, threshold=-40, reset="v = -60 * mV; w += 0.02 * nA")


def izhikevich_cells(size):
    """By Euler's method, like ours and NEST's."""
    cells = b2.NeuronGroup(
        size, IZHIKEVICH, method="euler", threshold="v >= 30", reset="v = -65; u += 8"
    )
    cells.v, cells.u = -70, -14
    return cells


def traub_cells(size, method="rk4", step=0.05):
    """accuracy.py shows which method and step are as accurate as ours."""
    cells = b2.NeuronGroup(
        size, TRAUB, method=method, threshold="v > 0", refractory=2 * ms, dt=step * ms
    )
    cells.v, cells.h = -65, 1
    return cells


def ideal_network(seconds, cells, drive, effects):
    cells.v, cells.drive, split = "-70 + 10 * rand()", drive, len(cells) * 4 // 5
    halves = zip((cells[:split], cells[split:]), effects, strict=True)
    return seconds, cells, *(static(part, cells, x, 1, 80 / len(cells)) for part, x in halves)


def izhikevich():
    return ideal_network(2, izhikevich_cells(4000), 6, ("v_post += 0.1", "v_post -= 1"))


def traub():
    return ideal_network(0.5, traub_cells(1000), 0.2, ("g_exc += 3e-4", "g_inh += 4e-3"))


def brunel():
    cells = b2.NeuronGroup(
        2500, "dv/dt = -v / (20 * ms) : volt (unless refractory)", method="exact",
        threshold="v > 20 * mV", reset="v = 10 * mV", refractory=2 * ms,
    )  # fmt: skip
    halves = (cells[:2000], "v_post += 0.1 * mV"), (cells[2000:], "v_post -= 0.5 * mV")
    drive = b2.PoissonInput(cells, "v", 1000, 20 * Hz, 0.1 * mV)
    return 1, cells, drive, *(static(part, cells, effect, 1.5, 0.1) for part, effect in halves)


def baseline():
    cells = balanced(v_rest=-49 * mV)
    halves = (cells[:3200], "i_exc += 0.0162 * nA"), (cells[3200:], "i_inh -= 0.09 * nA")
    return 2, cells, *(static(part, cells, effect, 1, 0.02) for part, effect in halves)


def recurrent_stdp(delay=1 * ms):
    cells = balanced(v_rest=-49 * mV)
    excitation = learning(cells[:3200], cells, 0.0324, 0.5, 0.02, delay)
    return 2, cells, excitation, static(cells[3200:], cells, "i_inh -= 0.09 * nA", 1, 0.02)


def stdp_delays():
    network = recurrent_stdp(delay=None)
    network[2].delay = "(1 + 4 * rand()) * ms"
    return network


def vogels2011():
    cells = balanced(
        equations=LEAKY + CONDUCTANCES, method="euler", v_rest=-60 * mV, i_offset=0.2 * nA
    )
    inhibition = b2.Synapses(
        cells[3200:], cells[:3200], TRACES.replace("amp", "1"), delay=1 * ms,
        on_pre="pre_trace += 1; w = clip(w + 0.1 * (post_trace - 0.12), 0, 100); g_inh += w * nS",
        on_post="post_trace += 1; w = clip(w + 0.1 * pre_trace, 0, 100)",
    )  # fmt: skip
    inhibition.connect(p=0.02)
    inhibition.w = 30
    excitation = static(cells[:3200], cells, "g_exc += 3 * nS", 1, 0.02)
    among_themselves = static(cells[3200:], cells[3200:], "g_inh += 30 * nS", 1, 0.02)
    return 2, cells, excitation, inhibition, among_themselves


def noisy_current():
    equations = """
    dv/dt = (v_rest - v) / tau_m + noise / c_m : volt (unless refractory)
    noise = (0.18 + 0.316 * randn()) * nA : amp (constant over dt)
    """
    return 2, neurons(1000, equations)


WORKLOADS = {
    f.__name__: f
    for f in (
        hebbian, full_chip, cuba, coba, adex, brunel, baseline, recurrent_stdp, stdp_delays,
        vogels2011, noisy_current, izhikevich, traub, *brian2_chips.WORKLOADS,
    )
}  # fmt: skip
compiled = {}  # the one workload that the device holds


def measure(workload):
    if workload not in compiled:
        compiled.clear()
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.device.reinit()
        b2.device.activate(build_on_run=False)
        b2.seed(1)
        seconds, cells, *others = WORKLOADS[workload]()
        monitor = b2.SpikeMonitor(cells)
        b2.Network(cells, monitor, *others).run(seconds * second)
        folder = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, folder)
        b2.device.build(folder, run=False)
        compiled[workload] = monitor, len(cells) * seconds
    b2.device.run(with_output=False)
    monitor, cell_seconds = compiled[workload]
    return {
        "run": float(b2.device._last_run_time),
        "rate_hz": int(monitor.num_spikes) / cell_seconds,
    }
