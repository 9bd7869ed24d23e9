"""This module repeats the inspection paper's side studies, which compare other processes and approximations."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from monitor.advice.inspection import Plan, Planner
from monitor.model import Model
from monitor.model.arrays import diffusion_correlation
from monitor.risks.new_unit import NewUnit
from monitor.support.compiled import Floats

_BINS = 30
_STEPS = 300


@dataclass(frozen=True)
class NormalApproximation:
    """This result compares reliability by first passage with reliability by eq. 16.

    Eq. 16 asks only where the levels stand at each age.
    """

    ages: list[float]
    exact: list[float]
    approximate: list[float]
    hellinger: float
    """This is the Hellinger distance as the paper defines it, 1 − ∫ √(f·g), over bins of equal probability."""


@dataclass(frozen=True)
class Robustness:
    """This result holds the 5, 50 and 95 % points of a plan's figures over draws of the parameters (§4.3)."""

    draws: int
    interval: list[float | None]
    """An interval is None where inspecting never pays."""
    cost_rate: list[float]
    regret: list[float]
    """This is the share by which keeping the planned interval costs more than each draw's own best interval."""


def normal_approximation(model: Model, planner: Planner) -> NormalApproximation:
    """Compare a new unit's reliability by first passage with the normal approximation of eq. 16."""
    from scipy import stats  # This module is slow to import, and a plain plan does not need it.

    reached = np.concatenate(([0.002], np.arange(1, _BINS) / _BINS, [0.998]))
    ages = np.quantile(planner.passages[:, 0], reached, weights=planner.weights, method="inverted_cdf")
    sampler, query = NewUnit(model, samples=16384).sampler()
    levels, weights = sampler.levels(query, ages)
    signals = query.setting.arrays.signals
    gaps = (signals["direction"] * (signals["threshold"] - levels)).transpose(1, 0, 2)
    approximate = []
    for gap in gaps:
        covariance = np.atleast_2d(np.cov(gap, rowvar=False, aweights=weights)) + np.diag(signals["threshold_sd"] ** 2)
        sds = np.sqrt(covariance.diagonal()) + 1e-100
        law = stats.multivariate_normal(cov=0.999 * covariance / np.outer(sds, sds) + 0.001 * np.eye(len(sds)), seed=0)
        approximate.append(float(law.cdf(np.average(gap, axis=0, weights=weights) / sds)))
    exact, rough = (np.diff(failed, prepend=0, append=1).clip(0) for failed in (reached, 1 - np.array(approximate)))
    return NormalApproximation(
        ages.tolist(), (1 - reached).tolist(), approximate, max(1 - float(np.sqrt(exact * rough).sum()), 0.0)
    )


def gamma_planner(model: Model, planner: Planner, paths: int = 8192) -> Planner | None:
    """Return a planner for the appendix's gamma processes, which have a shared part.

    The processes are matched to the signals' means, variances and correlation. Return None if the model has features
    that gamma processes cannot match.
    """
    signals = list(model.signals.values())
    rates, diffusions = np.array([(s.direction * s.rate.mean, s.diffusion.mean) for s in signals]).T
    varied = any(
        s.rate.sd or s.initial.sd or s.diffusion.sd or s.threshold.sd or s.wander or s.time_scale.log_sd
        for s in signals
    )
    if varied or model.environment or len({s.time_scale for s in signals}) > 1 or min(*rates, *diffusions) <= 0:
        return None
    shapes = (rates / diffusions) ** 2
    scales = diffusions**2 / rates
    shared = (diffusion_correlation(model) * np.sqrt(np.outer(shapes, shapes)))[np.triu_indices(len(signals), 1)]
    ages = np.linspace(0, 2 * np.quantile(planner.passages, 0.99), _STEPS + 1)
    growth = signals[0].time_scale.exponential.mean
    power = signals[0].time_scale.power.mean
    gaps = np.array([abs(s.failure_level - s.initial.mean) for s in signals]) / scales
    wear = np.expm1(growth * ages) / growth if growth else ages**power
    passages = gamma_passages(
        shapes, float(np.clip(shared.mean() if len(shared) else 0, 0, shapes.min())), gaps, ages, wear, paths
    )
    return Planner(passages, np.ones(paths), planner.terms)


def gamma_passages(shapes: Floats, shared: float, gaps: Floats, ages: Floats, wear: Floats, paths: int) -> Floats:
    """Return when each Z_j + Z_u first passes its gap, as [path, signal].

    Z_j and Z_u are gamma processes of scale 1, whose time is the `wear` at each of the `ages`.
    """
    random = np.random.default_rng(0)
    levels = np.zeros((paths, len(gaps)))
    passages = np.full((paths, len(gaps)), ages[-1])
    for start, end, step in zip(ages, ages[1:], np.diff(wear), strict=False):
        rises = random.gamma((shapes - shared) * step, size=levels.shape) + random.gamma(shared * step, size=(paths, 1))
        passing = (levels < gaps) & (levels + rises >= gaps)
        passages[passing] = start + (end - start) * (gaps - levels)[passing] / rises[passing]
        levels += rises
    return passages


def robustness(plan: Plan, models: Iterable[Model]) -> Robustness | None:
    """Plan again for each draw of the parameters. Return None if the plan has no interval to keep."""
    rows = []
    for model in models if plan.interval else ():
        planner = Planner.for_model(model, samples=2048)
        best_plan = planner.plan()
        rate_if_kept = planner.curve(np.array([plan.interval]))[0, 0]
        rows.append(
            (best_plan.interval or math.inf, best_plan.cost_rate, max(rate_if_kept / best_plan.cost_rate - 1, 0))
        )
    if not rows:
        return None
    intervals, rates, regrets = np.quantile(rows, [0.05, 0.5, 0.95], axis=0, method="nearest").T.tolist()
    return Robustness(len(rows), [None if interval == math.inf else interval for interval in intervals], rates, regrets)
