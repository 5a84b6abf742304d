"""The paths at which earlier releases had their public classes, which pickles still name."""

import sys
from types import ModuleType

PACKAGE = "pyNN_ifmem"
MOVED = {
    "activity": "runtime.activity",
    "assemblies": "populations.assembly",
    "events": "tools.events",
    "native_rng": "connectors.native_rng",
    "networks": "populations.network",
    "hardware.settings": "runtime.board.settings",
    "_frontend.activity": "runtime.activity",
    "_frontend.native_rng": "connectors.native_rng",
    "_shrinking.changes": "tools.shrinking.changes",
}


def register_old_paths() -> None:
    """Let each old path import the module that has its classes now, which must be imported."""
    for old, new in MOVED.items():
        *folders, name = old.split(".")
        parent = sys.modules[PACKAGE]
        for folder in folders:
            path = f"{parent.__name__}.{folder}"
            setattr(parent, folder, sys.modules.setdefault(path, ModuleType(path)))
            parent = sys.modules[path]
        module = sys.modules[f"{PACKAGE}.{old}"] = sys.modules[f"{PACKAGE}.{new}"]
        setattr(parent, name, module)
