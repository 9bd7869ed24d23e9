"""The account of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from monitor.evaluation.backtest import sources_of
from monitor.fitting.bootstrap import Bootstrap, reliability_curve
from monitor.fitting.comparison import Comparison
from monitor.fitting.estimates import Estimate
from monitor.fitting.fit import Fit
from monitor.fitting.hazard.life_data import COST_RATIOS, analyse
from monitor.fitting.result import Result, Tried
from monitor.fitting.series import extract
from monitor.plots import fitting as plots
from monitor.plots.backtest import calibration
from monitor.plots.figure import Figure
from monitor.reports.life_data import life_data_keys, life_sections
from monitor.reports.normal import normal_section
from monitor.reports.report import Report, Section
from monitor.reports.verdict import HELD, LOSSES, share, verdict_section
from monitor.support.wording import counted

_FEW_LIVES, _PARTS_IN_FULL = 10, 6


def fit_report(result: Result, comparison: Comparison | None = None, resampled: Bootstrap | None = None) -> Report:
    """The verdict; then what was fitted, how sure it is, and what else was tried."""
    if result.parts:
        return _machine_report(result)
    if result.normal and result.model.knows_no_life:
        found = [
            verdict_section(result.judgement),
            Section("What was found and assumed", [headline(result), *result.account]),
            normal_section(result.normal.normal),
        ]
        keys = result.judgement._asdict() | {
            "readings": result.normal.readings,
            "notes": result.account,
            "estimates": [],
        }
        return Report(f"Fit of {result.model.name}", found, keys)
    fit, model, facts = result.fit, result.model, _facts(result)
    summary = [headline(result), *(fit.notes if fit else [])]
    if facts["lives"] < _FEW_LIVES:
        summary.append(
            f"With only {counted(facts['lives'], 'life', 'lives')}, these values and any check of them are rough."
        )
    sections = [verdict_section(result.judgement), Section("The fit", summary), *_choice(result)]
    data = {
        **result.judgement._asdict(),
        **facts,
        "estimates": [asdict(estimate) for estimate in estimates_of(result)],
        "notes": (fit.notes if fit else []) + result.account,
        "comparison": comparison and asdict(comparison),
        "forms": [tried._asdict() for tried in (*result.finalists, *result.tried)],
        "unfitted": [{"form": form, "cause": cause} for form, cause in result.unfitted.items()],
    }
    if result.lives:
        costs = model.costs
        life_data = analyse(
            result.lives, [costs.failure / costs.replace] if costs and costs.replace and costs.failure else COST_RATIOS
        )
        sections += life_sections(life_data, model.time_unit)
        data["life_data"] = life_data_keys(life_data)
    if not model.goes_by_age_alone or not result.is_automatic:
        sections.append(_parameters(result, resampled))
    sections += [normal_section(model.normal)] if model.normal else []
    sections += [_comparison(comparison)] if comparison else []
    sections.append(Section("Checks", figures=lambda: _checks(result, resampled)))
    if resampled:
        ages, curve = reliability_curve(model)
        columns = (column.tolist() for column in (ages, curve, *resampled.reliability))
        reliability = dict(zip(("age", "fitted", "low", "high"), columns, strict=True))
        data["bootstrap"] = {
            "replicates": resampled.replicates,
            "intervals": resampled.intervals,
            "reliability": reliability,
        }
    return Report(f"Fit of {model.name}", sections, data)


def headline(result: Result) -> str:
    """The fit in one line."""
    if result.normal and result.model.knows_no_life:
        sensors, readings = (
            counted(len(result.normal.normal.sensors), "sensor"),
            counted(result.normal.readings, "reading"),
        )
        return f"The normal behaviour of {sensors}, fitted to {readings}."
    facts = _facts(result)
    data = counted(facts["readings"], "reading") if result.fit else counted(facts["failures"], "failure")
    return (
        f"{counted(facts['parameters'], 'parameter')} fitted to {data} of {counted(facts['lives'], 'life', 'lives')}:"
        f" log-likelihood {facts['log_likelihood']:.2f}, AIC {facts['aic']:.2f}."
    )


def estimates_of(result: Result) -> list[Estimate]:
    """Every fitted value."""
    if result.parts:
        named = ((name, estimate) for name, part in result.parts.items() for estimate in estimates_of(part))
        return [replace(estimate, name=f"components.{name}.{estimate.name}") for name, estimate in named]
    return result.fit.estimates if result.fit else result.hazard.estimates if result.hazard else []


def interval(estimate: Estimate) -> str:
    """An estimate's 90 % interval, if it has one."""
    return "" if estimate.low is None else f"{estimate.low:.4g} to {estimate.high:.4g}"


def _machine_report(result: Result) -> Report:
    reports = {name: fit_report(part) for name, part in result.parts.items()}
    rows = [["Part", "Goes by", "Failures", "Verdict"]]
    foretold = []
    for name, part in result.parts.items():
        sources = "age" if part.model.goes_by_age_alone else sources_of(part.model)
        rows.append([name, sources, f"{_facts(part)['failures']:,}", part.judgement.verdict.replace("_", " ")])
        foretold += [
            f"The alarm {code} foretells failures of {name}."
            for code in (part.model.hazard.alarms if part.model.hazard else ())
        ]
    causes = [f"{form[0].upper()}{form[1:]} could not be fitted: {cause}." for form, cause in result.unfitted.items()]
    notes = [*result.account, *foretold]
    sections = [verdict_section(result.judgement), Section("The parts", [headline(result), *notes, *causes], rows)]
    for name, report in list(reports.items())[:_PARTS_IN_FULL]:
        sections += [replace(section, title=f"{name}: {section.title}") for section in report.sections]
    if len(reports) > _PARTS_IN_FULL:
        sections.append(Section("The other parts", ["The model file and a .json report have them all."]))
    data = {
        **result.judgement._asdict(),
        **_facts(result),
        "estimates": [asdict(estimate) for estimate in estimates_of(result)],
        "notes": notes,
        "comparison": None,
        "unfitted": [{"form": form, "cause": cause} for form, cause in result.unfitted.items()],
        "components": {name: report.data for name, report in reports.items()},
    }
    return Report(f"Fit of {result.model.name}", sections, data)


def _facts(result: Result) -> dict[str, Any]:
    if parts := [_facts(part) for part in result.parts.values()]:
        return {key: (all if key == "converged" else sum)(part[key] for part in parts) for key in parts[0]}
    if fit := result.fit:
        likelihood, parameters, converged, readings = (
            fit.log_likelihood,
            fit.parameters,
            fit.optimum.converged,
            fit.readings,
        )
        lives, failures = len(fit.sample.lives), sum(life.failure is not None for life in fit.sample.lives)
    else:
        assert result.hazard and result.lives
        likelihood, parameters, converged, readings = (
            result.hazard.regression.log_likelihood,
            len(estimates_of(result)),
            True,
            0,
        )
        lives, failures = len(result.lives.ends), int(result.lives.failures)
    return {
        "log_likelihood": likelihood,
        "parameters": parameters,
        "aic": 2 * parameters - 2 * likelihood,
        "converged": converged,
        "lives": lives,
        "failures": failures,
        "readings": readings,
    }


def _choice(result: Result) -> list[Section]:
    sections = []
    if result.tried:
        words = (
            "A form's loss is how far off its forecasts were, against the best form's. A lower AIC is a closer fit"
            " to the readings."
        )
        sections.append(Section("What was chosen, and why", [*result.account, words], _forms(result.tried)))
    elif result.account:
        sections.append(Section("What was found and assumed", result.account))
    if len(result.finalists) > 1 and result.cases:
        sections.append(
            Section("Beside age alone", [LOSSES[result.cases.scoring.rule], HELD], _forms(result.finalists))
        )
    if result.unfitted:
        sections.append(
            Section(
                "What could not be fitted",
                [f"{form[0].upper()}{form[1:]}: {cause}." for form, cause in result.unfitted.items()],
            )
        )
    return sections


def _forms(forms: Sequence[Tried]) -> list[list[str]]:
    best, has_aic = min(tried.loss for tried in forms) or 1.0, forms[0].aic is not None
    rows = [
        [
            tried.form + " (chosen)" * tried.is_chosen,
            f"{tried.loss / best:.3f}",
            share(tried.held),
            *([f"{tried.aic:.1f}"] if has_aic else []),
        ]
        for tried in sorted(forms, key=lambda tried: tried.loss)
    ]
    return [["Form", "Forecast loss", "90 % held", *["AIC"] * has_aic], *rows]


def _parameters(result: Result, resampled: Bootstrap | None) -> Section:
    estimates = estimates_of(result)
    rows = [["Parameter", "Value", "Std. error", "90 % interval", *(["Bootstrap"] if resampled else [])]]
    for estimate in estimates:
        error = "" if estimate.standard_error is None else f"{estimate.standard_error:.2g}"
        rows.append([estimate.name.removeprefix("signals."), f"{estimate.value:.4g}", error, interval(estimate)])
        if resampled:
            rows[-1].append("{:.4g} to {:.4g}".format(*resampled.intervals[estimate.name]))
    words = ["A value with no interval is exact, at the edge of its range, or hardly fixed by the data."]
    words *= any(estimate.standard_error is None for estimate in estimates)
    if result.hazard and result.hazard.terms:
        words.append(
            "Each factor's value is the logarithm of a hazard ratio, so 0.7 doubles the risk. A counter's are"
            " for each unit of log(1 + count): of its total, and of its recent growth."
        )
    return Section("Parameters", words, rows)


def _comparison(comparison: Comparison) -> Section:
    best, words = (
        comparison.candidates[0].aic,
        ["Each candidate changes one thing. A lower AIC is better; under 2 apart is a tie."],
    )
    if test := comparison.initial_against_rate:
        finding = "tells something" if test.p_value < 0.05 else "is not shown to tell anything"
        words.append(
            f"A unit's initial level {finding} of its rate: likelihood ratio {test.statistic:.2f} on"
            f" {counted(test.degrees_of_freedom, 'degree')} of freedom, p = {test.p_value:.3g}."
        )
    rows = [
        [c.name, f"{c.log_likelihood:.2f}", str(c.parameters), f"{c.aic:.2f}", f"{c.aic - best:.1f}"]
        for c in comparison.candidates
    ]
    return Section("Other candidates", words, [["Candidate", "Log-likelihood", "Parameters", "AIC", "Behind"], *rows])


def _checks(result: Result, resampled: Bootstrap | None) -> list[Figure]:
    forecasts = calibration(result.cases, result.age_only) if result.cases and result.cases.failed.any() else []
    return forecasts + (_figures(result.fit, resampled) if result.fit else [])


def _figures(fit: Fit, resampled: Bootstrap | None) -> list[Figure]:
    model, figures = fit.model, []
    for name, series in extract(fit.sample, model).items():
        figures += [
            plots.paths(name, model.signals[name], series, model.time_unit),
            plots.residuals(name, fit.residuals[name]),
        ]
    return [
        *figures,
        plots.reliability(*reliability_curve(model), resampled.reliability if resampled else None, model.time_unit),
    ]
