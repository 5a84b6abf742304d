"""What the records of all models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from pyNN.errors import NoModelAvailableError

from ..._util.arrays import Array
from ..domains import Domain, domain_of, require

R = TypeVar("R", bound="Record")
NAMED: dict[str, type["Record"]] = {}
# What a record can change and still behave as its base does.
BOOKKEEPING = {"name", "domains", "initial_domains", "added", "check_each", "check_together"}
# What only some families read. In a record of another family it would have no effect.
HOOKS = ("kernel", "dynamics", "standard_form", "spike_level", "phases", "columns",
         "kernel_weights", "responses", "own_terms", "waveforms")  # fmt: skip
# These say which family a record is of, so they follow from its base.
FAMILY_FLAGS = ("is_source", "is_native", "is_static", "is_plastic", "is_bistable", "is_reward")


def is_built_in(record: type) -> bool:
    """Return whether this class of record is one of the package's own."""
    return record.__module__.startswith(f"{__package__}.")


@dataclass(frozen=True)
class Record:
    """The description of one model. Instances of a subclass are equal; files store its `name`."""

    name: ClassVar[str]
    domains: ClassVar[dict[str, Domain]] = {}  # where domain_of() would be wrong
    has_device: ClassVar[bool] = False  # whether the devices can run records of this family

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and not (cls.name in NAMED and is_built_in(NAMED[cls.name])):
            NAMED[cls.name] = cls

    @classmethod
    def named(cls: type[R], name: str) -> R:
        """Return the record of this family that has this name."""
        found = NAMED.get(name)
        if found is None or not issubclass(found, cls):
            raise ValueError(f"the model {name!r} is unknown")
        return found()

    def name_in_images(self) -> str:
        """Return the name; raise if it would load as a record that behaves differently."""
        own, loaded = type(self), NAMED[self.name]
        is_redefined = "name" in vars(own) and not is_built_in(loaded)
        if not (is_redefined or self.behaves_as(loaded)):
            raise NoModelAvailableError(
                f"An image would load the record {own.__name__} as {loaded.__name__}, since both "
                f"have the name {self.name!r}. Give it a name of its own."
            )
        if vars(self) and self != loaded():
            raise NoModelAvailableError(
                f"An image holds only the name of a record, and would load {self} as {loaded()}. "
                "Derive a class with these values as its defaults and a name of its own."
            )
        return self.name

    def overrides(self, name: str, base: type) -> bool:
        """Return whether this record's attribute or method differs from that of `base`."""
        return bool(getattr(type(self), name) != getattr(base, name))

    def behaves_as(self, base: type) -> bool:
        """Return whether it derives from `base` and changes nothing but names and checks."""
        names = {name for name in dir(base) if not name.startswith("__")} - BOOKKEEPING
        changes = (self.overrides(name, base) for name in names - {"named"})
        return isinstance(self, base) and not any(changes)

    def is_unchanged(self) -> bool:
        """Return whether it behaves as the built-in record that it is or derives from."""
        return self.behaves_as(self.built_in_base())

    def built_in_base(self) -> type["Record"]:
        """Return the package's own record that this one is, or most closely derives from."""
        return next(base for base in type(self).__mro__ if is_built_in(base))

    def flaw(self) -> str | None:
        """Return why the devices could not follow this record, with a remedy; None if they can."""
        base = self.built_in_base()
        if not self.has_device:
            return f"derives from {base.__name__}, which no device runs. Derive it from a subclass."
        if not hasattr(self, "name"):
            return "has no name. Give it one."
        for name in HOOKS:
            if hasattr(self, name) and not hasattr(base, name):
                return f"defines `{name}`, which means nothing in a {base.__name__}. Remove it."
        for name in FAMILY_FLAGS:
            if hasattr(base, name) and self.overrides(name, base):
                return f"changes `{name}`, which follows from its base. Derive it from another."
        return None

    def kernel_flaw(self, family: type) -> str | None:
        """Return what is wrong with the record's kernel, unless it is a subclass of `family`."""
        kernel = getattr(self, "kernel", None)
        if isinstance(kernel, type) and issubclass(kernel, family) and kernel is not family:
            return None
        return f"names the unknown kernel {kernel!r}. Name a subclass of {family.__name__}."

    def check(self, owner: str) -> None:
        """Raise unless the devices can follow this record."""
        if not is_built_in(type(self)) and (flaw := self.flaw()):
            raise NoModelAvailableError(f"{owner}: its record {type(self).__name__} {flaw}")

    def check_each(self, owner: str, values: Mapping[str, Array]) -> None:
        """Raise unless the record can be followed, and each parameter is in its domain."""
        self.check(owner)
        for name, array in values.items():
            if array.dtype != object:
                require(owner, name, array, domain=self.domains.get(name) or domain_of(name))

    def check_together(self, owner: str, p: Mapping[str, Array]) -> None:
        """Raise if parameters that are each in their domain make no sense together."""


class CellKind(Record):
    """The record of a neuron or of a spike source."""

    added: ClassVar[dict[str, float]] = {}  # parameters that files of version 1 lack, as they were
    initial_domains: ClassVar[dict[str, Domain]] = {}  # of variables that cannot take any number
    is_source: ClassVar[bool] = False
    is_native: ClassVar[bool] = False  # whether its parameters are a chip's biases
