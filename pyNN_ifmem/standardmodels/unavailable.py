"""PyNN's models that have no counterpart on the chip. Each names the nearest one that has."""

from typing import Any

from pyNN.errors import NoModelAvailableError
from pyNN.standardmodels import ModelNotAvailable


class NoCounterpartError(NoModelAvailableError, NotImplementedError):
    """Both of the errors by which PyNN's backends say that they lack a model."""


class Unavailable(ModelNotAvailable):
    lacks: str
    nearest: str

    def __init_subclass__(cls) -> None:
        cls.__doc__ = f"Refused, since the chip has no {cls.lacks}. The nearest is {cls.nearest}."

    def __init__(self, *args: Any, **kwargs: Any):
        raise NoCounterpartError(
            f"{type(self).__name__} has no counterpart on the chip, which has no {self.lacks}. "
            f"The nearest model that has one is {self.nearest}."
        )


class HH_cond_exp(Unavailable):
    lacks, nearest = "gated ion channels", "EIF_cond_exp_isfa_ista"


class Izhikevich(Unavailable):
    lacks, nearest = "quadratic neuron", "EIF_cond_exp_isfa_ista"


class GIF_cond_exp(Unavailable):
    lacks, nearest = "moving or stochastic threshold", "EIF_cond_exp_isfa_ista"


class IF_cond_exp_gsfa_grr(Unavailable):
    lacks, nearest = "second spike-triggered conductance", "EIF_cond_exp_isfa_ista"


class IF_facets_hardware1(Unavailable):
    lacks, nearest = "FACETS neuron", "IF_cond_exp"


class MultiCompartmentNeuron(Unavailable):
    lacks, nearest = "dendritic compartments", "PointNeuron"


class ElectricalSynapse(Unavailable):
    lacks, nearest = "gap junctions", "StaticSynapse"
