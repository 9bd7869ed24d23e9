"""This module defines a risk, which is one way to fail, with what it is given and what it gives.

A risk is given *captures*: each is a snapshot of one unit at one time. It gives *outlooks*, which hold each unit's
present condition and residual life. A *slot* is a unit's index in the arrays of posteriors. A *member* is one of
several risks in series, such as a part of a machine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from monitor.events import Order
from monitor.intake.clock import UsageClock
from monitor.intake.duty import Duty
from monitor.intake.findings import Finding
from monitor.posterior.state import LifeFacts, Units
from monitor.predictions import AnomalyState, LevelBand, Status
from monitor.risks.hazard.factors import Factor
from monitor.risks.hazard.mending import Mending
from monitor.risks.learned.features import Tracked
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.wear.future import Change
from monitor.support.compiled import Floats, Integers
from monitor.support.times import Time

if TYPE_CHECKING:
    from monitor.risks.wear.query import Query

_NOT_MENDED = Mending(age=0.0, removed=0.0, ratio=1.0, variance=0.0, ratio_when_new=1.0)


class Capture(msgspec.Struct, gc=False):
    """A capture is one unit as it stands at one time. A prediction is made from the capture alone."""

    time: Time
    slot: int
    facts: LifeFacts
    last_reading: Time | None
    scale: float = 1.0
    """This is the length of the model's time unit in seconds, or 1 if the unit's times are plain numbers."""
    packed: bytes = b""
    """This is a copy of the slot, in a capture that has to outlast the unit's next event."""
    schedule: Sequence[Change] | None = None
    factors: Sequence[Factor] = ()
    mending: Mending = _NOT_MENDED
    tracked: Tracked | None = None
    duty: Duty | None = None
    clock: UsageClock | None = None
    is_running: bool = True
    orders: Mapping[str, Order] = {}
    anomaly: AnomalyState | None = None
    findings: Sequence[Finding] = ()
    """These are the intake's findings."""
    members: dict[str, Capture] = {}
    unit: str = ""
    group: str | None = None
    sequence: int = 0
    journal_findings: Sequence[Finding] = ()

    @property
    def duty_share(self) -> float:
        """Return the share of the time for which the unit runs."""
        return self.duty.share if self.duty else 1.0


class Captures(NamedTuple):
    """These are the captures of some units of one model, whose posteriors are in the `slots` of `units`."""

    each: Sequence[Capture]
    units: Units
    slots: Integers
    members: Mapping[str, Captures] = {}


class ForestView(NamedTuple):
    """This is what a forest makes of some units. The first axis of every array is the unit."""

    features: Floats
    quantiles: Floats
    parts: Floats
    """This holds what each feature adds to the logarithm of the unit's rate of failure, relative to the fleet's."""


class Outlooks(msgspec.Struct, gc=False):
    """Outlooks hold the present condition and the future of some units. The first axis of every array is the unit."""

    captures: Captures
    statuses: list[Status]
    lives: Lives
    estimates: Floats
    """The other axes are [signal, LEVEL or RATE or DIFFUSION, MEAN or SD]."""
    queries: Sequence[Query] = ()
    """These hold each unit's posterior, if the unit wears."""
    wear: Lives | None = None
    """These would be the lives if wear were the only way to fail. Later readings show when such a life ends."""
    hazard: Lives | None = None
    """These would be the lives if sudden failure were the only way to fail."""
    members: Mapping[str, Outlooks] = {}
    shares: Floats | None = None
    """A series gives each member's share of the failures, as [unit, member]."""
    forest: ForestView | None = None

    @property
    def facts(self) -> list[LifeFacts]:
        """Return the facts of each unit's life. With measuring points, they are those of the worst point."""
        return [source.facts for source in self.queries or self.captures.each]

    @property
    def waits(self) -> list[float]:
        """Return each unit's usual time until its next reading, and so until the next chance to decide."""
        return [source.facts.cadence for source in self.queries or self.captures.each]

    def part(self, name: str | None) -> Outlooks:
        """Return the outlooks of a part that `parts_of` names."""
        return self.members[name] if name else self

    def on_the_calendar(self, duties: Sequence[Duty | None]) -> Outlooks:
        """Convert the lives from running time to the calendar. A unit with no duty runs all the time."""
        stopping = {unit: duty for unit, duty in enumerate(duties) if duty}
        if not stopping:
            return self
        converted = {}
        for lives in filter(None, {self.lives, self.wear, self.hazard}):
            moved = [
                LifeDistribution(*duty.on_the_calendar(*lives.tables[unit]), lives.fails_first[unit])
                for unit, duty in stopping.items()
            ]
            converted[lives] = lives.replaced(list(stopping), Lives.of(moved))
        return msgspec.structs.replace(
            self, **{key: converted.get(getattr(self, key)) for key in ("lives", "wear", "hazard")}
        )


class Risk(ABC):
    """A risk is one way for a model's units to fail. It keeps nothing of a unit, so that any thread may call it."""

    @abstractmethod
    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast some units, in running time. Raise `ForecastError` if that cannot be done for one of them."""

    def bands(self, captures: Captures, after: Floats, coverage: float, noisy: bool) -> dict[str, LevelBand]:
        """Return where the first unit's signals will stand after these rising running times, even if it fails."""
        return {}
