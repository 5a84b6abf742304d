"""Makes sPyNNaker's module names import the dialect. The `ifmem` command calls install()."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from .notices import lacking

DIALECT = __package__
MAIN = ("pyNN.spiNNaker", "pyNN.spinnaker", "spynnaker8", "spynnaker.pyNN")
ROOTS = (*MAIN, "spynnaker", "pacman", "spinn_front_end_common", "spinn_utilities")
SUBMODULES = ("extra_models", "external_devices", "neo_convertor", "spynnaker_plotting")
# Classes and functions with these in their names or modules only shape the machine's mapping.
HARMLESS = ("splitter", "constraint", "config")


class Ignored:
    """Stands in for a class that only shapes the machine's mapping."""

    def __init__(self, *arguments: object, **options: object):
        pass


class InnerPackage(ModuleType):
    """One of sPyNNaker's inner packages. Each offers all of the dialect's names."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        dialect = importlib.import_module(DIALECT)
        for module in (dialect, dialect.extra_models):
            if name in module.__all__:
                return getattr(module, name)
        if name in (*SUBMODULES, "pyNN", "utilities", "models", "exceptions"):
            return importlib.import_module(f"{self.__name__}.{name}")
        if name.endswith(("Exception", "Error")):
            return Exception
        if any(word in f"{self.__name__}.{name}".lower() for word in HARMLESS):
            return Ignored
        return lacking(name, "sPyNNaker's inner workings", "what pyNN_ifmem.spinnaker exports")


class Finder:
    """Python's finder and loader of sPyNNaker's module names."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if any(name == root or name.startswith(f"{root}.") for root in ROOTS):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return InnerPackage(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        name, last = module.__name__, module.__name__.rpartition(".")[2]
        if name in MAIN or last in SUBMODULES:
            own = importlib.import_module(DIALECT if name in MAIN else f"{DIALECT}.{last}")
            shared = {key: x for key, x in vars(own).items() if not key.startswith("__")}
            vars(module).update(shared, __all__=getattr(own, "__all__", list(shared)))
            if last == "external_devices":
                module.__getattr__ = own.__getattr__  # type: ignore[method-assign]


def install() -> None:
    """Make sPyNNaker's module names import the dialect from now on."""
    sys.meta_path.insert(0, Finder())
