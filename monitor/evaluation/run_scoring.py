"""This module scores a unit's runs from its journal, part by part. docs/reference/scores.md defines the figures.

A *run* lasts from a part's start, install or repair until it fails or is censored, and is *open* until then. A *moment*
is a time as a float. A run is scored at moments that are one *spacing* apart, and the forecast at such a moment is a
*look*.

When a run ends, it is replayed from the journal under the fit that is then in use. An open run is also replayed at each
of its moments, because short runs end first. Scoring only the runs that have ended would therefore favour forecasts of
short lives.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from monitor.evaluation.cases import CHANCES, FAILURE_WINDOW, LifeCases, Scoring
from monitor.evaluation.journal_runs import Run, bounding_events, runs_of_part
from monitor.evaluation.open_runs import OpenRun, OpenRuns
from monitor.evaluation.playback import Playback
from monitor.evaluation.run_scores import (
    BEFORE_ANY_TIME,
    RUNS_KEPT,
    UNNAMED_PART,
    RunScore,
    RunTotals,
    Score,
    bounded,
    by_part,
)
from monitor.events import Event
from monitor.fleet.capture import capture_of
from monitor.fleet.cohort import UnitState
from monitor.fleet.reporter import Reporter
from monitor.fleet.unit import Unit
from monitor.model import defaults
from monitor.model.parts import work_at_failure
from monitor.risks.wear.draws import GOLDEN_RATIO
from monitor.support.compiled import Floats
from monitor.support.errors import ForecastError
from monitor.support.times import moment_of

_MOMENTS_PER_LIFE = 8
_MOST_MOMENTS = 40
"""A run is not scored at more moments than this."""
_LEAST_STEP = 0.01
"""The warning time is found to within this share of the run's length."""

_MOMENT, _AGE, _QUANTILES = range(3)
"""These are the columns of a *look*, which is one forecast of a run. The quantiles take the rest of the row."""


class _Part(NamedTuple):
    """A `_Part` is anything that has runs: a part of a machine, or a unit that has no parts."""

    unit: Unit
    name: str | None
    reporter: Reporter
    typical_life: float

    @property
    def key(self) -> str:
        """Return the name under which the part's open run is kept."""
        return f"{self.unit.name}\n{self.name}" if self.name else self.unit.name

    @property
    def spacing(self) -> float:
        """Return the time between the moments at which the part's runs are scored, as a difference of moments."""
        return self.typical_life * self.unit.rules.scale / _MOMENTS_PER_LIFE

    @property
    def first_span(self) -> float:
        """Return how long after its start an open run is first scored.

        The span varies with the names of the unit and the part, so that units which start together are not all
        scored at once.
        """
        return self.spacing * (0.5 + zlib.crc32(self.key.encode()) * GOLDEN_RATIO % 1)

    @property
    def has_forecasts(self) -> bool:
        """Return whether there is a forecast of the part's life to check."""
        return self.name != UNNAMED_PART and not self.reporter.model.knows_no_life


def next_scored_at(unit: Unit, scores: Sequence[Score]) -> float:
    """Return the soonest moment at which the scores of a unit that runs on can change."""
    of_parts = by_part(scores)
    return min(_next_scored_at(part, of_parts.get(part.name, ())) for part in _parts_of(unit))


def rescored(
    unit: Unit, scores: Sequence[Score], changed_from: float, now: float, open_runs: OpenRuns
) -> tuple[list[Score], float]:
    """Return a unit's scores once its events have changed from a moment on, and the moment at which they next change.

    `changed_from` is infinite if the unit has only run on.
    """
    unit.catch_up()
    parts = _parts_of(unit)
    before = by_part(scores)
    after = by_part(score for score in scores if not score.is_open and _stays(score, changed_from, unit))
    starts = _scored_until(parts, after)
    events = cache(lambda: bounding_events(unit.journal.log, min(starts.values())))
    due = math.inf
    for part in parts:
        part_scores = before.get(part.name, [])
        has_run_on = changed_from == math.inf and bool(part_scores) and part_scores[-1].is_open
        if has_run_on and (next_change := _next_scored_at(part, part_scores)) > now:
            after[part.name] = part_scores
        else:
            known = open_runs.get(part.key, part_scores[-1].end) if has_run_on else None
            runs = [Run(known.start, math.inf, False, True)] if known else _runs(part, events, starts[part.name])
            after[part.name], next_change = _with_runs(part, after.get(part.name, []), runs, now, known, open_runs)
        due = min(due, next_change)
    return [score for part_scores in after.values() for score in part_scores], due


def completed(unit: Unit, stored: Sequence[Score]) -> Sequence[Score]:
    """Return the scores that an earlier release stored, with what the unit's journal can add to them.

    Stored formats up to 4 kept ten runs, and format 2 kept too little of each run for a verdict. Those formats scored a
    machine as a whole, so a machine's runs under the present fit are left to be scored again, part by part.
    """
    part, *others = _parts_of(unit)
    if others:
        kept = list(stored)
        while kept and kept[-1].fit == unit.reporter.fit and not _stays(kept[-1], -math.inf, unit):
            kept.pop()
        return kept
    by_end = {score.end: score for score in stored if isinstance(score, RunScore)}
    if len(by_end) < RUNS_KEPT and part.has_forecasts and all(score.chances for score in by_end.values()):
        return stored
    for run in _runs(part, lambda: bounding_events(unit.journal.log, -math.inf), -math.inf):
        known = by_end.get(run.end)
        if known:
            is_wanted = known.fit == unit.reporter.fit and not (known.chances and part.has_forecasts)
        else:
            is_wanted = bool(stored) and run.end < stored[0].end
        if is_wanted and not run.is_open:
            with suppress(ForecastError):
                looks, warned_at = _replay(part, run, [])
                if len(looks):
                    by_end[run.end] = _score(part, run, looks, warned_at)
    return bounded(sorted(by_end.values()))


def _parts_of(unit: Unit) -> list[_Part]:
    parts = [
        _Part(unit, name, reporter, defaults.typical_life(reporter.model) if name else unit.rules.typical_life)
        for name, reporter in unit.reporter.parts.items()
    ]
    return [*parts, _Part(unit, UNNAMED_PART, unit.reporter, unit.rules.typical_life)] if parts[0].name else parts


def _next_scored_at(part: _Part, scores: Sequence[Score]) -> float:
    if part.name == UNNAMED_PART:
        return math.inf
    if scores and scores[-1].is_open:
        return scores[-1].end + part.spacing
    return max(_end_of(scores), part.unit.journal.first) + part.first_span


def _scored_until(parts: Sequence[_Part], kept: dict[str | None, list[Score]]) -> dict[str | None, float]:
    """Return the moment from which each part's runs are still to be scored.

    A model that gains its parts, or loses them, goes on from where the earlier model's scores end.
    """
    is_whole = parts[0].name is None
    earlier = max((_end_of(scores) for name, scores in kept.items() if (name is None) != is_whole), default=-math.inf)
    ends = {part.name: max(_end_of(kept.get(part.name, ())), earlier) for part in parts}
    # By the time that every part's run had ended, a failure had been placed or found to have no part.
    if not is_whole:
        ends[UNNAMED_PART] = max(ends[UNNAMED_PART], min(end for name, end in ends.items() if name))
    return ends


def _end_of(scores: Sequence[Score]) -> float:
    return scores[-1].end if scores and scores[-1].end > BEFORE_ANY_TIME else -math.inf


def _stays(score: Score, changed_from: float, unit: Unit) -> bool:
    """Return whether a score is untouched by a change, or has runs that the journal can no longer replay."""
    settled_at = score.placed_at if isinstance(score, RunScore) and score.placed_at is not None else score.end
    if settled_at < changed_from or score.end <= BEFORE_ANY_TIME:
        return True
    begins = unit.journal.begins
    return begins is not None and (score.first_end if isinstance(score, RunTotals) else score.end) < moment_of(begins)


def _runs(part: _Part, events: Callable[[], Sequence[Event]], since: float) -> Iterable[Run]:
    return runs_of_part(events(), part.name, since, work_at_failure(part.unit.cohort.model))


def _with_runs(
    part: _Part, scores: list[Score], runs: Iterable[Run], now: float, known: OpenRun | None, open_runs: OpenRuns
) -> tuple[list[Score], float]:
    """Return a part's scores with those of some later runs, and the moment at which they next change."""
    due = math.inf
    for run in runs:
        goes_on = run.end == math.inf
        if run.is_open and not run.failed:
            first = run.start + part.first_span
            passed = min((min(now, run.end) - first) // part.spacing, _MOST_MOMENTS - 2)
            run = run._replace(end=first + passed * part.spacing if passed >= 0 else run.start)
            if goes_on and passed < _MOST_MOMENTS - 2:
                due = first + max(passed + 1, 0) * part.spacing
        if run.end <= run.start:
            continue
        with suppress(ForecastError):  # The service has already logged this error for the unit's own prediction.
            looks, warned_at = _replay(part, run, [*known.looks] if known and known.end <= run.end else [])
            if len(looks):
                scores = bounded([*scores, _score(part, run, looks, warned_at)])
                if goes_on:  # An appended event may yet change the looks from the unit's last event on.
                    is_settled = looks[:, _MOMENT] < moment_of(part.unit.state.time)
                    open_runs.put(part.key, OpenRun(run.start, run.end, looks[is_settled]))
    return scores, due


def _score(part: _Part, run: Run, looks: Floats, warned_at: float) -> RunScore:
    scale = part.unit.rules.scale
    length = (run.end - run.start) / scale
    outcome = RunScore(
        end=run.end,
        fit=part.unit.reporter.fit,
        length=length,
        failed=run.failed,
        held=0.0,
        error=None,
        warning=max(run.end - warned_at, 0.0) / scale if run.failed else None,
        is_open=run.is_open,
        component=part.name,
        placed_at=run.placed_at,
    )
    if not part.has_forecasts:
        return outcome
    moments = looks[:, _MOMENT]
    ages = looks[:, _AGE]
    quantiles = looks[:, _QUANTILES:]
    truths = (run.end - moments) / scale
    steps = (np.append(moments[1:], run.end) - moments) / scale
    scoring = Scoring("log by step", part.typical_life, part.spacing / scale, 1 / _MOMENTS_PER_LIFE)
    ones = np.ones(len(looks))
    cases = LifeCases(ones.astype(str), ones, ages, truths, np.full(len(looks), run.failed), steps, quantiles, scoring)
    chances = cases.chances(truths)
    return outcome._replace(
        held=float(np.mean((chances >= 0.05) & (chances <= 0.95))) if run.failed else 0.0,
        error=float(abs(cases.medians - truths).mean()) / length if run.failed else None,
        chances=tuple(float(f"{chance:.4g}") for chance in chances.tolist()),
        expected=float(cases.expected_failures().sum()),
        log_loss=float(cases.losses().sum() + run.failed * math.log(2 * FAILURE_WINDOW * truths[-1])),
        ages=(float(ages[0]), float(ages[-1] + truths[-1])),
        goes_by_age=part.reporter.model.goes_by_age_alone,
    )


def _replay(part: _Part, run: Run, looks: list[Floats]) -> tuple[Floats, float]:
    """Return the look at the first reading of each spacing, and when work was first advised.

    `looks` holds any first looks that are already known. A part with no sensor is forecast at the start of each
    spacing.
    """
    unit = part.unit
    spacing = max(part.spacing, (run.end - run.start) / _MOST_MOMENTS)

    def next_due() -> float:
        if not looks:
            return run.start
        last = float(looks[-1][_MOMENT])
        due = run.start + ((last - run.start) // spacing + 1) * spacing
        return due + spacing * (due <= last)

    warned_at = math.inf
    next_check = run.start if run.failed else math.inf
    with closing(Playback(unit, run.start, run.end, next_due(), part.name)) as playback:
        # An alarm may warn for only a few hours.
        playback.watched_alarms = part.reporter.model.alarm_codes if run.failed else ()
        while (wanted := min(next_due(), next_check)) < run.end or playback.watched_alarms:
            if (at := playback.reach(min(wanted, run.end))) is None:
                break
            is_checked = at >= next_check or bool(playback.watched_alarms)
            look, order_in = _forecast(part, playback.state, at, is_checked)
            if at >= next_due():
                looks.append(look)
            if is_checked and order_in == 0:
                warned_at = at
                next_check = math.inf
                playback.watched_alarms = ()
            elif is_checked:
                step = max(order_in * unit.rules.scale / 2, _LEAST_STEP * (run.end - run.start))
                next_check = at + min(step, spacing)
    if not looks and run.failed:  # The unit failed before any reading, so it is judged by the forecast of a new unit.
        started, _ = unit.state_through(run.start)
        try:
            looks = [_forecast(part, started, run.start, False)[0]]
        finally:
            unit.cohort.release(started)
    return np.array(looks), warned_at


def _forecast(part: _Part, replayed: UnitState, moment: float, is_advised: bool) -> tuple[Floats, float]:
    """Return the look and, if `is_advised`, the time until a repair or replacement is expected to be ordered."""
    unit = part.unit
    later_by = (moment - moment_of(replayed.time)) / unit.rules.scale
    capture = capture_of(unit.cohort, replayed, replayed.time, later_by, unit.attributes)
    outlooks = unit.outlooks(capture, part=part.name)
    (capture,) = outlooks.captures.each
    (quantiles,) = outlooks.on_the_calendar([capture.duty]).lives.quantiles(CHANCES[None])
    look = np.concatenate([[moment, capture.facts.age], quantiles])
    if not is_advised:
        return look, math.inf
    (advice,) = part.reporter.advice(outlooks)
    # A model that knows no life can only ever advise an inspection.
    if advice.action in (("inspect",) if part.reporter.model.knows_no_life else ("repair", "replace")):
        return look, 0.0
    return look, math.inf if advice.due_in is None else max(advice.due_in, math.ulp(0.0))
