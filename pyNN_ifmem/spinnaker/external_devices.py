"""SpiNNaker's live links. Output to them is accepted and goes nowhere; input is refused."""

from pyNN_ifmem import Population

from .notices import lacking, warn_user


def activate_live_output_for(population: Population, *arguments: object, **options: object) -> None:
    """Warn that nothing is sent."""
    warn_user(f"The spikes of '{population.label}' are sent nowhere live. Record them instead.")


def register_database_notification_request(*arguments: object, **options: object) -> None:
    """Do nothing, since there is no database to tell of."""


def __getattr__(name: str) -> type:
    if name.startswith("_"):
        raise AttributeError(name)
    nearest = "a SpikeSourceArray or SpikeSourcePoisson that a callback of run() sets"
    return lacking(name, "a live link to a SpiNNaker machine", nearest)
