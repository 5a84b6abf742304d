from .timing import Pairing as Pairing
from .timing import TimingPathway as TimingPathway
