"""What a policy decides from, and what it decides."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from monitor.forecast.forecaster import Outlook
from monitor.posterior.state import Units
from monitor.predictions import Action
from monitor.support.distribution import LifeDistribution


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
    work: Literal["repair", "replace"] = "replace"
    """What the next order will be for."""


class Prices(NamedTuple):
    """What a schedule weighs, for one unit. Spans are on the calendar."""

    action: Literal["repair", "replace"]
    work: float
    replace: float
    failure: float
    life_lost: float
    """The share of the life left that early work throws away: all for a replacement, and less for a repair."""
    mean_life: float
    lead_time: float
    risk_limit: float
    are_assumed: bool
    is_foretold: bool = True
    """Whether later readings will show when the unit wears out."""
    hazard_cost_rate: float = 0.0
    """What the failures that no replacement prevents add to the long-run cost per time unit."""
    next_life: LifeDistribution | None = None
    """With a hazard: the life of the unit that a replacement brings, and the age at which it would be replaced."""
    replacement_age: float = math.inf
    stop: float = 0.0
    """The cost of stopping the machine, which all the jobs of one visit share. `work` and `replace` include it."""
