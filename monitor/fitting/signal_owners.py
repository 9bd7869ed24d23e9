"""This module finds which part each sensor belongs to, from what each replacement resets.

A sensor's step across each visit is regressed on which parts were replaced in it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitor.events import Install, Reading
from monitor.fitting.request import Request
from monitor.recordings.history import History
from monitor.support.arrays import Floats
from monitor.support.errors import InputError, choices

_READINGS = 3
"""A level is the median of up to this many readings on one side of a visit."""
_CLEAR_ERRORS = 4.0
"""A part resets a sensor if replacing the part moves the sensor by this many standard errors."""


def assign_sensors(
    history: History, sensors: Sequence[str], parts: Sequence[str], request: Request
) -> tuple[dict[str, list[str]], list[str]]:
    """Return each part's sensors, as the user states them or else as the history shows, and an account in words."""
    stated = request.part_of
    for sensor, part in stated.items():
        if sensor not in sensors:
            raise InputError(f"--part-of {sensor}={part}: the data has no such signal; {choices(sensor, sensors)}")
        if part not in parts:
            raise InputError(f"--part-of {sensor}={part}: no work names that part; {choices(part, parts)}")
    owners = {sensor: stated.get(sensor) or _owner(history, sensor, parts) for sensor in sensors}
    by_part = {part: [sensor for sensor in sensors if owners[sensor] == part] for part in parts}
    account = [
        f"Replacing {part} resets {', '.join(reset)}, which {'are' if reset[1:] else 'is'} taken to show its wear."
        for part in parts
        if (reset := [sensor for sensor in by_part[part] if sensor not in stated])
    ]
    if unowned := [sensor for sensor in sensors if not owners[sensor]]:
        advice = f"no replacement clearly resets {', '.join(unowned)}; state its part with --part-of {unowned[0]}=PART"
        if request.thresholds.keys() & unowned:
            raise InputError(advice)
        account.append(f"Left out, since {advice}.")
    return by_part, account


def _owner(history: History, sensor: str, parts: Sequence[str]) -> str | None:
    """Return the only part, or else the part whose replacement clearly resets a sensor."""
    if len(parts) == 1:
        return parts[0]
    rows = []
    usual_steps = []
    for visits, values in _records(history, sensor):
        usual_steps.append(values[_READINGS:] - values[:-_READINGS])
        between_visits = np.split(values, list(visits))
        for (before, after), replaced in zip(pairwise(between_visits), visits.values(), strict=True):
            step = np.median(after[:_READINGS]) - np.median(before[-_READINGS:])
            rows.append([step, *(part in replaced or None in replaced for part in parts)])
    if rows and (strengths := _strengths(np.array(rows, float), np.concatenate(usual_steps))).max() > _CLEAR_ERRORS:
        return parts[int(strengths.argmax())]
    return None


def _records(history: History, sensor: str) -> Iterator[tuple[dict[int, set[str | None]], Floats]]:
    """Yield each unit's visits and readings. The visits map a reading's index to the parts replaced just before it."""
    for events in history.units.values():
        values: list[float] = []
        visits: dict[int, set[str | None]] = {}
        for event in events:
            if isinstance(event, Install) and values:
                visits.setdefault(len(values), set()).add(event.component)
            elif isinstance(event, Reading) and (value := event.values.get(sensor)) is not None:
                values.append(value)
        visits.pop(len(values), None)
        yield visits, np.array(values)


def _strengths(rows: Floats, usual_steps: Floats) -> Floats:
    """Return each part's effect in standard errors. Parts that are only replaced together cannot be told apart."""
    steps = rows[:, 0]
    replaced = rows[:, 1:]
    noise = 1.48 * float(np.median(abs(usual_steps))) if len(usual_steps) else 0.0
    noise = max(noise, 1e-9 * float(abs(steps).max()), 1e-300)
    covariance = np.linalg.inv(replaced.T @ replaced + 1e-9 * np.eye(replaced.shape[1]))
    effects = covariance @ replaced.T @ steps
    scatter = max(float(np.sqrt(np.mean((steps - replaced @ effects) ** 2))), noise)
    return abs(effects) / (scatter * np.sqrt(covariance.diagonal()))
