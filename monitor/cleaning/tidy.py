"""A whole history made tidy, with an account of all that was changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.cleaning.readings import ReadingCleaner
from monitor.cleaning.renewals import ages_at_joining, unlogged_renewals
from monitor.cleaning.rules import CleaningRules
from monitor.events import SECONDS_IN, Event, Failure, Install, Reading, SensorChange
from monitor.model import Model
from monitor.recordings.history import History, Life
from monitor.recordings.usual_conditions import under_usual_conditions
from monitor.support.times import format_time
from monitor.support.wording import counted, span

_MOST_LISTED = 20
_READINGS_AROUND_CHANGE = 5


class Tidied(NamedTuple):
    """`notes` are for people."""

    history: History
    notes: list[str]


def tidy_for(model: Model, history: History) -> Tidied:
    """By a model's own rules."""
    return tidy(under_usual_conditions(model, history), CleaningRules.of(model), model.time_unit, model.channels)


def tidy(history: History, rules: CleaningRules, time_unit: str, sensors: Sequence[str]) -> Tidied:
    """The history with usable readings only, with its stops as events, and with an install at each start of life."""
    cleaner = ReadingCleaner(rules, SECONDS_IN[time_unit] if history.has_timestamps else 1.0)
    tidied = history.with_units({unit: cleaner.tidy(events) for unit, events in history.units.items()})
    notes = _account(cleaner, rules, time_unit)

    lives, renewed = tidied.lives(time_unit), list[str]()
    for life, renewals in reversed(list(zip(lives, unlogged_renewals(lives, sensors), strict=True))):
        for position, had_failed in reversed(renewals):
            before, time = life.events[position - 1].time, life.events[position].time
            halfway = before + (time - before) / 2  # type: ignore[operator]
            ending: list[Event] = [Failure(unit=life.unit, time=halfway)] if had_failed else []
            place = slice(life.first + position, life.first + position)
            tidied.units[life.unit][place] = [*ending, Install(unit=life.unit, time=halfway)]
            renewed.insert(0, f"{life.unit} at {format_time(time)}" + " (as a failure)" * had_failed)
    if renewed:
        notes.append(
            f"The readings fall back to new {counted(len(renewed), 'time')} with no install logged, so the lives are"
            f" split there: {_listed(renewed)}. One counts as a failure if it had reached the level of those on record."
        )

    lives, joined = tidied.lives(time_unit) if renewed else lives, list[str]()
    for life, age in reversed(list(zip(lives, ages_at_joining(lives, sensors), strict=True))):
        if age:
            tidied.units[life.unit].insert(life.first, Install(unit=life.unit, time=life.events[0].time, age=age))
            joined.insert(0, f"{life.unit} ({span(age, time_unit)})")
    if joined:
        notes.append(f"Already worn at the first reading, and taken to be this old: {_listed(joined)}.")
    return Tidied(tidied, notes)


def with_one_sensor_scale(history: History, time_unit: str) -> History:
    """Each life's readings after a sensor change, moved to go on from those before it. A fit starts from these."""
    if not any(isinstance(event, SensorChange) for events in history.units.values() for event in events):
        return history
    units = {unit: list(events) for unit, events in history.units.items()}
    for life in history.lives(time_unit):
        events = list(life.events)
        for position, event in enumerate(life.events):
            if isinstance(event, SensorChange):
                _level(life, events, position)
        units[life.unit][life.first : life.first + len(events)] = events
    return history.with_units(units)


def _level(life: Life, events: list[Event], change: int) -> None:
    """The step is that of two parallel lines, through the readings on either side. Positive sensors are scaled."""
    readings = {position: event for position, event in enumerate(events) if isinstance(event, Reading)}
    for name in {name for reading in readings.values() for name in reading.values}:
        own = {p: value for p, reading in readings.items() if (value := reading.values.get(name)) is not None}
        before, after = [p for p in own if p < change], [p for p in own if p > change]
        near = before[-_READINGS_AROUND_CHANGE:] + after[:_READINGS_AROUND_CHANGE]
        if len(before) < 2 or not after:
            continue
        design = np.column_stack([np.ones(len(near)), life.ages[near] - life.ages[change], np.greater(near, change)])
        level, _, step = np.linalg.lstsq(design, np.array([own[p] for p in near]))[0].tolist()
        would_pass_zero = min(own.values()) > 0 and min(own[p] for p in after) <= step and level > 0
        for p in after:
            moved = own[p] * level / (level + step) if would_pass_zero else own[p] - step
            events[p] = readings[p] = replace(readings[p], values=readings[p].values | {name: moved})


def _account(cleaner: ReadingCleaner, rules: CleaningRules, time_unit: str) -> list[str]:
    notes = []
    if cleaner.impossible:
        values = [f"{name} = {value:g} ({counted(n, 'time')})" for (name, value), n in cleaner.impossible.most_common()]
        notes.append(f"Left out as impossible values: {_listed(values)}.")
    if cleaner.stopped_readings:
        signs = [f"{name} under {high:g}" for name, (_, high) in rules.stopped.items() if cleaner.inferred_stops]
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
