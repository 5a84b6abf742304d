"""The statistics of compare() and explain(), their pages, and what a recording says of itself."""

import pickle
from html.parser import HTMLParser
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq
from helpers import command, neurons
from scipy import stats

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem.analysis import metrics
from pyNN_ifmem.analysis.scripts.outcomes import Recording, Spikes, Window

LABEL = "<script>alert(1)</script> $\\x$ 细胞"
SCRIPT = f"""import pyNN.nest as sim
sim.setup(0.1)
inputs = sim.Population(30, sim.SpikeSourcePoisson(rate=60.0))
offset = 1.0 if "nest" in sim.__name__ else 0.0  # the peer's second population is made to differ
cells = sim.Population(12, sim.IF_curr_exp(i_offset=0.3), label={LABEL!r})
other = sim.Population(12, sim.IF_curr_exp(i_offset=0.3 + offset), label="other")
rule = sim.STDPMechanism(sim.SpikePairRule(), sim.AdditiveWeightDependence(0, 0.31), weight=0.15)
for post in (cells, other):
    connector = sim.FixedProbabilityConnector(0.7, rng=sim.NumpyRNG(len(post.label)))
    sim.Projection(inputs, post, connector, rule, label=post.label)
    post.record(["spikes", "v"])
sim.run(500.0)
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def recording(trains, windows):
    cells = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    spikes = Spikes(cells, np.concatenate(trains))
    return Recording("", 1, 0, len(trains), is_source=False, windows=windows, spikes=spikes)


@pytest.mark.filterwarnings("ignore")
def test_the_statistics_against_elephant():
    pytest.importorskip("elephant")
    from elephant import conversion, spike_train_correlation, statistics

    rng = np.random.default_rng(0)
    shared = rng.integers(1, 20_000, 30)
    times = [np.unique([*rng.integers(1, 20_000, 20 * k), *shared]) / 10 for k in range(1, 7)]
    trains = [neo.SpikeTrain(own * pq.ms, 2000 * pq.ms) for own in times]
    found = metrics.distributions(recording(times, [Window(0, 2000, np.ones(6, bool), False)]))
    rates = [float(statistics.mean_firing_rate(train).rescale("Hz")) for train in trains]
    assert found["rates"] == pytest.approx(rates)
    assert found["CVs"] == pytest.approx([float(statistics.cv(statistics.isi(t))) for t in trains])
    binned = conversion.BinnedSpikeTrain(trains, bin_size=2 * pq.ms)
    matrix = spike_train_correlation.correlation_coefficient(binned)
    assert found["correlations"] == pytest.approx(matrix[np.triu_indices(6, 1)])


def test_no_interval_spans_a_reset_or_a_gap():
    both, first = np.ones(2, bool), np.array([True, False])
    windows = [Window(0, 10, both, False), Window(10, 20, first, True), Window(20, 30, both, True),
               Window(30, 40, both, False)]  # fmt: skip
    found = recording([[1, 12, 30, 33, 37], [2, 8, 21, 22]], windows)
    assert [gaps.tolist() for gaps in found.intervals()] == [[11, 18, 4], [6, 1]]
    assert found.rates == pytest.approx([125, 4000 / 30])
    assert found.rate == pytest.approx(9000 / 70)


def test_a_comparison_over_seeds_and_its_page(script, nest):
    result = analysis.compare(script(SCRIPT), seeds=3, report="page.html", fidelity="ideal")
    data = result.data
    ours = data["populations"][0]
    interval = stats.ttest_1samp(ours["rates"], 0).confidence_interval()
    assert len(set(ours["rates"])) == 3 and ours["intervals"]["rate"] == pytest.approx(interval)
    differs = {(row["label"], row["quantity"]): row["differs"] for row in data["distributions"]}
    assert differs["other", "rates"] and not any(differs[LABEL, name] for name in ("rates", "CVs"))
    same, other = (row["text"] for row in data["verdicts"])
    assert "the same spikes" in same and "by more than two seeds of NEST" in other
    text = Path("page.html").read_text(encoding="utf-8")
    page = Page(text)
    assert "script" not in page.tags and LABEL in page.texts
    assert len(page.links) == 8 and all(link.startswith("data:image/png") for link in page.links)
    texts = [own for own in page.texts if own]
    assert texts[texts.index("Comparison of script.py", 1) + 1] == same
    assert {"42, 43, 44", "ideal", "script.py"} <= set(texts)
    assert f"pyNN_ifmem {sim.__version__}" in text and "NEST 3." in text
    assert pickle.loads(pickle.dumps(result))._repr_html_() in text


def test_a_report_that_cannot_be_written_is_refused_before_any_run(script, capfd):
    status, text = command(capfd, "explain", script("1 / 0"), "--report", "absent/page.html")
    assert (status, "absent/page.html cannot be written" in text) == (1, True)


BURSTING = """import pyNN.nest as sim
sim.setup(0.1)
kicks = sim.Population(1, sim.SpikeSourcePoisson(rate=4.0))
# A thalamocortical cell of Destexhe (2009). Its rebound is all that stops the other cell.
relay = sim.Population(1, sim.EIF_cond_exp_isfa_ista(
    cm=0.2, tau_m=20.0, v_rest=-60.0, v_reset=-60.0, v_thresh=-50.0, v_spike=0.0, delta_T=2.5,
    tau_refrac=2.5, a=40.0, b=0.0, tau_w=600.0, tau_syn_I=10.0), initial_values={"v": -60.0})
relay.inject(sim.StepCurrentSource(times=[10.0, 600.0], amplitudes=[-0.25, 0.0]))
cell = sim.Population(1, sim.IF_cond_exp(tau_syn_E=100.0, tau_syn_I=3000.0), label="cell")
cell.inject(sim.DCSource(amplitude=3.0, start=650.0))
sim.Projection(kicks, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.04))
brake = sim.StaticSynapse(weight=0.15)
sim.Projection(relay, cell, sim.AllToAllConnector(), brake, receptor_type="inhibitory")
# These alpha synapses are replaced too, which changes little under many small inputs.
steady = sim.Population(8, sim.IF_curr_alpha(tau_syn_E=2.0), label="steady")
drive = sim.Population(8, sim.SpikeSourcePoisson(rate=3000.0))
sim.Projection(drive, steady, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.08))
(cell + steady).record("spikes")
sim.run(2000.0)
"""


def test_explain_blames_the_one_substitution_that_takes_a_rate_far_beyond_wide_controls(script):
    data = analysis.explain(script(BURSTING), dies=1, report="page.html").data
    circuits = next(row for row in data["effects"] if row["effect"] == "circuits")
    controls = [rate for row in data["controls"] for rate in row["rates_by_population"][0]]
    assert circuits["rate"] > 3 * max(controls) and max(controls) > 1.5 * min(controls)
    assert (circuits["verdict"], circuits["population"]) == ("real", "cell")
    shape, leak, rest = data["substitution_effects"]
    assert (leak["verdict"], shape["is_real"]) == ("real", False)
    assert leak["rate"] > 3 * max(controls)
    assert rest["rates_by_population"] == circuits["rates_by_population"]
    assert shape["population"] == "steady" and shape["spike_distance"] > 0
    assert shape["rate"] == pytest.approx(shape["ideal_rate"], rel=0.02)
    page = Page(Path("page.html").read_text(encoding="utf-8"))
    assert "Effects beside the controls" in page.texts and data["verdicts"][0]["text"] in page.texts


def test_a_recording_says_what_made_it():
    def annotations(**options):
        sim.setup(**options)
        cell = neurons()
        cell.record("spikes")
        sim.run(1.0)
        return (cell + neurons()).get_data().annotations

    found = annotations(fidelity="silicon", die=3, rng_seed=7)
    assert (found["fidelity"], found["die"], found["rng_seed"]) == ("silicon", 3, 7)
    assert (found["pyNN_ifmem_version"], found["chip"]) == (sim.__version__, "IFMEM")
    assert annotations(fidelity="ideal")["fidelity"] == "ideal"
    assert annotations(fidelity=sim.Fidelity(headroom=2))["fidelity"] == "chip, headroom=2"
