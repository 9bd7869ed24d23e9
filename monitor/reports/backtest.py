"""The account of a backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict

from monitor.backtest.policies import PolicyCost
from monitor.backtest.run import Backtest
from monitor.backtest.scores import LevelScores, LifeScores
from monitor.plots import backtest as plots
from monitor.reports.report import Report, Section
from monitor.wording import counted, figure, span

_CLEARLY_BETTER = 0.97
_LEAST_TRUSTED = 0.75
"""The share of outcomes that 90 % intervals should hold in each third of life, allowing for chance."""


def backtest_report(result: Backtest) -> Report:
    """The scores, each beside that of age alone."""
    time_unit = result.model.time_unit
    summary = [f"{counted(result.lives, 'life', 'lives')}, of which {result.failures:,} ended in failure."]
    if result.folds:
        summary.append(f"Each was forecast by a model fitted without its unit, in {result.folds} folds.")
    else:
        summary.append(
            "The model was used as it is. If it was fitted to these units the scores flatter it;"
            " --folds refits without them."
        )
    sections = [Section("The test", summary + result.notes)]
    if result.scores:
        sections += _life_sections(result, result.scores, [s for s in (result.scores, result.age_only) if s])
    if result.levels:
        sections.append(_level_section(result.levels, time_unit))
    if result.policies:
        sections.append(_policy_section(result.policies, time_unit))
    parts = {"model": result.scores, "age_only": result.age_only, "levels": result.levels}
    data = {
        "lives": result.lives,
        "failures": result.failures,
        "folds": result.folds,
        "notes": result.notes,
        "time_unit": time_unit,
        "policies": [asdict(policy) for policy in result.policies],
    }
    return Report(
        f"Backtest of {result.model.name}", sections, data | {key: part and asdict(part) for key, part in parts.items()}
    )


def verdict(scores: LifeScores, age_only: LifeScores, time_unit: str) -> str:
    """Whether the sensors help."""
    figures = (
        f"loss {figure(scores.loss)} and CRPS {span(scores.crps, time_unit)},"
        f" against {figure(age_only.loss)} and {figure(age_only.crps)} from age alone"
    )
    if scores.loss < _CLEARLY_BETTER * age_only.loss:
        return f"The signals help: {figures}."
    return (
        f"The signals do no better than age: {figures}. Do not act on these forecasts where age would tell you"
        " otherwise."
    )


def by_third(coverages: list[float | None]) -> str:
    """Three shares, such as "88 %, 91 %, 93 %"."""
    return ", ".join("none" if share is None else _share(share) for share in coverages)


def _share(value: float) -> str:
    return f"{100 * value:.0f} %"


def _life_sections(result: Backtest, scores: LifeScores, columns: list[LifeScores]) -> list[Section]:
    time_unit, names = result.model.time_unit, ["Model", "Age alone"][: len(columns)]
    measures: dict[str, Callable[[LifeScores], str]] = {
        "Loss": lambda s: figure(s.loss),
        f"RMSE ({time_unit})": lambda s: figure(s.rmse),
        f"CRPS ({time_unit})": lambda s: figure(s.crps),
        "50 % intervals held": lambda s: _share(s.coverage_50),
        "90 % intervals held": lambda s: _share(s.coverage_90),
        "... by third of life": lambda s: by_third(s.coverage_by_third),
        "Within 20 % of the life left (α-λ)": lambda s: _share(s.alpha_lambda),
        f"Prognostic horizon ({time_unit})": lambda s: figure(s.prognostic_horizon),
    }
    words = [
        verdict(scores, result.age_only, time_unit)
        if result.age_only
        else "Too few units failed for a forecast from age alone."
    ]
    if min(share for share in scores.coverage_by_third if share is not None) < _LEAST_TRUSTED:
        words.append(
            "In part of life at least, the intervals are too narrow to be trusted."
            " Let monitor fit choose a model, or raise forecast.spread."
        )
    overall = Section(
        "Remaining life",
        words,
        [["", *names], *([label, *map(show, columns)] for label, show in measures.items())],
        lambda: [
            plots.against_truth(result.cases, result.age_only_cases, time_unit),
            plots.calibration(result.cases, result.age_only_cases),
            *plots.extreme_lives(result.cases, time_unit),
        ],
    )
    rows = [["Life used", "Bias", "Error", "α-λ", *(["Error by age", "α-λ by age"] if result.age_only else [])]]
    for own, *others in zip(*(column.by_fraction for column in columns), strict=True):
        rows.append([_share(own.fraction), f"{own.mean_error:+.1f} %"])
        rows[-1] += [
            cell for at in (own, *others) for cell in (f"{at.mean_absolute_error:.1f} %", _share(at.alpha_lambda))
        ]
    return [
        overall,
        Section("Through life", ["Errors are in per cent of the whole life. A positive bias is too hopeful."], rows),
    ]


def _level_section(levels: LevelScores, time_unit: str) -> Section:
    return Section(
        f"Readings {span(levels.ahead, time_unit)} ahead",
        [
            f"The 90 % bands held {_share(levels.coverage_90)} of {counted(levels.forecasts, 'reading')}."
            " The mean error was"
            f" {levels.mean_absolute_error:.1f} % of the way from new to failed,"
            f" against {levels.no_change_error:.1f} % for assuming no change."
        ],
    )


def _policy_section(policies: list[PolicyCost], time_unit: str) -> Section:
    rows = [["Policy", "Cost rate", "Against the advice", "Failures", "Set at"]]
    for policy in policies:
        setting = (
            ""
            if policy.setting is None
            else f"{_share(policy.setting)} worn"
            if "alarm" in policy.name
            else span(policy.setting, time_unit)
        )
        ratio = f"{policy.cost_rate / policies[0].cost_rate:.2f}" if policies[0].cost_rate else ""
        rows.append([policy.name, figure(policy.cost_rate), ratio, str(policy.failures), setting])
    words = (
        "Over the lives that failed with no repair. The alarm level and the age are tuned in hindsight,"
        " which flatters them."
    )
    return Section("What replacements would have cost", [words], rows)
