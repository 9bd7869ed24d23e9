"""This study counts how often an unaided fit's 90 % intervals hold on new units, in plants that are hard to judge.

python -m benchmarks.intervals [CASE ...] [--first-seed 100] [--seeds 10]

The simulations share no code with the product or its simulators.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from benchmarks import in_service
from benchmarks.common import heading, row
from benchmarks.onset_simulated import PLANTS, THRESHOLD, Bearing, Plant, bearings
from benchmarks.verdicts import ALARM, ROUNDS
from monitor import Fleet
from monitor.evaluation.cases import HIGH, LOW
from monitor.evaluation.evaluator import Evaluator
from monitor.events import Environment, Event, Failure, Reading
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.model import Model
from monitor.recordings.history import History

Held = NDArray[np.bool_]
Simulator = Callable[[Plant, int, int], list[Bearing]]
TESTED = 200
ADDED_NOISE = 0.15
"""This sd is a tenth of a usual baseline."""
WEEK = 168.0
WORKING_WEEK = 120.0
HOURS_BETWEEN_READINGS = 12.0


def with_added_noise(plant: Plant, units: int, seed: int) -> list[Bearing]:
    """Return bearings whose noise does not grow with the reading. On a log scale, healthy bearings are then noisier."""
    random = np.random.default_rng([seed, 1])
    return [
        bearing._replace(logs=np.log(random.normal(np.exp(bearing.logs), ADDED_NOISE).clip(ADDED_NOISE)))
        for bearing in bearings(plant._replace(noise=0.0), units, seed)
    ]


def growing_steadily(plant: Plant, units: int, seed: int) -> list[Bearing]:
    """Return bearings whose vibration rises along a straight line once wear begins, which a cold start cannot know."""
    random = np.random.default_rng([seed, 1])
    made = []
    for bearing in bearings(plant._replace(noise=0.0), units, seed):
        levels = np.interp(bearing.ages, [bearing.onset, bearing.life], [math.exp(bearing.logs[0]), THRESHOLD])
        made.append(bearing._replace(logs=random.normal(np.log(levels), plant.noise)))
    return made


def held_once_worn(model: Model, tested: list[Bearing], delay: float = 0.0) -> Held:
    """Return whether each interval held, from a delay after each bearing's onset."""
    onsets = {bearing.name: bearing.onset for bearing in tested}
    evaluator = Evaluator.for_model(model, History(event for bearing in tested for event in bearing.events()))
    cases = evaluator.lives_at(model, [m for m in evaluator.moments if m.age > onsets[m.run.life.unit] + delay])
    return (cases.quantiles[:, LOW] <= cases.truths) & (cases.truths <= cases.quantiles[:, HIGH])


def rounds(seed: int, simulate: Simulator = bearings) -> Held:
    """Fit to fortnightly rounds on 80 bearings, most of which are changed at an alarm."""
    history = in_service.on_rounds(simulate(ROUNDS, 80, seed), seed, ALARM)
    model = choose_candidate(history, Request(time_unit="d")).model
    return held_once_worn(model, simulate(ROUNDS, TESTED, 1000 + seed), ROUNDS.every)


def healthy_month(seed: int, simulate: Simulator = bearings, plant: str = "usual", tested: int = TESTED) -> Held:
    """Fit to one healthy month of 20 bearings, with the threshold given."""
    healthy = [bearing for bearing in simulate(PLANTS[plant], 60, seed) if bearing.onset > 30][:20]
    history = History(event for bearing in healthy for event in bearing.events(until=30))
    model = choose_candidate(history, Request(time_unit="d", thresholds={"vibration": THRESHOLD})).model
    return held_once_worn(model, simulate(PLANTS[plant], tested, 1000 + seed))


def weekday_pump(unit: str, random: np.random.Generator) -> Iterator[Event]:
    """Yield the life of a pump that wears steadily for about 1,250 hours, and has its weekends logged as stops."""
    level = random.normal(2, 0.2)
    rate = max(random.normal(0.004, 0.0007), 0.001)
    for hour in count():
        if hour % WEEK in (0, WORKING_WEEK):
            yield Environment(unit=unit, time=float(hour), running=hour % WEEK == 0)
        if hour % WEEK < WORKING_WEEK:
            if hour % HOURS_BETWEEN_READINGS == 0:
                yield Reading(unit=unit, time=float(hour), values={"wear": random.normal(level, 0.08)})
            level += random.normal(rate, 0.01)
            if level >= 7:
                yield Failure(unit=unit, time=hour + 0.5)
                return


def held_on_the_calendar(model: Model, random: np.random.Generator, units: int = TESTED) -> Held:
    """Return whether each interval of calendar time held for new pumps, every 200 hours of their lives."""
    fleet = Fleet(model)
    held = []
    for number in range(units):
        *events, failure = weekday_pump(f"new{number}", random)
        due = 200.0
        for event in events:
            fleet.apply(event)
            if isinstance(event, Reading) and float(event.time) >= due:
                due += 200.0
                chance = fleet.life(event.unit).failure_probability(float(failure.time) - float(event.time))
                held.append(0.05 <= chance <= 0.95)
    return np.array(held)


def weekends(seed: int, time_unit: str = "h") -> Held:
    """Fit to 40 pumps that stop at weekends. Unless the time has a unit, the product cannot know what a week is."""
    random = np.random.default_rng(seed)
    history = History(event for number in range(40) for event in weekday_pump(f"p{number}", random))
    return held_on_the_calendar(choose_candidate(history, Request(time_unit=time_unit)).model, random)


CASES: dict[str, Callable[[int], Held]] = {
    "rounds": rounds,
    "rounds-added-noise": partial(rounds, simulate=with_added_noise),
    "weekends": weekends,
    "weekends-no-time-unit": partial(weekends, time_unit=Request().time_unit),
    "month": healthy_month,
    "month-steady-growth": partial(healthy_month, simulate=growing_steadily),
    "month-quick": partial(healthy_month, plant="quick and noisy"),
    "month-slow": partial(healthy_month, plant="slow"),
}


def main() -> None:
    """Report every case, or those named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    heading("Case", "90 % held on each seed, in %", "Pooled")
    for name in options.cases or CASES:
        by_seed = [CASES[name](options.first_seed + offset) for offset in range(options.seeds)]
        row(
            [
                name,
                ", ".join(f"{100 * held.mean():.0f}" for held in by_seed),
                f"{100 * np.concatenate(by_seed).mean():.1f} %",
            ]
        )


if __name__ == "__main__":
    main()
