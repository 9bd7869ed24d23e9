"""This module holds the candidates with no signals: a law of age, and a hazard with selected factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.evaluation.comparison import gains_by_unit
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import unchecked
from monitor.fitting.candidates.search import AGE, HAZARD, Candidate, Search
from monitor.fitting.hazard.data import alarms_in_words
from monitor.fitting.hazard.exposure import Exposure
from monitor.fitting.hazard.fit import HazardFit, fit_by_age, fit_named, fit_selected
from monitor.fitting.result import Result
from monitor.fitting.spec import open_hazard


def age_alone(search: Search) -> Iterator[Candidate]:
    """Yield the law of age, unless wear is unopposed."""

    def try_out(evaluator: Evaluator, folds: Folds) -> Result:
        fit = fit_by_age(data.exposure)
        cases = evaluator.by_age_alone(evaluator.outcomes(), folds)
        if fit.modes and cases and folds[1:]:
            cases = evaluator.left_out(data.left_out_models(fit_by_age, folds), folds)
        return replace(_result(search, fit), cases=cases)

    if not search.is_wear_unopposed:
        data = search.hazard
        yield Candidate(AGE, try_out)


def with_factors(search: Search) -> Iterator[Candidate]:
    """Yield a hazard with factors, if there are any and they can be checked against age."""

    def fit(exposure: Exposure) -> HazardFit:
        return fit_selected(exposure, search.hazard.template)

    def try_out(evaluator: Evaluator, folds: Folds) -> Result:
        # The factors are selected again without each fold, so that nothing of a left-out unit leaks in.
        cases = evaluator.left_out(search.hazard.left_out_models(fit, folds), folds)
        assert search.age_only
        gains = gains_by_unit(cases, search.age_only)
        return replace(_result(search, fit(search.hazard.exposure)), cases=cases, gains=[gains])

    if AGE in search.finalists and search.age_only and search.hazard.factors:
        yield Candidate(HAZARD, try_out)


def _result(search: Search, fit: HazardFit) -> Result:
    """Return a fit as a result with no verdict yet. If the history is a sample of a table, fit the whole table."""
    data = search.hazard
    lives = data.lives
    if search.request.all_lives:
        whole = Exposure.of_table(search.request.all_lives)
        lives = whole.spans
        fit = (
            fit_named(whole, fit.template, fit.names, fit.regression.law, fit.penalty)
            if fit.terms
            else fit_by_age(whole)
        )
    document = data.document(fit, search.request.name)
    account = list(data.notes)
    if fit.terms and (dropped := [name for name in data.factors if name not in fit.names]):
        account.append(f"Left out as unrelated to the failures: {', '.join(dropped)}.")
    account += alarms_in_words(document)
    spec = {"hazard": open_hazard(document["hazard"])}
    return Result(document, unchecked(int(lives.failures)), account, spec, hazard=fit, lives=lives)
