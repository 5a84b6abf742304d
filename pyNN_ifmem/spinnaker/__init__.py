"""sPyNNaker's dialect of PyNN: `import pyNN_ifmem.spinnaker as sim`. See docs/spinnaker.md."""

from pyNN.space import Cuboid, Grid2D, Grid3D, Line, RandomStructure, Space, Sphere, distance

from pyNN_ifmem import (
    ChipResourceError,
    ChipWarning,
    EIF_cond_alpha_isfa_ista,
    EIF_cond_exp_isfa_ista,
    Fidelity,
    HH_cond_exp,
    IF_cond_alpha,
    NumpyRNG,
    PlasticityRule,
    RandomDistribution,
    Sequence,
    calibrate,
    end,
    errors,
    get_current_time,
    get_max_delay,
    get_time_step,
    initialize,
    num_processes,
    placement,
    random,
    rank,
    record,
    record_gsyn,
    record_v,
    reset,
    run,
    run_for,
    run_report,
    space,
)
from pyNN_ifmem import list_standard_models as standard_models

from . import external_devices, extra_models
from .cells import (
    IF_cond_exp,
    IF_curr_alpha,
    IF_curr_delta,
    IF_curr_exp,
    Izhikevich,
    SpikeSourceArray,
    SpikeSourcePoisson,
)
from .connectors import (
    AllToAllConnector,
    ArrayConnector,
    CSAConnector,
    DistanceDependentProbabilityConnector,
    FixedNumberPostConnector,
    FixedNumberPreConnector,
    FixedProbabilityConnector,
    FixedTotalNumberConnector,
    FromFileConnector,
    FromListConnector,
    IndexBasedProbabilityConnector,
    KernelConnector,
    OneToOneConnector,
    SmallWorldConnector,
)
from .control import NativeRNG, get_machine, get_min_delay, has_no_effect, name, run_until, setup
from .currents import ACSource, DCSource, NoisyCurrentSource, StepCurrentSource
from .notices import lacking
from .populations import Assembly, Population, PopulationView
from .projections import Projection, SpiNNakerProjection, connect
from .structural import (
    DistanceDependentFormation,
    LastNeuronSelection,
    RandomByWeightElimination,
    RandomSelection,
    StructuralMechanismStatic,
    StructuralMechanismSTDP,
)
from .synapses import (
    AdditiveWeightDependence,
    MultiplicativeWeightDependence,
    SpikePairRule,
    StaticSynapse,
    STDPMechanism,
)

set_number_of_neurons_per_core = set_number_of_synapse_cores = has_no_effect
set_allow_delay_extensions = has_no_effect

SHARED_KERNEL = "weights that are stored once", "KernelConnector, or FromListConnector"
ConvolutionConnector = lacking("ConvolutionConnector", *SHARED_KERNEL)
PoolDenseConnector = lacking("PoolDenseConnector", *SHARED_KERNEL)
Convolution = lacking("Convolution", *SHARED_KERNEL)
PoolDense = lacking("PoolDense", *SHARED_KERNEL)


create = Population.create


def list_standard_models() -> list[str]:
    """Return the names of PyNN's standard cell types that the dialect has."""
    return [name for name in standard_models() if name in __all__]


__all__ = [
    "ACSource",
    "AdditiveWeightDependence",
    "AllToAllConnector",
    "ArrayConnector",
    "Assembly",
    "CSAConnector",
    "ChipResourceError",
    "ChipWarning",
    "Convolution",
    "ConvolutionConnector",
    "Cuboid",
    "DCSource",
    "DistanceDependentFormation",
    "DistanceDependentProbabilityConnector",
    "EIF_cond_alpha_isfa_ista",
    "EIF_cond_exp_isfa_ista",
    "Fidelity",
    "FixedNumberPostConnector",
    "FixedNumberPreConnector",
    "FixedProbabilityConnector",
    "FixedTotalNumberConnector",
    "FromFileConnector",
    "FromListConnector",
    "Grid2D",
    "Grid3D",
    "HH_cond_exp",
    "IF_cond_alpha",
    "IF_cond_exp",
    "IF_curr_alpha",
    "IF_curr_delta",
    "IF_curr_exp",
    "IndexBasedProbabilityConnector",
    "Izhikevich",
    "KernelConnector",
    "LastNeuronSelection",
    "Line",
    "MultiplicativeWeightDependence",
    "NativeRNG",
    "NoisyCurrentSource",
    "NumpyRNG",
    "OneToOneConnector",
    "PlasticityRule",
    "PoolDense",
    "PoolDenseConnector",
    "Population",
    "PopulationView",
    "Projection",
    "RandomByWeightElimination",
    "RandomDistribution",
    "RandomSelection",
    "RandomStructure",
    "STDPMechanism",
    "Sequence",
    "SmallWorldConnector",
    "Space",
    "Sphere",
    "SpiNNakerProjection",
    "SpikePairRule",
    "SpikeSourceArray",
    "SpikeSourcePoisson",
    "StaticSynapse",
    "StepCurrentSource",
    "StructuralMechanismSTDP",
    "StructuralMechanismStatic",
    "calibrate",
    "connect",
    "create",
    "distance",
    "end",
    "errors",
    "external_devices",
    "extra_models",
    "get_current_time",
    "get_machine",
    "get_max_delay",
    "get_min_delay",
    "get_time_step",
    "initialize",
    "list_standard_models",
    "name",
    "num_processes",
    "placement",
    "random",
    "rank",
    "record",
    "record_gsyn",
    "record_v",
    "reset",
    "run",
    "run_for",
    "run_report",
    "run_until",
    "set_allow_delay_extensions",
    "set_number_of_neurons_per_core",
    "set_number_of_synapse_cores",
    "setup",
    "space",
]
