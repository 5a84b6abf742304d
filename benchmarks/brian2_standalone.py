"""The workloads in native Brian2, compiled in C++ standalone mode and timed on the loop alone."""

import atexit
import shutil
import tempfile

import brian2 as b2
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


def learning(inputs, cells, w_max):
    synapses = b2.Synapses(
        inputs, cells, TRACES, delay=1 * ms, namespace={"w_max": w_max * nA},
        on_pre="w = clip(w - 0.0105 * w_max * post_trace, 0 * nA, w_max); i_exc += w;"
               "pre_trace += 1",
        on_post="w = clip(w + 0.01 * w_max * pre_trace, 0 * nA, w_max); post_trace += 1",
    )  # fmt: skip
    synapses.connect()
    synapses.w = w_max * 16 / 31 * nA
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


def recurrent(excitation, inhibition, reset="v = -60 * mV", **options):
    cells = neurons(4000, reset=reset, refractory=5, c_m=0.2 * nF, tau_inh=10 * ms, **options)
    cells.v = "(-60 + 10 * rand()) * mV"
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


WORKLOADS = {f.__name__: f for f in (hebbian, full_chip, cuba, coba, adex)}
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
