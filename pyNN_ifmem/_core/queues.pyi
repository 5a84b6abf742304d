from typing import final

from .bus import Buses

@final
class QueuedBuses(Buses): ...
