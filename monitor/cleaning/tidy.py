"""This module makes a whole history tidy, and gives an account of all that was changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.cleaning.mends import Mends, stated_mends, unlogged_mends
from monitor.cleaning.readings import ReadingCleaner
from monitor.cleaning.renewals import ages_at_joining, unlogged_renewals
from monitor.events import Event, Failure, Install, Reading, SensorChange
from monitor.intake.rules import IntakeRules
from monitor.model import Model
from monitor.model.limits import channel_limits
from monitor.recordings.history import History, Life
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.times import format_time
from monitor.support.wording import counted, span

_MOST_LISTED = 20
_READINGS_AROUND_CHANGE = 5


class Tidied(NamedTuple):
    """This holds a tidy history, with notes that tell the user what was changed."""

    history: History
    notes: list[str]


def tidy_for(model: Model, history: History) -> Tidied:
    """Tidy a history by a model's own settings."""
    rules = IntakeRules(channel_limits(model), model.stopped_states, model.sample_period)
    return tidy(under_usual_conditions(model, history), rules, model.time_unit, model.channels, stated_mends(model))


def tidy(
    history: History, rules: IntakeRules, time_unit: str, sensors: Sequence[str], mends: Mends | None = None
) -> Tidied:
    """Keep only the usable readings, and add an event for each stop and each start of life that the readings show.

    Where `mends` are given, they take the place of the search for renewals.
    """
    cleaner = ReadingCleaner(rules, history.scale(time_unit))
    tidied = history.with_units({unit: cleaner.tidy(events) for unit, events in history.units.items()})
    notes = _account(cleaner, rules, time_unit)

    lives = tidied.lives(time_unit)
    renewed: list[str] = []
    for life, renewals in reversed(list(zip(lives, unlogged_renewals(lives, () if mends else sensors), strict=True))):
        for position, had_failed in reversed(renewals):
            before = life.events[position - 1].time
            time = life.events[position].time
            halfway = before + (time - before) / 2  # type: ignore[operator]
            events = tidied.units[life.unit]
            events.insert(life.first + position, Install(unit=life.unit, time=halfway))
            renewed.insert(0, f"{life.unit} at {format_time(time)}")
            if had_failed:
                events.insert(life.first + position, Failure(unit=life.unit, time=halfway))
                renewed[0] += " (as a failure)"
    if renewed:
        notes.append(
            f"The readings fall back to new {counted(len(renewed), 'time')} with no install logged, so the lives are"
            f" split there: {_listed(renewed)}. One counts as a failure if it had reached the level of those on record."
        )
        lives = tidied.lives(time_unit)

    joined: list[str] = []
    for life, age in reversed(list(zip(lives, ages_at_joining(lives, sensors), strict=True))):
        if age:
            tidied.units[life.unit].insert(life.first, Install(unit=life.unit, time=life.events[0].time, age=age))
            joined.insert(0, f"{life.unit} ({span(age, time_unit)})")
    if joined:
        notes.append(f"Already worn at the first reading, and taken to be this old: {_listed(joined)}.")
    if mends:
        notes += _split_at_mends(tidied, time_unit, mends)
    return Tidied(tidied, notes)


def _split_at_mends(history: History, time_unit: str, mends: Mends) -> list[str]:
    """Insert an install just before each reading that shows a mend, and return what the user is told of them."""
    count = 0
    for life in reversed(history.lives(time_unit)):
        for position in reversed(unlogged_mends(life, mends)):
            install = Install(unit=life.unit, time=life.events[position].time)
            history.units[life.unit].insert(life.first + position, install)
            count += 1
    if not count:
        return []
    gains = " or ".join(f"{name} by more than {mend.least:g}" for name, mend in mends.items())
    return [
        f"With no work logged, {counted(count, 'reading is', 'readings are')} far better than the one before ({gains})."
        " Each is taken for a mend, and begins a new life."
    ]


def with_one_sensor_scale(history: History, time_unit: str) -> History:
    """Move each life's readings after a sensor change, so that they go on from those before it."""
    if not any(isinstance(event, SensorChange) for event in history.events()):
        return history
    units = {unit: list(events) for unit, events in history.units.items()}
    for life in history.lives(time_unit):
        events = list(life.events)
        for position, event in enumerate(life.events):
            if isinstance(event, SensorChange):
                _remove_step(life, events, position)
        units[life.unit][life.first : life.first + len(events)] = events
    return history.with_units(units)


def _remove_step(life: Life, events: list[Event], change: int) -> None:
    """Take out the step between two parallel lines through the readings on either side of a sensor change.

    A positive sensor is scaled instead, if it would pass zero.
    """
    readings = {position: event for position, event in enumerate(events) if isinstance(event, Reading)}
    for name in {name for reading in readings.values() for name in reading.values}:
        values = {p: value for p, reading in readings.items() if (value := reading.values.get(name)) is not None}
        before = [p for p in values if p < change]
        after = [p for p in values if p > change]
        near = before[-_READINGS_AROUND_CHANGE:] + after[:_READINGS_AROUND_CHANGE]
        if len(before) < 2 or not after:
            continue
        design = np.column_stack([np.ones(len(near)), life.ages[near] - life.ages[change], np.greater(near, change)])
        level, _, step = np.linalg.lstsq(design, [values[p] for p in near])[0].tolist()
        would_pass_zero = min(values.values()) > 0 and min(values[p] for p in after) <= step and level > 0
        for p in after:
            moved = values[p] * level / (level + step) if would_pass_zero else values[p] - step
            events[p] = readings[p] = replace(readings[p], values=readings[p].values | {name: moved})


def _account(cleaner: ReadingCleaner, rules: IntakeRules, time_unit: str) -> list[str]:
    notes = []
    if cleaner.impossible:
        values = [f"{name} = {value:g} ({counted(n, 'time')})" for (name, value), n in cleaner.impossible.most_common()]
        notes.append(f"Left out as impossible values: {_listed(values)}.")
    if cleaner.stopped_readings:
        signs = [
            f"{name} under {limits.at_rest[1]:g}"
            for name, limits in rules.limits.items()
            if limits.shows_stops and cleaner.inferred_stops
        ]
        signs += [f"the state {state}" for state in rules.stopped_states]
        notes.append(
            f"Left out as taken while stopped: {counted(cleaner.stopped_readings, 'reading')}."
            + (f" A stop shows as {_listed(signs)}." if signs else "")
            + " Ages count running time only."
        )
    if rules.sample_period:
        notes.append(
            f"The readings within each {span(rules.sample_period, time_unit)} are joined into one, by each sensor's"
            " median."
        )
    return notes


def _listed(items: Sequence[str]) -> str:
    more = f", and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
