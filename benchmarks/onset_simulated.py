"""This study simulates bearings that are flat for a Weibull time, and then grow exponentially at rates of their own."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from benchmarks.common import heading, row
from monitor.evaluation.cases import CHANCES, HIGH, LOW
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.policies import follow_advice
from monitor.events import Event, Failure, Reading
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.model.schema import Costs
from monitor.recordings.history import History
from monitor.support.compiled import Floats

THRESHOLD, BASELINE, BASELINE_SD = 7.1, 1.5, 0.2
COSTS = Costs(replace=1, failure=10, lead_time=3)


class Plant(NamedTuple):
    """A plant describes how its bearings wear, with times in days.

    `wear_days` is the median time from onset to failure, and `noise` is a share of the reading.
    """

    onset_scale: float = 140
    onset_shape: float = 2
    wear_days: float = 30
    rate_sd: float = 0.5
    noise: float = 0.08
    every: float = 1


PLANTS = {
    "usual": Plant(),
    "quick and noisy": Plant(200, 1.3, 15, 0.7, 0.15, 0.5),
    "slow": Plant(100, 3, 70, 0.3, 0.05),
}


class Bearing(NamedTuple):
    """A bearing holds one life, with the logarithms of its readings."""

    name: str
    onset: float
    life: float
    ages: Floats
    logs: Floats

    def events(self, until: float = math.inf) -> Iterator[Event]:
        """Yield the bearing's events up to an age."""
        for age, value in zip(self.ages.tolist(), np.exp(self.logs).tolist(), strict=True):
            if age <= until:
                yield Reading(unit=self.name, time=age, values={"vibration": value})
        if self.life <= until:
            yield Failure(unit=self.name, time=self.life)


def bearings(plant: Plant, count: int, seed: int) -> list[Bearing]:
    """Return simulated bearings. The simulation shares no code with the product or its simulators."""
    random = np.random.default_rng(seed)
    made = []
    for number in range(count):
        start = random.normal(math.log(BASELINE), BASELINE_SD)
        onset = plant.onset_scale * random.weibull(plant.onset_shape)
        rate = random.lognormal(math.log(math.log(THRESHOLD / BASELINE) / plant.wear_days), plant.rate_sd)
        life = onset + (math.log(THRESHOLD) - start) / rate
        ages = np.arange(0, life, plant.every, dtype=float)
        logs = start + rate * np.maximum(ages - onset, 0) + random.normal(0, plant.noise, len(ages))
        made.append(Bearing(f"b{number}", onset, life, ages, logs))
    return made


def true_quantiles(plant: Plant, bearing: Bearing, age: float) -> Floats:
    """Return the quantiles of the remaining life under the true model, by a sum over a grid of onsets and rates."""
    ages = bearing.ages[bearing.ages <= age]
    logs = bearing.logs[bearing.ages <= age] - math.log(BASELINE)
    law = stats.weibull_min(plant.onset_shape, scale=plant.onset_scale)
    deviates = np.linspace(-4, 4, 401)
    edges = np.append(np.linspace(0, age, 2 * len(ages)), law.isf(law.sf(age) * np.linspace(1, 1e-3, 100))[1:])
    onsets = (edges[1:] + edges[:-1])[:, None] / 2
    rates = np.exp(plant.rate_sd * deviates) / plant.wear_days
    rates = rates * math.log(THRESHOLD / BASELINE)
    worn = np.maximum(ages - onsets, 0)
    total = logs.sum() - rates * worn.sum(axis=1, keepdims=True)
    squares = rates**2 * (worn**2).sum(axis=1, keepdims=True) - 2 * rates * (worn @ logs)[:, None]
    # This is the precision of the baseline, which is integrated out.
    precision = len(ages) + (plant.noise / BASELINE_SD) ** 2
    weights = -(squares - total**2 / precision) / plant.noise**2 / 2 - deviates**2 / 2
    weights = np.exp(weights - weights.max()) * np.diff(law.cdf(edges))[:, None]
    kept = weights > 1e-7 * weights.max()
    starts = (total / precision)[kept][:, None] + special.ndtri(np.arange(0.05, 1, 0.1)) * plant.noise / precision**0.5
    kept_onsets, kept_rates = (np.broadcast_to(grid, kept.shape)[kept][:, None] for grid in (onsets, rates))
    left = kept_onsets + (math.log(THRESHOLD / BASELINE) - starts) / kept_rates - age
    return np.quantile(
        left.ravel(), CHANCES, weights=(weights[kept][:, None] * (left > 0)).ravel(), method="inverted_cdf"
    )


def cost_rate(tested: list[Bearing], orders: Floats) -> float:
    """Return the cost per day when the bearings' replacements are ordered at the ages in `orders`."""
    lives = np.array([bearing.life for bearing in tested])
    done = orders + (COSTS.lead_time or 0)
    return float(np.where(done >= lives, COSTS.failure or 0, COSTS.replace or 0).sum() / np.minimum(done, lives).sum())


def best_alarm(tested: list[Bearing]) -> float:
    """Return the cost of ordering at the first reading over a level, which is picked in hindsight."""
    return min(
        cost_rate(
            tested, np.array([np.append(b.ages, math.inf)[np.append(b.logs >= level, True).argmax()] for b in tested])
        )
        for level in np.linspace(math.log(BASELINE), math.log(THRESHOLD), 200)
    )


def study(name: str, is_cold: bool, seed: int, tests: int = 200) -> list[float]:
    """Fit a model to a plant, and return four results.

    The first two cover worn bearings: the loss as a share of the true model's, and the share of intervals that held.
    The others are the cost as a share of the best alarm's, and the seconds that the fit took.
    """
    plant = PLANTS[name]
    started = time.monotonic()
    if is_cold:
        events = [e for b in [b for b in bearings(plant, 60, seed) if b.onset > 30][:20] for e in b.events(until=30)]
    else:
        events = [event for bearing in bearings(plant, 40, seed) for event in bearing.events()]
    request = Request(time_unit="d", thresholds={"vibration": THRESHOLD} if is_cold else {})
    model = choose_candidate(History(events), request).model
    seconds = time.monotonic() - started

    tested = bearings(plant, tests, 1000 + seed)
    history = History(event for b in tested for event in b.events())
    by_name = {b.name: b for b in tested}
    evaluator = Evaluator.for_model(model, history)
    worn = [moment for moment in evaluator.moments if moment.age > by_name[moment.run.life.unit].onset]
    cases = evaluator.lives_at(model, worn)
    ideal = evaluator.cases_at(worn, np.array([true_quantiles(plant, by_name[m.run.life.unit], m.age) for m in worn]))
    held = np.mean((cases.quantiles[:, LOW] <= cases.truths) & (cases.truths <= cases.quantiles[:, HIGH]))
    records = follow_advice(model.model_copy(update={"costs": COSTS}), evaluator)
    cost = cost_rate(tested, np.array([record.advised_at for record in records])) / best_alarm(tested)
    return [cases.loss() / ideal.loss(), float(held), cost, seconds]


def main() -> None:
    """Study the named plants, or all of them."""
    heading(
        "Plant", "Fitted to", "Loss, of the true model's", "90 % held", "Cost, of the best alarm's", "Seconds to fit"
    )
    for name in sys.argv[1:] or PLANTS:
        for is_cold in (False, True):
            loss, held, cost, seconds = study(name, is_cold, seed=1)
            fitted_to = "a healthy month of 20" if is_cold else "40 lives"
            row([name, fitted_to, f"{loss:.2f}", f"{100 * held:.0f} %", f"{cost:.3f}", f"{seconds:.0f}"])


if __name__ == "__main__":
    main()
