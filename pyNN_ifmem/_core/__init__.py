"""The compiled core. Its sources are in pyx/; the stubs here describe its interface."""

from importlib.util import find_spec

if find_spec(f"{__name__}.engine") is None:
    raise ImportError(
        f"The compiled core of pyNN_ifmem is missing from {__path__[0]}. This is a source "
        "checkout: build it with `pip install -e .`, or start Python in another folder."
    )
