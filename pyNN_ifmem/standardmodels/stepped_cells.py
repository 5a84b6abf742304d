"""The neurons that from_nir() makes for a framework; network/models/stepped.py has the equations.

Beside PyNN's parameters they have `step` and `first_tick`, which set their clock, and two
switches: `reset_delay` puts a subtraction off by a step, and `multiple_spikes` lets a step have
as many spikes as v has thresholds.
"""

from ..network.models.stepped import Stepped, Subtracting
from .cells import IF_curr_delta, IF_curr_exp

DEFAULTS = {"step": 1.0, "first_tick": 1.0, "reset_delay": 0.0, "multiple_spikes": 0.0}
UNITS = dict.fromkeys(DEFAULTS, "dimensionless") | {"step": "ms", "first_tick": "ms"}


class Stepped_curr_delta(IF_curr_delta):
    """IF_curr_delta with a clock."""

    kind = Stepped()
    default_parameters = IF_curr_delta.default_parameters | DEFAULTS
    units = IF_curr_delta.units | UNITS


class Stepped_curr_exp(IF_curr_exp):
    """IF_curr_exp with a clock."""

    kind = Stepped()
    default_parameters = IF_curr_exp.default_parameters | DEFAULTS
    units = IF_curr_exp.units | UNITS


class Subtracting_curr_delta(Stepped_curr_delta):
    """IF_curr_delta with a clock, and a reset by subtraction."""

    kind = Subtracting()


class Subtracting_curr_exp(Stepped_curr_exp):
    """IF_curr_exp with a clock, and a reset by subtraction."""

    kind = Subtracting()
