"""This module compares a service's forecasts with what followed. docs/reference/scores.md defines the figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from typing_extensions import TypedDict

from monitor.evaluation.comparison import chance_of_gain
from monitor.evaluation.coverage import Ranks
from monitor.evaluation.run_scores import RunTotals, Score, by_part, total_of, values_of
from monitor.evaluation.verdict import Evidence, Judgement, judge, judge_machine, unchecked
from monitor.model.schema import Verdict
from monitor.risks.hazard.law import cumulative_hazard
from monitor.risks.hazard.regression import Spans, fit_age_law
from monitor.support.compiled import Floats
from monitor.support.wording import counted

_FORESEEN_WORK = 0.2
"""Where more than this share of the runs that end were replaced first, intervals do not count against a model."""


class Figures(TypedDict):
    """These are the scorecard's figures for some units' runs."""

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


class PartFigures(Figures):
    """These are the figures of one part's runs."""

    component: str


class Summary(Figures):
    """These are the figures of some units' runs, with those of each of their parts."""

    components: list[PartFigures]


def summary(scores: Mapping[str, Sequence[Score]]) -> Summary:
    """Return the figures for the runs of some units, of which at least one has a score."""
    of_parts: dict[str, dict[str, list[Score]]] = {}
    for unit, unit_scores in scores.items():
        for part, part_scores in by_part(unit_scores).items():
            if part:
                of_parts.setdefault(part, {})[unit] = part_scores
    parts: list[PartFigures] = [
        {"component": name, **_figures(by_unit, [])} for name, by_unit in sorted(of_parts.items())
    ]
    return {**_figures(scores, parts), "components": parts}


def _figures(scores: Mapping[str, Sequence[Score]], parts: Sequence[PartFigures]) -> Figures:
    """Return the figures for some units. If the units have `parts`, the verdict comes from the parts' verdicts."""
    by_unit = {unit: total_of(unit_scores) for unit, unit_scores in scores.items() if unit_scores}
    fleet = total_of(list(by_unit.values()))
    checked = {unit: totals for unit, totals in by_unit.items() if totals.start_ages}
    ranks = _ranks(checked)
    held = fleet.held_length / fleet.failed_length if fleet.forecast_failures else None
    if parts:
        verdicts = {
            part["component"]: (Judgement(part["verdict"], part["summary"]), part["failures"]) for part in parts
        }
        judgement = judge_machine(verdicts)
    else:
        judgement = _judgement(fleet, checked, ranks)
    return {
        "verdict": judgement.verdict,
        "summary": judgement.summary,
        "failures": fleet.failures,
        "replaced_first": fleet.replaced_first,
        "expected_failures": fleet.expected,
        "coverage": ranks.held() if checked else held,
        "coverage_of_failures": held,
        "error": fleet.weighed_error / fleet.failed_length if fleet.forecast_failures else None,
        "warning_time": float(np.median(values_of(fleet.warnings))) if fleet.failures else None,
        "failures_without_warning": fleet.failures_without_warning,
    }


def _ranks(by_unit: Mapping[str, RunTotals]) -> Ranks:
    rows = [
        (chance, failed, unit)
        for unit, totals in by_unit.items()
        for failed, histogram in ((True, totals.failure_chances), (False, totals.other_chances))
        for chance, count in histogram
        for _ in range(count)
    ]
    return Ranks(*(np.array([row[part] for row in rows], kind) for part, kind in enumerate((float, bool, str))))


def _judgement(fleet: RunTotals, checked: Mapping[str, RunTotals], ranks: Ranks) -> Judgement:
    """Judge the runs whose forecasts are on record, and account for any other failures."""
    if fleet.failures and not fleet.forecast_failures and fleet.component is None:
        warned = fleet.failures - fleet.failures_without_warning
        finding = f"Of {counted(fleet.failures, 'failure')}, {warned:,} came after a sensor was called abnormal."
        return Judgement("too_few_failures", f"The model knows no life, so there is no forecast to check. {finding}")
    unrecorded = fleet.forecast_failures - fleet.checked_failures
    if not unrecorded:
        return _judged(fleet, checked, ranks) if checked else unchecked(0)
    caveat = f"An earlier release scored {counted(unrecorded, 'failure')}, and kept too little of that for a verdict."
    if not fleet.checked_failures:
        return Judgement("too_few_failures", f"{caveat} Treat the forecasts as rough.")
    judgement = _judged(fleet, checked, ranks)
    return judgement._replace(summary=f"{caveat} The verdict is of the other runs. {judgement.summary}")


def _judged(fleet: RunTotals, by_unit: Mapping[str, RunTotals], ranks: Ranks) -> Judgement:
    """Judge the runs whose forecasts are on record.

    Work that came before a failure may have been called for by the forecasts, and so may have prevented the failures
    that they expected.
    """
    failures = fleet.checked_failures
    is_foreseen = not fleet.goes_by_age and fleet.replaced_first > _FORESEEN_WORK * (
        fleet.failures + fleet.replaced_first
    )
    missed = ranks.missed_at_least(np.ones(len(ranks.units))) if is_foreseen else ranks.missed()
    chance = None if fleet.goes_by_age else _chance_against_age(fleet, by_unit)
    evidence = Evidence(len(by_unit), failures, fleet.expected, *missed, chance)
    if is_foreseen and fleet.expected > failures and evidence.miscounts_failures:
        return Judgement(
            "too_few_failures", "Most parts are changed before they fail, so the forecasts cannot be checked."
        )
    return judge(evidence, "the signals", "in service")


def _chance_against_age(fleet: RunTotals, by_unit: Mapping[str, RunTotals]) -> float:
    """Return the chance of doing so well by luck against the law of age that suits these very runs best.

    The likelihood of such a law is the same whichever start goes with whichever end, so they are paired in order.
    """
    ends = values_of([*fleet.failure_ages, *fleet.other_ages])
    order = np.argsort(ends)
    spans = Spans.of_lives(np.sort(values_of(fleet.start_ages)), ends[order], order < fleet.checked_failures)
    if not spans.failures:
        return 1.0
    law = fit_age_law(spans).hazard

    def loss_at_failure(ages: Floats) -> Floats:
        later = ages * (1 + 1e-6) + 1e-12
        rates = (cumulative_hazard(law, later) - cumulative_hazard(law, ages)) / (later - ages)
        return cumulative_hazard(law, ages) - np.log(rates + 1e-300)

    gains = -np.array([totals.log_loss for totals in by_unit.values()])
    for field, loss in (
        ("start_ages", lambda ages: -cumulative_hazard(law, ages)),
        ("other_ages", lambda ages: cumulative_hazard(law, ages)),
        ("failure_ages", loss_at_failure),
    ):
        rows = [(place, *pair) for place, totals in enumerate(by_unit.values()) for pair in getattr(totals, field)]
        owners, ages, counts = np.array(rows, float).reshape(-1, 3).T
        gains += np.bincount(owners.astype(int), counts * loss(np.ascontiguousarray(ages)), len(gains))
    return chance_of_gain(dict(zip(by_unit, gains.tolist(), strict=True)))
