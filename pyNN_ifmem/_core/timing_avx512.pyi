from .timing import Pairing as Pairing
from .timing import TimingPathway as TimingPathway
from .timing import Traces as Traces
