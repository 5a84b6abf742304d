"""Running unmodified scripts, comparing and explaining their results, sweeps, and plots."""

from . import plasticity_data
from .comparison import compare
from .explanation import explain
from .placing import place_script
from .plots import (
    plot_calibration,
    plot_memory,
    plot_occupancy,
    plot_translation,
    plot_weight_history,
    plot_weights,
)
from .running import run_script
from .scripts import ScriptError
from .sweeps import sweep
from .yields import sweep_script

__all__ = [
    "ScriptError",
    "compare",
    "explain",
    "place_script",
    "plasticity_data",
    "plot_calibration",
    "plot_memory",
    "plot_occupancy",
    "plot_translation",
    "plot_weight_history",
    "plot_weights",
    "run_script",
    "sweep",
    "sweep_script",
]
