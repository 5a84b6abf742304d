"""Calibrating a die from its spikes."""

from collections.abc import Iterable

from ... import simulator
from ..._core import undo
from ..._core.undo import atomic
from ...exceptions import ChipWarning, listed, warn_user
from ...mapping.corrections import Calibration
from ...network import Connections
from ...projections import Projection
from ..headroom import least_headroom

__all__ = ["calibrate"]

TOLERANCE = 0.1  # of a population's mean rate
MOST_NAMED = 5


@atomic
def calibrate(scaling: bool = True, *, tune: Iterable[Projection] = ()) -> Calibration:
    """Calibrate the chips that the network sits on, and use the result from now on.

    First the least headroom is measured, and the biases of the neurons, the synapses and the
    learning circuits are tuned. The network is rehearsed with its own stimuli, so set those first.
    With `scaling`, each cell's
    codes are rescaled until it fires as on a perfect chip. Every weight of the static projections
    in `tune` gets a factor of its own.

    The result's `errors` compare each population with a perfect chip's on fresh stimuli, and one
    that is still over 10% off is warned of. Only biases, events and spikes are used, and the
    network's own state is left as it is. On a board it takes a minute or two, in real time.
    """
    from .cache import cached, fingerprint
    from .calibrator import Calibrator

    state = simulator.state
    if scaling not in (True, False) or not isinstance(tune, Iterable | Projection):
        raise TypeError(
            "calibrate() takes scaling=True or False and tune=[projections], not "
            f"scaling={scaling!r:.60} and tune={tune!r:.60}."
        )
    tuned = tunable([tune] if isinstance(tune, Projection) else tune)
    state.mapper.configuration().require_fit()
    known = fingerprint(state)
    headroom = undo.suspended(lambda: cached(known, ("headroom",), lambda: least_headroom(state)))
    state.mapper.use(None)
    own_headroom = state.network.headroom
    state.network.limit_headroom(headroom)  # the test copies take the user's operating points
    calibrator = undo.suspended(lambda: Calibrator(state, headroom))
    calibration = undo.suspended(lambda: calibrator.run(scaling=scaling, tuned=tuned))
    state.mapper.use(calibration)  # which holds the headroom, and takes it along if it is dropped
    state.network.limit_headroom(own_headroom)
    warn_of_errors(calibration, scaling=scaling)
    return calibration


def tunable(projections: Iterable[Projection]) -> list[Connections]:
    """Return the projections' connections, or raise an error if their weights cannot be tuned."""
    state = simulator.state
    found = []
    for projection in projections:
        if not isinstance(projection, Projection):
            raise TypeError(
                f"tune takes a list of projections, not of {type(projection).__name__}."
            )
        owner, connections = f"Projection '{projection.label}'", projection._data
        projection._state.require_current(owner)
        if not connections.model.kind.is_static or connections.model.is_frozen:
            raise ValueError(f"{owner} is not static, so it cannot be tuned. Leave it out of tune.")
        if state.options.chip.is_wired(connections.model.circuit):
            raise ValueError(f"{owner} is hard-wired, and has one weight. Leave it out of tune.")
        if state.network.is_stored:
            raise ValueError(
                f"{owner} cannot be tuned in storage mode, where its weights share their words. "
                "Leave out tune, or store_weights()."
            )
        found.append(connections)
    return list(dict.fromkeys(found))


def warn_of_errors(calibration: Calibration, *, scaling: bool) -> None:
    """Warn of the populations whose mean rate or whose cells are still far off."""
    left = [
        f"'{label}' is {error.after:+.0%} off ({error.before:+.0%} before)"
        for label, error in calibration.errors.items()
        if abs(error.after) > TOLERANCE
    ]
    # Cells without inputs share their biases, so nothing could have evened them out.
    inlets = simulator.state.mapper.configuration().layout.inlets
    fed = {cells.label for cells, own in inlets.items() if own}
    left += [
        f"single cells of '{label}' is {error.cells_after:.0%} off as an rms"
        for label, error in calibration.errors.items()
        # Beyond the tolerance, allow for a spike more or less in a rehearsal of 2 s.
        if label in fed
        and abs(error.after) <= TOLERANCE < error.cells_after - 1 / max(2 * error.rate, 1.0)
    ]
    if left:
        remedy = "tune=[...] if it has projections" if scaling else "scaling=True"
        warn_user(
            f"After calibration, the mean rate of {listed(left, MOST_NAMED)}. Try {remedy}, a "
            "smaller Fidelity(headroom=...), or pin() such cells to chips of their own.",
            ChipWarning,
        )
