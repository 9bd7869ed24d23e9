"""How a service's forecasts compared with what followed. docs/reference/scores.md defines the figures.

A *run* lasts from a unit's start, install or repair to its failure, or to the next install or repair. When one ends,
it is replayed from the journal under the fit that is then in use.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import fmean, median
from typing import Any, NamedTuple

from monitor.errors import ForecastError
from monitor.events import Event, Failure, Install, Reading, Repair, moment_of
from monitor.fleet.cohort import Filter
from monitor.fleet.unit import Unit
from monitor.forecast.distribution import LifeDistribution

RUNS_KEPT = 10
"""For each unit, so that its record does not grow with its history."""
_FRACTIONS = [step / 20 for step in range(1, 20)]
_LEAST_STEP = 0.01
"""The warning time is found to this share of the run."""


class RunScore(NamedTuple):
    """`end` is a moment. The spans are in the model's time unit."""

    end: float
    fit: str
    length: float
    failed: bool
    held: float
    """The share of the 90 % intervals that held the truth; for a run that did not fail, its expected value."""
    error: float | None
    """The mean absolute error of the median, as a share of the run."""
    warning: float | None
    """From the first advice to repair or replace, to the failure. It is 0 if there was no such advice."""


class _Run(NamedTuple):
    start: float
    end: float
    failed: bool


class _Look(NamedTuple):
    moment: float
    life: LifeDistribution


def rescored(unit: Unit, scores: Sequence[RunScore], changed_from: float) -> list[RunScore]:
    """A unit's scores, once its events have changed from a moment on."""
    kept = [score for score in scores if score.end < changed_from]
    since = kept[-1].end if kept else -math.inf
    unit.catch_up()
    block, _ = unit.journal.log.store.block_around(unit.journal.log.unit, since)
    for run in list(_runs(unit.events_from(block), since))[-RUNS_KEPT:]:
        with suppress(ForecastError):  # the service has logged it for the unit's own prediction
            kept += filter(None, [_score(unit, run)])
    return kept[-RUNS_KEPT:]


def summary(scores: Sequence[RunScore]) -> dict[str, Any]:
    """The figures for some runs. A run counts in the coverage by its length, as every moment of running should."""
    failures = [score for score in scores if score.failed]
    warnings = [score.warning or 0.0 for score in failures]
    return {
        "failures": len(failures),
        "replaced_first": len(scores) - len(failures),
        "coverage": _coverage(scores),
        "coverage_of_failures": _coverage(failures),
        "error": fmean(score.error or 0.0 for score in failures) if failures else None,
        "warning_time": median(warnings) if failures else None,
        "failures_without_warning": warnings.count(0.0),
    }


def _coverage(scores: Sequence[RunScore]) -> float | None:
    return fmean([score.held for score in scores], [score.length for score in scores]) if scores else None


def _runs(events: Iterable[Event], since: float) -> Iterator[_Run]:
    """The runs that have ended, from the one that starts at or after `since`."""
    start: float | None = since
    for event in events:
        if (moment := moment_of(event.time)) < since:
            continue
        start = moment if start == -math.inf else start
        if isinstance(event, Failure | Install | Repair):
            if start is not None and moment > start:
                yield _Run(start, moment, isinstance(event, Failure))
            start = None if isinstance(event, Failure) else moment


def _score(unit: Unit, run: _Run) -> RunScore | None:
    looks, last, warned_at = _replay(unit, run)
    if not looks or not last:
        return None
    scale, length = unit.rules.scale, (run.end - run.start) / unit.rules.scale
    held, errors = [], []
    for moment, life in looks:
        low, middle, high = (life.quantile(p) for p in (0.05, 0.5, 0.95))
        earliest, latest = (math.inf if span is None else moment + span * scale for span in (low, high))
        if run.failed:
            held.append(float(earliest <= run.end <= latest))
            errors.append(abs((life.times[-1] if middle is None else middle) - (run.end - moment) / scale) / length)
        else:
            held.append(_chance_between(last, max(earliest, run.end), max(latest, run.end), run.end, scale))
    warning = max(run.end - warned_at, 0.0) / scale if run.failed else None
    error = float(fmean(errors)) if errors else None
    return RunScore(run.end, unit.reporter.fit, length, run.failed, fmean(held), error, warning)


def _chance_between(last: _Look, earliest: float, latest: float, survived: float, scale: float) -> float:
    """By the last forecast, the chance that a unit which ran until `survived` would have failed between two moments."""

    def failed_by(moment: float) -> float:
        return 1.0 if moment == math.inf else last.life.failure_probability((moment - last.moment) / scale)

    remaining = 1.0 - failed_by(survived)
    return (
        (failed_by(latest) - failed_by(earliest)) / remaining if remaining > 0 else float(earliest <= survived < latest)
    )


def _replay(unit: Unit, run: _Run) -> tuple[list[_Look], _Look | None, float]:
    """The forecast that stood at each fraction of a run, the last forecast, and when work was first advised."""
    length = run.end - run.start
    due = [run.start + fraction * length for fraction in _FRACTIONS]
    looks: list[_Look] = []
    last, has_reading = None, False
    warned_at, next_check = math.inf, -math.inf if run.failed else math.inf
    replayed, block = unit.filter_at_checkpoint(run.start)
    try:
        for event in unit.events_from(block):
            moment, now = moment_of(event.time), moment_of(replayed.time)
            passed = sum(time < moment for time in due) if due and due[0] < moment else 0
            if has_reading and moment > now and (passed or now >= next_check or moment >= run.end):
                life, order_in = _forecast(unit, replayed)
                last = _Look(now, life)
                looks += [last] * passed
                if run.failed and warned_at == math.inf:
                    warned_at = now if order_in == 0 else math.inf
                    step = max(order_in * unit.rules.scale / 2, _LEAST_STEP * length)
                    next_check = math.inf if order_in == 0 else now + step
            del due[:passed]
            if moment >= run.end:
                break
            has_reading = has_reading or (isinstance(event, Reading) and moment >= run.start)
            unit.replay_event(replayed, event)
    finally:
        unit.cohort.release(replayed)
    return looks, last, warned_at


def _forecast(unit: Unit, replayed: Filter) -> tuple[LifeDistribution, float]:
    """The remaining life, and the time until a repair or replacement is expected to be ordered."""
    forecast = unit.forecast(of=replayed)._replace(order=None)
    advice = unit.reporter.advice(forecast, None)
    is_ordered = advice["action"] in ("repair", "replace")
    return forecast.outlook.life, 0.0 if is_ordered else max(
        math.inf if advice["due_in"] is None else advice["due_in"], 1e-300
    )
