"""What a policy decides from, and what it decides."""

from __future__ import annotations

from typing import NamedTuple

from monitor.forecast.forecaster import Outlook
from monitor.posterior.state import Units
from monitor.predictions import Action


class Situation(NamedTuple):
    """A unit that still runs."""

    outlook: Outlook
    units: Units
    slot: int
    wait: float
    """Until the next reading, and so the next chance to decide."""
    duty: float
    """The share of the time that it runs."""


class Decision(NamedTuple):
    """What to order now, when the next order is expected, and why."""

    action: Action
    due_in: float | None
    reason: str
