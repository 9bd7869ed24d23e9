"""This module blends a fit, a forest and the law of age, where left-out machines show that this helps.

A *blend* is a weighted mean of the log quantiles of three forecasts of the life left. The *base* fit is a model of wear
or of a hazard, the *forest* is a survival forest, and the *law of age* is a lifetime distribution that uses age alone.
A *case* is one forecast for a left-out unit, with its outcome.
"""

from __future__ import annotations

from dataclasses import replace

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import gains_by_unit, lead
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.runs import spans_of
from monitor.evaluation.verdict import ENOUGH_FAILURES, ENOUGH_MACHINES, FAR_RATIO
from monitor.fitting.documents import ignoring, lookup, without
from monitor.fitting.hazard.fit import with_ages_seen
from monitor.fitting.learned.search import grow_forest
from monitor.fitting.result import Result
from monitor.fitting.wear.calibration import LEAD_TO_KEEP
from monitor.fitting.wear.completion import with_safe_lead_time
from monitor.fitting.weights import AGE_ALONE, LEARNED, OWN, weigh
from monitor.model import defaults
from monitor.model.files import Document
from monitor.model.learned import Learned
from monitor.risks.hazard.regression import fit_age_law
from monitor.support.arrays import Floats
from monitor.support.wording import listed


def can_be_weighed(cases: LifeCases | None, evaluator: Evaluator) -> bool:
    """Return whether some forecasts show enough whole lives, of enough machines, to be weighed against others.

    Replacing parts because of what their sensors show is informative censoring. Any model but one of wear then learns
    that worn units seldom fail. That bias is tolerated only if counting every such replacement as a failure would raise
    the number of failures by at most half.
    """
    if not cases or len(cases) < len(evaluator.moments):
        return False
    ended = sum(run.ending != "none" for run in evaluator.scored_runs)
    if evaluator.is_alarmed and ended > FAR_RATIO * evaluator.failures:
        return False
    return evaluator.failures >= ENOUGH_FAILURES and len(set(cases.machines.tolist())) >= ENOUGH_MACHINES


def with_forest(base: Result, inputs: Learned, evaluator: Evaluator, folds: Folds) -> Result:
    """Return a fit with a forest that has all the weight. The fit's own keys say how readings and ages are taken."""
    grown = grow_forest(base.model.model_copy(update={"learned": inputs}), evaluator, folds)
    document = base.document | {"learned": grown.learned.model_dump(exclude_defaults=True)}
    document["blend"] = blend_table(base, evaluator) | {"learned": 1.0}
    by_age = evaluator.by_age_alone(grown.cases, folds)
    assert by_age
    gains = [gains_by_unit(cases, by_age) for cases in (grown.cases, *grown.rivals)]
    return replace(base, document=ignoring(document, (), inputs.sensors), cases=grown.cases, gains=gains)


def without_blend(document: Document) -> Document:
    """Return a model's document with no forest and no blend. Events may go on carrying the forest's inputs."""
    inputs = [name for table in ("sensors", "covariates") for name in lookup(document, "learned", table, default=())]
    return ignoring(without(document, "learned", "blend"), inputs, ())


def blend_table(base: Result, evaluator: Evaluator) -> Document:
    """Return a [blend] table with no weights yet."""
    spans = spans_of(evaluator.runs)
    law = fit_age_law(spans).hazard.model_dump(exclude_defaults=True)
    thresholds = {name: signal.threshold.mean for name, signal in base.model.failing_signals.items()}
    return {"law": with_ages_seen(law, spans), "thresholds": thresholds}


def blended(base: Result, forest: Result | None, by_age: LifeCases, evaluator: Evaluator, folds: Folds) -> Result:
    """Return the blend of a fit with its forest and with age, or the fit itself if it earns all the weight."""
    assert base.cases
    base_cases = None if base.model.goes_by_age_alone else base.cases
    learned = forest.cases if forest else None
    weights, cases = weigh(base_cases, learned, by_age, folds, defaults.far_beyond_life(base.model), bool(base.fit))
    if weights[OWN if base_cases else AGE_ALONE] == 1:
        return base
    # A small weight on age merely recalibrates the model of wear, so the blend has to gain as much as a calibration.
    only_recalibrates = base.fit and not weights[LEARNED] and weights[OWN] > weights[AGE_ALONE]
    if only_recalibrates and lead(cases, base.cases) <= LEAD_TO_KEEP:
        return base
    table = blend_table(base, evaluator) | {"learned": float(weights[LEARNED])}
    if base_cases:  # Otherwise the model's own [hazard] is the law of age.
        table["age"] = float(weights[AGE_ALONE])
    document = base.document | {"blend": table}
    if forest and weights[LEARNED]:
        learned_keys = forest.document["learned"]
        document = ignoring(document | {"learned": learned_keys}, (), learned_keys.get("sensors", ()))
    result = replace(base, document=document, cases=cases, account=[*base.account, _in_words(base, weights)])
    if base.model.signals and not base.model.hazard:
        return with_safe_lead_time(result)
    return result


def _in_words(base: Result, weights: Floats) -> str:
    names = ["the model of wear" if base.model.signals else "the hazard", "a survival forest", "age alone"]
    shares = [f"{name} ({100 * weight:.0f} %)" for name, weight in zip(names, weights, strict=True) if weight]
    words = f"The life left goes by {listed(shares, 'sources')}."
    words += " Each weight depends on how well its source did on left-out units."
    if base.model.signals and not weights[OWN]:
        words += " The model of wear still says when a unit is past its threshold, and what other conditions would do."
    return words
