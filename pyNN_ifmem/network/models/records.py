"""What the records of all models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from ..._util.arrays import Array
from ..domains import Domain, domain_of, require

R = TypeVar("R", bound="Record")
NAMED: dict[str, type["Record"]] = {}


@dataclass(frozen=True)
class Record:
    """A model has one subclass, whose instances are all equal. Files know it by its `name`."""

    name: ClassVar[str]
    domains: ClassVar[dict[str, Domain]] = {}  # where domain_of() would be wrong

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            NAMED[cls.name] = cls

    @classmethod
    def named(cls: type[R], name: str) -> R:
        found = NAMED.get(name)
        if found is None or not issubclass(found, cls):
            raise ValueError(f"the model {name!r} is unknown")
        return found()

    def check_each(self, owner: str, values: Mapping[str, Array]) -> None:
        for name, array in values.items():
            if array.dtype != object:
                require(owner, name, array, self.domains.get(name) or domain_of(name))

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        """Refuse parameters that are each in their domain, but make no sense together."""


class CellKind(Record):
    added: ClassVar[dict[str, float]] = {}  # parameters that files of version 1 lack, as they were
    is_source: ClassVar[bool] = False
    is_native: ClassVar[bool] = False  # whether its parameters are a chip's biases
