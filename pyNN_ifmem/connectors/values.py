"""A synapse type's parameters, as the connectors are shown them."""

from copy import deepcopy
from typing import Any

from pyNN.parameters import LazyArray, ParameterSpace


class SynapseValues:
    """Stands in for the synapse type.

    A connector cannot evaluate a list with a value for each connection, since it does not know
    their order. Those are `listed`, and are shown as zero.
    """

    def __init__(self, synapse_type: Any, default_delay: float):
        self.synapse_type = synapse_type
        self.lazy: dict[str, LazyArray] = dict(synapse_type.parameter_space.items())
        delay = self.lazy["delay"]
        if delay.is_homogeneous and delay.base_value == synapse_type._default_delay:
            self.lazy["delay"] = LazyArray(default_delay)
        self.listed = {n: x for n, x in self.lazy.items() if x.shape and len(x.shape) == 1}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "synapse_type":
            raise AttributeError(name)
        return getattr(self.synapse_type, name)

    @property
    def parameter_space(self) -> ParameterSpace:
        return ParameterSpace(self.lazy | dict.fromkeys(self.listed, 0.0))

    @property
    def native_parameters(self) -> ParameterSpace:
        """A copy, generators and all, as PyNN makes it."""
        return deepcopy(self.parameter_space)
