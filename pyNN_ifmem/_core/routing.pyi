from .._util.arrays import Ints
from .events import Agenda, SpikeList

LEAVING: int

class Switchboard:
    agenda: Agenda
    log: SpikeList
    tally: Ints
