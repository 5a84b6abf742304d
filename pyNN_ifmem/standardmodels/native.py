"""NEST's own models, under its names and in its units.

The network holds them as it holds PyNN's neurons, so only this file knows NEST's terms.
"""

import difflib
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from pyNN import errors
from pyNN.parameters import Sequence
from pyNN.standardmodels import StandardCellType

from .._util.arrays import Array, Floats
from ..network import Receptor
from ..network.domains import FINITE, domain_of, require, require_below
from ..network.models import neurons, sources
from . import cells
from .base import CellType
from .synapses import StaticSynapse
from .unavailable import NoCounterpartError

ModelClass = TypeVar("ModelClass")
ENDLESS = 1e300  # NEST writes "no limit" as infinity or as the largest float


class Term(NamedTuple):
    """One of NEST's parameters or variables, as the network holds it."""

    stored: str
    unit: str  # NEST's
    factor: float = 1.0  # NEST's value per stored value


PARAMETERS = {
    "C_m": Term("cm", "pF", 1000.0),
    "g_L": Term("tau_m", "nS"),  # by tau_m = C_m / g_L
    "tau_m": Term("tau_m", "ms"),
    "E_L": Term("v_rest", "mV"),
    "V_th": Term("v_thresh", "mV"),
    "V_reset": Term("v_reset", "mV"),
    "t_ref": Term("tau_refrac", "ms"),
    "I_e": Term("i_offset", "pA", 1000.0),
    "V_peak": Term("v_spike", "mV"),
    "Delta_T": Term("delta_T", "mV"),
    "a": Term("a", "nS"),
    "b": Term("b", "pA", 1000.0),
    "tau_w": Term("tau_w", "ms"),
    "E_ex": Term("e_rev_E", "mV"),
    "E_in": Term("e_rev_I", "mV"),
    "tau_syn_ex": Term("tau_syn_E", "ms"),
    "tau_syn_in": Term("tau_syn_I", "ms"),
    "tau_decay_ex": Term("tau_syn_E", "ms"),
    "tau_decay_in": Term("tau_syn_I", "ms"),
    "tau_rise_ex": Term("tau_rise_E", "ms"),
    "tau_rise_in": Term("tau_rise_I", "ms"),
    "spike_times": Term("spike_times", "ms"),
}

# The defaults are those of NEST 3.10.
LEAKY = {"C_m": 250.0, "E_L": -70.0, "V_th": -55.0, "t_ref": 2.0, "I_e": 0.0}
IAF_PSC = LEAKY | {"tau_m": 10.0, "V_reset": -70.0}
IAF_COND = LEAKY | {"g_L": 16.6667, "V_reset": -60.0}
AEIF = {
    "C_m": 281.0, "g_L": 30.0, "E_L": -70.6, "V_th": -50.4, "V_reset": -60.0, "t_ref": 0.0,
    "I_e": 0.0, "V_peak": 0.0, "Delta_T": 2.0, "a": 4.0, "b": 80.5, "tau_w": 144.0,
}  # fmt: skip
REVERSALS = {"E_ex": 0.0, "E_in": -85.0}
EQUAL_TAUS = {"tau_syn_ex": 2.0, "tau_syn_in": 2.0}
UNEQUAL_TAUS = {"tau_syn_ex": 0.2, "tau_syn_in": 2.0}

# Parameters of what we do not simulate, each with the value at which it changes nothing.
ANY_NEURON = {
    "tau_Ca": 10000.0, "beta_Ca": 0.001,
    "ignore_and_spike": 0.0, "ignore_and_spike_interval": 100.0, "ignore_and_spike_offset": 1.0,
}  # fmt: skip
SOLVER = {"gsl_error_tol": 1e-6}

MEMBRANE = {"V_m": Term("v", "mV")}
ADAPTING = MEMBRANE | {"w": Term("w", "pA", 1000.0)}
CONDUCTANCES = {"g_ex": Term("gsyn_exc", "nS", 1000.0), "g_in": Term("gsyn_inh", "nS", 1000.0)}
CURRENTS = {"I_syn_ex": Term("isyn_exc", "pA", 1000.0), "I_syn_in": Term("isyn_inh", "pA", 1000.0)}
# The aeif models keep the inhibitory current as a positive number, and subtract it.
AEIF_CURRENTS = CURRENTS | {"I_syn_in": Term("isyn_inh", "pA", -1000.0)}


class NestCellType(CellType, StandardCellType):
    """The base of NEST's cell types. A subclass gives the first three attributes."""

    followed: ClassVar[Mapping[str, Any]] = {}  # parameters, with their defaults
    neutral: ClassVar[Mapping[str, float]] = {}  # those that can have one value only
    variables: ClassVar[Mapping[str, Term]] = {}
    standard: ClassVar[str] = ""  # PyNN's cell type with the same equation, if there is one

    def __init_subclass__(cls) -> None:
        if "followed" in vars(cls):
            cls.default_parameters = {**cls.followed, **cls.neutral}
            cls.default_initial_values = {
                name: cls.followed["E_L"] if name == "V_m" else 0.0 for name in cls.variables
            }
            cls.recordable = ["spikes", *cls.variables]
            terms = {name: PARAMETERS[name] for name in cls.followed} | dict(cls.variables)
            cls.units = {name: term.unit for name, term in terms.items()}
            cls.conductance_based = "g_ex" in cls.variables
            cls.__doc__ = f"NEST's {cls.__name__}, in its names and units."
        super().__init_subclass__()

    @classmethod
    def stored_variable(cls, name: str) -> tuple[str, float]:
        term = cls.variables.get(name)
        return (term.stored, term.factor) if term else (name, 1.0)

    @classmethod
    def shown_parameters(cls, stored: Mapping[str, Array]) -> Mapping[str, Array]:
        shown = {}
        for name in cls.followed:
            term = PARAMETERS[name]
            values = stored[term.stored]
            shown[name] = values if term.factor == 1 else values * term.factor
        if "g_L" in shown:
            shown["g_L"] = shown["C_m"] / stored["tau_m"]
        size = len(next(iter(shown.values())))
        return shown | {name: np.full(size, value) for name, value in cls.neutral.items()}

    @classmethod
    def stored_parameters(
        cls, owner: str, given: dict[str, Array], present: Mapping[str, Array]
    ) -> dict[str, Array]:
        p = {**present, **given}
        stored = {}
        for name, values in given.items():
            if name in cls.neutral:
                cls._require_neutral(owner, name, values)
                continue
            term = PARAMETERS[name]
            if values.dtype != object:
                require(owner, name, values, domain=domain_of(term.stored))
            stored[term.stored] = values if term.factor == 1 else values / term.factor
        if "g_L" in p and given.keys() & {"g_L", "C_m"}:
            stored["tau_m"] = p["C_m"] / p["g_L"]
        if "V_peak" in p:
            require(owner, "V_th", p["V_th"], domain=FINITE)
            require_below(owner, p, low="V_reset", high="V_peak")
            require_below(owner, p, low="V_reset", high="V_th", where=p["Delta_T"] == 0)
        elif "V_th" in p:
            require_below(owner, p, low="V_reset", high="V_th")
        return stored

    @classmethod
    def _require_neutral(cls, owner: str, name: str, values: Floats) -> None:
        neutral = cls.neutral[name]
        differs = np.clip(values, -ENDLESS, ENDLESS) != np.clip(neutral, -ENDLESS, ENDLESS)
        if differs.any():
            raise errors.InvalidParameterValueError(
                f"{owner}: {name} is {values[differs][0]:g}, but {cls.__name__} is simulated here "
                f"without what that parameter controls. Leave it at {neutral:g}."
            )


class iaf_psc_alpha(NestCellType):
    followed = IAF_PSC | EQUAL_TAUS
    neutral = ANY_NEURON | {"V_min": -np.inf}
    variables = MEMBRANE | CURRENTS
    receptors = cells.IF_curr_alpha.receptors
    standard = "IF_curr_alpha"


class iaf_psc_exp(NestCellType):
    followed = IAF_PSC | EQUAL_TAUS
    neutral = ANY_NEURON | {"delta": 0.0, "rho": 0.01}
    variables = MEMBRANE | CURRENTS
    receptors = cells.IF_curr_exp.receptors
    standard = "IF_curr_exp"


class iaf_psc_delta(NestCellType):
    followed = IAF_PSC
    neutral = ANY_NEURON | {"V_min": -np.inf, "refractory_input": 0.0}
    variables = MEMBRANE
    receptors = cells.IF_curr_delta.receptors
    standard = "IF_curr_delta"


class iaf_cond_alpha(NestCellType):
    followed = IAF_COND | REVERSALS | UNEQUAL_TAUS
    neutral = ANY_NEURON | {"dg_ex": 0.0, "dg_in": 0.0}
    variables = MEMBRANE | CONDUCTANCES
    receptors = cells.IF_cond_alpha.receptors
    standard = "IF_cond_alpha"


class iaf_cond_exp(NestCellType):
    followed = IAF_COND | REVERSALS | UNEQUAL_TAUS
    neutral = ANY_NEURON
    variables = MEMBRANE | CONDUCTANCES
    receptors = cells.IF_cond_exp.receptors
    standard = "IF_cond_exp"


class iaf_cond_beta(NestCellType):
    followed = {
        **IAF_COND, **REVERSALS,
        "tau_rise_ex": 0.2, "tau_decay_ex": 0.2, "tau_rise_in": 2.0, "tau_decay_in": 2.0,
    }  # fmt: skip
    neutral = iaf_cond_alpha.neutral
    variables = MEMBRANE | CONDUCTANCES
    receptors = (
        Receptor("excitatory", "gsyn_exc", "beta", "tau_syn_E", "tau_rise_E", "e_rev_E"),
        Receptor("inhibitory", "gsyn_inh", "beta", "tau_syn_I", "tau_rise_I", "e_rev_I"),
    )


class aeif_cond_alpha(NestCellType):
    kind = neurons.Adaptive()
    followed = AEIF | REVERSALS | UNEQUAL_TAUS
    neutral = iaf_cond_alpha.neutral | SOLVER
    variables = ADAPTING | CONDUCTANCES
    receptors = cells.IF_cond_alpha.receptors
    standard = "EIF_cond_alpha_isfa_ista"


class aeif_cond_exp(NestCellType):
    kind = neurons.Adaptive()
    followed = AEIF | REVERSALS | UNEQUAL_TAUS
    neutral = ANY_NEURON | SOLVER
    variables = ADAPTING | CONDUCTANCES
    receptors = cells.IF_cond_exp.receptors
    standard = "EIF_cond_exp_isfa_ista"


class aeif_psc_alpha(NestCellType):
    kind = neurons.Adaptive()
    followed = AEIF | UNEQUAL_TAUS
    neutral = ANY_NEURON | SOLVER | {"dI_syn_ex": 0.0, "dI_syn_in": 0.0}
    variables = ADAPTING | AEIF_CURRENTS
    receptors = cells.IF_curr_alpha.receptors


class aeif_psc_exp(NestCellType):
    kind = neurons.Adaptive()
    followed = AEIF | UNEQUAL_TAUS
    neutral = ANY_NEURON | SOLVER
    variables = ADAPTING | AEIF_CURRENTS
    receptors = cells.IF_curr_exp.receptors


class aeif_psc_delta(NestCellType):
    kind = neurons.Adaptive()
    followed = AEIF
    neutral = ANY_NEURON | SOLVER | {"refractory_input": 0.0}
    variables = ADAPTING
    receptors = cells.IF_curr_delta.receptors


class spike_generator(NestCellType):
    kind = sources.Listed()
    followed = {"spike_times": Sequence([])}
    neutral = {
        "origin": 0.0, "start": 0.0, "stop": np.inf,
        "precise_times": 0.0, "allow_offgrid_times": 0.0,
    }  # fmt: skip
    injectable = False
    receptor_types = ()
    standard = "SpikeSourceArray"


class static_synapse(StaticSynapse):
    """NEST's static_synapse. Its weight is in pA, nS or mV, and is negative if it inhibits."""

    default_parameters = {"weight": 1.0, "delay": 1.0}
    units = {"delay": "ms"}
    has_pynn_units = False

    def __init__(self, **parameters: Any):
        super().__init__(**{"delay": 1.0} | parameters)

    def stored_weights(self, owner: str, weights: Floats, receptors: list[Receptor]) -> Floats:
        if len(units := sorted({receptor.weight_unit for receptor in receptors})) > 1:
            raise errors.ConnectionError(
                f"{owner}: its targets take weights in {' and '.join(units)}. Give each kind of "
                "cell a projection of its own."
            )
        receptor = receptors[0]
        if receptor.jumps:
            return weights
        if receptor.reversal and receptor.name == "inhibitory" and (weights <= 0).all():
            weights = np.abs(weights)  # PyNN's conductances are all positive
        return weights / 1000


AS_STANDARD = {"izhikevich": "Izhikevich", "hh_cond_exp_traub": "HH_cond_exp"}
CELL_TYPES = {model.__name__: model for model in NestCellType.__subclasses__()}


def look_up(name: str, known: Mapping[str, ModelClass]) -> ModelClass:
    """Return the model of this name, or raise an error that names the nearest one."""
    if not isinstance(name, str):
        raise TypeError(f"Give the name of one of NEST's models as a string, not {name!r}.")
    if name in AS_STANDARD:
        raise NoCounterpartError(
            f"NEST's model {name!r} is not available under that name. The nearest is "
            f"sim.{AS_STANDARD[name]}, which is the same neuron with PyNN's names and units."
        )
    if name not in known:
        (nearest,) = difflib.get_close_matches(name, known, n=1, cutoff=0.0)
        raise NoCounterpartError(
            f"NEST's model {name!r} is not available here. The nearest by name is {nearest!r}. "
            f"Use one of {', '.join(known)}, or one of PyNN's standard models."
        )
    return known[name]


def native_cell_type(model_name: str) -> type[CellType]:
    """Return the cell type that has the names, units and defaults of this model of NEST's.

    The leaky and adaptive neurons are available, such as "iaf_psc_alpha" and "aeif_cond_exp".
    """
    return look_up(model_name, CELL_TYPES)


def native_synapse_type(model_name: str) -> type[StaticSynapse]:
    """Return NEST's "static_synapse", whose weights are in pA, nS or mV."""
    return look_up(model_name, {"static_synapse": static_synapse})
