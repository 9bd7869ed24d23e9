"""The replacements that a log of failures implies, and does not record."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from monitor.events import Event, Failure, Install, Reading, Repair, Retire, component_of
from monitor.recordings.history import History
from monitor.support.times import moment_of
from monitor.support.wording import counted


class Implied(NamedTuple):
    """A history with its implied installs."""

    history: History
    added: int
    is_the_rule: bool
    """This says whether every failure stands for a replacement, as in a model that is `renewed_at_failure`."""

    @property
    def notes(self) -> list[str]:
        """Return what the user is told of the added installs."""
        if not self.added:
            return []
        if self.is_the_rule:
            return [
                "Units go on after their failures with no install logged, so each failure is taken for a replacement."
                " A model with no signals says so by renewed_at_failure, which every command follows."
            ]
        return [
            f"After {counted(self.added, 'failure')} the unit goes on with no install logged, so it is taken to have"
            " been replaced at once. In service, a failure stands until its repair or install is logged."
        ]


def with_implied_installs(history: History, is_the_rule: bool | None = None) -> Implied:
    """Add an install after each failure that a unit with no sensor outlives with no work on record.

    Where that is so of most failures, or the caller says that it `is_the_rule`, add one after every failure.
    """
    logs = {unit: events for unit, events in history.units.items() if _is_plain_log(events)}
    if is_the_rule is None:
        sequels = Counter(sequel for events in logs.values() for _, sequel in _sequels(events))
        is_the_rule = sequels["failure"] + sequels["reading"] > sequels["install"] + sequels["repair"]
    units = dict(history.units)
    for unit, events in (history.units if is_the_rule else logs).items():
        unlogged = {
            place for place, sequel in _sequels(events) if is_the_rule or sequel in ("failure", "reading", "retire")
        }
        units[unit] = list(_with_installs_after(events, unlogged))
    added = sum(len(units[unit]) - len(events) for unit, events in history.units.items())
    return Implied(history.with_units(units), added, is_the_rule)


def _is_plain_log(events: Sequence[Event]) -> bool:
    has_sensor = any(isinstance(event, Reading) and (event.values or event.age is not None) for event in events)
    return not has_sensor and not any(map(component_of, events))


def _sequels(events: Sequence[Event]) -> Iterator[tuple[int, str | None]]:
    """Yield the place of each failure, with the type of the event that ends it or shows the unit running again."""
    failed_at = None
    for place, event in enumerate(events):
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


def _with_installs_after(events: Sequence[Event], places: set[int]) -> Iterator[Event]:
    """Yield the events with an install after each of these failures, and after any others of the same time."""
    due = None
    for place, event in enumerate(events):
        if due and not (isinstance(event, Failure) and event.time == due.time):
            if not (isinstance(event, Install) and event.time == due.time):
                yield due
            due = None
        yield event
        if place in places:
            due = Install(unit=event.unit, time=event.time)
    if due:
        yield due


def with_parts_renewed(history: History, parts: Collection[str | None]) -> History:
    """Add an install of each of these parts after each of its failures, and after any others of the same time."""
    units = {}
    for unit, events in history.units.items():
        failures = (event for event in events if isinstance(event, Failure) and event.component)
        installs = [
            Install(unit=unit, time=one.time, component=one.component) for one in failures if one.component in parts
        ]
        units[unit] = sorted([*events, *installs], key=lambda event: moment_of(event.time))
    return history.with_units(units)
