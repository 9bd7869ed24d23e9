"""This module finds the cheapest interval at which to inspect for hidden failures.

A unit fails when any of its signals passes its threshold, but the failure stays hidden until an inspection finds it. An
inspection may miss a failure or raise a false alarm. A *passage* is the first-passage time of one signal, and a *path*
is one sampled life, with a passage for each signal. The *cost rate* is the long-run cost per time unit. A unit that is
never inspected stays failed, so its cost rate is the downtime rate.

The propositions are those of "the inspection paper" in docs/reference/bibliography.md.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from monitor.advice.renewal import Terms, cost_rates
from monitor.events import Attributes
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of
from monitor.model.schema import Inspection
from monitor.risks.new_unit import NewUnit
from monitor.support.compiled import Floats
from monitor.support.errors import ModelError

_COARSE_PATHS = 2048
_COARSE_INTERVALS = 700
_FINALISTS = 4


@dataclass(frozen=True)
class Plan:
    """A plan gives the interval between inspections, and what inspecting at that interval costs.

    If inspecting never pays, the interval is None and the cost rate is that of staying failed.
    """

    interval: float | None
    cost_rate: float
    cost_rate_error: float
    interval_bounds: tuple[float, float] | None
    mean_life: float
    mean_downtime: float | None


class Planner:
    """A planner finds the cheapest interval between inspections.

    Every interval and technique is tried on the same sampled lives, so that their differences have little noise.
    """

    def __init__(self, passages: Floats, weights: Floats, terms: Terms) -> None:
        self.passages = np.sort(passages, axis=1)
        self.weights = weights
        self.terms = terms
        self.mean_life = float(np.average(self.passages[:, 0], weights=weights))

    @classmethod
    def for_model(cls, model: Model, samples: int = 32768, attributes: Attributes | None = None) -> Planner:
        """Return the planner for the new units of one part, which are never repaired."""
        costs = model.costs
        inspection = model.inspection or Inspection()
        if not costs or costs.replace is None or not costs.inspection or costs.downtime_rate is None:
            stated = (costs.model_dump() | {"inspection": costs.inspection or None}) if costs else {}
            lacking = [f"costs.{key}" for key in ("replace", "inspection", "downtime_rate") if stated.get(key) is None]
            raise ModelError(
                f"a plan needs {' and '.join(lacking)}; add {'it' if len(lacking) == 1 else 'them'} to the model"
            )
        failure = costs.replace if costs.failure is None else costs.failure
        errors = inspection.miss_probability, inspection.false_alarm_probability
        passages, weights = _passages(model, samples, attributes)
        return cls(passages, weights, Terms(costs.inspection, costs.replace, failure, costs.downtime_rate, *errors))

    def under(self, **terms: float) -> Planner:
        """Return a planner for the same lives, with some terms changed."""
        return Planner(self.passages, self.weights, self.terms._replace(**terms))

    def curve(self, intervals: Floats, paths: int | None = None) -> Floats:
        """Return a row for each interval, which holds the cost rate, its Monte Carlo error and the mean downtime."""
        return cost_rates(self.passages[:paths], self.weights[:paths], self.terms, intervals)

    def rate_bounds(self, intervals: Floats) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on the cost rate at each interval, which are valid without false alarms.

        The bounds are f1 and f2 in Proposition 1 of the inspection paper.
        """
        terms = self.terms
        all_missed = self.terms.miss ** self.passages.shape[1]
        base = terms.downtime_rate + terms.inspection / intervals
        saving = terms.downtime_rate * self.mean_life - terms.failure
        low, high = (
            base - saving / (self.mean_life + intervals * wait)
            for wait in (all_missed / (1 - all_missed), 1 / (1 - terms.miss))
        )
        return np.minimum(low, high), np.maximum(low, high)

    def interval_bounds(self) -> tuple[float, float] | None:
        """Return a range that contains the cheapest interval, by Proposition 2 of the inspection paper.

        An interval can be the cheapest only if the lower bound on its cost rate is at most the minimum of the upper
        bound. Return None if the upper bound is nowhere below the cost rate of staying failed.
        """
        intervals = self.mean_life * np.geomspace(1e-7, 1e4, 50_000)
        low, high = self.rate_bounds(intervals)
        margin = self.terms.downtime_rate - high.min()
        if margin <= 0:
            return None
        inside = intervals[low <= high.min()]
        if inside[-1] < intervals[-1]:
            return float(inside[0]), float(inside[-1])
        # With no misses, the lower bound stays low however long the interval, so it gives the range no upper end. But
        # a renewal cycle lasts at least one interval, so the cost rate is at least downtime_rate − saving / interval.
        # An interval longer than saving / margin therefore costs more than the minimum of the upper bound.
        saving = self.terms.downtime_rate * self.mean_life - self.terms.failure - self.terms.inspection
        return float(inside[0]), max(saving / float(margin), float(inside[0]))

    def plan(self) -> Plan:
        """Find the cheapest plan.

        The cost curve has many dips, so the whole range is searched roughly, and then the deepest dips finely.
        """
        bounds = self.interval_bounds()
        low, high = bounds if bounds and not self.terms.false_alarm else (self.mean_life / 1e4, 3 * self.mean_life)
        grid = np.geomspace(low, high, _COARSE_INTERVALS)
        rough = np.pad(self.curve(grid, _COARSE_PATHS)[:, 0], 1, constant_values=math.inf)
        dips = np.flatnonzero((rough[1:-1] <= rough[:-2]) & (rough[1:-1] <= rough[2:]))
        steps = (grid[1] / grid[0]) ** np.linspace(-5, 5, 15)
        intervals = np.outer(grid[dips[rough[1:-1][dips].argsort()[:_FINALISTS]]], steps).ravel().clip(low, high)
        results = self.curve(intervals)
        best = int(results[:, 0].argmin())
        # Prefer a clearly shorter interval that is within the sampling error of the best, as it leaves less downtime.
        ties = np.flatnonzero((intervals < 0.8 * intervals[best]) & (results[:, 0] <= results[best, :2].sum()))
        best = int(ties[results[ties, 0].argmin()]) if len(ties) else best
        rate, error, downtime = results[best].tolist()
        if rate >= self.terms.downtime_rate:
            return Plan(None, self.terms.downtime_rate, 0.0, None, self.mean_life, None)
        return Plan(
            float(intervals[best]), rate, error, None if self.terms.false_alarm else bounds, self.mean_life, downtime
        )


def _passages(part: Model, samples: int, attributes: Attributes | None) -> tuple[Floats, Floats]:
    """Return when each of a new part's signals fails, as [path, signal], and the paths' weights.

    A hazard or a calibration makes the part's life differ from what wear alone gives. Each path is then rescaled, by
    matching quantiles, so that its earliest passage has the distribution of that life.
    """
    model, *other_points = leaves_of(part)
    new = NewUnit(model, samples, attributes)
    passages = np.arange(1.0, samples + 1)[:, None]
    weights = np.ones(samples)
    if model.signals:
        sampler, query = new.sampler()
        passages, weights = sampler.passages(query)
        passages = passages[:, : len(model.failing_signals)]
    if defaults.goes_beyond_wear(model):
        life = new.outlooks().lives[0]
        firsts = passages.min(axis=1)
        order = firsts.argsort()
        ranks = np.empty(len(firsts))
        ranks[order] = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
        passages = passages * (np.interp(ranks, life.probabilities, life.times) / firsts.clip(1e-300))[:, None]
    random = np.random.default_rng(0)
    if not model.signals:
        # These paths are in order of life. The rough search takes only the first paths, and needs a fair sample.
        random.shuffle(passages)
    others = random.choice(passages[:, 0], (len(weights), len(other_points)), p=weights / weights.sum())
    return np.hstack([passages, others]), weights
