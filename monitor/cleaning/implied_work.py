"""This module adds the replacements and fixes that a log of failures implies but does not record.

A *log* is a history of failures with no sensor readings. A unit that runs on after a failure must have had *work*, that
is, a replacement or a fix, even if none is on record.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from monitor.events import Event, Failure, Install, Reading, Repair, Retire, component_of
from monitor.fleet.present import end_by_themselves
from monitor.model import Model
from monitor.recordings.history import History, has_sensor_values
from monitor.support.times import moment_of
from monitor.support.wording import counted

_GOES_ON = ("failure", "reading", "retire")
_LEAST_REPEATS = 3
FROM_ZERO = "The log has no installs, so its times are taken for ages: every unit was new at 0."


class Implied(NamedTuple):
    """This holds a history with its implied work added."""

    history: History
    added: int
    is_the_rule: bool
    """This says whether every failure stands for work too, as in a model that is `renewed_at_failure`."""
    work: type[Install | Repair] = Install

    @property
    def notes(self) -> list[str]:
        """Return what the user is told of the added work."""
        if not self.added:
            return []
        done = "replaced" if self.work is Install else "mended"
        if not self.is_the_rule:
            return [
                f"After {counted(self.added, 'failure')} the unit goes on with no {self.work.type} logged, so it is"
                f" taken to have been {done} at once. In service, a failure stands until its repair or install is"
                " logged."
            ]
        if self.work is Repair:
            return ["Units go on after their failures with no work logged, so each is taken to be mended at once."]
        return [
            "Units go on after their failures with no install logged, so each failure is taken for a replacement."
            " A model with no signals says so by renewed_at_failure, which every command follows."
        ]


def as_model_implies(model: Model, history: History) -> Implied:
    """Return a history with the starts and the work that a model takes for granted."""
    history = from_zero(history) if model.starts_at_zero else history
    if model.hazard and model.hazard.is_mended:
        return with_implied_work(history, not model.hazard.repairs_are_logged, Repair)
    return with_implied_work(history, model.renewed_at_failure)


def with_implied_work(
    history: History, is_the_rule: bool | None = None, work: type[Install | Repair] = Install
) -> Implied:
    """Add work after each failure that a unit with no sensor outlives with no work on record.

    If most failures are like that, or the caller says that such work `is_the_rule`, add work after every failure.
    """
    logs = {unit: events for unit, events in history.units.items() if _is_plain_log(events)}
    if is_the_rule is None:
        sequels = _counted_sequels(history)
        is_the_rule = sequels["failure"] + sequels["reading"] > sequels["install"] + sequels["repair"]
    units = dict(history.units)
    for unit, events in (history.units if is_the_rule else logs).items():
        unlogged = {place for place, sequel in _sequels(events) if is_the_rule or sequel in _GOES_ON}
        units[unit] = list(_with_work_after(events, unlogged, work))
    added = sum(len(units[unit]) - len(events) for unit, events in history.units.items())
    return Implied(history.with_units(units), added, is_the_rule, work)


def may_be_mended(history: History) -> bool:
    """Return whether units with no sensor run on after most of their failures, with no install."""
    sequels = _counted_sequels(history)
    repeats = sequels["failure"] + sequels["reading"] + sequels["repair"]
    has_sensors = has_sensor_values(history.events())
    return not has_sensors and repeats > sequels["install"] and repeats >= _LEAST_REPEATS


def counts_from_zero(history: History) -> bool:
    """Return whether the times of a log seem to be ages: no unit has a start, and the times reach down toward 0."""
    logs = history.units.values()
    if history.has_timestamps or not all(map(_is_plain_log, logs)):
        return False
    for events in logs:
        first_events = [event for event in events if event.time == events[0].time]
        has_start = len(first_events) < len(events) and not any(isinstance(event, Failure) for event in first_events)
        if has_start or any(isinstance(event, Install) or getattr(event, "age", None) for event in first_events):
            return False
    moments = [moment_of(event.time) for event in history.events()]
    return 0 < min(moments, default=0) < max(moments, default=0) / 2


def from_zero(history: History) -> History:
    """Return a history with an install at 0 for each unit whose times are plain numbers and begin with no install."""
    units = dict(history.units)
    for unit, events in history.units.items():
        if not isinstance(events[0], Install) and isinstance(events[0].time, float) and events[0].time > 0:
            units[unit] = [Install(unit=unit, time=0.0), *events]
    started = history.with_units(units)
    if end_by_themselves(events[-1] for events in units.values()):
        started.present = None
    return started


def with_work_on_parts(history: History, work: Mapping[str | None, type[Install | Repair]]) -> History:
    """Add the work on each of some parts after each of the part's failures, and after any other events at that time."""
    units = {}
    for unit, events in history.units.items():
        failures = (event for event in events if isinstance(event, Failure) and event.component)
        added = [
            work[failure.component](unit=unit, time=failure.time, component=failure.component)
            for failure in failures
            if failure.component in work
        ]
        units[unit] = sorted([*events, *added], key=lambda event: moment_of(event.time))
    return history.with_units(units)


def _is_plain_log(events: Sequence[Event]) -> bool:
    """Return whether a unit has no sensor and no parts. An hour meter is no sensor."""
    return not has_sensor_values(events) and not any(map(component_of, events))


def _counted_sequels(history: History) -> Counter[str | None]:
    logs = filter(_is_plain_log, history.units.values())
    return Counter(sequel for events in logs for _, sequel in _sequels(events))


def _sequels(events: Sequence[Event]) -> Iterator[tuple[int, str | None]]:
    """Yield the place of each failure, with the type of the event that ends the failure or shows the unit running
    again.
    """
    failed_at = None
    meter = None
    for place, event in enumerate(events):
        if isinstance(event, Reading) and event.age is not None:
            stands_still = meter is None or event.age <= meter
            meter = event.age
            if stands_still:
                continue
        if failed_at is not None:
            is_later = event.time != events[failed_at].time
            if isinstance(event, Install | Repair) or (is_later and isinstance(event, Failure | Reading | Retire)):
                yield failed_at, event.type
                failed_at = None
            elif isinstance(event, Retire):
                failed_at = None
        if failed_at is None and isinstance(event, Failure):
            failed_at = place
    if failed_at is not None:
        yield failed_at, None


def _with_work_after(events: Sequence[Event], places: set[int], work: type[Install | Repair]) -> Iterator[Event]:
    """Yield the events with work after each failure in `places`, and after any other failures at the same time."""
    due = None
    for place, event in enumerate(events):
        if due and not (isinstance(event, Failure) and event.time == due.time):
            if not (isinstance(event, Install | work) and event.time == due.time):
                yield due
            due = None
        yield event
        if place in places:
            due = work(unit=event.unit, time=event.time)
    if due:
        yield due
