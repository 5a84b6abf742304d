"""A PyNN backend for the IFMEM neuromorphic chip: `import pyNN_ifmem as sim`."""

import importlib as _importlib
import types as _types

from pyNN import errors, random, space
from pyNN.connectors import (
    AllToAllConnector,
    ArrayConnector,
    CloneConnector,
    CSAConnector,
    DisplacementDependentProbabilityConnector,
    DistanceDependentProbabilityConnector,
    FixedNumberPostConnector,
    FixedNumberPreConnector,
    FixedProbabilityConnector,
    FixedTotalNumberConnector,
    IndexBasedProbabilityConnector,
    OneToOneConnector,
    SmallWorldConnector,
)
from pyNN.parameters import Sequence
from pyNN.random import GSLRNG, NumpyRNG, RandomDistribution
from pyNN.space import Space

from ._util.moved import register_old_paths as _register_old_paths
from .chips import Chip, SynapseCircuit
from .connectors import FromFileConnector, FromListConnector
from .connectors.native_rng import NativeRNG
from .control import (
    end,
    get_current_time,
    get_max_delay,
    get_min_delay,
    get_time_step,
    num_processes,
    placement,
    rank,
    release_weights,
    reset,
    run,
    run_for,
    run_report,
    run_until,
    setup,
    store_weights,
)
from .exceptions import ChipResourceError, ChipWarning, FileFormatError
from .fidelity import Fidelity
from .mapping.corrections import Calibration
from .populations import Assembly, Network, Population, PopulationView
from .procedural_api import (
    connect,
    create,
    initialize,
    record,
    record_gsyn,
    record_v,
    soft_winner_take_all,
)
from .procedural_api import set as set  # left out of __all__, where it would hide the built-in
from .projections import Projection
from .runtime.board.settings import Board, BoardError
from .standardmodels.cells import (
    LIF,
    AdExp,
    AlphaPSR,
    BetaPSR,
    CondAlphaPostSynapticResponse,
    CondBetaPostSynapticResponse,
    CondExpPostSynapticResponse,
    CurrExpPostSynapticResponse,
    DPINeuron,
    EIF_cond_alpha_isfa_ista,
    EIF_cond_exp_isfa_ista,
    ExpPSR,
    IF_cond_alpha,
    IF_cond_exp,
    IF_curr_alpha,
    IF_curr_delta,
    IF_curr_exp,
    PointNeuron,
    SpikeSourceArray,
    SpikeSourceGamma,
    SpikeSourceInhGamma,
    SpikeSourceInhPoisson,
    SpikeSourcePoisson,
    SpikeSourcePoissonRefractory,
    list_standard_models,
)
from .standardmodels.circuits import (
    BistableSTDPSynapse,
    DepressingSynapse,
    LowPowerNeuron,
    StopLearningSynapse,
    TripletCircuitRule,
)
from .standardmodels.electrodes import ACSource, DCSource, NoisyCurrentSource, StepCurrentSource
from .standardmodels.further_cells import HH_cond_exp, Izhikevich, Izhikevich_curr_exp
from .standardmodels.native import native_cell_type, native_synapse_type
from .standardmodels.plasticity import (
    AdditivePotentiationMultiplicativeDepression,
    AdditiveWeightDependence,
    GutigWeightDependence,
    MultiplicativeWeightDependence,
    PlasticityRule,
    RewardModulatedRule,
    SpikePairRule,
    SpikeTripletRule,
    STDPMechanism,
    Vogels2011Rule,
)
from .standardmodels.structural import (
    DistanceDependentFormation,
    LastNeuronSelection,
    RandomByWeightElimination,
    RandomSelection,
    StructuralMechanismStatic,
    StructuralMechanismSTDP,
)
from .standardmodels.synapses import (
    MultiQuantalSynapse,
    RewardSynapse,
    SimpleStochasticSynapse,
    StaticSynapse,
    StochasticTsodyksMarkramSynapse,
    TsodyksMarkramSynapse,
)
from .standardmodels.unavailable import (
    ElectricalSynapse,
    GIF_cond_exp,
    IF_cond_exp_gsfa_grr,
    IF_facets_hardware1,
    MultiCompartmentNeuron,
)
from .tools.calibration import calibrate
from .tools.events import Events, read_events, write_events
from .tools.layers import dense_layer
from .tools.nir import from_nir, to_nir
from .tools.presenting import present
from .tools.saving import load_checkpoint, load_image, save_checkpoint, save_image
from .tools.shrinking import shrink

__version__ = "0.1.0"

_register_old_paths()


def __getattr__(name: str) -> _types.ModuleType:
    """Import a subpackage when it is first used, since most scripts need none of these."""
    if name in ("analysis", "encoding", "training"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "GSLRNG",
    "LIF",
    "ACSource",
    "AdExp",
    "AdditivePotentiationMultiplicativeDepression",
    "AdditiveWeightDependence",
    "AllToAllConnector",
    "AlphaPSR",
    "ArrayConnector",
    "Assembly",
    "BetaPSR",
    "BistableSTDPSynapse",
    "Board",
    "BoardError",
    "CSAConnector",
    "Calibration",
    "Chip",
    "ChipResourceError",
    "ChipWarning",
    "CloneConnector",
    "CondAlphaPostSynapticResponse",
    "CondBetaPostSynapticResponse",
    "CondExpPostSynapticResponse",
    "CurrExpPostSynapticResponse",
    "DCSource",
    "DPINeuron",
    "DepressingSynapse",
    "DisplacementDependentProbabilityConnector",
    "DistanceDependentFormation",
    "DistanceDependentProbabilityConnector",
    "EIF_cond_alpha_isfa_ista",
    "EIF_cond_exp_isfa_ista",
    "ElectricalSynapse",
    "Events",
    "ExpPSR",
    "Fidelity",
    "FileFormatError",
    "FixedNumberPostConnector",
    "FixedNumberPreConnector",
    "FixedProbabilityConnector",
    "FixedTotalNumberConnector",
    "FromFileConnector",
    "FromListConnector",
    "GIF_cond_exp",
    "GutigWeightDependence",
    "HH_cond_exp",
    "IF_cond_alpha",
    "IF_cond_exp",
    "IF_cond_exp_gsfa_grr",
    "IF_curr_alpha",
    "IF_curr_delta",
    "IF_curr_exp",
    "IF_facets_hardware1",
    "IndexBasedProbabilityConnector",
    "Izhikevich",
    "Izhikevich_curr_exp",
    "LastNeuronSelection",
    "LowPowerNeuron",
    "MultiCompartmentNeuron",
    "MultiQuantalSynapse",
    "MultiplicativeWeightDependence",
    "NativeRNG",
    "Network",
    "NoisyCurrentSource",
    "NumpyRNG",
    "OneToOneConnector",
    "PlasticityRule",
    "PointNeuron",
    "Population",
    "PopulationView",
    "Projection",
    "RandomByWeightElimination",
    "RandomDistribution",
    "RandomSelection",
    "RewardModulatedRule",
    "RewardSynapse",
    "STDPMechanism",
    "Sequence",
    "SimpleStochasticSynapse",
    "SmallWorldConnector",
    "Space",
    "SpikePairRule",
    "SpikeSourceArray",
    "SpikeSourceGamma",
    "SpikeSourceInhGamma",
    "SpikeSourceInhPoisson",
    "SpikeSourcePoisson",
    "SpikeSourcePoissonRefractory",
    "SpikeTripletRule",
    "StaticSynapse",
    "StepCurrentSource",
    "StochasticTsodyksMarkramSynapse",
    "StopLearningSynapse",
    "StructuralMechanismSTDP",
    "StructuralMechanismStatic",
    "SynapseCircuit",
    "TripletCircuitRule",
    "TsodyksMarkramSynapse",
    "Vogels2011Rule",
    "calibrate",
    "connect",
    "create",
    "dense_layer",
    "end",
    "errors",
    "from_nir",
    "get_current_time",
    "get_max_delay",
    "get_min_delay",
    "get_time_step",
    "initialize",
    "list_standard_models",
    "load_checkpoint",
    "load_image",
    "native_cell_type",
    "native_synapse_type",
    "num_processes",
    "placement",
    "present",
    "random",
    "rank",
    "read_events",
    "record",
    "record_gsyn",
    "record_v",
    "release_weights",
    "reset",
    "run",
    "run_for",
    "run_report",
    "run_until",
    "save_checkpoint",
    "save_image",
    "setup",
    "shrink",
    "soft_winner_take_all",
    "space",
    "store_weights",
    "to_nir",
    "write_events",
]
