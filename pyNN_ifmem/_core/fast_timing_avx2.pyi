from .fast_timing import AdditivePathway as AdditivePathway
from .fast_timing import DeferredPathway as DeferredPathway
from .fast_timing import MatrixPathway as MatrixPathway
from .fast_timing import SharedRulePathway as SharedRulePathway
from .fast_timing import SingleNeuronPathway as SingleNeuronPathway
from .fast_timing import SparsePathway as SparsePathway
from .fast_timing import fastest_variant as fastest_variant
