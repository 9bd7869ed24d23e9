"""This module defines what a policy decides from, and what it decides."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec

from monitor.predictions import Action
from monitor.risks.hazard.mending import Mending
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.wear.query import Query
from monitor.support.compiled import Floats


class Situations(NamedTuple):
    """Situations are the facts from which a policy decides about units that wear. The lives are on the calendar."""

    lives: Lives
    queries: Sequence[Query]
    waits: Floats
    """A wait is the time until a unit's next reading, and so until the next chance to decide."""
    duties: Floats
    """A duty is the share of the time for which a unit runs."""


class Decision(msgspec.Struct, frozen=True, gc=False):
    """A decision is a policy's answer: what to order now, when the next order is expected, and why."""

    action: Action
    due_in: float | None
    reason: str
    work: Literal["repair", "replace"] = "replace"
    """This is the kind of work that the next order will be for."""


class Mended(NamedTuple):
    """A `Mended` describes a unit that is mended and runs on, with its mean `failures` within each of the `spans`."""

    standing: Mending
    pace: float
    """The unit gains this much age, in the model's time unit, for each unit of the spans."""
    spans: Floats
    failures: Floats


class Prices(NamedTuple):
    """Prices are the figures that a schedule weighs for one unit. Spans are on the calendar."""

    action: Literal["repair", "replace"]
    work: float
    replace: float
    failure: float
    life_lost: float
    """This is the share of the life left that early work throws away: all for a replacement, and less for a repair."""
    mean_life: float
    lead_time: float
    risk_limit: float
    are_assumed: bool
    is_foretold: bool = True
    """This says whether later readings will show when the unit wears out."""
    hazard_cost_rate: float = 0.0
    """The failures that no replacement prevents add this much to the long-run cost per time unit."""
    next_life: LifeDistribution | None = None
    """This is the life of the unit that a replacement brings, unless units are mended."""
    replacement_age: float = math.inf
    """With a hazard, this is the age at which the next unit would be replaced."""
    stop: float = 0.0
    """This is the cost of stopping the machine, which the jobs of one visit share. `work` and `replace` include it."""
    mended: Mended | None = None
