"""sPyNNaker's own models. Those that cannot be expressed name the nearest that can."""

from .cells import IF_curr_delta as IFCurDelta
from .cells import IF_curr_dual_exp, IFCurrExpCa2Adaptive, SpikeSourcePoissonVariable
from .connectors import AllButMeConnector, OneToOneOffsetConnector
from .notices import lacking
from .rules import RecurrentRule
from .synapses import (
    Neuromodulation,
    PfisterSpikeTriplet,
    SpikeNearestPairRule,
    Vogels2011Rule,
    WeightDependenceAdditiveTriplet,
)

QUADRATIC = "a quadratic neuron with conductances", "Izhikevich or EIF_cond_exp_isfa_ista"
STOCHASTIC = "a stochastic threshold", "IF_curr_exp or IF_cond_exp with a NoisyCurrentSource"
CHANGER = "spikes that set weights", "Neuromodulation, or Projection.set() between runs"

Izhikevich_cond = lacking("Izhikevich_cond", *QUADRATIC)
Izhikevich_cond_dual = lacking("Izhikevich_cond_dual", *QUADRATIC)
IFCondExpStoc = lacking("IFCondExpStoc", *STOCHASTIC)
IFCurrDeltaFixedProb = lacking("IFCurrDeltaFixedProb", *STOCHASTIC)
StocExp = lacking("StocExp", *STOCHASTIC)
StocExpStable = lacking("StocExpStable", *STOCHASTIC)
StocSigma = lacking("StocSigma", *STOCHASTIC)
IF_curr_exp_sEMD = lacking(
    "IF_curr_exp_sEMD", "one input that multiplies another", "IF_curr_dual_exp"
)
IFTruncDelta = lacking("IFTruncDelta", "a floor at v_reset", "IF_curr_delta")
IFCurrDeltaCa2Adaptive = lacking(
    "IFCurrDeltaCa2Adaptive",
    "adaptation with delta synapses",
    "IFCurrExpCa2Adaptive with short tau_syn",
)
WeightChangeable = lacking("WeightChangeable", *CHANGER)
WeightChanger = lacking("WeightChanger", *CHANGER)

__all__ = [
    "AllButMeConnector",
    "IFCondExpStoc",
    "IFCurDelta",
    "IFCurrDeltaCa2Adaptive",
    "IFCurrDeltaFixedProb",
    "IFCurrExpCa2Adaptive",
    "IFTruncDelta",
    "IF_curr_dual_exp",
    "IF_curr_exp_sEMD",
    "Izhikevich_cond",
    "Izhikevich_cond_dual",
    "Neuromodulation",
    "OneToOneOffsetConnector",
    "PfisterSpikeTriplet",
    "RecurrentRule",
    "SpikeNearestPairRule",
    "SpikeSourcePoissonVariable",
    "StocExp",
    "StocExpStable",
    "StocSigma",
    "Vogels2011Rule",
    "WeightChangeable",
    "WeightChanger",
    "WeightDependenceAdditiveTriplet",
]
