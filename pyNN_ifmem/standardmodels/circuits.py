"""The circuits of IFMEM's relatives, set by their biases: currents in nA and voltages in mV."""

from collections.abc import Iterable
from os import PathLike

from numpy.typing import ArrayLike
from pyNN.standardmodels import (
    StandardCellType,
    StandardSynapseType,
    STDPTimingDependence,
)

from .._util.arrays import Floats
from .._util.units import SYNAPSE_UNITS, Units
from ..mapping.triplet_netlist import triplet_netlist
from ..network import Receptor, SynapseModel
from ..network.circuits import TRIPLET_BIASES, triplet_biases, triplet_currents
from ..network.models import bistable, neurons, rules, synapses
from ..runtime.device.triplet_circuit import circuit_changes
from .base import CellType, SynapseType
from .plasticity import TimingRule

BISTABILITY = {"I_bistable": 0.0105, "V_low": 0.0, "V_threshold": 1500.0, "V_high": 3000.0}
BOUNDED = {"weight": 0.0, "delay": None, "w_min": 0.0, "w_max": 0.01}


def circuit_units(names: Iterable[str]) -> dict[str, Units]:
    """Return the units of a circuit's parameters: nA for currents, and mV for voltages."""
    own = {name: "nA" if name.startswith("I_") else "mV" for name in names}
    return own | SYNAPSE_UNITS


class LowPowerNeuron(CellType, StandardCellType):
    """The neuron of the chips "indiveri2006", "indiveri2007" and "ifslwta".

    A bias is the current of its transistor, 55.1 fA exp(V / 34.5 mV) at a gate voltage V.

    I_dc, I_leak      constant input and constant leak
    I_sf              the source follower's bias; the cell fires about 350 mV above its voltage
    I_refractory      the refractory period is 2 pC / I_refractory
    I_adapt           a spike multiplies the adaptation current by exp(I_adapt / 0.172 nA)
    I_adapt_leak      which decays with tau = 1.72 fC / I_adapt_leak
    I_tau_excitatory, I_tau_inhibitory   the synapses' leaks: tau = 11.2 fC / I_tau
    I_rev_inhibitory  inhibition acts only above this bias's voltage; 0 is always

    A weight is the jump of the synaptic current, so it carries the charge weight times tau.
    """

    kind = neurons.LowPower()
    receptors = (
        Receptor("excitatory", "isyn_exc", "exponential"),
        Receptor("inhibitory", "isyn_inh", "exponential"),
    )
    conductance_based = False
    default_parameters = {
        "I_dc": 0.0,
        "I_leak": 0.002,
        "I_sf": 100.0,
        "I_refractory": 1.0,
        "I_adapt": 0.0,
        "I_adapt_leak": 1e-5,
        "I_tau_excitatory": 0.002,
        "I_tau_inhibitory": 0.002,
        "I_rev_inhibitory": 0.0,
    }
    default_initial_values = {"v": 0.0, "i_ahp": 0.0, "isyn_exc": 0.0, "isyn_inh": 0.0}
    recordable = ["spikes", *default_initial_values]
    units = dict.fromkeys(default_parameters | default_initial_values, "nA") | {"v": "mV"}


class DepressingSynapse(SynapseType, StandardSynapseType):
    """The short-term depression circuit. The first spike delivers `weight`.

    I_depress  each spike multiplies the efficacy by exp(-I_depress / 3.45 nA)
    I_recover  it recovers with tau = 34.5 fC / I_recover
    """

    synapse_model = SynapseModel(synapses.Depressing(), circuit="depressing")
    default_parameters = {"weight": 0.0, "delay": None, "I_depress": 1.0, "I_recover": 2e-4}
    units = circuit_units(default_parameters)


class BistableSTDPSynapse(SynapseType, StandardSynapseType):
    """The plastic synapse of Indiveri et al. (2006). Its weight follows a voltage, from w_min at
    V_low to w_max at V_high. A bias of 1 nA moves that voltage by 10 mV at a spike.

    I_p, I_d    the greatest step up, at a postsynaptic spike, and down, at a presynaptic one
    I_tp, I_td  the windows fade with tau = 34.5 fC / I, from the other side's latest spike
    I_bistable  drives the voltage to the rail on its side of V_threshold, by 1 V/s per pA
    I_depress, I_recover   short-term depression, as in DepressingSynapse
    """

    synapse_model = SynapseModel(bistable.StdpCircuit(), circuit="stdp_circuit")
    default_parameters = BOUNDED | BISTABILITY | {
        "I_p": 30.0, "I_d": 30.0, "I_tp": 0.02, "I_td": 0.02, "I_depress": 0.0, "I_recover": 2e-4,
    }  # fmt: skip
    units = circuit_units(default_parameters)


class StopLearningSynapse(SynapseType, StandardSynapseType):
    """The rule of Brader et al. (2007), whose values are the defaults (Indiveri & Fusi 2007).

    It delivers w_max while its voltage is above V_threshold, and w_min otherwise;
    "requested_weight" shows the voltage, from w_min at V_low to w_max at V_high.

    I_up, I_down   at a presynaptic spike, the voltage steps by 10 mV per nA: up if the neuron's
                   v is above V_mth, and down if not, provided that the calcium allows it
    V_mth          in the terms of the cell's own v: for a standard cell, -53 mV or so
    I_ca_jump, I_ca_tau   calcium rises at each spike, and decays with tau = 34.5 fC / I_ca_tau
    I_ca_low, I_ca_down, I_ca_up   steps need more calcium than the first; steps down need less
                   than the second, and steps up less than the third
    I_bistable     drives the voltage to the rail on its side of V_threshold, by 1 V/s per pA
    """

    synapse_model = SynapseModel(bistable.StopLearning(), circuit="stop_learning")
    default_parameters = BOUNDED | BISTABILITY | {
        "I_up": 30.0, "I_down": 30.0, "V_mth": 650.0, "I_ca_jump": 1.0, "I_ca_tau": 5.75e-4,
        "I_ca_low": 3.0, "I_ca_down": 4.0, "I_ca_up": 13.0,
    }  # fmt: skip
    units = circuit_units(default_parameters)


class TripletCircuitRule(TimingRule, STDPTimingDependence):
    """The triplet STDP circuit of Azghadi et al. (2013), in biological time.

    I_pot1, I_dep1, I_pot2, I_dep2   the pair and the triplet amplitudes
    I_tp1, I_td1, I_tp2, I_td2       the leaks that set tau_plus, tau_minus, tau_y and tau_x
    dV_pot1 and so on                the error of the threshold voltage in each bias's mirror

    With I_dep2=0 it is the minimal circuit. The defaults are the paper's for visual cortex.
    A pulse lasts 1 ms, in which an amplitude below some 50 nA cannot charge an empty integrator.
    """

    kind = rules.TripletCircuit()
    pairing = "nearest"
    default_parameters = {
        "I_pot1": 0.0, "I_dep1": 220.0, "I_tp1": 0.5, "I_td1": 0.14,
        "I_pot2": 1150.0, "I_tp2": 0.08, "I_dep2": 0.0, "I_td2": 0.08,
    } | {f"dV_{name}": 0.0 for name in TRIPLET_BIASES}  # fmt: skip
    units = circuit_units(default_parameters)

    def netlist(self, models: str | PathLike[str] | None = None) -> str:
        """Return the circuit with these biases as the subcircuit `triplet`, for ngspice.

        `models` is a file that defines the transistor models `n` and `p`, in place of ours.
        """
        currents = triplet_currents(self._checked_values("netlist()"))
        return triplet_netlist({name: float(x[0]) for name, x in currents.items()}, models)

    def _checked_values(self, caller: str) -> dict[str, Floats]:
        values = self._single_values(caller)
        self.kind.check_each(type(self).__name__, values)
        return values

    def _weight_changes(self, trains: list[tuple[ArrayLike, ArrayLike]]) -> Floats:
        return circuit_changes(triplet_biases(self._checked_values("weight_change()")), trains)
