"""A chip's description as plain data, for the files that must know which chip they are for."""

from dataclasses import fields, is_dataclass
from typing import Any

from . import CHIPS
from .description import BiasGenerator, Chip, LocalWiring, SynapseCircuit
from .dpi import DpiLaws
from .laws import Knobs
from .layouts import AddressLayout, Field
from .low_power import LowPowerLaws

TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (Chip, SynapseCircuit, LocalWiring, AddressLayout, Field, DpiLaws, LowPowerLaws,
                 BiasGenerator, Knobs)
}  # fmt: skip


def encode(value: Any) -> Any:
    """Return a description as plain data.

    One of the package's own chips, or its laws, is known by name, and so follows releases.
    """
    for name, chip in CHIPS.items():
        if isinstance(value, Chip) and value == chip:
            return name
        if type(value) is type(chip.laws) and value == chip.laws:
            return {"laws of": name}
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if type(value) in (tuple, list):
        return [encode(element) for element in value]
    if hasattr(value, "item"):  # a NumPy number
        return value.item()
    names = (
        [f.name for f in fields(value)] if is_dataclass(value) else getattr(value, "_fields", [])
    )
    kind = type(value)
    name = kind.__name__ if kind in TYPES.values() else f"{kind.__module__}.{kind.__qualname__}"
    return {"type": name} | {name: encode(getattr(value, name)) for name in names}


def _decode(data: object) -> Any:
    """Return the object for any part of what encode() gave."""
    if isinstance(data, list):
        return tuple(map(_decode, data))
    if not isinstance(data, dict):
        return data
    if "laws of" in data:
        return CHIPS[data["laws of"]].laws
    if data["type"] not in TYPES:
        raise ValueError(f"{data['type']} is not one of the package's own classes")
    return TYPES[data["type"]](**{k: _decode(v) for k, v in data.items() if k != "type"})


def decode(data: object) -> Chip | str:
    """Return the chip that encode() was given, or its name if it is one of ours."""
    chip: Chip | str = _decode(data)
    return chip


def traits(chip: Chip) -> dict[str, Any]:
    """Return the encoded fields of a chip that a simulation depends on."""
    ignored = ["layout", "bias_names", "spike_energy"]
    if not chip.tied:
        ignored.append("tied")
    return {f.name: encode(getattr(chip, f.name)) for f in fields(chip) if f.name not in ignored}
