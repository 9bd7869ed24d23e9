"""The account of a fit."""

from __future__ import annotations

from dataclasses import asdict

from monitor.backtest.cases import LifeCases
from monitor.backtest.scores import score_lives
from monitor.fitting.automatic.choice import Choice
from monitor.fitting.bootstrap import Bootstrap, reliability_curve
from monitor.fitting.comparison import Comparison
from monitor.fitting.estimates import Estimate
from monitor.fitting.fit import Fit
from monitor.fitting.series import extract
from monitor.plots import fitting as plots
from monitor.plots.figure import Figure
from monitor.reports.backtest import by_third, verdict
from monitor.reports.report import Report, Section
from monitor.wording import counted, percent, span

_FEW_LIVES = 10


def fit_report(fit: Fit, choice: Choice | None, comparison: Comparison | None, resampled: Bootstrap | None) -> Report:
    """What was fitted, how sure it is, and what else was tried."""
    summary = [headline(fit), *fit.notes]
    if (lives := len(fit.sample.lives)) < _FEW_LIVES:
        summary.append(f"With only {counted(lives, 'life', 'lives')}, these values and any check of them are rough.")
    sections = [Section("The fit", summary), *([_choice(choice)] if choice else []), _parameters(fit, resampled)]
    sections += [_comparison(comparison)] if comparison else []
    sections.append(Section("Checks", figures=lambda: _figures(fit, resampled)))
    data = {
        "log_likelihood": fit.log_likelihood,
        "parameters": fit.parameters,
        "aic": fit.aic,
        "converged": fit.optimum.converged,
        "lives": lives,
        "readings": fit.readings,
        "estimates": [asdict(estimate) for estimate in fit.estimates],
        "notes": fit.notes + (explanation(choice) if choice else []),
        "comparison": comparison and asdict(comparison),
    }
    if resampled:
        ages, curve = reliability_curve(fit.model)
        reliability = dict(
            zip(
                ("age", "fitted", "low", "high"),
                (a.tolist() for a in (ages, curve, *resampled.reliability)),
                strict=True,
            )
        )
        data["bootstrap"] = {
            "replicates": resampled.replicates,
            "intervals": resampled.intervals,
            "reliability": reliability,
        }
    return Report(f"Fit of {fit.model.name}", sections, data)


def headline(fit: Fit) -> str:
    """The fit in one line."""
    return (
        f"{counted(fit.parameters, 'parameter')} fitted to {counted(fit.readings, 'reading')} of"
        f" {counted(len(fit.sample.lives), 'life', 'lives')}: log-likelihood {fit.log_likelihood:.2f},"
        f" AIC {fit.aic:.2f}."
    )


def interval(estimate: Estimate) -> str:
    """An estimate's 90 % interval, if it has one."""
    return "" if estimate.low is None else f"{estimate.low:.4g} to {estimate.high:.4g}"


def explanation(choice: Choice) -> list[str]:
    """In plain words, what was chosen and why."""
    winner, time_unit, cases = choice.winner, choice.model.time_unit, choice.winner and choice.winner.cases
    if not winner or not cases:
        return choice.account
    judged = "remaining life" if isinstance(cases, LifeCases) else f"readings {span(choice.ahead, time_unit)} ahead"
    whom = "units left out of the fit" if choice.left_out else "the only unit, so this check is optimistic"
    words = [
        *choice.account,
        f"Chosen: {winner.form}. Of {len(choice.trials)} forms,"
        f" it is the simplest that forecast {judged} about as well as any, for {whom}.",
        "The model file's spreads between units are wider than the estimates, to allow for their uncertainty.",
    ]
    if winner.form.second_index:
        words.append(
            "The second index shows which sensors move most, and may use some that the first left out. It only helps to"
            " tell how fast a unit wears: no unit fails by it, and it is not read while any of its sensors is missing."
        )
    if winner.form.repair:
        words.append(f"Repairs act most like {winner.form.repair}.")
    changes = ["leaning on the fleet's own lives"] if "age_prior" in winner.settings else []
    changes += ["correcting their centre and width by stage of life"] if "life_factors" in winner.settings else []
    changes += [f"widening them by a factor of {winner.settings['spread']:g}"] if "spread" in winner.settings else []
    changes += ["drawing them toward the lives left at similar past moments"] * ("similar_moments" in winner.settings)
    covered = f"Its 90 % intervals held {percent(winner.uncorrected.coverage())} of those outcomes"
    words.append(
        f"{covered}, and {percent(cases.coverage())} after {'; '.join(changes)}." if changes else f"{covered}."
    )
    if not isinstance(cases, LifeCases):
        return [*words, "Too few units fail in this data to check forecasts of life itself."]
    words.append(f"In the first, middle and last third of life they held {by_third(cases.coverage_by_third())}.")
    if choice.model.forecast.by_age:
        words.append("The signals do no better than age, so forecasts go by age unless a signal is far worse.")
    elif choice.age_only and cases.failed.any():
        words.append(verdict(score_lives(cases), score_lives(choice.age_only), time_unit))
    return words


def _choice(choice: Choice) -> Section:
    if not choice.winner:
        return Section("What was assumed", explanation(choice))
    best = min(trial.loss for trial in choice.trials) or 1.0
    rows = [
        [
            f"{trial.form}{' (chosen)' if trial.form == choice.winner.form else ''}",
            f"{trial.loss / best:.2f}",
            percent(trial.uncorrected.coverage()),
            f"{trial.fit.aic:.1f}",
        ]
        for trial in sorted(choice.trials, key=lambda trial: trial.loss)
    ]
    return Section(
        "What was chosen, and why", explanation(choice), [["Form", "Forecast loss", "90 % held", "AIC"], *rows]
    )


def _parameters(fit: Fit, resampled: Bootstrap | None) -> Section:
    rows = [["Parameter", "Value", "Std. error", "90 % interval", *(["Bootstrap"] if resampled else [])]]
    for estimate in fit.estimates:
        error = "" if estimate.standard_error is None else f"{estimate.standard_error:.2g}"
        rows.append([estimate.name.removeprefix("signals."), f"{estimate.value:.4g}", error, interval(estimate)])
        if resampled:
            rows[-1].append("{:.4g} to {:.4g}".format(*resampled.intervals[estimate.name]))
    vague = any(estimate.standard_error is None for estimate in fit.estimates)
    return Section(
        "Parameters",
        ["A value with no interval is exact, at the edge of its range, or hardly fixed by the data."] * vague,
        rows,
    )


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
