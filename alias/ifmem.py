"""Makes `pyNN.ifmem` another name for `pyNN_ifmem`, which is where get_simulator() looks."""

import sys

import pyNN_ifmem

sys.modules[__name__] = pyNN_ifmem
