"""PyNN's models that have no counterpart on the chip. Each names the nearest one that has."""

from pyNN.errors import NoModelAvailableError
from pyNN.standardmodels import ModelNotAvailable

# Earlier releases had these two here, where pickles look for them.
from .further_cells import HH_cond_exp, Izhikevich  # noqa: F401


class NoCounterpartError(NoModelAvailableError, NotImplementedError):
    """Both of the errors by which PyNN's backends say that they lack a model."""


class Unavailable(ModelNotAvailable):
    """A model that raises when it is made, and says what the chip lacks."""

    lacks: str
    nearest: str

    def __init_subclass__(cls) -> None:
        cls.__doc__ = f"Refused, since the chip has no {cls.lacks}. The nearest is {cls.nearest}."

    def __init__(self, *args: object, **kwargs: object):
        raise NoCounterpartError(
            f"{type(self).__name__} has no counterpart on the chip, which has no {self.lacks}. "
            f"The nearest model that has one is {self.nearest}."
        )


class GIF_cond_exp(Unavailable):
    lacks = "moving or stochastic threshold"
    nearest = "EIF_cond_exp_isfa_ista"


class IF_cond_exp_gsfa_grr(Unavailable):
    lacks = "second spike-triggered conductance"
    nearest = "EIF_cond_exp_isfa_ista"


class IF_facets_hardware1(Unavailable):
    lacks = "FACETS neuron"
    nearest = "IF_cond_exp"


class MultiCompartmentNeuron(Unavailable):
    lacks = "dendritic compartments"
    nearest = "PointNeuron"


class ElectricalSynapse(Unavailable):
    lacks = "gap junctions"
    nearest = "StaticSynapse"
