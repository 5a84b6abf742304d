"""Tells the user where a stored network gets other biases than it had when it was saved."""

from ...exceptions import enumerated
from ...network import Cells
from ...simulator import State
from .settings import Header

# Stored in each image and checkpoint. It goes up whenever a release translates cells otherwise.
BIAS_REVISION = 1
MOST_NAMED = 5


def changed_populations(state: State, *, holds_biases: bool) -> list[Cells]:
    """Return the populations whose behaviour has changed, or with `holds_biases` whose biases have.

    Moderate inversion has entered every DPI, of a neuron or of a synapse, and cells are fitted.
    """
    configuration = state.mapper.configuration()
    laws, fidelity = configuration.chip.laws, configuration.fidelity
    biases_act = fidelity.circuits or fidelity.biases or fidelity.mismatch or fidelity.full_dpi
    return [
        cells
        for cells in state.network.neurons
        if cells in configuration.fits
        or (laws.native_kind == "dpi" and cells.model.kind.is_native)
        or (laws.synapse and (biases_act or holds_biases))
    ]


def warn_of_new_biases(
    path: object, header: Header, state: State, *, remedy: str, holds_biases: bool = False
) -> bool:
    """Warn if the file is from before the present translation, and return whether it did."""
    if header.get("bias_revision", 0) >= BIAS_REVISION:
        return False
    labels = [f"'{cells.label}'" for cells in changed_populations(state, holds_biases=holds_biases)]
    if not labels:
        return False
    if len(labels) > MOST_NAMED:
        labels[MOST_NAMED - 1 :] = [f"{len(labels) - MOST_NAMED + 1} others"]
    state.warn(
        "new biases",
        f"{path} is from an earlier release. It is whole, but the biases of {enumerated(labels)} "
        f"have changed, or act otherwise, so that the chip follows the models and the "
        f"transistors more closely. {remedy}",
    )
    return True
