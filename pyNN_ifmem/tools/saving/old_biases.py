"""Tells the user where a stored network gets other biases than it had when it was saved."""

from ...exceptions import enumerated
from ...simulator import State
from .settings import Header

# Stored in each image and checkpoint. It goes up whenever a release translates cells otherwise.
BIAS_REVISION = 1
MOST_NAMED = 5


def warn_of_new_biases(path: object, header: Header, state: State, *, remedy: str) -> bool:
    """Warn if the file is from before the present translation, and return whether it did."""
    if header.get("bias_revision", 0) >= BIAS_REVISION:
        return False
    labels = [f"'{cells.label}'" for cells in state.mapper.configuration().fits]
    if not labels:
        return False
    if len(labels) > MOST_NAMED:
        labels[MOST_NAMED - 1 :] = [f"{len(labels) - MOST_NAMED + 1} others"]
    state.warn(
        "new biases",
        f"{path} is from an earlier release. It is whole, but the biases of {enumerated(labels)} "
        f"have changed, so that the chip follows the model more closely. {remedy}",
    )
    return True
