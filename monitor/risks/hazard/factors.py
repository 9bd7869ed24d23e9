"""This module tracks what a unit's events say of its hazard, for the service and the fit alike.

A *factor* is something known of a unit that multiplies its hazard, such as an attribute, an alarm or a measured level.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from monitor.events import Alarm, Attributes, Environment, Event, Failure, Install, Reading, Repair
from monitor.model.attributes import as_number, category
from monitor.model.hazard import LATER_SPAN, AlarmEffect, AttributeEffect, Hazard, LevelEffect

Kind = Literal["attribute", "total", "growth", "level", "alarm", "failures"]
_MOST_LOG_RATIO = 30.0
_MOST_FIXES = 1000


@dataclass(slots=True)
class Fixes:
    """These are the ages at which a mended unit has failed and has been fixed.

    The unit's life is known from the time `since`.
    """

    since: float
    age_at_install: float | None = None
    """This is None unless the life began with an install."""
    failed_at: list[float] = field(default_factory=list)
    fixed_at: list[float] = field(default_factory=list)

    def add(self, event: Failure | Repair, age: float) -> None:
        """Take a failure or a fix. The oldest are forgotten, so that a state has a bounded size."""
        ages = self.failed_at if isinstance(event, Failure) else self.fixed_at
        ages.append(age)
        del ages[:-_MOST_FIXES]

    @property
    def complete_from(self) -> float:
        """Return the age from which nothing is forgotten."""
        return max((ages[0] for ages in (self.failed_at, self.fixed_at) if len(ages) == _MOST_FIXES), default=0.0)


@dataclass(slots=True)
class FactorState:
    """This is what one unit's events say of its hazard.

    Attributes outlast a replacement, while sensors and alarms begin again.
    """

    attributes: Attributes = field(default_factory=dict)
    sensors: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """This maps each sensor to the time of its last reading, its count or level, and a counter's rise.

    The time is in the model's time unit.
    """
    has_been_read: bool = False
    alarms: dict[str, float] = field(default_factory=dict)
    """This maps each alarm's code to the time from which its effect is counted."""
    fixes: Fixes | None = None
    """Only a unit that is mended has fixes."""

    def see(self, hazard: Hazard | None, event: Event, time: float) -> None:
        """Take the unit's next event. With w = exp(−the time since the last reading / memory),

        rise = w · rise + max(count − the last count, 0),    level = w · level + (1 − w) · reading
        """
        if hazard and isinstance(event, Reading):
            self.has_been_read = True
            for name in hazard.sensors:
                if (value := event.values.get(name)) is None:
                    continue
                then, last, rise = self.sensors.get(name) or (time, value, 0.0)
                kept = math.exp((then - time) / (hazard.memory or 1.0))
                if name in hazard.counters:
                    self.sensors[name] = time, value, kept * rise + max(value - last, 0.0)
                else:
                    self.sensors[name] = time, kept * last + (1 - kept) * value, 0.0
        elif hazard and isinstance(event, Alarm) and event.code in hazard.alarms:
            last = self.alarms.get(event.code, -math.inf)
            self.alarms[event.code] = counted_from(hazard.alarms[event.code], last, time)
        elif isinstance(event, Install | Environment):
            self.attributes = self.attributes | (event.attributes or {})
            if isinstance(event, Install):
                self.sensors = {}
                self.has_been_read = False
                self.alarms = {}


class Factor(NamedTuple):
    """A factor is one term of the logarithm of a unit's hazard ratio.

    `log_ratio` is None if the model cannot rate the value.
    """

    kind: Kind
    name: str
    value: str | float | None
    log_ratio: float | None


def factors_of(hazard: Hazard, state: FactorState, registered: Attributes, now: float) -> Iterator[Factor]:
    """Yield every term of a unit's hazard.

    The asset register's attributes serve where no event has given a value. An alarm's value is its age.
    """
    for code, time in state.alarms.items():
        alarm = hazard.alarms[code]
        since = now - time
        if since <= LATER_SPAN * alarm.lasts:  # An effect that is still to begin is shown already.
            yield Factor("alarm", code, since, float(alarm_log_ratio(alarm, max(since, alarm.delay))))
    for name, attribute in hazard.attributes.items():
        given = state.attributes.get(name, registered.get(name))
        yield Factor("attribute", name, given, _attribute_log_ratio(attribute, given))
    for name, counter in hazard.counters.items():
        if name not in state.sensors:
            yield Factor("total", name, None, None)
            continue
        _, count, rise = state.sensors[name]
        yield Factor("total", name, count, counter.total * counted_as(count))
        yield Factor("growth", name, rise, counter.growth * counted_as(rise))
    for name, effect in hazard.levels.items():
        level = state.sensors[name][1] if name in state.sensors else None
        log_ratio = None if level is None else effect.effect * (_within_seen(effect, level) - effect.reference)
        yield Factor("level", name, level, log_ratio)


def ratio_of(factors: Iterable[Factor]) -> float:
    """Return the hazard ratio of some terms together. A term that cannot be rated counts as 1."""
    log_ratio = sum(factor.log_ratio or 0.0 for factor in factors)
    return math.exp(min(max(log_ratio, -_MOST_LOG_RATIO), _MOST_LOG_RATIO))


def counted_from(alarm: AlarmEffect, last: float, time: float) -> float:
    """Return the time from which an alarm's effect counts. An alarm during an earlier one's effect only prolongs it.

    >>> [counted_from(AlarmEffect(effect=1, delay=2, lasts=5), 0.0, time) for time in (1.0, 3.0, 6.0)]
    [0.0, 1.0, 6.0]
    """
    return max(last, time - alarm.delay) if time - last <= alarm.lasts else time


def alarm_log_ratio(alarm: AlarmEffect, since: Any) -> Any:
    """Return the log of the hazard ratio at a time after an alarm, or at each time of an array."""
    is_raised, is_later = alarm_phases(alarm, since)
    return alarm.effect * is_raised + alarm.later * is_later


def alarm_phases(alarm: AlarmEffect, since: Any) -> tuple[Any, Any]:
    """Return whether `effect` holds at a time after an alarm, and whether `later` does."""
    has_begun = since >= alarm.delay * (1 - 1e-9)
    return has_begun & (since <= alarm.lasts), (alarm.lasts < since) & (since <= LATER_SPAN * alarm.lasts)


def counted_as(count: float) -> float:
    """Return log(1 + count), since the first few of a counter's events say more than the next few hundred."""
    return math.log1p(max(count, 0.0))


def _attribute_log_ratio(attribute: AttributeEffect, value: str | float | None) -> float | None:
    if value is None:
        return None
    if attribute.values:
        return attribute.values.get(category(value))
    number = as_number(value)
    if attribute.log and number is not None:
        number = math.log(number) if number > 0 else None
    return None if number is None else attribute.effect * (number - attribute.reference)


def _within_seen(effect: LevelEffect, level: float) -> float:
    return min(max(level, effect.seen[0]), effect.seen[1]) if effect.seen else level
