from typing import final

from .neurons import NeuronGroup

@final
class SteppedGroup(NeuronGroup): ...
