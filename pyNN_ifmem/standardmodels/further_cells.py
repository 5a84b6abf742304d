"""PyNN's neurons whose equations are not those of an integrate-and-fire neuron."""

from pyNN.standardmodels import cells

from ..network.models.izhikevich import Quadratic, QuadraticInNanoamperes
from ..network.models.traub import Traub
from .base import CellType
from .cells import IF_cond_exp, IF_curr_delta, IF_curr_exp


class Izhikevich(CellType, cells.Izhikevich):
    """The neuron of Izhikevich (2003), as on NEST. A chip's neuron is fitted to it.

    A weight is a jump of v in mV. The current I of the paper is in pA, so 10 is i_offset=0.01.
    """

    kind = Quadratic()
    receptors = IF_curr_delta.receptors
    lacks, nearest = "quadratic neuron", "EIF_cond_exp_isfa_ista"  # of the chip, and on it


class Izhikevich_curr_exp(Izhikevich):
    """sPyNNaker's form of that neuron: it has exponential currents, and the paper's I is in nA."""

    kind = QuadraticInNanoamperes()
    receptors = IF_curr_exp.receptors
    voltage_based_synapses = False
    default_parameters = Izhikevich.default_parameters | {"tau_syn_E": 5.0, "tau_syn_I": 5.0}
    default_initial_values = Izhikevich.default_initial_values | {"isyn_exc": 0.0, "isyn_inh": 0.0}
    recordable = ["spikes", *default_initial_values]
    units = Izhikevich.units | {
        "tau_syn_E": "ms", "tau_syn_I": "ms", "isyn_exc": "nA", "isyn_inh": "nA",
    }  # fmt: skip


class HH_cond_exp(CellType, cells.HH_cond_exp):
    """The Hodgkin-Huxley neuron of Traub & Miles (1991), as NEST's hh_cond_exp_traub.

    It runs only where the fidelity's `circuits` is off, as in "ideal".
    """

    kind = Traub()
    receptors = IF_cond_exp.receptors
    receptor_types = ("excitatory", "inhibitory")  # PyNN's third is for gap junctions
    recordable = [*cells.HH_cond_exp.recordable, *Traub.variables]
    units = cells.HH_cond_exp.units | dict.fromkeys(Traub.variables, "dimensionless")
    lacks, nearest = "gated ion channels", "EIF_cond_exp_isfa_ista"  # of the chip, and on it
