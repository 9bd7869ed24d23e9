"""Scoring a unit's runs from its journal. docs/reference/scores.md defines the figures.

A *run* lasts from a machine's start, install or repair to its failure, or to the next install, repair or retirement.
It is replayed from the journal, under the fit that is then in use, when it ends. It is also replayed at each of its
moments until then, since the runs that have ended are the short ones.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import FAILURE_WINDOW, LifeCases, Scoring, quantiles_of
from monitor.evaluation.open_runs import OpenRun, OpenRuns
from monitor.evaluation.playback import Playback
from monitor.evaluation.run_scores import BEFORE_ANY_TIME, RUNS_KEPT, RunScore, RunTotals, Score, bounded
from monitor.events import Event, Failure, Install, Repair, Retire, parse_lines
from monitor.fleet.cohort import Filter
from monitor.fleet.unit import Unit
from monitor.forecast.draws import GOLDEN_RATIO
from monitor.journal.retirement import starts_machine
from monitor.journal.standing import standing
from monitor.model.parts import renewed_at_failure
from monitor.support.compiled import Floats
from monitor.support.errors import ForecastError
from monitor.support.times import moment_of

_MOMENTS_PER_LIFE = 8
_MOST_MOMENTS = 40
"""A run is not scored at more moments than this."""
_LEAST_STEP = 0.01
"""The warning time is found to this share of the run."""
_BOUNDS = tuple(f'"{kind.type}"'.encode() for kind in (Failure, Install, Repair, Retire))


class _Run(NamedTuple):
    start: float
    end: float
    failed: bool
    is_open: bool = False


_MOMENT, _AGE, _QUANTILES = range(3)
"""The columns of a *look*, which is one forecast of a run. Its quantiles take the rest of the row."""


def spacing_of(unit: Unit) -> float:
    """Return the time between the moments at which a unit's runs are scored, as a difference of moments."""
    return unit.rules.typical_life * unit.rules.scale / _MOMENTS_PER_LIFE


def next_scored_at(unit: Unit, scores: Sequence[Score]) -> float:
    """Return the soonest moment at which the scores of a unit that runs on can change."""
    if scores and scores[-1].is_open:
        return scores[-1].end + spacing_of(unit)
    return max(_end_of(scores), unit.journal.first) + _first_span(unit)


def rescored(
    unit: Unit, scores: Sequence[Score], changed_from: float, now: float, open_runs: OpenRuns
) -> tuple[list[Score], float]:
    """Return a unit's scores once its events have changed from a moment on, and the moment at which they next change.

    `changed_from` is infinite if the unit has only run on.
    """
    kept = [score for score in scores if not score.is_open and _stays(score, changed_from, unit)]
    since = _end_of(kept)
    spacing = spacing_of(unit)
    due = math.inf
    unit.catch_up()
    has_run_on = changed_from == math.inf and scores and scores[-1].is_open
    known = open_runs.get(unit.name, scores[-1].end) if has_run_on else None
    for run in [_Run(known.start, math.inf, False, True)] if known else _runs_since(unit, since):
        if run.is_open:
            first = run.start + _first_span(unit)
            passed = min((now - first) // spacing, _MOST_MOMENTS - 2)
            run = run._replace(end=first + passed * spacing if passed >= 0 else run.start)
            due = first + max(passed + 1, 0) * spacing if passed < _MOST_MOMENTS - 2 else math.inf
        if run.end <= run.start:
            continue
        with suppress(ForecastError):  # the service has logged it for the unit's own prediction
            looks, warned_at = _replay(unit, run, [*known.looks] if known and known.end <= run.end else [])
            if len(looks):
                kept = bounded([*kept, _score(unit, run, looks, warned_at)])
                if run.is_open:  # an appended event may yet change the looks from the unit's last event on
                    is_settled = looks[:, _MOMENT] < moment_of(unit.filter.time)
                    open_runs.put(unit.name, OpenRun(run.start, run.end, looks[is_settled]))
    return kept, due


def completed(unit: Unit, stored: Sequence[Score]) -> Sequence[Score]:
    """Return the scores that an earlier release stored, with what the unit's journal can add to them.

    Stored formats up to 4 kept ten runs, and format 2 kept too little of each for a verdict.
    """
    by_end = {score.end: score for score in stored if isinstance(score, RunScore)}
    if (
        len(by_end) < RUNS_KEPT
        and not unit.reporter.model.knows_no_life
        and all(score.chances for score in by_end.values())
    ):
        return stored
    for run in _runs_since(unit, -math.inf):
        known = by_end.get(run.end)
        if known:
            is_wanted = known.fit == unit.reporter.fit and (not known.chances or unit.reporter.model.knows_no_life)
        else:
            is_wanted = bool(stored) and run.end < stored[0].end
        if is_wanted and not run.is_open:
            with suppress(ForecastError):
                looks, warned_at = _replay(unit, run, [])
                if len(looks):
                    by_end[run.end] = _score(unit, run, looks, warned_at)
    return bounded(sorted(by_end.values()))


def _first_span(unit: Unit) -> float:
    """Return when an open run is first scored. It goes by name, so that units which start together take turns."""
    return spacing_of(unit) * (0.5 + zlib.crc32(unit.name.encode()) * GOLDEN_RATIO % 1)


def _end_of(scores: Sequence[Score]) -> float:
    return scores[-1].end if scores and scores[-1].end > BEFORE_ANY_TIME else -math.inf


def _stays(score: Score, changed_from: float, unit: Unit) -> bool:
    """Return whether a score is untouched by a change, or has runs that the journal can no longer replay."""
    if score.end < changed_from or score.end <= BEFORE_ANY_TIME:
        return True
    begins = unit.journal.begins
    return begins is not None and (score.first_end if isinstance(score, RunTotals) else score.end) < moment_of(begins)


def _runs_since(unit: Unit, since: float) -> list[_Run]:
    return list(_runs(_events_that_bound_runs(unit, since), since, renewed_at_failure(unit.cohort.model)))


def _events_that_bound_runs(unit: Unit, since: float) -> Iterator[Event]:
    """Yield each machine's first event, and the work and failures, among others. Most blocks need no parsing."""
    log = unit.journal.log
    awaits_machine = since == -math.inf
    for _, lines in log.texts(log.store.block_around(log.unit, since)[0]):
        if awaits_machine or any(word in lines for word in _BOUNDS):
            for event in standing(parse_lines(lines)):
                awaits_machine = isinstance(event, Retire) or (awaits_machine and not starts_machine(event))
                yield event


def _runs(events: Iterable[Event], since: float, renewed: Collection[str | None]) -> Iterator[_Run]:
    """Yield the runs from the one that starts at or after `since`. The `renewed` parts are replaced as they fail."""
    awaits_machine = since == -math.inf
    start = None if awaits_machine else since
    for event in events:
        if (moment := moment_of(event.time)) < since:
            continue
        if awaits_machine and starts_machine(event):
            start = moment
            awaits_machine = False
        if isinstance(event, Failure | Install | Repair | Retire):
            if start is not None and moment > start:
                yield _Run(start, moment, isinstance(event, Failure))
            is_renewed = isinstance(event, Failure) and event.component in renewed
            start = moment if is_renewed or isinstance(event, Install | Repair) else None
            awaits_machine = isinstance(event, Retire)
    if start is not None:
        yield _Run(start, math.inf, False, True)


def _score(unit: Unit, run: _Run, looks: Floats, warned_at: float) -> RunScore:
    scale, length = unit.rules.scale, (run.end - run.start) / unit.rules.scale
    warning = max(run.end - warned_at, 0.0) / scale if run.failed else None
    if unit.reporter.model.knows_no_life:
        return RunScore(run.end, unit.reporter.fit, length, run.failed, 0.0, None, warning, is_open=run.is_open)
    moments, ages, quantiles = looks[:, _MOMENT], looks[:, _AGE], looks[:, _QUANTILES:]
    truths, steps = (run.end - moments) / scale, (np.append(moments[1:], run.end) - moments) / scale
    scoring = Scoring("log by step", unit.rules.typical_life, spacing_of(unit) / scale, 1 / _MOMENTS_PER_LIFE)
    each = np.ones(len(looks))
    cases = LifeCases(each.astype(str), each, ages, truths, np.full(len(looks), run.failed), steps, quantiles, scoring)
    chances = cases.chances(truths)
    return RunScore(
        end=run.end,
        fit=unit.reporter.fit,
        length=length,
        failed=run.failed,
        held=float(np.mean((chances >= 0.05) & (chances <= 0.95))) if run.failed else 0.0,
        error=float(abs(cases.medians - truths).mean()) / length if run.failed else None,
        warning=warning,
        chances=tuple(float(f"{chance:.4g}") for chance in chances.tolist()),
        expected=float(cases.expected_failures().sum()),
        log_loss=float(cases.losses().sum() + run.failed * math.log(2 * FAILURE_WINDOW * truths[-1])),
        ages=(float(ages[0]), float(ages[-1] + truths[-1])),
        is_open=run.is_open,
        goes_by_age=unit.reporter.model.goes_by_age_alone,
    )


def _replay(unit: Unit, run: _Run, looks: list[Floats]) -> tuple[Floats, float]:
    """The look at the first reading of each spacing, and when work was first advised. The first `looks` may be known.

    A unit with no sensor is forecast at the start of each spacing.
    """
    spacing = max(spacing_of(unit), (run.end - run.start) / _MOST_MOMENTS)

    def next_due() -> float:
        if not looks:
            return run.start
        last = float(looks[-1][_MOMENT])
        due = run.start + ((last - run.start) // spacing + 1) * spacing
        return due + spacing * (due <= last)

    warned_at, next_check = math.inf, run.start if run.failed else math.inf
    with closing(Playback(unit, run.start, run.end, next_due())) as playback:
        while (wanted := min(next_due(), next_check)) < run.end and (at := playback.reach(wanted)) is not None:
            look, order_in = _forecast(unit, playback.filter, at, at >= next_check)
            if at >= next_due():
                looks.append(look)
            if at >= next_check:
                warned_at = at if order_in == 0 else math.inf
                step = max(order_in * unit.rules.scale / 2, _LEAST_STEP * (run.end - run.start))
                next_check = math.inf if order_in == 0 else at + min(step, spacing)
    if not looks and run.failed:  # it failed before any reading, so it is judged by the forecast of a new unit
        started, _ = unit.filter_through(run.start)
        try:
            looks = [_forecast(unit, started, run.start, False)[0]]
        finally:
            unit.cohort.release(started)
    return np.array(looks), warned_at


def _forecast(unit: Unit, replayed: Filter, moment: float, is_advised: bool) -> tuple[Floats, float]:
    """The look; and, if asked, the time until a repair or replacement is expected to be ordered."""
    later_by = (moment - moment_of(replayed.time)) / unit.rules.scale
    forecast = unit.cohort.forecast(replayed, unit.reporter, None, None, unit.attributes, later_by)
    look = np.concatenate([[moment, forecast.facts.age], quantiles_of(forecast.outlook.life)])
    if not is_advised:
        return look, math.inf
    advice = unit.reporter.advice(forecast)
    # A model that knows no life can only ever advise an inspection.
    if advice["action"] in (("inspect",) if unit.reporter.model.knows_no_life else ("repair", "replace")):
        return look, 0.0
    return look, math.inf if advice["due_in"] is None else max(advice["due_in"], 1e-300)
