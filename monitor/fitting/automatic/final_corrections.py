"""Which corrections the winning form keeps. A form that is right keeps none, since they would only add chance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from monitor.backtest.baseline import by_age_alone
from monitor.backtest.cases import LifeCases
from monitor.backtest.replay import forecast_lives
from monitor.fitting.automatic import similar_moments
from monitor.fitting.automatic.calibration import widened_beyond_chance
from monitor.fitting.automatic.trial import CrossValidator, Trial
from monitor.forecast.similar_moments import Course

_LEAD_OVER_AGE = 2.0
"""In standard errors, by which a form has to beat age alone to be given the benefit of the doubt."""
_LEAD_OF_STAGES = 1.0
"""In standard errors, by which the corrections by stage of life then have to improve on it."""
_MOMENT_EDGES = np.linspace(0.005, 0.995, 26)
"""For `similar_moments`, a life is kept at one random fraction between each two. At fixed ones, age would give life."""


def with_final_corrections(trial: Trial, validator: CrossValidator) -> Trial:
    """The winner, with the corrections that its forecasts for left-out units call for."""
    plain, corrected = trial.uncorrected, trial.cases
    if isinstance(plain, LifeCases) and isinstance(corrected, LifeCases) and "life_factors" in trial.settings:
        by_age = by_age_alone(plain, validator.outcomes, validator.folds)
        beats_age = by_age is not None and max(plain.lead_over(by_age), corrected.lead_over(by_age)) > _LEAD_OVER_AGE
        if beats_age and corrected.lead_over(plain) < _LEAD_OF_STAGES:
            trial = replace(trial, cases=plain, settings={})
        trial = _with_similar_moments(trial, validator, beats_age)
    if trial.settings.keys() & {"similar_moments", "spread"}:
        return trial
    wider = widened_beyond_chance(trial.cases)
    return replace(trial, cases=wider.cases, settings=trial.settings | wider.settings)


def _with_similar_moments(trial: Trial, validator: CrossValidator, beats_age: bool) -> Trial:
    failed = [outcome for outcome in validator.outcomes if outcome.failed]
    least = max(similar_moments.LEAST_FAILURES, similar_moments.LEAST_FAILED_SHARE * len(validator.outcomes))
    if len(failed) < least or not all(trial.models):
        return trial
    chosen = np.random.default_rng(0).permutation(len(failed))[: similar_moments.MOST_LIVES]
    parts, courses, random = [], list[Course](), np.random.default_rng(0)
    for model, fold in zip(trial.models, validator.folds, strict=True):
        assert model is not None
        for outcome in (failed[index] for index in sorted(chosen) if failed[index].life.unit in fold):
            fractions = random.uniform(_MOMENT_EDGES[:-1], _MOMENT_EDGES[1:]).tolist()
            parts.append(forecast_lives(model, validator.history, [outcome], fractions, courses))
    own = LifeCases.joined(parts)
    corrected = validator.calibrator.calibrate(own).cases if trial.settings else own
    assert isinstance(corrected, LifeCases)
    has_one_course = len(trial.fit.model.failing_signals) == 1
    found = similar_moments.with_similar_moments(own, corrected, courses if has_one_course else [], beats_age)
    if not found:
        return trial
    return replace(
        trial, cases=found[0], unstretched=own, uncorrected=own, settings=trial.settings | {"similar_moments": found[1]}
    )
