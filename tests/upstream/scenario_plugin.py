"""A pytest plugin that runs each of PyNN's scenarios once, with this backend as its simulator."""

import os

import pytest

import pyNN_ifmem

# Hodgkin-Huxley and multicompartment cells have no counterpart on the chip.
UNSUPPORTED = {"test_HH_cond_exp", "test_scenario5"}

# The scenarios that ask for more than a chip gives. docs/compatibility.md lists the same causes.
CHIP_PROPERTIES = {}


@pytest.hookimpl(tryfirst=True)
def pytest_generate_tests(metafunc):
    markers = metafunc.definition.own_markers
    markers[:] = [marker for marker in markers if marker.name != "parametrize"]
    metafunc.parametrize("sim", [pyNN_ifmem], ids=["ifmem"])


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if item.originalname not in UNSUPPORTED]
    if os.environ["IFMEM_FIDELITY"] != "ideal":
        for item in items:
            if cause := CHIP_PROPERTIES.get(item.originalname):
                item.add_marker(pytest.mark.xfail(reason=cause, raises=AssertionError, strict=True))
