"""This module holds the forward check, which refits a model up to an earlier date and judges it on what followed.

Cross-validation by unit cannot show that the fleet has changed over time, since the other units' later lives are in
every fit. This check therefore splits the record at a date, which is called the *cut*. A *run* lasts from a unit's
start, install or repair until it fails or is censored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.runs import Run
from monitor.evaluation.verdict import ENOUGH_FAILURES, FALSE_ALARMS, Evidence, Judgement, expected_in_words
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.errors import InputError
from monitor.support.times import format_time, moment_of, time_after
from monitor.support.wording import figure

_LATER_SHARE = 0.25
"""The check is on this last share of the time from the first failure to the end of the record."""
_FALSE_CHANGES = FALSE_ALARMS / 4
"""Two groups are tested in two ways each, and the four tests share one rate of false alarms."""
_WHAT_TO_DO = (
    "The model mixes the two periods, so do not plan by it. Fit it to a file of the later period alone, or give"
    " the units an attribute, such as their batch, that tells the two apart."
)


class Forward(NamedTuple):
    """A `Forward` holds the forward check's finding in words. If the fleet `has_changed`, the words name the change."""

    words: str
    has_changed: bool = False

    def applied_to(self, judgement: Judgement) -> Judgement:
        """Return the worse of this check and the verdict on left-out units."""
        return Judgement("not_to_be_trusted", f"{self.words} {_WHAT_TO_DO}") if self.has_changed else judgement


def look_forward(
    evaluator: Evaluator, left_out: LifeCases, refit: Callable[[History], Model], time_unit: str
) -> Forward | None:
    """Check the last period of a record. Return None if its times are not a calendar, or it has too few failures.

    `left_out` has a forecast at each of the evaluator's moments, by fits that saw all the dates. The fit up to the
    cut may miss merely because it had less data. A change therefore counts only if the forecasts in `left_out` show
    it too.
    """
    runs = evaluator.scored_runs
    scale = evaluator.recorded.scale(time_unit)
    ends = np.array([run.moment_at(run.end, scale) for run in runs])
    failed = np.array([run.failed for run in runs])
    if failed.sum() < 3 * ENOUGH_FAILURES or len(left_out) < len(evaluator.moments):
        return None
    cut = ends.max() - _LATER_SHARE * (ends.max() - ends[failed].min())
    births = {run: run.moment_at(run.start, scale) - scale * (run.start - run.downtime) for run in runs}
    is_calendar = np.ptp(np.quantile([*births.values()], [0.1, 0.9])) > ends.max() - cut
    if not is_calendar or (failed & (ends <= cut)).sum() < 2 * ENOUGH_FAILURES:
        return None

    any_time = runs[0].life.events[0].time
    date = time_after(any_time, cut - moment_of(any_time))
    try:
        earlier_model = refit(evaluator.recorded.up_to(date))
    except InputError as error:
        return Forward(f"The end of the record could not be checked against a fit to what came before: {error}.")
    when = f"time {figure(date)}" if isinstance(date, float) else format_time(date.replace(second=0, microsecond=0))
    later_runs = list(_after(runs, cut, scale))
    later = Evaluator(evaluator.recorded, later_runs, scores_stretches=False, is_alarmed=evaluator.is_alarmed)
    cases = later.lives(earlier_model)
    if not cases:
        return None

    times = np.array([moment.run.moment_at(moment.age, scale) for moment in evaluator.moments])
    run_numbers = np.array([id(moment.run) for moment in evaluator.moments])
    is_new = np.array([births[moment.run] > cut for moment in evaluator.moments])
    new_lives = {id(run.life) for run, birth in births.items() if birth > cut}
    of_new_parts = cases.where(np.array([id(moment.run.life) in new_lives for moment in later.moments]))
    for whom, group, until_cut in (
        (f"the parts that were installed after {when}", of_new_parts, np.where(is_new, 0.0, np.inf)),
        (f"the units that ran after {when}", cases, (cut - times).clip(0) / scale),
    ):
        if group and (miss := _miss_in_words(Evidence.of(group, None))) and _differ(left_out, run_numbers, until_cut):
            return Forward(f"The fleet has changed. Among {whom}, a fit to the record until then {miss}.", True)
    evidence = Evidence.of(cases, None)
    words = f"After {when}, a fit to the record until then {_miss_in_words(evidence) or _counts(evidence)}."
    if _miss_in_words(evidence):
        words += (
            " Under the fit to the whole record, the two periods do not differ beyond chance. The earlier fit may only"
            " have had too little data."
        )
    return Forward(words)


def _after(runs: Sequence[Run], cut: float, scale: float) -> Iterator[Run]:
    """Yield what is left of each run after the cut. A run with readings goes on from the forecast that then stood."""
    for run in runs:
        if len(run.readings):
            events = run.life.events
            stands_until = ((place, events[min(place + 1, len(events) - 1)].time) for place in run.readings.tolist())
            first = next((place for place, time in stands_until if moment_of(time) > cut), None)
            if first is not None:
                yield replace(run, positions=range(first, run.positions.stop), passed_over=0)
        elif (age := max(run.end - (run.moment_at(run.end, scale) - cut) / scale, run.start)) < run.end:
            yield replace(run, watched_from=age)


def _miss_in_words(evidence: Evidence) -> str:
    if evidence.miscounts_failures:
        return _counts(evidence)
    if evidence.misses_intervals:
        return f"missed {100 * evidence.missed:.0f} % of the outcomes with its 90 % intervals"
    return ""


def _counts(evidence: Evidence) -> str:
    verb = "was" if evidence.failures == 1 else "were"
    return f"expected {expected_in_words(evidence.expected)}, and there {verb} {evidence.failures:,}"


def _differ(cases: LifeCases, runs: Indices, until_cut: Floats) -> bool:
    """Return whether some forecasts fare differently after a date than before it, beyond chance.

    `runs` numbers each forecast's run, and `until_cut` is the time from each forecast to that date. The counts of
    failures show a change of the hazard. Faster wear leaves those counts right, since each reading corrects the
    forecast, so the whole lives are compared too.
    """
    watched = np.minimum(cases.steps, cases.truths)
    expected = cases.weights * _cumulative_hazard(cases, watched)
    earlier = cases.weights * _cumulative_hazard(cases, np.minimum(watched, until_cut))
    seen_later = int((cases.failed_in_step & (cases.truths > until_cut)).sum())
    share = float(np.clip(1 - earlier.sum() / expected.sum(), 0, 1))
    if stats.binomtest(seen_later, int(cases.failed_in_step.sum()), share).pvalue < _FALSE_CHANGES:
        return True
    return cases.scoring.rule != "log by step" and _lives_differ(cases, runs, until_cut == 0)


def _lives_differ(cases: LifeCases, runs: Indices, is_later: Mask) -> bool:
    """Return whether two groups' lives end at different places in their first forecasts, machine by machine.

    Later forecasts have learned each unit's own pace, so they hide a change. Peto's score is near 1 for a failure that
    came early, and near -1 for a life that outlasted its forecast. Its mean is 0 under a right forecast, however the
    lives were cut short.
    """
    means = []
    for rows in (np.flatnonzero(is_later), np.flatnonzero(~is_later)):
        first = cases.where(rows[np.unique(runs[rows], return_index=True)[1]])
        if len(np.unique(first.machines[first.failed])) < ENOUGH_FAILURES:
            return False
        chances = first.chances(first.truths)
        _, machines = np.unique(first.machines, return_inverse=True)
        means.append(np.bincount(machines, first.failed * (1 - chances) - chances) / np.bincount(machines))
    return bool(stats.ttest_ind(*means, equal_var=False).pvalue < _FALSE_CHANGES)


def _cumulative_hazard(cases: LifeCases, spans: Floats) -> Floats:
    return -np.log1p(-cases.chances(spans)) * (spans > 0)
