"""This module fits a hazard by age alone, with named factors, or with the factors that the data supports.

The hazards are proportional: each *factor*, such as an attribute, a counter or an alarm, multiplies a baseline *law* of
age. A factor has one or more *terms*, which are columns of the regression, and an *effect* is a term's coefficient. A
*span* is a stretch of running over which the factors are constant.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from monitor.fitting.estimates import Estimate
from monitor.fitting.hazard.alarms import cut_at_alarms, lasting_alarms
from monitor.fitting.hazard.exposure import Exposure
from monitor.fitting.hazard.modes import Mode, fit_modes
from monitor.fitting.hazard.terms import Term, effect_tables, terms_of
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.model.files import Document
from monitor.model.hazard import Hazard, Law
from monitor.risks.hazard.regression import (
    FIRST_EFFECT,
    LOG_SCALE,
    LOG_SIGMA,
    Regression,
    Spans,
    fit_age_law,
    fit_regression,
    likelier,
    log_likelihood,
)

_PENALTIES = (256.0, 64.0, 16.0, 4.0, 1.0, 0.25)
"""These precisions of the prior on each effect are tried. The terms have an sd of about 1."""
NO_PENALTY = 1e-4
"""A category has a term for every value, so one direction is decided by the prior alone."""
_FOLDS = 4
_LAW_KEYS = {"law", "scale", "shape", "failures"}
_NEEDED = 2.0
_NEEDED_BY_ALARM = 15.0
"""Each free effect must gain a chi-squared of `_NEEDED`, as in Akaike's criterion.

An alarm must gain `_NEEDED_BY_ALARM`, which is more because its times were chosen from the data.
"""


@dataclass(frozen=True)
class HazardFit:
    """A hazard fit holds a fitted hazard, and what is needed to judge the hazard."""

    regression: Regression
    terms: Sequence[Term]
    template: Hazard
    spans: Spans
    """The hazard was fitted to these spans."""
    penalty: float = 0.0
    usual_alarm_ratio: float = 1.0
    modes: Mapping[str, Mode] = field(default_factory=dict)

    @property
    def table(self) -> Document:
        """Return the [hazard] table."""
        law = self.regression.hazard.model_dump(include=_LAW_KEYS)
        if self.modes:
            law["modes"] = {
                name: mode.regression.hazard.model_dump(include=_LAW_KEYS) for name, mode in self.modes.items()
            }
        if self.usual_alarm_ratio > 1:
            law["usual_alarm_ratio"] = self.usual_alarm_ratio
        return with_ages_seen(law, self.spans) | effect_tables(self.terms, self.regression.effects, self.template)

    @property
    def names(self) -> set[str]:
        """Return the names of the hazard's factors."""
        return {term.name for term in self.terms}

    @property
    def estimates(self) -> list[Estimate]:
        """Return the fitted values with Wald intervals. A category's effect is against its commonest value."""
        law = self.regression.hazard
        covariance = self.regression.covariance
        estimates = []
        for key, place in (("scale", LOG_SCALE), ("shape", LOG_SIGMA)):
            value = getattr(law, key)
            error = 0.0 if self.regression.is_at_bound else math.sqrt(max(covariance[place, place], 0.0))
            estimates.append(Estimate.around(f"hazard.{key}", value, value * error or math.inf, "log", math.inf))
        for place, term in enumerate(self.terms, FIRST_EFFECT):
            contrast = np.eye(len(covariance))[place] / term.size
            name = f"hazard.{term.table}.{term.name}.{term.key}"
            if term.value is not None:
                first, commonest = next(pair for pair in enumerate(self.terms, FIRST_EFFECT) if pair[1][:2] == term[:2])
                contrast[first] -= 1 / term.size
                name = f"hazard.attributes.{term.name}: {term.value} against {commonest.value}"
            if contrast.any():
                error = math.sqrt(max(contrast @ covariance @ contrast, 0.0))
                estimates.append(
                    Estimate.around(name, contrast @ self.regression.parameters, error, "linear", math.inf)
                )
        for mode, mode_fit in self.modes.items():
            of_law = HazardFit(mode_fit.regression, [], self.template, mode_fit.spans).estimates
            estimates += [
                replace(estimate, name=estimate.name.replace("hazard", f"hazard.modes.{mode}", 1))
                for estimate in of_law
            ]
        return estimates


def with_ages_seen(law: Document, spans: Spans) -> Document:
    """Return a law's keys with the range of the ages that it rests on."""
    youngest = float(spans.starts.min())
    return law | ({"youngest": youngest} if youngest else {}) | {"oldest": float(spans.ends.max())}


@numerical_errors_named()
def fit_by_age(exposure: Exposure) -> HazardFit:
    """Fit a hazard with no factors."""
    regression = fit_age_law(exposure.spans)
    return completed(regression, [], regression.hazard, exposure, 0.0)


@numerical_errors_named()
def fit_named(
    exposure: Exposure,
    template: Hazard,
    names: Collection[str],
    law: Law,
    penalty: float = NO_PENALTY,
    held: Mapping[int, float] = {},
) -> HazardFit:
    """Fit a hazard with the factors of these names."""
    exposure, template = with_alarms(exposure, template, names)
    terms = [term for term in terms_of(exposure, template) if term.name in names]
    regression = fit_regression(with_terms(exposure.spans, terms), law, penalty, held)
    return completed(regression, terms, template, exposure, penalty)


@numerical_errors_named()
def fit_selected(exposure: Exposure, template: Hazard) -> HazardFit:
    """Fit a hazard with the factors that earn their parameters.

    The effects of the factors that stay are drawn toward 0, by a penalty that cross-validation chooses.
    """
    by_age = fit_by_age(exposure)
    exposure, template = with_alarms(exposure, template)
    terms = terms_of(exposure, template)
    spans = with_terms(exposure.spans, terms)
    regression = likelier(fit_regression(spans, "weibull", 1.0), fit_regression(spans, "lognormal", 1.0))
    while terms and not all(is_kept := _terms_to_keep(regression, terms, exposure.spans)):
        terms = list(compress(terms, is_kept))
        start = regression.parameters[[True, True, *is_kept]]
        regression = fit_regression(with_terms(exposure.spans, terms), regression.law, 1.0, start=start)
    if not terms:
        return by_age
    spans = with_terms(exposure.spans, terms)
    penalty = _best_penalty(spans, np.unique(exposure.units, return_inverse=True)[1], regression)
    regression = fit_regression(spans, regression.law, penalty, start=regression.parameters)
    return completed(regression, terms, template, exposure, penalty)


def with_alarms(exposure: Exposure, template: Hazard, named: Collection[str] | None = None) -> tuple[Exposure, Hazard]:
    """Return the spans cut wherever an alarm's effect changes, and the template with those alarms."""
    alarms = lasting_alarms(exposure, fit_age_law(exposure.spans).hazard, named) if exposure.alarms else {}
    return cut_at_alarms(exposure, alarms), template.model_copy(update={"alarms": alarms})


def completed(
    regression: Regression, terms: Sequence[Term], template: Hazard, exposure: Exposure, penalty: float
) -> HazardFit:
    """Return a whole fit.

    Its usual alarm ratio divides the failures expected with the alarms by those expected without them.
    """
    spans = exposure.spans
    usual_ratio = 1.0
    is_other = [term.table != "alarms" for term in terms]
    if not all(is_other):
        logs = with_terms(spans, terms).x * regression.effects
        by_age = spans.expected_failures(regression.hazard)
        usual_ratio = float(by_age @ np.exp(logs.sum(axis=1)) / (by_age @ np.exp(logs @ is_other)))
    modes = fit_modes(with_terms(spans, terms), exposure.modes, regression.effects)
    return HazardFit(regression, terms, template, spans, penalty, usual_ratio, modes)


def with_terms(spans: Spans, terms: Sequence[Term]) -> Spans:
    """Return the spans with these terms as their x."""
    return replace(spans, x=np.column_stack([spans.x[:, :0], *(term.column for term in terms)]))


def _terms_to_keep(regression: Regression, terms: Sequence[Term], spans: Spans) -> list[bool]:
    """Return which terms stay. Terms that would protect a unit are dropped first, and otherwise the weakest factor is.

    A counter's total and its growth are much alike, and opposite effects would make old faults look like a protection.
    So a counter's negative term is dropped if its other term is positive. An alarm's negative term is always dropped.
    """
    effects = regression.effects.tolist()
    raising = {term.name for term, effect in zip(terms, effects, strict=True) if effect > 0}
    opposes = [
        effect < 0 and (term.table == "alarms" or (term.table == "counters" and term.name in raising))
        for term, effect in zip(terms, effects, strict=True)
    ]
    weakest = None if any(opposes) else _weakest_factor(regression, terms, spans)
    return [not opposed and term.name != weakest for term, opposed in zip(terms, opposes, strict=True)]


def _weakest_factor(regression: Regression, terms: Sequence[Term], spans: Spans) -> str | None:
    """Return the factor with the least evidence, if that is under what is needed.

    Where nearly every failure follows an alarm, Wald's statistic collapses, so alarms go by the likelihood ratio.
    """
    strengths = {}
    for name in dict.fromkeys(term.name for term in terms):
        places = [place for place, term in enumerate(terms, FIRST_EFFECT) if term.name == name]
        first = terms[places[0] - FIRST_EFFECT]
        effects = regression.parameters[places]
        if first.table == "alarms":
            whole = with_terms(spans, terms)
            without = fit_regression(whole, regression.law, 1.0, dict.fromkeys(places, 0.0))
            strengths[name] = (
                2 * (log_likelihood(whole, regression) - log_likelihood(whole, without)) / _NEEDED_BY_ALARM
            )
        else:
            wald = float(effects @ np.linalg.pinv(regression.covariance[np.ix_(places, places)]) @ effects)
            strengths[name] = wald / _NEEDED / max(len(places) - (first.value is not None), 1)
    weakest = min(strengths, key=strengths.__getitem__)
    return weakest if strengths[weakest] < 1 else None


def _best_penalty(spans: Spans, owners: np.ndarray, whole: Regression) -> float:
    """Return the penalty under which left-out units are likeliest. Units with failures are dealt evenly."""
    order = np.argsort(np.bincount(owners, spans.failed) + np.random.default_rng(0).random(owners.max() + 1) / 2)
    folds = (np.argsort(order) % _FOLDS)[owners]
    totals = np.zeros(len(_PENALTIES))
    for fold in range(_FOLDS):
        training = spans.where(folds != fold)
        left_out = spans.where(folds == fold)
        fit = whole
        for index, penalty in enumerate(_PENALTIES if training.failures and len(left_out.ends) else ()):
            fit = fit_regression(training, whole.law, penalty, start=fit.parameters)
            totals[index] += log_likelihood(left_out, fit)
    return _PENALTIES[int(totals.argmax())]
