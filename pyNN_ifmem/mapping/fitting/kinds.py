"""Tells the kinds of cell in a population apart, and fits each kind once in a process."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats, Ints, compact, label_rows, stable_order, starts
from ..._util.progress import progress_bar
from ...chips.dpi import DpiLaws
from ...chips.laws import REVERSAL_SHIFT, Laws
from ...network import CellModel, Cells
from ...network.dynamics import Parameters
from ...network.models.neurons import StandardNeuron
from ...network.models.records import is_built_in
from .behaviours import STEPS, lost_behaviours, protocols
from .conductances import fit_reversals
from .pairs import FINE_STEP, Pair
from .search import Search
from .stimuli import choose_stimuli
from .translations import LEAST_RATE, Curves, Translation

DIGITS = 6  # cells whose parameters agree so far are of one kind
MOST_THREADS = 4
SLOWEST_ADAPTATION = 2000.0  # ms; a slower cell is fitted by way of one that is so fast


@dataclass(frozen=True)
class Kind:
    """All that decides a fit."""

    laws: Laws = field(compare=False)
    chip: str  # the laws in words, since a user's need not be hashable
    record: StandardNeuron
    parameters: tuple[tuple[str, float], ...]  # of the standard form
    room: float  # mV
    has_conductances: bool
    has_jumps: bool  # delta synapses


class Fit(NamedTuple):
    """The standard form that stands in for a kind, and how the circuit does with it."""

    form: dict[str, float]
    constant: Curves
    fluctuating: Curves
    shunted: Curves | None
    lost: tuple[str, ...]


known: dict[Kind, Fit | None] = {}  # about 3 kB each


def needs_fit(laws: Laws, model: CellModel) -> bool:
    """Return whether it is a standard cell that the chip's neuron does not follow exactly."""
    kind = model.kind
    if not isinstance(kind, StandardNeuron):
        return False
    if kind.has_own_equation and not kind.is_fitted:
        return False  # it is refused, or has said itself what its standard form loses
    return kind.adapts or kind.has_own_equation or not isinstance(laws, DpiLaws)


def deciding_parameters(model: CellModel, standard: Parameters) -> dict[str, Floats]:
    """Return those of a standard form's parameters that the fit depends on, rounded."""
    others = {"i_offset"}
    if is_built_in(type(model.kind)):
        others |= {name for r in model.receptors for name in (r.tau, r.tau_rise, r.reversal)}
    p = {name: compact(np.atleast_1d(x)) for name, x in standard.items() if name not in others}
    return {name: rounded(values) for name, values in p.items()}


def rounded(values: Floats) -> Floats:
    distinct, at = np.unique(values, return_inverse=True)
    return np.array([float(f"{x:.{DIGITS}g}") for x in distinct.tolist()])[at]


def kinds_of(laws: Laws, cells: Cells, room: Floats) -> tuple[list[Kind], Ints]:
    """Return a population's kinds in the order of their first cells, and each cell's kind."""
    record = cells.model.kind
    assert isinstance(record, StandardNeuron)
    p = deciding_parameters(cells.model, record.standard_form(cells.parameters))
    has_conductances = any(receptor.reversal for receptor in cells.model.receptors)
    if not isinstance(laws, DpiLaws):  # no other neuron has a pedestal
        room = np.zeros(1)
    labels, first = label_rows([room, *p.values()], cells.size)
    order, chip = np.argsort(first), repr(laws)
    rows = np.column_stack([x[first[order] % x.size] for x in (room, *p.values())]).tolist()
    kinds = [
        Kind(
            laws,
            chip,
            record,
            parameters=tuple(zip(p, values, strict=True)),
            room=own_room,
            has_conductances=has_conductances,
            has_jumps=any(receptor.jumps for receptor in cells.model.receptors),
        )
        for own_room, *values in rows
    ]
    return kinds, np.argsort(order)[labels]


def hastened(p: Parameters, factor: float) -> Parameters:
    """Return a standard form that adapts so many times faster, to the same steady rates."""
    if factor == 1:
        return p
    return {**p, "tau_w": p["tau_w"] / factor, "b": p["b"] * factor}


def fit(kind: Kind) -> Fit | None:
    """Fit the circuit to one kind, and measure both. None if no current makes the model fire."""
    standard: Parameters = {name: np.array([value]) for name, value in kind.parameters}
    if not np.isfinite(standard["v_thresh"]).all():
        return None
    haste = 1.0
    if "tau_w" in standard and not kind.record.has_own_equation:
        haste = max(float(standard["tau_w"][0]) / SLOWEST_ADAPTATION, 1.0)
    standard = hastened(standard, haste)
    with np.errstate(all="ignore"):
        pair = Pair(kind.laws, kind.record, standard, room=kind.room, has_jumps=kind.has_jumps)
        stimuli = choose_stimuli(pair)
        if stimuli is None:
            return None
        search = Search(pair, stimuli)
        form, response = search.best()
        shunted = None
        if kind.has_conductances and not kind.record.has_own_equation:
            shift, shunted = fit_reversals(pair, stimuli, form)
            form = {**form, REVERSAL_SHIFT: np.array([shift])}
        currents = protocols(pair, stimuli)
        model = stimuli.timing.run(pair.as_model(), currents, FINE_STEP)
        circuit = stimuli.timing.run(pair.as_circuit(form, 1, FINE_STEP), currents, FINE_STEP)
    form = hastened(form, 1 / haste)
    rising = np.argsort(currents[0, STEPS])[1:]  # the lowest is below rheobase
    rates = [side.rates_after(stimuli.timing.settling)[0][0, rising] for side in (model, circuit)]
    if rates[0].max() < LEAST_RATE:  # it fired only for a while
        return None
    return Fit(
        {name: float(values[0]) for name, values in form.items() if name != "i_offset"},
        constant=Curves.where_it_fires(currents[0, rising], *rates),
        fluctuating=Curves.where_it_fires(stimuli.means, search.goal.noisy, response.noisy),
        shunted=shunted,
        lost=lost_behaviours(model, circuit, stimuli),
    )


def fits_of(kinds: list[Kind]) -> list[Fit | None]:
    """Return each kind's fit. Those that are new are made side by side, with a progress bar."""
    new = [kind for kind in dict.fromkeys(kinds) if kind not in known]
    if len(new) == 1:
        known[new[0]] = fit(new[0])
    elif new:
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS))
        try:
            with progress_bar("fitting cells", len(new), "kind") as bar:
                for kind, found in zip(new, pool.map(fit, new), strict=True):
                    known[kind] = found
                    bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
    return [known[kind] for kind in kinds]


class Fits(NamedTuple):
    """The fits of one population's kinds, and each cell's kind."""

    fits: list[Fit | None]
    kind_of: Ints

    def standard_form(self, model: CellModel, parameters: Parameters) -> Parameters:
        """Return the population's standard form, with the fitted values wherever there are any."""
        is_fitted = np.array([fit is not None for fit in self.fits])[self.kind_of]
        form = {REVERSAL_SHIFT: np.zeros(1), **model.standard_form(parameters)}
        for name in next((fit.form for fit in self.fits if fit), {}):
            values = np.array([fit.form[name] if fit else 0.0 for fit in self.fits])
            form[name] = compact(np.where(is_fitted, values[self.kind_of], form[name]))
        for name in {receptor.reversal for receptor in model.receptors} - {""}:
            form[name] = form[name] + form[REVERSAL_SHIFT]
        return form

    def translations(self, label: str) -> list[Translation]:
        """Return the report on each kind that has a fit."""
        members = np.split(stable_order(self.kind_of), starts(self.kind_of, len(self.fits))[1:-1])
        return [
            Translation(label, tuple(at.tolist()), *fit[1:])
            for fit, at in zip(self.fits, members, strict=True)
            if fit
        ]


def fit_populations(laws: Laws, rooms: dict[Cells, Floats]) -> dict[Cells, Fits]:
    """Return the fits of these populations, given the mV that each needs below rest."""
    found = {cells: kinds_of(laws, cells, room) for cells, room in rooms.items()}
    fits = iter(fits_of([kind for kinds, _ in found.values() for kind in kinds]))
    return {cells: Fits([next(fits) for _ in kinds], at) for cells, (kinds, at) in found.items()}
