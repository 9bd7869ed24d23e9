"""This module defines the errors that a user's input or a service can cause, and helps to word them."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user supplied cannot be used. The message names the cause."""


class ModelError(InputError):
    """A model file is invalid."""


class EventError(InputError):
    """An event was rejected, and changed no state."""


class ForecastError(InputError):
    """The chosen forecast method cannot serve this unit."""


class StateError(InputError):
    """A stored state cannot be used."""


class DamageError(StateError):
    """What is stored of one unit is damaged. The other units can go on."""

    def __init__(self, unit: str) -> None:
        super().__init__(
            f"what is stored of {unit!r} is damaged; restore a backup, or else retire the unit, retract that"
            " retirement, and send its events again"
        )
        self.unit = unit


class ServiceError(RuntimeError):
    """The service cannot go on, through no fault of its input. The message says what to do."""


class UnavailableError(ServiceError):
    """Something that the service depends on does not answer now. The same request may work later."""


def choices(given: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown name, which gives the nearest known name and then all the known names.

    >>> choices("fsat", ["slow", "fast"])
    "did you mean 'fast'? Known: slow, fast"
    """
    names = list(known)
    if not names:
        return "there are none"
    by_folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(given.casefold(), by_folded, n=1)
    listing = ", ".join(names)
    return f"did you mean {by_folded[nearest[0]]!r}? Known: {listing}" if nearest else f"known: {listing}"


def excerpt(value: object, limit: int = 60) -> str:
    """Return a value as it may be quoted in a message: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"
