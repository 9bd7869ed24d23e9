"""Which part each sensor belongs to, by what each replacement resets.

A sensor's step across each visit is regressed on which parts were replaced in it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.events import Install, Reading
from monitor.recordings.history import History
from monitor.support.compiled import Floats

_READINGS = 3
"""A level is the median of up to this many, on one side of a visit."""
_CLEAR_ERRORS = 4.0
"""A part resets a sensor if its replacement moves that by so many standard errors."""


def find_owners(history: History, sensors: Sequence[str], parts: Sequence[str]) -> dict[str, str]:
    """By sensor. One that no replacement clearly resets is left out."""
    owners = {}
    for sensor in sensors:
        rows, usual_steps = [], []
        for visits, values in _records(history, sensor):
            usual_steps.append(values[_READINGS:] - values[:-_READINGS])
            edges = [0, *visits, len(values)]
            for (before, place, after), replaced in zip(
                np.lib.stride_tricks.sliding_window_view(edges, 3) if visits else (), visits.values(), strict=True
            ):
                step = np.median(values[place : min(place + _READINGS, after)]) - np.median(
                    values[max(place - _READINGS, before) : place]
                )
                rows.append([step, *(part in replaced or None in replaced for part in parts)])
        if rows and (strengths := _strengths(np.array(rows, float), np.concatenate(usual_steps))).max() > _CLEAR_ERRORS:
            owners[sensor] = parts[int(strengths.argmax())]
    return owners


def _records(history: History, sensor: str) -> Iterator[tuple[dict[int, set[str | None]], Floats]]:
    """For each unit: the parts that were replaced before each reading, if any were; and the readings."""
    for events in history.units.values():
        values, visits = list[float](), dict[int, set[str | None]]()
        for event in events:
            if isinstance(event, Install) and values:
                visits.setdefault(len(values), set()).add(event.component)
            elif isinstance(event, Reading) and (value := event.values.get(sensor)) is not None:
                values.append(value)
        visits.pop(len(values), None)
        yield visits, np.array(values)


def _strengths(rows: Floats, usual_steps: Floats) -> Floats:
    """Each part's effect, in standard errors. Parts that are only ever replaced together cannot be told apart."""
    steps, replaced = rows[:, 0], rows[:, 1:]
    noise = 1.48 * float(np.median(abs(usual_steps))) if len(usual_steps) else 0.0
    noise = max(noise, 1e-9 * float(abs(steps).max()), 1e-300)
    covariance = np.linalg.inv(replaced.T @ replaced + 1e-9 * np.eye(replaced.shape[1]))
    effects = covariance @ replaced.T @ steps
    scatter = max(float(np.sqrt(np.mean((steps - replaced @ effects) ** 2))), noise)
    return abs(effects) / (scatter * np.sqrt(covariance.diagonal()))
