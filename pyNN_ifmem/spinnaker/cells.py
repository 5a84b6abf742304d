"""Neurons, spike sources and currents, with sPyNNaker's arguments and names."""

from typing import Any

import numpy as np

import pyNN_ifmem as ifmem

from .._util.units import plain
from .control import has_no_effect
from .values import as_given

FOREVER = 1e10  # ms, as PyNN has it
SOMA = ("tau_m", "cm", "v_rest", "v_reset", "v_thresh")
STATES = ("v", "isyn_exc", "isyn_inh")
ALPHA_STATES = ("exc_response", "exc_exp_response", "inh_response", "inh_exp_response")


class Cell:
    """Gives a cell type sPyNNaker's arguments. It is mixed in ahead of pyNN_ifmem's type."""

    positional: tuple[str, ...] = (*SOMA, "tau_syn_E", "tau_syn_I", "tau_refrac", "i_offset")
    aliases: dict[str, str] = {}  # our names of parameters and state variables
    sums: dict[str, tuple[str, ...]] = {}  # what sPyNNaker records, from our variables
    absent: tuple[str, ...] = ()  # state variables that can only start from zero
    default_initial_values: dict[str, float]
    set_model_max_atoms_per_core = staticmethod(has_no_effect)
    set_model_n_synapse_cores = staticmethod(has_no_effect)
    set_model_max_atoms_per_dimension_per_core = staticmethod(has_no_effect)

    def __init__(self, *values: Any, seed: int | None = None, **parameters: Any):
        parameters = dict(zip(self.positional[: len(values)], values, strict=True)) | parameters
        if "v" in parameters and parameters["v"] is None:  # which stands for rest
            parameters["v"] = parameters.get("v_rest", -65.0)
        given = self.ours(as_given(parameters))
        self.seed = seed
        self.starting_values = {name: given.pop(name) for name in self.states() if name in given}
        self.build(given)

    @property
    def name(self) -> str:
        """The name of the model."""
        return type(self).__name__

    def states(self) -> list[str]:
        """Return the names of the state variables, which the constructor also takes."""
        return list(self.default_initial_values)

    def build(self, parameters: dict[str, Any]) -> None:
        """Initialise pyNN_ifmem's cell type with parameters in its own terms."""
        super().__init__(**parameters)

    def ours(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return the values by pyNN_ifmem's names."""
        return {
            self.aliases.get(name, name): value
            for name, value in values.items()
            if name not in self.absent or np.any(value)
        }


def is_inhibitory_current(name: str) -> bool:
    return name in ("isyn_inh", "inhibitory.isyn")


class IF_curr_exp(Cell, ifmem.IF_curr_exp):
    positional = (*Cell.positional, *STATES)
    sums = {"gsyn_exc": ("isyn_exc",), "gsyn_inh": ("isyn_inh",)}


class IF_curr_alpha(Cell, ifmem.IF_curr_alpha):
    sums = IF_curr_exp.sums
    positional = (*Cell.positional, "v", *ALPHA_STATES)
    absent = ALPHA_STATES


class IF_curr_delta(Cell, ifmem.IF_curr_delta):
    positional = (*SOMA, "tau_refrac", "i_offset", *STATES)
    sums = {"gsyn_exc": (), "gsyn_inh": ()}  # input moves v at once, so there is no current
    absent = ("isyn_exc", "isyn_inh")


class IF_cond_exp(Cell, ifmem.IF_cond_exp):
    positional = (*Cell.positional, "e_rev_E", "e_rev_I", *STATES)
    aliases = {"isyn_exc": "gsyn_exc", "isyn_inh": "gsyn_inh"}


class Izhikevich(Cell, ifmem.Izhikevich_curr_exp):
    positional = (*"abcd", "i_offset", "u", "v", "tau_syn_E", "tau_syn_I", "isyn_exc", "isyn_inh")
    sums = IF_curr_exp.sums


class Composed(Cell, ifmem.PointNeuron):
    """A current-based neuron that is put together from PyNN's parts."""

    inputs: tuple[str, ...] = ("excitatory", "inhibitory")
    aliases = {
        "tau_syn_E": "excitatory.tau_syn", "tau_syn_I": "inhibitory.tau_syn",
        "isyn_exc": "excitatory.isyn", "isyn_inh": "inhibitory.isyn",
    }  # fmt: skip
    sums = {"gsyn_exc": ("excitatory.isyn",), "gsyn_inh": ("inhibitory.isyn",)}

    def states(self) -> list[str]:
        return ["v", "w", *(f"{name}.isyn" for name in self.inputs)]

    def soma(self, parameters: dict[str, Any]) -> ifmem.LIF | ifmem.AdExp:
        """Return the neuron that the receptors are attached to."""
        return ifmem.LIF(**parameters)

    def build(self, parameters: dict[str, Any]) -> None:
        responses = {
            name: ifmem.CurrExpPostSynapticResponse(tau_syn=parameters.pop(f"{name}.tau_syn", 5.0))
            for name in self.inputs
        }
        usual = ifmem.IF_curr_exp.default_parameters
        defaults = {name: usual[name] for name in (*SOMA, "tau_refrac", "i_offset")}
        ifmem.PointNeuron.__init__(self, self.soma(defaults | parameters), **responses)
        self.starting_values.setdefault("v", -65.0)


class IF_curr_dual_exp(Composed):
    """IF_curr_exp with a second excitatory receptor, "excitatory2", and its `tau_syn_E2`."""

    positional = (
        *SOMA, "tau_syn_E", "tau_syn_E2", "tau_syn_I", "tau_refrac", "i_offset", *STATES,
        "isyn_exc2",
    )  # fmt: skip
    inputs = ("excitatory", "excitatory2", "inhibitory")
    aliases = Composed.aliases | {
        "tau_syn_E2": "excitatory2.tau_syn",
        "isyn_exc2": "excitatory2.isyn",
    }
    sums = Composed.sums | {"gsyn_exc": ("excitatory.isyn", "excitatory2.isyn")}


class IFCurrExpCa2Adaptive(Composed):
    """Each spike adds `i_alpha` nA to an outward current, which decays with `tau_ca2` ms.

    That is the model of Liu & Wang (2001), and an AdExp neuron without `a` and `delta_T`.
    """

    positional = (*Cell.positional, "tau_ca2", "i_ca2", "i_alpha", *STATES)
    aliases = Composed.aliases | {"tau_ca2": "tau_w", "i_alpha": "b", "i_ca2": "w"}

    def soma(self, parameters: dict[str, Any]) -> ifmem.AdExp:
        return ifmem.AdExp(**{"a": 0.0, "delta_T": 0.0, "tau_w": 50.0, "b": 0.1} | parameters)


def in_order(times: Any) -> Any:
    """Return the spike times sorted, since sPyNNaker takes them in any order."""
    if isinstance(times, ifmem.Sequence):
        return ifmem.Sequence(np.sort(times.value))
    if not np.iterable(times):
        return times
    times = times if isinstance(times, np.ndarray) else list(times)
    if any(np.iterable(x) or isinstance(x, ifmem.Sequence) for x in times):
        return [in_order(x) for x in times]
    return np.sort(times) if isinstance(times, np.ndarray) else sorted(times)


class SpikeSourceArray(Cell, ifmem.SpikeSourceArray):
    positional = ("spike_times",)

    def ours(self, values: dict[str, Any]) -> dict[str, Any]:
        return {
            name: in_order([] if x is None else plain(x, "ms", name)) for name, x in values.items()
        }


def or_forever(duration: Any) -> Any:
    """Return the durations, with FOREVER in place of None."""
    if isinstance(duration, list | tuple):
        return [or_forever(x) for x in duration]
    return FOREVER if duration is None else duration


class SpikeSourcePoisson(Cell, ifmem.SpikeSourcePoisson):
    positional = ("rate", "start", "duration")
    default_parameters = ifmem.SpikeSourcePoisson.default_parameters | {"rate": 0.0}

    def ours(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: or_forever(x) if name == "duration" else x for name, x in values.items()}


def schedule(rates: Any, starts: Any, durations: Any) -> tuple[Any, Any]:
    """Return one cell's rates and their times. Each ends after its duration, or at the next."""
    if not len(rates) == len(starts) == len(starts if durations is None else durations):
        raise ValueError(
            f"SpikeSourcePoissonVariable has {len(rates)} rates and {len(starts)} starts. Give "
            "each rate one start, and one duration if any has one."
        )
    if durations is None:
        return rates, starts
    ends = np.minimum(np.add(starts, or_forever(list(durations))), [*starts[1:], np.inf])
    return np.ravel([rates, np.zeros(len(rates))], "F"), np.ravel([starts, ends], "F")


class SpikeSourcePoissonVariable(Cell, ifmem.SpikeSourceInhPoisson):
    """Each of the `rates` holds from its start for its duration. All may differ by cell."""

    positional = ("rates", "starts", "durations")
    aliases = {"starts": "times"}
    given: dict[str, Any] = {"durations": None}

    def ours(self, values: dict[str, Any]) -> dict[str, Any]:
        if not values.keys() & set(self.positional):
            return values
        given = self.given | values
        units = {"rates": "Hz", "starts": "ms", "durations": "ms"}
        lists = [plain(given.get(name, [0.0]), units[name], name) for name in self.positional]
        nested = [x is not None and np.iterable(x[0]) for x in lists]
        n_cells = max((len(x) for x, own in zip(lists, nested, strict=True) if own), default=1)
        columns = [x if own else [x] * n_cells for x, own in zip(lists, nested, strict=True)]
        rates, times = zip(*(schedule(*cell) for cell in zip(*columns, strict=True)), strict=True)
        self.given = {name: given[name] for name in self.positional if name in given}
        others = {name: x for name, x in values.items() if name not in self.positional}
        return others | {"rates": list(rates), "times": list(times)}

    def as_given(self, rates: Any, times: Any) -> dict[str, list[list[float]]]:
        """Return each cell's rates, starts and durations, given the Sequences that it holds."""
        stride = 1 if self.given["durations"] is None else 2  # the pauses are rates of zero
        edges = [np.append(own.value, FOREVER) for own in times]
        return {
            "rates": [own.value[::stride].tolist() for own in rates],
            "starts": [own[:-1:stride].tolist() for own in edges],
            "durations": [np.diff(own)[::stride].tolist() for own in edges],
        }
