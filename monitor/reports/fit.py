"""This module writes the report of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from monitor.evaluation.backtest import sources_of
from monitor.fitting.bootstrap import Bootstrap, reliability_curve
from monitor.fitting.comparison import Comparison
from monitor.fitting.estimates import Estimate
from monitor.fitting.hazard.life_data import COST_RATIOS, analyse
from monitor.fitting.repairs.fit import MendedFit
from monitor.fitting.repairs.trend import NEARLY_NEW
from monitor.fitting.result import Result, Tried
from monitor.fitting.series import extract
from monitor.plots import fitting as plots
from monitor.plots.backtest import calibration
from monitor.plots.figure import Figure
from monitor.reports.life_data import life_data_keys, life_sections
from monitor.reports.modes import modes_keys, modes_section
from monitor.reports.normal import normal_section
from monitor.reports.repairs import repairs_keys, repairs_section
from monitor.reports.report import Report, Section
from monitor.reports.verdict import HELD, LOSSES, share, verdict_section
from monitor.support.wording import counted

_FEW_LIVES = 10
_PARTS_IN_FULL = 6
_STRETCHES = (
    "The gain on stretches is the log-likelihood that a model gains on age alone, when each forecast is scored only"
    " until the next reading or alarm. It shows short warnings. The choice goes by both that gain and the loss."
)


def fit_report(result: Result, comparison: Comparison | None = None, resampled: Bootstrap | None = None) -> Report:
    """Return the verdict, and then what was fitted, how sure it is, and what else was tried."""
    if result.parts:
        return _machine_report(result)
    model = result.model
    title = f"Fit of {model.name}"
    if model.normal and model.knows_no_life:
        findings = Section("What was found and assumed", [headline(result), *result.account])
        keys = {**result.judgement._asdict(), "readings": result.normal_readings, "notes": result.account}
        sections = [verdict_section(result.judgement), findings, normal_section(model.normal)]
        return Report(title, sections, keys | {"estimates": []})
    notes = result.fit.notes if result.fit else []
    data = _data(result, notes + result.account)
    data["comparison"] = comparison and asdict(comparison)
    data["forms"] = [tried._asdict() for tried in (*result.finalists, *result.tried)]
    summary = [headline(result), *notes]
    lives = result.fit.machine_lives if result.fit else data["lives"]
    if lives < _FEW_LIVES:
        few = counted(lives, "life", "lives") + (" of whole machines" if lives < data["lives"] else "")
        summary.append(f"With only {few}, these values and any check of them are rough.")
    sections = [verdict_section(result.judgement), Section("The fit", summary), *_choice(result)]
    is_mended = bool(model.hazard and model.hazard.is_mended)
    if result.repairs:
        sections.insert(1, repairs_section(result.repairs, model.time_unit))
        data["repairs"] = repairs_keys(result.repairs)
        data["estimates"] += [] if is_mended else [asdict(result.repairs.restoration)]
    if result.hazard and result.hazard.modes:
        sections.append(modes_section(result.hazard.modes, model.time_unit))
        data["modes"] = modes_keys(result.hazard.modes)
    if result.lives:
        costs = model.costs
        ratios = [costs.failure / costs.replace] if costs and costs.replace and costs.failure else COST_RATIOS
        life_data = analyse(result.hazard.gaps if isinstance(result.hazard, MendedFit) else result.lives, ratios)
        sections += [] if _ages_go_on(result) else life_sections(life_data, model.time_unit)
        data["life_data"] = life_data_keys(life_data)
    if result.fit or is_mended or (result.hazard and result.hazard.terms) or not result.is_automatic:
        sections.append(_parameters(result, resampled))
    if model.normal:
        sections.append(normal_section(model.normal))
    if comparison:
        sections.append(_comparison(comparison))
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
    return Report(title, sections, data)


def headline(result: Result) -> str:
    """Return a summary of the fit in one line."""
    if result.normal_readings:
        sensors = counted(len(result.document["normal"]["sensors"]), "sensor")
        return f"The normal behaviour of {sensors}, fitted to {counted(result.normal_readings, 'reading')}."
    facts = _facts(result)
    data = counted(facts["readings"], "reading") if result.fit else counted(facts["failures"], "failure")
    return (
        f"{counted(facts['parameters'], 'parameter')} fitted to {data} of {counted(facts['lives'], 'life', 'lives')}:"
        f" log-likelihood {facts['log_likelihood']:.2f}, AIC {facts['aic']:.2f}."
        + (" Those figures leave out the survival forest." if result.model.learned else "")
    )


def estimates_of(result: Result) -> list[Estimate]:
    """Return every fitted value."""
    if result.parts:
        named = ((name, estimate) for name, part in result.parts.items() for estimate in estimates_of(part))
        return [replace(estimate, name=f"components.{name}.{estimate.name}") for name, estimate in named]
    return result.fit.estimates if result.fit else result.hazard.estimates if result.hazard else []


def interval(estimate: Estimate) -> str:
    """Return an estimate's 90 % interval, if it has one."""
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
    data = _data(result, notes) | {"components": {name: report.data for name, report in reports.items()}}
    return Report(f"Fit of {result.model.name}", sections, data)


def _data(result: Result, notes: list[str]) -> dict[str, Any]:
    """Return the data that the report of a machine and the report of a part have in common."""
    return {
        **result.judgement._asdict(),
        **_facts(result),
        "estimates": [asdict(estimate) for estimate in estimates_of(result)],
        "notes": notes,
        "comparison": None,
        "unfitted": [{"form": form, "cause": cause} for form, cause in result.unfitted.items()],
    }


def _ages_go_on(result: Result) -> bool:
    return isinstance(result.hazard, MendedFit) and result.hazard.restoration.value < NEARLY_NEW


def _facts(result: Result) -> dict[str, Any]:
    if parts := [_facts(part) for part in result.parts.values()]:
        return {key: (all if key == "converged" else sum)(part[key] for part in parts) for key in parts[0]}
    if fit := result.fit:
        likelihood = fit.log_likelihood
        parameters = fit.parameters
        failed = fit.sample.failed
    else:
        assert result.hazard and result.lives
        likelihood = result.hazard.regression.log_likelihood
        parameters = len(result.hazard.estimates)
        failed = result.lives.failed
    counts = {"lives": len(failed), "failures": int(failed.sum())}
    if isinstance(result.hazard, MendedFit):
        failures_by_life = result.hazard.profile.likelihood.failures
        counts = {
            "lives": len(failures_by_life if _ages_go_on(result) else failed),
            "failures": round(failures_by_life.sum()),
        }
    return {
        "log_likelihood": likelihood,
        "parameters": parameters,
        "aic": 2 * parameters - 2 * likelihood,
        "converged": not fit or fit.optimum.converged,
        **counts,
        "readings": fit.readings if fit else 0,
    }


def _choice(result: Result) -> Iterator[Section]:
    if result.tried:
        words = (
            "A form's loss is how far off its forecasts were, against the best form's. A lower AIC is a closer fit"
            " to the readings."
        )
        yield Section("What was chosen, and why", [*result.account, words], _forms(result.tried))
    elif result.account:
        yield Section("What was found and assumed", result.account)
    if len(result.finalists) > 1 and result.cases:
        yield Section(
            "Beside age alone and the other candidates",
            [LOSSES[result.cases.scoring.rule], HELD, _STRETCHES],
            _forms(result.finalists),
        )
    if result.unfitted:
        causes = [f"{form[0].upper()}{form[1:]}: {cause}." for form, cause in result.unfitted.items()]
        yield Section("What could not be fitted", causes)


def _forms(forms: Sequence[Tried]) -> list[list[str]]:
    best = min(tried.loss for tried in forms) or 1.0
    rows = [["Form", "Forecast loss", "90 % held", "Gain on stretches" if forms[0].aic is None else "AIC"]]
    for form, loss, held, aic, is_chosen, gain in sorted(forms, key=lambda tried: tried.loss):
        last_cell = f"{gain or 0:+.1f}" if aic is None else f"{aic:.1f}"
        rows.append([f"{form} (chosen)" if is_chosen else form, f"{loss / best:.3f}", share(held), last_cell])
    return rows


def _parameters(result: Result, resampled: Bootstrap | None) -> Section:
    estimates = estimates_of(result)
    rows = [["Parameter", "Value", "Std. error", "90 % interval", *(["Bootstrap"] if resampled else [])]]
    for estimate in estimates:
        error = "" if estimate.standard_error is None else f"{estimate.standard_error:.2g}"
        rows.append([estimate.name.removeprefix("signals."), f"{estimate.value:.4g}", error, interval(estimate)])
        if resampled:
            rows[-1].append("{:.4g} to {:.4g}".format(*resampled.intervals[estimate.name]))
    words = []
    if any(estimate.standard_error is None for estimate in estimates):
        words.append("A value with no interval is exact, at the edge of its range, or hardly fixed by the data.")
    if result.hazard and result.hazard.terms:
        words.append(
            "Each factor's value is the logarithm of a hazard ratio, so 0.7 doubles the risk. A counter's are"
            " for each unit of log(1 + count): of its total, and of its recent growth."
        )
    return Section("Parameters", words, rows)


def _comparison(comparison: Comparison) -> Section:
    best = comparison.candidates[0].aic
    words = ["Each candidate changes one thing. A lower AIC is better; under 2 apart is a tie."]
    if test := comparison.initial_against_rate:
        finding = "tells something" if test.p_value < 0.05 else "is not shown to tell anything"
        words.append(
            f"A unit's initial level {finding} of its rate: likelihood ratio {test.statistic:.2f} on"
            f" {counted(test.degrees_of_freedom, 'degree')} of freedom, p = {test.p_value:.3g}."
        )
    rows = [
        [
            candidate.name,
            f"{candidate.log_likelihood:.2f}",
            str(candidate.parameters),
            f"{candidate.aic:.2f}",
            f"{candidate.aic - best:.1f}",
        ]
        for candidate in comparison.candidates
    ]
    return Section("Other candidates", words, [["Candidate", "Log-likelihood", "Parameters", "AIC", "Behind"], *rows])


def _checks(result: Result, resampled: Bootstrap | None) -> list[Figure]:
    figures = calibration(result.cases, result.age_only) if result.cases and result.cases.failed.any() else []
    if fit := result.fit:
        model = fit.model
        for name, series in extract(fit.sample, model).items():
            figures.append(plots.paths(name, model.signals[name], series, model.time_unit))
            figures.append(plots.residuals(name, fit.residuals[name]))
        interval = resampled.reliability if resampled else None
        figures.append(plots.reliability(*reliability_curve(model), interval, model.time_unit))
    return figures
