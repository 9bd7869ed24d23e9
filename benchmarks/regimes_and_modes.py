"""This study simulates engines with six regimes and two failure modes. It shares no code with the product.

python -m benchmarks.regimes_and_modes [SEED ...]

The sensors that show wear best rise in both modes. Those that tell the modes apart are strong in only one regime.
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.common import heading, row
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator
from monitor.events import Environment, Event, Failure, Reading
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.recordings.history import History

CAP = 125
REQUEST = Request(conditions=["altitude"])
ALTITUDES = np.array([0.0, 10.0, 20.0, 25.0, 35.0, 42.0])
RISES = np.array([[8, 7, 6, 5, -6, -7, 0], [9, 7, 8, 5, 8, 9, 2]], float)
"""[mode, sensor] holds the change from new to failed at sea level, in sds of the noise."""
GAINS = 1 + np.outer([0, 0.7, 0.8, 1, 0.9, 1], [0.8, 0, 0.6, 0, -0.75, -0.75, 0])
"""[regime, sensor] holds the factor by which a regime scales that change."""
LIVES = (200.0, 300.0)
"""Each mode has this median life."""


def engines(units: int, seed: int, every: int = 1) -> History:
    """Return whole lives, in which even units have the first mode. Each engine starts with offsets of its own."""
    random = np.random.default_rng(seed)
    events = list[Event]()
    for number in range(units):
        unit = f"e{number}"
        mode = number % 2
        life = int(LIVES[mode] * random.lognormal(0, 0.25))
        offsets = random.normal(0, 0.7, RISES.shape[1])
        worn_at_first = random.uniform(0, 0.3)
        for cycle in [*range(0, life, every), life]:
            regime = random.integers(len(ALTITUDES))
            wear = worn_at_first + (1 - worn_at_first) * np.expm1(4 * cycle / life) / np.expm1(4)
            levels = 500 - 5 * ALTITUDES[regime] + GAINS[regime] * (offsets + RISES[mode] * wear)
            values = {f"sensor{place}": value for place, value in enumerate(random.normal(levels).tolist(), 1)}
            events.append(Environment(unit=unit, time=float(cycle), covariates={"altitude": float(ALTITUDES[regime])}))
            events.append(Reading(unit=unit, time=float(cycle), values=values))
        events.append(Failure(unit=unit, time=float(life)))
    return History(events)


def main() -> None:
    """Fit to 60 engines, and forecast 100 others throughout their lives."""
    heading("Seed", f"RMSE of the median, capped at {CAP}", "90 % held", "Chosen")
    for seed in map(int, sys.argv[1:] or "012"):
        result = choose_candidate(engines(60, seed, every=2), REQUEST)
        cases = Evaluator.for_model(result.model, engines(100, 1000 + seed, every=2), per_run=10).lives(result.model)
        errors = np.minimum(cases.medians, CAP) - np.minimum(cases.truths, CAP)
        chosen = [tried.form for tried in result.tried if tried.is_chosen]
        row([seed, f"{np.sqrt(np.mean(errors**2)):.2f}", f"{100 * (held(cases) or 0):.0f} %", *chosen])


if __name__ == "__main__":
    main()
