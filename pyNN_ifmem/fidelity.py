"""Which of the chip's properties a simulation includes."""

from dataclasses import dataclass, fields

from .exceptions import require_choice


@dataclass(frozen=True, kw_only=True)
class Fidelity:
    """One switch per effect. The defaults are those of the preset "chip".

    limits:   a network that cannot be placed is refused, not only reported
    weights:  weights pass through the DAC as codes
    circuits: the circuits' equations stand in for the model's
    biases:   the bias generator has a finite range and resolution
    """

    limits: bool = True
    weights: bool = True
    circuits: bool = True
    biases: bool = True

    def __post_init__(self) -> None:
        for switch in fields(self):
            value = getattr(self, switch.name)
            if value not in (True, False):
                raise TypeError(f"Fidelity's {switch.name} must be True or False, not {value!r}.")

    @classmethod
    def preset(cls, name: str) -> "Fidelity":
        """The switches of "ideal" or "chip"."""
        require_choice("fidelity", name, PRESETS)
        return PRESETS[name]

    def __str__(self) -> str:
        for name, preset in PRESETS.items():
            if self == preset:
                return name
        return "+".join(switch.name for switch in fields(self) if getattr(self, switch.name))


PRESETS = {
    "ideal": Fidelity(limits=False, weights=False, circuits=False, biases=False),
    "chip": Fidelity(),
}
