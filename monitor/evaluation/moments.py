"""This module chooses the moments at which forecasts are scored.

A *run* lasts from a unit's start, install or repair until it fails or is censored. A *moment* here is a point in a run
at which a forecast is made. The *spacing* is the running time between regular moments. A forecast *stands* until the
next forecast replaces it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.evaluation.runs import Run
from monitor.support.arrays import opens

_LAST_EVENTS = 4


class Moment(NamedTuple):
    """A forecast is made after the event at a `position` of the run's life, once the unit has reached an `age`."""

    run: Run
    position: int
    age: float
    step: float
    """The forecast stands for this much running time, which lasts until the next moment or the run's end."""
    weight: float = 1.0
    is_stretch: bool = False
    """This says whether the forecast is scored only until the unit's next event."""


def at_one_spacing(run: Run, spacing: float) -> list[Moment]:
    """Return evenly spaced moments from the run's start, whatever its outcome.

    If the run has readings, each moment waits for the next reading.
    """
    ages = run.life.ages
    if len(run.readings):
        read = ages[run.readings]
        positions = run.readings[np.unique(np.floor((read - read[0]) / spacing + 1e-9), return_index=True)[1]]
        due = ages[positions]
    else:
        due = np.arange(run.start, run.end - 1e-9 * min(spacing, run.end - run.start), spacing)
        positions = np.minimum(ages.searchsorted(due, "right"), run.positions.stop) - 1
    steps = np.diff(due, append=run.end)
    return [Moment(run, *row) for row in zip(positions.tolist(), due.tolist(), steps.tolist(), strict=True)]


def for_each_event(run: Run, spacing: float) -> list[Moment]:
    """Return moments that stand only until the next reading or alarm. Together they give the likelihood of the run.

    Such a score is not biased by work that an event prompts, since each forecast has seen every event that could
    prompt the work. To save time, the events are grouped into blocks. Only the middle event of a block is scored,
    with the block's count as its weight. A block is at most one spacing long. Blocks halve toward a failure or work,
    since the risk may rise quickly there, and an alarm starts a new block.
    """
    positions = np.union1d(run.readings if len(run.readings) else [run.first_watched], run.alarms).astype(np.intp)
    ages = np.maximum(run.life.ages[positions], run.start)
    is_last_at_age = np.diff(ages, append=run.end) > 0
    positions = positions[is_last_at_age]
    ages = ages[is_last_at_age]
    steps = np.diff(ages, append=run.end)

    opens_block = opens((ages - ages[:1]) // spacing) | np.isin(ages, first_alarm_ages(run, spacing))
    if run.ending != "none":
        events_left = np.arange(len(ages))[::-1]
        opens_block |= opens(np.ceil(np.log2(events_left + 1))) | (events_left < _LAST_EVENTS)
    firsts = np.flatnonzero(opens_block)
    counts = np.diff(firsts, append=len(ages))
    middles = firsts + counts // 2
    columns = (positions[middles], ages[middles], steps[middles], counts.astype(float))
    return [Moment(run, *row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def first_alarm_ages(run: Run, spacing: float) -> list[float]:
    """Return the age at each code's first alarm in each spacing, so that a common code cannot hide a rare code."""
    firsts: dict[tuple[str, float], float] = {}
    for position in run.alarms.tolist():
        age = float(run.life.ages[position])
        firsts.setdefault((getattr(run.life.events[position], "code", ""), age // spacing), age)
    return sorted(set(firsts.values()))


def at_fractions(run: Run, fractions: Sequence[float]) -> Iterator[tuple[float, Moment]]:
    """Yield the moment whose forecast stood at each fraction of a life.

    These moments depend on the outcome, so they may describe a model but must never decide between models.
    """
    ages = run.life.ages
    for fraction in fractions:
        age = fraction * run.end * (1 + 1e-12)
        newest = int(ages[run.readings].searchsorted(age, "right")) - 1
        if newest >= 0:
            position = int(run.readings[newest])
            yield fraction, Moment(run, position, float(ages[position]), 0.0)
        elif age >= run.start and not len(run.readings):
            yield fraction, Moment(run, min(int(ages.searchsorted(age, "right")), run.positions.stop) - 1, age, 0.0)
