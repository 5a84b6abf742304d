from typing import final

from typing_extensions import disjoint_base

from .timing import TimingPathway

def fastest_variant(
    plain: TimingPathway, has_triplets: bool, posts_come_first: bool
) -> TimingPathway: ...

@disjoint_base
class SharedRulePathway(TimingPathway):
    def __init__(self, plain: TimingPathway, width: int) -> None: ...

@disjoint_base
class AdditivePathway(SharedRulePathway):
    out_of_bounds: bool
    def __init__(
        self, plain: TimingPathway, width: int, has_triplets: bool, is_ordered: bool
    ) -> None: ...
    def has_weight_out_of_bounds(self) -> bool: ...

@final
class SparsePathway(AdditivePathway): ...

@disjoint_base
class MatrixPathway(AdditivePathway): ...

@final
class DeferredPathway(MatrixPathway): ...

@final
class SingleNeuronPathway(MatrixPathway): ...
