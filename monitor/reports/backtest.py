"""This module writes the report of a backtest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict

from monitor.evaluation.backtest import Backtest
from monitor.evaluation.detection import Detection, judge_detection
from monitor.evaluation.policies import PolicyCost
from monitor.evaluation.scores import LevelScores, LifeScores
from monitor.model import Model
from monitor.plots import backtest as plots
from monitor.reports.normal import detection_section
from monitor.reports.report import Report, Section
from monitor.reports.verdict import HELD, LOSSES, share, verdict_section
from monitor.support.times import format_time
from monitor.support.wording import counted, figure, span

_TOO_WIDE = 0.97
Measures = dict[str, Callable[[LifeScores], str]]


def detection_report(model: Model, detection: Detection) -> Report:
    """Return the report for a model that forecasts no life, and only detects abnormal readings."""
    judgement = judge_detection(model, detection)
    sections = [verdict_section(judgement), detection_section(detection, model.time_unit)]
    data = judgement._asdict() | {
        "failures": detection.failures,
        "time_unit": model.time_unit,
        "detection": asdict(detection),
    }
    return Report(f"Backtest of {model.name}", sections, data)


def backtest_report(result: Backtest, detection: Detection | None = None) -> Report:
    """Return the verdict, followed by the scores, each beside the score of a forecast by age alone."""
    time_unit = result.model.time_unit
    sections = [verdict_section(result.judgement)]
    if result.parts:
        sections.append(_parts_section(result.parts))
    sections.append(Section("The test", _the_test(result) + result.notes))
    if result.scores:
        columns = [result.scores, result.age_only] if result.age_only else [result.scores]
        sections += [_remaining_life(result, columns), _failures(result, columns)]
        if result.scores.by_fraction:
            sections += _through_life(result, columns)
    if result.levels:
        sections.append(_level_section(result.levels, time_unit))
    if detection:
        sections.append(detection_section(detection, time_unit))
    if result.policies:
        sections.append(_policy_section(result.policies, time_unit))
    scores = {"model": result.scores, "age_only": result.age_only, "levels": result.levels, "detection": detection}
    data = {
        **result.judgement._asdict(),
        "lives": result.lives,
        "failures": result.failures,
        "folds": result.folds,
        "as_of": result.as_of if result.as_of is None or isinstance(result.as_of, float) else format_time(result.as_of),
        "notes": result.notes,
        "time_unit": time_unit,
        "policies": [asdict(policy) for policy in result.policies],
        "rivals": {name: asdict(scores) for name, scores in result.rivals.items()},
        "components": {name: backtest_report(part).data for name, part in result.parts.items()},
    }
    data |= {key: score and asdict(score) for key, score in scores.items()}
    return Report(f"Backtest of {result.model.name}", sections, data)


def _parts_section(parts: dict[str, Backtest]) -> Section:
    rows = [["Part", "Verdict", "Failures expected", "Seen", "90 % held", "AUC"]]
    for name, part in parts.items():
        if scores := part.scores:
            seen = f"{scores.seen_failures:,}"
            cells = [figure(scores.expected_failures), seen, share(scores.coverage_90), _auc(scores)]
        else:
            cells = ["", f"{part.failures:,}", "", ""]
        rows.append([name, part.judgement.verdict.replace("_", " "), *cells])
    return Section("Each part", ["The sections below are of the machine as a whole."], rows)


def _auc(scores: LifeScores) -> str:
    return "unknown" if scores.auc is None else f"{scores.auc:.2f}"


def _the_test(result: Backtest) -> list[str]:
    if result.as_of is not None:
        how_made = "fitted again to what was known by then" if result.is_refitted else "used as it is"
        return [
            f"{counted(result.lives, 'unit')} ran at {format_time(result.as_of)}, and {result.failures:,} of"
            " them failed later.",
            f"Each was forecast once, at that time, with the model {how_made}.",
        ]
    return [
        f"{counted(result.lives, 'life', 'lives')}, of which {result.failures:,} ended in failure.",
        f"Each was forecast by a model fitted without its unit, in {result.folds} folds."
        if result.folds
        else (
            "The model was used as it is. If it was fitted to these units the scores flatter it; --folds refits"
            " without them."
        ),
    ]


def _table(measures: Measures, columns: list[LifeScores], rivals: Mapping[str, LifeScores] = {}) -> list[list[str]]:
    rows = [[label, *map(show, [*columns, *rivals.values()])] for label, show in measures.items()]
    return [["", *["Model", "Age alone"][: len(columns)], *rivals], *rows]


def _remaining_life(result: Backtest, columns: list[LifeScores]) -> Section:
    measures: Measures = {
        "Loss": lambda scores: f"{scores.loss:.4g}",
        "50 % intervals held": lambda scores: share(scores.coverage_50),
        "90 % intervals held": lambda scores: share(scores.coverage_90),
    }
    words = [LOSSES[result.cases.scoring.rule], HELD]
    held = columns[0].coverage_90
    if held is None and result.cases.scoring.rule != "log by step":
        words.append("Too few units were watched to the end of their intervals, so the share held is unknown.")
    elif held is not None and held > _TOO_WIDE:
        words.append("Nearly all the intervals held, so they may be wider than they need be.")
    return Section(
        "Remaining life",
        words,
        _table(measures, columns, result.rivals),
        lambda: plots.calibration(result.cases, result.age_only_cases),
    )


def _failures(result: Backtest, columns: list[LifeScores]) -> Section:
    within = span(result.cases.scoring.span, result.model.time_unit)
    measures: Measures = {
        "Failures expected": lambda scores: figure(scores.expected_failures),
        "Failures seen": lambda scores: f"{scores.seen_failures:,}",
        "AUC": _auc,
        f"Failures among the {columns[0].riskiest} riskiest": lambda scores: str(scores.failures_among_riskiest),
    }
    words = (
        f"Forecasts are ranked by their chance of a failure within {within}. The AUC is how often one that a failure"
        " followed ranks above one that none followed: 0.5 is chance, and 1 is perfect."
    )
    return Section(
        "Failures expected and seen",
        [words],
        _table(measures, columns, result.rivals),
        lambda: [plots.by_tenth(columns[0].by_tenth_of_risk)],
    )


def _through_life(result: Backtest, columns: list[LifeScores]) -> list[Section]:
    time_unit = result.model.time_unit
    measures: Measures = {
        f"Root mean square error of the median ({time_unit})": lambda scores: figure(scores.rmse or 0.0),
        f"CRPS, the mean error of the whole distribution ({time_unit})": lambda scores: figure(scores.crps),
        "Medians within 20 % of the life left (α-λ)": lambda scores: share(scores.alpha_lambda),
        f"Prognostic horizon: within 10 % of the life for the last ({time_unit})": lambda scores: figure(
            scores.prognostic_horizon or 0.0
        ),
        "90 % intervals held, by third of life": lambda scores: ", ".join(map(share, scores.coverage_by_third)),
    }
    rows = [["Life used", "Bias", "Error", "α-λ", *(["Error by age", "α-λ by age"] if result.age_only else [])]]
    for stages in zip(*(column.by_fraction for column in columns), strict=True):
        rows.append([share(stages[0].fraction), f"{stages[0].mean_error:+.1f} %"])
        for stage in stages:
            rows[-1] += [f"{stage.mean_absolute_error:.1f} %", share(stage.alpha_lambda)]
    words = (
        "These look back from each failure, so they describe and do not judge. Where many units still run, those that"
        " failed are the short lives, and even a right model looks too hopeful."
    )
    return [
        Section(
            "The lives that failed",
            [words],
            _table(measures, columns),
            lambda: [
                plots.against_truth(result.through_life, time_unit),
                *plots.extreme_lives(result.through_life, time_unit),
            ],
        ),
        Section("Through life", ["Errors are in per cent of the whole life. A positive bias is too hopeful."], rows),
    ]


def _level_section(levels: LevelScores, time_unit: str) -> Section:
    return Section(
        f"Readings {span(levels.ahead, time_unit)} ahead",
        [
            f"The 90 % bands held {share(levels.coverage_90)} of {counted(levels.forecasts, 'reading')}."
            " The mean error was"
            f" {levels.mean_absolute_error:.1f} % of the way from new to failed,"
            f" against {levels.no_change_error:.1f} % for assuming no change."
        ],
    )


def _policy_section(policies: list[PolicyCost], time_unit: str) -> Section:
    rows = [["Policy", "Cost rate", "Against the advice", "Failures", "Set at"]]
    for policy in policies:
        setting = ""
        if policy.setting is not None:
            setting = f"{share(policy.setting)} worn" if "alarm" in policy.name else span(policy.setting, time_unit)
        ratio = f"{policy.cost_rate / policies[0].cost_rate:.2f}" if policies[0].cost_rate else ""
        rows.append([policy.name, figure(policy.cost_rate), ratio, str(policy.failures), setting])
    words = (
        "For each time unit, over all running time up to any repair, with the replacements of healthy units too. The"
        " alarm level and the age are tuned in hindsight, which flatters them."
    )
    return Section("What replacements would have cost", [words], rows)
