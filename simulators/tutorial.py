"""This module writes the tutorial's files: past lives of some pumps, today's pumps, and the coming shutdowns.

A pump's vibration is flat for a Weibull time, and then grows exponentially at a rate of its own.

    python -m simulators.tutorial FOLDER
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

_TODAY = datetime.now(UTC).date()
_NEW_LEVEL, _FAILED_LEVEL = 1.6, 7.1
"""The levels are in mm/s."""
_ONSET_SCALE, _ONSET_SHAPE = 150.0, 2.5
_WEAR_DAYS = 50.0
_BASELINE_SD, _RATE_SD, _NOISE_SD = 0.12, 0.3, 0.05
"""These are the sds of the logarithms."""
_DAYS_BETWEEN_READINGS = 2
_PAST_PUMPS = 20
_SHARES_OF_LIFE_USED = (0.35, 0.95, 0.6, 0.15, 0.88, 0.8)
_HEADER = "unit,time,vibration\n"


def write_files(folder: Path, seed: int = 0) -> None:
    """Write history.csv, test.csv, today.csv and shutdowns.csv, and print the true life left of each running pump."""
    random = np.random.default_rng(seed)
    history = [_HEADER]
    today = [_HEADER]
    for number in range(1, _PAST_PUMPS + 1):
        history += _rows(f"old-{number}", _readings_of_a_life(random), _TODAY - timedelta(days=20 * number))
    for number, share in enumerate(_SHARES_OF_LIFE_USED, 1):
        readings = _readings_of_a_life(random)
        taken = round(share * len(readings))
        today += _rows(f"pump-{number}", readings[:taken], _TODAY)
        print(f"pump-{number} really has {_DAYS_BETWEEN_READINGS * (len(readings) - taken)} days left")
    test = [_HEADER]
    for number in range(1, _PAST_PUMPS + 1):
        test += _rows(f"test-{number}", _readings_of_a_life(random), _TODAY - timedelta(days=20 * number))
    shutdowns = ["time,capacity\n", *(f"{_TODAY + timedelta(weeks=weeks)},2\n" for weeks in (1, 5, 9))]
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in (("history", history), ("test", test), ("today", today), ("shutdowns", shutdowns)):
        (folder / f"{name}.csv").write_text("".join(lines))


def _readings_of_a_life(random: np.random.Generator) -> list[float]:
    start = random.normal(math.log(_NEW_LEVEL), _BASELINE_SD)
    onset = _ONSET_SCALE * random.weibull(_ONSET_SHAPE)
    rate = random.lognormal(math.log(math.log(_FAILED_LEVEL / _NEW_LEVEL) / _WEAR_DAYS), _RATE_SD)
    life = onset + (math.log(_FAILED_LEVEL) - start) / rate
    ages = np.arange(0, life + _DAYS_BETWEEN_READINGS / 2, _DAYS_BETWEEN_READINGS)
    return np.exp(random.normal(start + rate * np.maximum(ages - onset, 0), _NOISE_SD)).tolist()


def _rows(unit: str, readings: list[float], last_day: date) -> Iterator[str]:
    for number, reading in enumerate(readings, 1):
        day = last_day - timedelta(days=_DAYS_BETWEEN_READINGS * (len(readings) - number))
        yield f"{unit},{day},{reading:.2f}\n"


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
