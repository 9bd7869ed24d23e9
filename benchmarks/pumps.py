"""This module simulates pumps whose bearing and seal wear and are replaced separately.

It shares no code with the product.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from monitor import Fleet, Model


class Part(NamedTuple):
    """A part's signal is a Brownian motion with a rate for each life, and is read daily with noise."""

    signal: str
    new: float
    threshold: float
    rate: float
    rate_sd: float
    diffusion: float
    noise: float


PARTS = {
    "bearing": Part("vibration", 2.0, 10.0, 0.05, 0.01, 0.05, 0.1),
    "seal": Part("leak", 0.0, 50.0, 0.45, 0.09, 0.35, 0.6),
}
Message = dict[str, Any]


def pump_events(unit: str, days: int, random: np.random.Generator) -> Iterator[Message]:
    """Yield a pump's events.

    A part is replaced on the day that it fails, and the temperature says nothing about wear.
    """

    def new_rate(part: Part) -> float:
        return max(random.normal(part.rate, part.rate_sd), part.rate / 5)

    levels = {name: part.new for name, part in PARTS.items()}
    rates = {name: new_rate(part) for name, part in PARTS.items()}
    yield {"type": "install", "unit": unit, "time": 0}
    for day in range(days):
        for name, part in PARTS.items():
            levels[name] += random.normal(rates[name], part.diffusion) if day else 0.0
            if levels[name] >= part.threshold:
                yield from ({"type": t, "unit": unit, "time": day, "component": name} for t in ("failure", "install"))
                levels[name], rates[name] = part.new, new_rate(part)
        values = {part.signal: random.normal(levels[name], part.noise) for name, part in PARTS.items()}
        yield {"type": "reading", "unit": unit, "time": day, "values": values | {"temperature": random.normal(60, 2)}}


def pump_fleet(units: int, days: int, seed: int) -> list[Message]:
    """Return the events of a fleet of pumps, unit by unit."""
    random = np.random.default_rng(seed)
    return [event for number in range(units) for event in pump_events(f"pump-{seed}-{number}", days, random)]


class Scores(NamedTuple):
    """These scores judge forecasts of a machine's next failure."""

    held: float
    median_error: float
    named: float
    """This is the share of forecasts in which the part with the greatest `fails_first` did fail first."""


def score_pumps(model: Model, events: list[Message], last_day: int, every: int = 20) -> Scores:
    """Score the forecasts made every `every` days up to `last_day`.

    Every pump must still have a failure after that day.
    """
    fleet = Fleet(model)
    rows = []
    failures = [event for event in events if event["type"] == "failure"]
    for event in (event for event in events if event["time"] <= last_day):
        fleet.apply(event)
        if event["type"] == "reading" and event["time"] % every == every // 2:
            failure = next(
                later for later in failures if later["unit"] == event["unit"] and later["time"] > event["time"]
            )
            prediction = fleet.predict(event["unit"])
            truth = failure["time"] - event["time"]
            assert prediction.remaining_life
            low, median, high = (quantile.life or np.inf for quantile in prediction.remaining_life.quantiles)
            first = max(prediction.components, key=lambda name: prediction.components[name].fails_first)
            rows.append((low <= truth <= high, abs(median / truth - 1), first == failure["component"]))
    held, errors, named = np.transpose(rows)
    return Scores(float(held.mean()), float(np.median(errors)), float(named.mean()))
