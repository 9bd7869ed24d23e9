"""This module fits the hazard of units that are mended.

A *mended* unit is a repairable system: it gets a *fix* after each failure, and runs on. The *restoration* is the share
of a unit's age that a fix takes back, as in Kijima's first model of virtual age: 0 is minimal repair, and 1 is as good
as new. `unit_sd` is the sd of the gamma frailty by which units differ. A *span* is a stretch of running over which the
hazard's factors are constant.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.fitting.estimates import Estimate
from monitor.fitting.hazard.exposure import Exposure
from monitor.fitting.hazard.fit import NO_PENALTY, HazardFit, completed, fit_selected, with_alarms, with_terms
from monitor.fitting.hazard.terms import terms_of
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.repairs.likelihood import ALIKE, LOG_K, MendedLikelihood, Optimum
from monitor.fitting.repairs.restoration import LEVEL_DROP, Profile
from monitor.fitting.repairs.weather import months_between, weather_keys
from monitor.model.files import Document
from monitor.model.hazard import Hazard
from monitor.risks.hazard.law import cumulative_hazard
from monitor.risks.hazard.mending import Mending, mean_failures
from monitor.risks.hazard.regression import Spans
from monitor.support.arrays import Floats, closes
from monitor.support.errors import InputError

_ERRORS_IN_INTERVAL = 2 * math.sqrt(2 * LEVEL_DROP)
_AHEAD = 0.25
"""The fit's error is worked out for a span of this share of the usual record."""
_LIVES_AHEAD = 2000


@dataclass(frozen=True)
class MendedForm:
    """A form says what is fitted. `restoration`, `unit_sd` and `season` are as a spec has them, and may say "fit"."""

    restoration: float | str = "fit"
    unit_sd: float | str = "fit"
    season: list[float] | str | None = "fit"
    names: Collection[str] | None = None
    """These factors are used. By default, the data chooses them, and decides whether units differ."""
    held: Mapping[int, float] = field(default_factory=dict)
    is_dated: bool = False


@dataclass(frozen=True, kw_only=True)
class MendedFit(HazardFit):
    """A mended fit is a hazard of virtual age. Its `spans` have real ages."""

    profile: Profile
    restoration: Estimate
    unit_sd: Estimate
    shared: Document
    """These are the keys about what the whole fleet has in common."""

    @property
    def table(self) -> Document:
        """Return the [hazard] table."""
        repair_keys = {"restoration": self.restoration.value} | (
            {"unit_sd": self.unit_sd.value} if self.unit_sd.value else {}
        )
        table = super().table
        return {key: table[key] for key in ("law", "scale", "shape")} | repair_keys | self.shared | table

    @property
    def gaps(self) -> Spans:
        """Return the times between fixes, as lives of their own."""
        likelihood = self.profile.likelihood
        starts, ends = likelihood.virtual_ages(1.0)
        return replace(self.spans, starts=starts, ends=ends)

    @property
    def estimates(self) -> list[Estimate]:
        """Return the fitted values with their intervals."""
        return [*super().estimates, self.restoration, *([self.unit_sd] if self.unit_sd.value else [])]


@numerical_errors_named()
def fit_mended(exposure: Exposure, template: Hazard, form: MendedForm) -> MendedFit:
    """Fit a hazard to runs that are parted by fixes."""
    if not exposure.spans.failures:
        raise InputError("the data has no failure at all, so no law of life can be learned from it")
    exposure = replace(exposure, modes=None)
    given = None if isinstance(form.restoration, str) else form.restoration
    held = dict(form.held)
    if not isinstance(form.unit_sd, str):
        held[LOG_K] = -2 * math.log(form.unit_sd) if form.unit_sd else ALIKE
    names = form.names or ()
    penalty = NO_PENALTY
    if form.names is None and exposure.factors:
        rough = Profile(MendedLikelihood(exposure.spans, exposure.facts, penalty, held), given).best
        chosen = fit_selected(_by_virtual_age(exposure, rough.restoration), template)
        names = chosen.names
        penalty = chosen.penalty
    exposure, template = with_alarms(exposure, template, names)
    terms = [term for term in terms_of(exposure, template) if term.name in names]
    spans = with_terms(exposure.spans, terms)
    profile = Profile(MendedLikelihood(spans, exposure.facts, penalty, held), given)
    if form.names is None:
        alike = Profile(MendedLikelihood(spans, exposure.facts, penalty, held | {LOG_K: ALIKE}), given)
        profile = profile if profile.best.height > alike.best.height + LEVEL_DROP else alike

    likelihood = profile.likelihood
    best = profile.best
    low, high = profile.interval()
    covariance = likelihood.covariance(best)
    by_restoration = (high.parameters - low.parameters) / _ERRORS_IN_INTERVAL
    regression = likelihood.regression(best, covariance + np.outer(by_restoration, by_restoration))
    fit = completed(regression, terms, template, _by_virtual_age(exposure, best.restoration), penalty)
    shared = _weather(likelihood, best, form) if form.is_dated else {}
    shared["fit_sd"] = min(_error_of_level(likelihood, best, covariance, low, high), 10.0)
    restoration = Estimate("hazard.restoration", best.restoration)
    if given is None:
        error = (high.restoration - low.restoration) / _ERRORS_IN_INTERVAL
        restoration = replace(restoration, standard_error=error, low=low.restoration, high=high.restoration)
    error = best.unit_sd * math.sqrt(max(covariance[LOG_K, LOG_K], 0.0)) / 2
    return MendedFit(
        regression,
        terms,
        template,
        exposure.spans,
        penalty,
        fit.usual_alarm_ratio,
        profile=profile,
        restoration=restoration,
        unit_sd=Estimate.around("hazard.unit_sd", best.unit_sd, error or math.inf, "log", math.inf),
        shared=shared,
    )


def expected_between(likelihood: MendedLikelihood, optimum: Optimum, edges: Floats, on_calendar: bool) -> Floats:
    """Return the failures that a fit expects between each two edges, which are ages unless they are `on_calendar`."""
    spans = likelihood.spans
    facts = likelihood.facts
    law = _law(likelihood, optimum)
    weights = spans.weights * likelihood.ratios(optimum)
    removed = optimum.restoration * facts["fixed_at"]
    totals = []
    for edge in edges.tolist():
        ages = (edge - facts["epoch"]) / facts["pace"] if on_calendar else np.full(len(facts), edge)
        totals.append(weights @ cumulative_hazard(law, ages.clip(spans.starts, spans.ends) - removed))
    return np.diff(totals).clip(0)


def _law(likelihood: MendedLikelihood, optimum: Optimum) -> Hazard:
    law = likelihood.regression(optimum, np.zeros((1, 1))).hazard
    return law.model_copy(update={"restoration": optimum.restoration})


def _by_virtual_age(exposure: Exposure, restoration: float) -> Exposure:
    removed = restoration * exposure.facts["fixed_at"]
    spans = replace(
        exposure.spans, starts=(exposure.spans.starts - removed).clip(0), ends=exposure.spans.ends - removed
    )
    return replace(exposure, spans=spans, offsets=None if exposure.offsets is None else exposure.offsets + removed)


def _weather(likelihood: MendedLikelihood, optimum: Optimum, form: MendedForm) -> Document:
    spans = likelihood.spans
    facts = likelihood.facts
    starts, ends = facts["epoch"] + facts["pace"] * np.array([spans.starts, spans.ends])
    edges = months_between(starts.min(), ends.max())
    seen = np.histogram(ends, edges, weights=likelihood.counts)[0]
    return weather_keys(edges, seen, expected_between(likelihood, optimum, edges, True), form.season)


def _error_of_level(
    likelihood: MendedLikelihood, best: Optimum, covariance: Floats, low: Optimum, high: Optimum
) -> float:
    """Return the sd of a factor on the hazard that makes the coming failures as unsure as the parameters do."""
    spans = likelihood.spans
    facts = likelihood.facts
    last = np.flatnonzero(closes(likelihood.lives))
    ahead = _AHEAD * spans.weights @ (spans.ends - spans.starts) / len(last)
    last = last[:: len(last) // _LIVES_AHEAD + 1]
    fixed_at = np.where(spans.failed, spans.ends, facts["fixed_at"])[last]

    def log_failures(optimum: Optimum, factor: float = 1.0) -> float:
        columns = spans.ends[last], optimum.restoration * fixed_at, factor * likelihood.ratios(optimum)[last]
        units = [Mending(age, removed, ratio, 0.0, 1.0) for age, removed, ratio in np.column_stack(columns).tolist()]
        return math.log(mean_failures(_law(likelihood, optimum), units, np.full((len(last), 1), ahead), 8).sum())

    usual = log_failures(best)
    variances, axes = np.linalg.eigh(covariance)
    steps = (axes * np.sqrt(variances.clip(0))).T[variances > 1e-12]
    changes = [(log_failures(best._replace(parameters=best.parameters + step / 50)) - usual) * 50 for step in steps]
    changes.append((log_failures(high) - log_failures(low)) / _ERRORS_IN_INTERVAL)
    return math.hypot(*changes) / max((log_failures(best, math.exp(0.05)) - usual) / 0.05, 0.02)
