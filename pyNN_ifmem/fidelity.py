"""Which of the chip's properties a simulation includes."""

import math
from dataclasses import dataclass
from numbers import Real

from .exceptions import require_choice

SWITCHES = ("limits", "weights", "circuits", "biases", "bus", "mismatch", "noise", "full_dpi")
RANGES = {
    "event_rate": (1.0, math.inf),
    "threshold_spread": (0.0, 50.0),
    "noise_scale": (0.0, 1e3),
    "headroom": (0.0, 1e3),
    "outliers": (0.0, 0.5),
}


@dataclass(frozen=True, kw_only=True)
class Fidelity:
    """One switch per effect, and the sizes of some. The defaults are the preset "chip".

    limits:    a network that cannot be placed is refused, not only reported
    weights:   weights pass through the DAC as codes
    circuits:  the circuits' equations stand in for the model's
    biases:    the bias generator has a finite range and resolution
    bus:       events queue on the AER buses, which carry `event_rate` a second
    mismatch:  transistors' threshold voltages spread by `threshold_spread` mV, fixed per die
    noise:     the membranes carry `noise_scale` times their thermal noise
    full_dpi:  synapses and adaptation follow the DPI's full equation, and not its linear limit

    `headroom` is how many mV a standard cell's v can fall below the lower of v_rest and v_reset.
    By default the mapper works that out from the network. More of it means more mismatch.

    `outliers` is the share of neurons whose leak is 1.5 to 3.3 times too weak, if `mismatch` is on.
    Measurements of another chip suggest 0.004 to 0.02.
    """

    limits: bool = True
    weights: bool = True
    circuits: bool = True
    biases: bool = True
    bus: bool = False
    mismatch: bool = False
    noise: bool = False
    event_rate: float = 1e6
    threshold_spread: float = 2.3
    noise_scale: float = 1.0
    full_dpi: bool = False
    headroom: float | None = None
    outliers: float = 0.0

    def __post_init__(self) -> None:
        for name in SWITCHES:
            if getattr(self, name) not in (True, False):
                raise TypeError(
                    f"Fidelity's {name} must be True or False, not {getattr(self, name)!r}. Sizes "
                    "are set by event_rate, threshold_spread and noise_scale."
                )
        for name, (least, most) in RANGES.items():
            if name == "headroom" and self.headroom is None:
                continue
            value = getattr(self, name)
            if not isinstance(value, Real) or not least <= float(value) <= most:
                raise ValueError(
                    f"Fidelity's {name} must be from {least:g} to {most:g}, not "
                    f"{getattr(self, name)}."
                )
        # Journals know an object by vars(). Without outliers, it must stay what older ones knew.
        if not self.outliers:
            del vars(self)["outliers"]

    @classmethod
    def preset(cls, name: str) -> "Fidelity":
        """Return "ideal", "chip" or "silicon"; or the switches named, as in "weights+noise"."""
        if name in PRESETS:
            return PRESETS[name]
        chosen = str(name).split("+")
        choices = [*PRESETS, *SWITCHES] if len(chosen) == 1 else SWITCHES
        for switch in chosen:
            require_choice("fidelity", switch, choices)
        return cls(**{switch: switch in chosen for switch in SWITCHES})

    def __str__(self) -> str:
        on = [name for name in SWITCHES if getattr(self, name)]
        for name, preset in PRESETS.items():
            if on == [switch for switch in SWITCHES if getattr(preset, switch)]:
                return name
        return "+".join(on)


PRESETS = {
    "ideal": Fidelity(limits=False, weights=False, circuits=False, biases=False),
    "chip": Fidelity(),
    "silicon": Fidelity(bus=True, mismatch=True, noise=True),
}
