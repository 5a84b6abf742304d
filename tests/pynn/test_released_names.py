"""Every name, member and argument that a release offered is still there.

data/releases/ has a list for each release, which that release wrote by running this file.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

RELEASES = Path(__file__).parents[1] / "data" / "releases"
PACKAGES = ("", ".analysis", ".analysis.plasticity_data", ".spinnaker", ".spinnaker.extra_models",
            ".training")  # fmt: skip
# What the manuals import or describe besides.
SINGLE_NAMES = {
    ".cli": ["main"],
    ".chips": ["IFMEM"],
    ".tables": ["Table"],
    ".network.models.neurons": ["StandardNeuron", "Adaptive"],
    ".mapping.report": ["PlacementReport", "ChipReport", "Resident", "CircuitReport",
                        "ProjectionReport"],
    "._frontend.activity": ["RunReport", "ChipActivity", "BusReport"],
    "._shrinking.changes": ["Changes", "Change"],
    ".analysis.sweeps": ["Sweep", "Yield"],
    ".analysis.scripts": ["Result"],
}  # fmt: skip
# A release refused these by the class of PyNN's model of that name, which is another model.
OUTGROWN = {"pyNN_ifmem.spinnaker:Izhikevich"}
# A release refused these whatever their arguments were, so no working program called them.
REFUSED = ("RandomByWeightElimination", "StructuralMechanismSTDP", "StructuralMechanismStatic")


def is_ours(value):
    value = value.fget if isinstance(value, property) else value
    return str(getattr(value, "__module__", "")).startswith("pyNN_ifmem")


def arguments(function):
    """The names that can be given by position, and those that can be given by keyword."""
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in parameters if p.kind == p.KEYWORD_ONLY],
        "required": [
            p.name
            for p in parameters
            if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ],
    }


def describe(value):
    found = {}
    if is_ours(value) and hasattr(value, "__qualname__"):
        with suppress(ValueError, TypeError):
            found = arguments(value)
    return found


def describe_class(kind):
    found = describe(kind)
    with suppress(pickle.PicklingError, AttributeError):
        pickle.dumps(kind)
        found["home"] = [kind.__module__, kind.__qualname__]
    names = [name for name in dir(kind) if not name.startswith("_")]
    own = [n for n in names if any(n in vars(base) and is_ours(base) for base in kind.__mro__)]
    return found | {"members": {name: describe(getattr(kind, name, None)) for name in own}}


def public_interface():
    found = {}
    for path in (*PACKAGES, *SINGLE_NAMES):
        with suppress(ImportError):
            module = importlib.import_module(f"pyNN_ifmem{path}")
            defined = [n for n, x in vars(module).items() if n[0] != "_" and is_ours(x)]
            names = SINGLE_NAMES.get(path) or getattr(module, "__all__", defined)
            for name in filter(lambda name: hasattr(module, name), names):
                value = getattr(module, name)
                is_class = inspect.isclass(value) and is_ours(value)
                found[f"pyNN_ifmem{path}:{name}"] = (describe_class if is_class else describe)(
                    value
                )
    return found


def breaks(name, released, value):
    """Yield each way in which a call that worked in the release would fail now."""
    if "positional" not in released or not callable(value):
        return
    now = arguments(value)
    kinds = {p.kind for p in inspect.signature(value).parameters.values()}
    kept = now["positional"][: len(released["positional"])]
    if kept != released["positional"][: len(kept)] or (
        len(kept) < len(released["positional"]) and inspect.Parameter.VAR_POSITIONAL not in kinds
    ):
        yield f"{name} took {released['positional']}, and takes {now['positional']}"
    lost = set(released["keyword"]) - {*now["positional"], *now["keyword"]}
    if lost and inspect.Parameter.VAR_KEYWORD not in kinds:
        yield f"{name} has lost {lost}"
    if needed := set(now["required"]) - set(released["required"]):
        yield f"{name} now needs {needed}"


def has_member(kind, name):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return hasattr(kind, name) or name in [field.name for field in fields]


@pytest.mark.parametrize("release", ["caf06a5", "cd1ae2d"])
def test_the_interface_of_a_release_is_kept(release):
    pytest.importorskip("sklearn")
    faults, interface = [], json.loads((RELEASES / f"{release}.json").read_text())
    for key, released in interface.items():
        path, name = key.split(":")
        value = getattr(importlib.import_module(path), name)
        if name not in REFUSED:
            faults += breaks(key, released, value)
        if "home" in released:  # where a pickle looks for it
            home, qualified = released["home"]
            old = getattr(importlib.import_module(home), qualified)
            assert old is value or key in OUTGROWN or issubclass(value, old)
        for member, own in released.get("members", {}).items():
            if has_member(value, member):
                faults += breaks(f"{key}.{member}", own, getattr(value, member, None))
            else:
                faults.append(f"{key}.{member} is gone")
    assert len(interface) > 100
    assert not faults, "\n".join(faults)


def test_a_lost_argument_would_be_noticed():
    released = arguments(lambda a, b=1, *, c=2: None)
    assert not list(breaks("f", released, lambda a, b=1, c=2, d=3: None))
    for changed in (lambda a, *, b=1, c=2: None, lambda a, b=1: None, lambda a, b, *, c=2: None):
        assert list(breaks("f", released, changed))


def test_a_pickle_can_be_the_first_to_import_a_moved_module():
    code = r"import pickle; assert pickle.loads(b'cpyNN_ifmem.hardware.settings\nBoard\n.')"
    subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(x)}" for key, x in sorted(public_interface().items())]
    with open(RELEASES / f"{sys.argv[1]}.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
