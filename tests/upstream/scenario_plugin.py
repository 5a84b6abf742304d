"""A pytest plugin that runs each of PyNN's scenarios once, with this backend as its simulator."""

import os

import pytest

import pyNN_ifmem

# Multicompartment cells have no counterpart on the chip.
UNSUPPORTED = {"test_scenario5"}

# The scenarios that ask for more than a chip gives. docs/agreement.md lists the same causes.
CHIP_PROPERTIES = {
    "test_EIF_cond_alpha_isfa_ista": "the circuit has no subthreshold adaptation",
    "test_HH_cond_exp": "the circuit has no gated ion channels",
    "test_connection_access_weight_and_delay": "a weight has 5 bits",
    "test_scenario3": "a weight has 5 bits, so one near w_max reads as w_max",
}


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
                item.add_marker(pytest.mark.xfail(reason=cause, strict=True))
