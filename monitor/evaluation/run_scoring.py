"""How a service's forecasts compared with what followed. docs/reference/scores.md defines the figures.

A *run* lasts from a unit's start, install or repair to its failure, or to the next install or repair. It is replayed
from the journal, under the fit that is then in use, when it ends; and at each of its moments until then, since the runs
that have ended are the short ones.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from monitor.evaluation.cases import FAILURE_WINDOW, LifeCases, Scoring, quantiles_of
from monitor.evaluation.comparison import chance_of_gain
from monitor.evaluation.coverage import Ranks
from monitor.evaluation.open_runs import OpenRun, OpenRuns
from monitor.evaluation.playback import Playback
from monitor.evaluation.verdict import Evidence, Judgement, judge, unchecked
from monitor.events import Event, Failure, Install, Repair, parse_lines
from monitor.fleet.cohort import Filter
from monitor.fleet.unit import Unit
from monitor.forecast.draws import GOLDEN_RATIO
from monitor.hazard.law import cumulative_hazard
from monitor.hazard.regression import Spans, fit_age_law
from monitor.journal.standing import standing
from monitor.model.schema import Verdict
from monitor.support.compiled import Floats
from monitor.support.errors import ForecastError
from monitor.support.times import moment_of

RUNS_KEPT = 10
"""For each unit, so that its record does not grow with its history."""
_MOMENTS_PER_LIFE, _MOST_MOMENTS = 8, 40
"""In a typical life; and in any run, which is not scored beyond them."""
_LEAST_STEP = 0.01
"""The warning time is found to this share of the run."""
_FORESEEN_WORK = 0.2
"""Where more than this share of the runs that end were replaced first, intervals do not count against a model."""


class RunScore(NamedTuple):
    """`end` is a moment. The spans are in the model's time unit.

    Earlier releases stored the first seven fields only.
    """

    end: float
    fit: str
    length: float
    failed: bool
    held: float
    """The share of the 90 % intervals that the outcome is known to lie in."""
    error: float | None
    """The mean absolute error of the median, as a share of the run."""
    warning: float | None
    """From the first advice to repair or replace, to the failure. It is 0 if there was no such advice."""
    chances: Sequence[float] = ()
    """Each forecast's chance of failing by the end."""
    expected: float = 0.0
    """The failures that the forecasts expected, each while it stood."""
    log_loss: float = 0.0
    """−log of the chance, or the density in time, that they gave to the outcome."""
    ages: Sequence[float] = ()
    """At the first forecast and at the end."""
    is_open: bool = False
    """Whether the run goes on, so that `end` is only its newest moment."""
    goes_by_age: bool = False


class Figures(TypedDict):
    """Of some units' runs."""

    verdict: Verdict
    summary: str
    failures: int
    replaced_first: int
    expected_failures: float
    coverage: float | None
    coverage_of_failures: float | None
    error: float | None
    warning_time: float | None
    failures_without_warning: int


class _Run(NamedTuple):
    start: float
    end: float
    failed: bool
    is_open: bool = False


_MOMENT, _AGE, _QUANTILES = range(3)
"""The columns of a *look*, which is one forecast of a run. Its quantiles take the rest of the row."""


def spacing_of(unit: Unit) -> float:
    """Between the moments of a unit's runs, as a difference of moments."""
    return unit.rules.typical_life * unit.rules.scale / _MOMENTS_PER_LIFE


def next_scored_at(unit: Unit, scores: Sequence[RunScore]) -> float:
    """The soonest moment at which the scores of a unit that runs on can change."""
    if scores and scores[-1].is_open:
        return scores[-1].end + spacing_of(unit)
    return (scores[-1].end if scores else unit.journal.first) + _first_span(unit)


def _first_span(unit: Unit) -> float:
    """After which an open run is first scored. It goes by name, so that units which start together take turns."""
    return spacing_of(unit) * (0.5 + zlib.crc32(unit.journal.log.unit.encode()) * GOLDEN_RATIO % 1)


def rescored(
    unit: Unit, scores: Sequence[RunScore], changed_from: float, now: float, open_runs: OpenRuns
) -> tuple[list[RunScore], float]:
    """A unit's scores, once its events have changed from a moment on; and the moment at which they next change.

    `changed_from` is infinite if the unit has only run on.
    """
    name, kept = unit.journal.log.unit, [score for score in scores if score.end < changed_from and not score.is_open]
    since, spacing, due = kept[-1].end if kept else -math.inf, spacing_of(unit), math.inf
    unit.catch_up()
    has_run_on = changed_from == math.inf and scores and scores[-1].is_open
    known = open_runs.get(name, scores[-1].end) if has_run_on else None
    runs = [_Run(known.start, math.inf, False, True)] if known else _runs(_events_that_bound_runs(unit, since), since)
    for run in list(runs)[-RUNS_KEPT:]:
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
                kept.append(_score(unit, run, looks, warned_at))
                if run.is_open:  # an appended event may yet change the looks from the unit's last event on
                    is_settled = looks[:, _MOMENT] < moment_of(unit.filter.time)
                    open_runs.put(name, OpenRun(run.start, run.end, looks[is_settled]))
    return kept[-RUNS_KEPT - bool(kept and kept[-1].is_open) :], due


def summary(by_unit: Mapping[str, Sequence[RunScore]]) -> Figures:
    """The figures for some units' runs."""
    runs = [(unit, score) for unit, scores in by_unit.items() for score in scores]
    ended = [score for _, score in runs if not score.is_open]
    failures = [score for score in ended if score.failed]
    warnings = [score.warning or 0.0 for score in failures]
    checked = [(unit, score) for unit, score in runs if score.chances]
    rows = [(chance, score.failed, unit) for unit, score in checked for chance in score.chances]
    ranks = Ranks(*(np.array([row[part] for row in rows], kind) for part, kind in enumerate((float, bool, str))))
    held = fmean([score.held for score in failures], [score.length for score in failures]) if failures else None
    is_foreseen = len(ended) - len(failures) > _FORESEEN_WORK * len(ended)
    judgement = _judgement(checked, ranks, is_foreseen) if checked else unchecked(len(failures))
    return {
        "verdict": judgement.verdict,
        "summary": judgement.summary,
        "failures": len(failures),
        "replaced_first": len(ended) - len(failures),
        "expected_failures": sum(score.expected for _, score in checked),
        "coverage": ranks.held() if checked else held,
        "coverage_of_failures": held,
        "error": fmean(score.error or 0.0 for score in failures) if failures else None,
        "warning_time": median(warnings) if failures else None,
        "failures_without_warning": warnings.count(0.0),
    }


def _judgement(runs: Sequence[tuple[str, RunScore]], ranks: Ranks, is_foreseen: bool) -> Judgement:
    """Work that comes first may have been called for by the forecasts, and so have prevented the failures expected."""
    scores, failures = [score for _, score in runs], sum(score.failed for _, score in runs)
    expected, goes_by_age = sum(score.expected for score in scores), all(score.goes_by_age for score in scores)
    missed = ranks.missed_at_least(np.ones(len(ranks.units))) if is_foreseen and not goes_by_age else ranks.missed()
    chance = None if goes_by_age else _chance_against_age(runs) if failures else 1.0
    evidence = Evidence(len({unit for unit, _ in runs}), failures, expected, *missed, chance)
    if is_foreseen and not goes_by_age and expected > failures and evidence.miscounts_failures:
        return Judgement(
            "too_few_failures", "Most parts are changed before they fail, so the forecasts cannot be checked."
        )
    return judge(evidence, "the signals", "in service")


def _chance_against_age(runs: Sequence[tuple[str, RunScore]]) -> float:
    """The rival is the law of age that suits these very runs best."""
    starts, ends = np.array([score.ages for _, score in runs]).T
    failed = np.array([score.failed for _, score in runs])
    if not (spans := Spans.of_lives(starts, ends, failed)).failures:
        return 1.0
    law, later = fit_age_law(spans).hazard, ends * (1 + 1e-6) + 1e-12
    rates = (cumulative_hazard(law, later) - cumulative_hazard(law, ends)) / (later - ends)
    by_age = cumulative_hazard(law, ends) - cumulative_hazard(law, starts) - failed * np.log(rates + 1e-300)
    gains: dict[str, float] = {}
    for (unit, score), loss in zip(runs, by_age.tolist(), strict=True):
        gains[unit] = gains.get(unit, 0.0) + loss - score.log_loss
    return chance_of_gain(gains)


def _events_that_bound_runs(unit: Unit, since: float) -> Iterator[Event]:
    """The unit's first, and the work and failures; among others. Most blocks have none, and are not parsed."""
    log, needs_first = unit.journal.log, since == -math.inf
    for _, lines in log.texts(log.store.block_around(log.unit, since)[0]):
        if needs_first or any(f'"{kind.type}"'.encode() in lines for kind in (Failure, Install, Repair)):
            yield from (events := standing(parse_lines(lines)))
            needs_first = needs_first and not events


def _runs(events: Iterable[Event], since: float) -> Iterator[_Run]:
    """From the one that starts at or after `since`."""
    start: float | None = since
    for event in events:
        if (moment := moment_of(event.time)) < since:
            continue
        start = moment if start == -math.inf else start
        if isinstance(event, Failure | Install | Repair):
            if start is not None and moment > start:
                yield _Run(start, moment, isinstance(event, Failure))
            start = None if isinstance(event, Failure) else moment
    if start is not None and start > -math.inf:
        yield _Run(start, math.inf, False, True)


def _score(unit: Unit, run: _Run, looks: Floats, warned_at: float) -> RunScore:
    scale, length = unit.rules.scale, (run.end - run.start) / unit.rules.scale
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
        warning=max(run.end - warned_at, 0.0) / scale if run.failed else None,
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
    if advice["action"] in ("repair", "replace"):
        return look, 0.0
    return look, math.inf if advice["due_in"] is None else max(advice["due_in"], 1e-300)
