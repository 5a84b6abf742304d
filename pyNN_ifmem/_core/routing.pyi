from .._util.arrays import Ints
from .events import Agenda, SpikeList

LEAVING: int

class SpikeRouter:
    agenda: Agenda
    log: SpikeList
    tally: Ints
