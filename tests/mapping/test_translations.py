"""Cells that are fitted to the chip: their rates, what is said of them, and what a fit costs."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import EXTREME, command, connect, neurons, poisson, spikes

import pyNN_ifmem as sim
from pyNN_ifmem import analysis
from pyNN_ifmem.mapping.fitting import kinds

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "benchmarks"))
import firing_patterns  # noqa: E402

QUIET = pytest.mark.filterwarnings("ignore::pyNN_ifmem.ChipWarning")
PASSIVE = dict(  # Destexhe (2009)
    cm=0.2, tau_m=20.0, v_rest=-60.0, v_reset=-60.0, v_thresh=-50.0, v_spike=0.0, delta_T=2.5,
    tau_w=600.0, tau_refrac=2.0,
)  # fmt: skip


def adaptive(**changes):
    return sim.EIF_cond_exp_isfa_ista(**PASSIVE | changes)


def steady_rates(cells, settling=3000.0, window=5000.0):
    cells.record("spikes")
    sim.run(settling + window)
    return np.array([(train > settling).sum() for train in spikes(cells)]) * 1000 / window


def said(celltype, **options):
    """The warnings about this cell's translation."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim.setup(**options)
        sim.Population(1, celltype)
        sim.run(1.0)
    return [str(w.message) for w in caught if "translations" in str(w.message)]


@QUIET
@pytest.mark.parametrize(
    ("cell", "on_nest"),
    [(dict(a=20.0, b=0.0, i_offset=0.35), 38.2), (dict(a=0.0, b=0.04, i_offset=0.25), 7.2)],
)
def test_an_adaptive_cell_fires_at_nests_rate(cell, on_nest):
    for fidelity, tolerance in (("ideal", 0.02), ("chip", 0.1)):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(1, adaptive(**cell), initial_values={"v": -60.0})
        assert steady_rates(cells, 5000.0)[0] == pytest.approx(on_nest, rel=tolerance)


def random_cell(seed):
    rng = np.random.default_rng(seed)
    cm, tau_m = rng.uniform(0.1, 0.3), rng.uniform(8, 25)
    return PASSIVE | dict(
        cm=cm, tau_m=tau_m, a=rng.uniform() * 1000 * cm / tau_m, b=rng.uniform(0, 0.1),
        tau_w=rng.uniform(30, 600), delta_T=rng.uniform(1, 3), v_rest=rng.uniform(-72, -60),
        v_reset=rng.uniform(-70, -54),
    )  # fmt: skip


@QUIET
@pytest.mark.parametrize("seed", range(8))
def test_the_reported_curves_are_those_of_real_runs_and_within_a_tenth(seed):
    sim.Population(1, adaptive(**random_cell(seed)))
    (found,) = sim.placement().translations
    assert found.model_rates.min() < 25
    assert found.model_rates.max() == pytest.approx(150, rel=0.1)
    assert found.error == np.abs(found.chip_rates / found.model_rates - 1).max() < 0.1
    for fidelity, reported in (("ideal", found.model_rates), ("chip", found.chip_rates)):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(
            found.currents.size, adaptive(**random_cell(seed), i_offset=found.currents)
        )
        rates = steady_rates(cells)
        assert rates[1:] == pytest.approx(reported[1:], rel=0.02, abs=0.3)
        assert rates[0] == pytest.approx(reported[0], rel=0.1)  # at the onset, it settles slowly


@QUIET
@pytest.mark.parametrize("seed", range(8, 14))
def test_rates_hold_under_synaptic_input_that_the_fit_never_saw(seed):
    def rates(fidelity):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(12, adaptive(**random_cell(seed)))
        sources = sim.Population(12, sim.SpikeSourcePoisson(rate=np.repeat([1.5e3, 2.5e3, 4e3], 4)))
        sim.Projection(sources, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.0015))
        return steady_rates(cells, 2000.0).reshape(3, 4).mean(axis=1)

    wanted = rates("ideal")
    covered = (wanted > 2.5) & (wanted < 150)
    assert covered.any()
    assert rates("chip")[covered] == pytest.approx(wanted[covered], rel=0.1)


@QUIET
def test_the_time_course_of_adaptation_is_kept():
    def counts(fidelity):
        sim.setup(fidelity=fidelity)
        cell = sim.Population(1, adaptive(a=1.0, b=0.02, i_offset=0.6), initial_values={"v": -60.0})
        cell.record("spikes")
        sim.run(1600.0)
        return np.searchsorted(spikes(cell)[0], [200, 600, 1600]) / [0.2, 0.6, 1.6]

    wanted = counts("ideal")
    assert wanted[0] > 1.8 * wanted[-1]
    assert counts("chip") == pytest.approx(wanted, rel=0.1)


@QUIET
def test_a_lost_rebound_is_found_and_warned_of():
    for fidelity, has_rebound in (("ideal", True), ("chip", False)):
        sim.setup(fidelity=fidelity)
        cell = sim.Population(1, adaptive(a=40.0, b=0.0), initial_values={"v": -60.0})
        cell.inject(sim.DCSource(amplitude=-0.25, start=100.0, stop=600.0))
        assert (steady_rates(cell, 600.0, 400.0)[0] > 0) == has_rebound
    (found,) = sim.placement().translations
    assert "rebound" in found.lost
    (text,) = said(adaptive(a=40.0, b=0.0))
    assert "rebound" in text
    assert f"{sim.placement().translations[0].error:.1%}" in text


def test_a_cell_that_is_followed_well_is_not_warned_of():
    assert not said(adaptive(a=1.0, b=0.005))
    assert sim.placement().translations[0].lost == ()
    assert not said(adaptive(a=40.0, b=0.0), fidelity=sim.Fidelity(circuits=False))
    assert sim.placement().translations == ()


def test_no_warning_about_synapses_where_there_are_none():
    sim.Population(1, sim.IF_cond_alpha(i_offset=1.0))
    sim.run(10.0)
    assert sim.placement().notes == ()


@QUIET
def test_a_kind_is_fitted_once_and_alike_in_any_company(monkeypatch):
    fitted, fit = [], kinds.fit
    monkeypatch.setattr(kinds, "fit", lambda kind: fitted.append(kind) or fit(kind))

    def biases(b):
        sim.setup()
        neurons(3)  # which need no fit
        sim.Population(len(b), adaptive(a=2.0, b=b, i_offset=0.1 * np.arange(len(b))))
        return next(c.biases for c in sim.placement().chips if c.biases["I_ahp_w"])

    monkeypatch.setattr(kinds, "known", {})
    alone = biases([0.03])
    assert biases([0.03, 0.05, 0.03]) == alone
    assert len(fitted) == 2
    assert [own.indices for own in sim.placement().translations] == [(0, 2), (1,)]
    monkeypatch.setattr(kinds, "known", {})
    assert biases([0.03, 0.01, 0.07]) == alone


@QUIET
@pytest.mark.parametrize("chip", ["indiveri2006", "indiveri2007", "ifslwta"])
def test_a_leaky_cell_on_the_low_power_neuron_against_its_closed_form(chip):
    sim.setup(chip=chip)
    sim.Population(1, sim.IF_curr_exp(tau_refrac=2.0))
    (found,) = sim.placement().translations
    exact = 1000 / (2.0 + 20 * np.log(found.currents / (found.currents - 0.75)))
    assert found.model_rates == pytest.approx(exact, rel=0.02)
    assert found.lost == ("silence below rheobase",)
    sim.setup(chip=chip)
    currents = [0.0, 0.6 * 0.75, *found.currents]
    cells = sim.Population(len(currents), sim.IF_curr_exp(tau_refrac=2.0, i_offset=currents))
    rates = steady_rates(cells, 200.0)
    assert not rates[:2].any()
    assert rates[2:] == pytest.approx(found.chip_rates, rel=0.02, abs=0.3)
    assert rates[2:][exact > 25] == pytest.approx(exact[exact > 25], rel=0.1)


@QUIET
@pytest.mark.parametrize("name", ["initial burst", "regular bursting"])
def test_bursts_that_are_not_reported_lost_are_there(name):
    cell = sim.Population(1, firing_patterns.naud(name))
    cell.record("spikes")
    sim.run(1000.0)
    intervals = np.diff(spikes(cell)[0])
    is_burst = intervals[1:] > 3 * intervals[:-1]
    assert "bursting" not in sim.placement().translations[0].lost
    assert is_burst.sum() == 1 if name == "initial burst" else is_burst.sum() > 4


@QUIET
@pytest.mark.slow
def test_the_manuals_table_of_firing_patterns():
    """Builds differ in the last bits, which can lead the fit of a chaotic cell elsewhere."""
    manual, rows = (ROOT / "docs" / "firing-patterns.md").read_text(), firing_patterns.rows()
    assert all(row.split("|")[1] in manual for row in rows)
    assert sum(row in manual for row in rows) >= len(rows) - 6
    assert all(row in manual for row in rows[:3])


@EXTREME
def test_the_plot_shows_both_curves():
    pytest.importorskip("matplotlib")
    with pytest.raises(ValueError, match="no translation"):
        analysis.plot_translation()
    cells = sim.Population(2, adaptive(a=[0.0, 20.0], b=0.02), label="$a")
    connect(poisson(1), cells, 0.001)
    figure = analysis.plot_translation()
    figure.canvas.draw()
    worst = sim.placement().translations[1]
    model, chip = figure.axes[0].lines[:2]
    np.testing.assert_array_equal(model.get_ydata(), worst.model_rates)
    np.testing.assert_array_equal(chip.get_ydata(), worst.chip_rates)
    assert "$a[1]" in str(sim.placement())


SCRIPT = f"""import pyNN.nest as sim
sim.setup(0.1)
celltype = sim.EIF_cond_exp_isfa_ista(a=40.0, b=0.0, i_offset=0.6, **{PASSIVE})
sim.Population(1, celltype, label="relay").record("spikes")
sim.run(200.0)
"""


def test_the_commands_json_has_the_curves(script, capfd):
    _, data = command(capfd, "place", script(SCRIPT), "--json")
    found = json.dumps(data)
    assert '"chip_rates": [' in found
    assert '"lost": ["rebound"' in found


@pytest.mark.slow
def test_the_reports_show_the_fit(script, nest):
    pytest.importorskip("matplotlib")
    for report in (analysis.compare, analysis.explain):
        page = report(script(SCRIPT))._repr_html_()
        assert 'alt="What the chip makes of each cell: relay"' in page


@QUIET
@pytest.mark.parametrize(
    "cell",
    [
        dict(a=20.0, b=0.0),
        dict(a=40.0, b=0.0),
        dict(a=0.0, b=0.002, tau_w=10_000.0),
        dict(a=10.0, b=0.002, tau_w=5000.0),
    ],
)
def test_the_reported_rates_last(cell):
    """Near its onset a cell with a large `a` fires for seconds and stops; others adapt slowly."""
    sim.Population(1, adaptive(**cell))
    (found,) = sim.placement().translations
    at = [0, 5, -1]
    for fidelity, reported in (("ideal", found.model_rates), ("chip", found.chip_rates)):
        sim.setup(fidelity=fidelity)
        cells = sim.Population(3, adaptive(**cell, i_offset=found.currents[at]))
        rates = steady_rates(cells, 40_000.0)
        assert rates[1:] == pytest.approx(reported[at[1:]], rel=0.05)
        assert rates[0] == pytest.approx(reported[0], rel=0.15)


def test_lost_answers_to_weak_pulses_are_warned_of():
    assert "transient firing" in said(sim.EIF_cond_exp_isfa_ista(a=8.0))[0]
