"""The moments at which forecasts are scored."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.evaluation.runs import Run

_LAST_READINGS = 3


class Moment(NamedTuple):
    """A forecast is made after the event at a `position` of the run's life, once the unit has reached an `age`."""

    run: Run
    position: int
    age: float
    step: float
    """The running time for which it stands: until the next moment, or the run's end."""
    weight: float = 1.0


def at_one_spacing(run: Run, spacing: float) -> list[Moment]:
    """Return even moments from the run's start, whatever its outcome. Each waits for the next reading, if any."""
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


def for_each_reading(run: Run, spacing: float) -> list[Moment]:
    """Return moments that stand only until the next reading, so that work which a reading calls for causes no bias.

    The last few readings are all taken. Before those, one for each spacing is weighted by the readings that it stands
    for.
    """
    if not len(run.readings):
        return at_one_spacing(run, spacing)
    ages = run.life.ages[run.readings]
    steps, earlier = np.diff(ages, append=run.end), max(len(ages) - _LAST_READINGS, 0)
    _, firsts, counts = np.unique((ages[:earlier] - ages[0]) // spacing, return_index=True, return_counts=True)
    chosen = [
        *zip((firsts + counts // 2).tolist(), counts.tolist(), strict=True),
        *((k, 1) for k in range(earlier, len(ages))),
    ]
    return [Moment(run, int(run.readings[k]), float(ages[k]), float(steps[k]), float(count)) for k, count in chosen]


def at_fractions(run: Run, fractions: Sequence[float]) -> Iterator[tuple[float, Moment]]:
    """Yield the moment whose forecast stood at each fraction of a life.

    These go by the outcome, so they describe and never decide.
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
