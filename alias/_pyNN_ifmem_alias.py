"""Makes `pyNN.ifmem` another name for `pyNN_ifmem`, which is where get_simulator() looks.

Python runs this at its start, through the .pth file beside it. A file in a folder named pyNN
would do the same, but would hide a PyNN that is installed elsewhere, as an editable one is.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec


class Alias:
    def find_spec(self, name, path=None, target=None):
        return ModuleSpec(name, self) if name == "pyNN.ifmem" else None

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        sys.modules[module.__name__] = import_module("pyNN_ifmem")


sys.meta_path.append(Alias())
