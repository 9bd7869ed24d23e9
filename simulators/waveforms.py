"""A test rig's vibration: bearings that run at two speeds, and whose outer race wears until they fail.

python -m simulators.waveforms FOLDER writes FOLDER/history/UNIT/HOUR_RPM.npy, and the same under FOLDER/running.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

SAMPLE_RATE = 12_000
BALLS, BALL_DIAMETER, PITCH_DIAMETER = 9, 7.94, 39.04
SPEEDS = (2200, 2600)
_SECONDS, _RESONANCE, _DECAY_SECONDS = 0.5, 3200, 0.0008
_NOISE, _IMBALANCE = 0.05, 0.03
"""In g, as the impacts are."""
_NEW_IMPACT, _FAILED_IMPACT = 0.2, 4.0
_HOURS_BETWEEN, _USUAL_LIFE, _CHANCE_OF_SWITCHING = 4, 220, 0.15


def waveform(impact: float, rpm: float, random: np.random.Generator) -> NDArray[np.float32]:
    """Noise, the shaft's imbalance, and a ringing each time that a ball passes the defect."""
    times = np.arange(round(_SECONDS * SAMPLE_RATE)) / SAMPLE_RATE
    passes_per_second = rpm / 60 * BALLS / 2 * (1 - BALL_DIAMETER / PITCH_DIAMETER)
    strikes = np.diff(np.floor(times * passes_per_second + random.random()), prepend=0) * impact
    ringing = np.exp(-times[:120] / _DECAY_SECONDS) * np.sin(2 * np.pi * _RESONANCE * times[:120])
    shaft = _IMBALANCE * np.sin(2 * np.pi * rpm / 60 * times)
    return (signal.lfilter(ringing, 1, strikes) + shaft + random.normal(0, _NOISE, len(times))).astype(np.float32)


def life(random: np.random.Generator) -> Iterator[tuple[int, int, float]]:
    """The hour, speed and size of impact at each measurement. Impacts grow exponentially, and faster at speed."""
    rate = math.log(_FAILED_IMPACT / _NEW_IMPACT) / _USUAL_LIFE * random.lognormal(0, 0.25)
    hour, is_fast, impact = 0, False, _NEW_IMPACT * random.lognormal(0, 0.1)
    while impact < _FAILED_IMPACT:
        yield hour, SPEEDS[is_fast], impact
        impact *= math.exp(rate * _HOURS_BETWEEN * (1.4 if is_fast else 0.7) + random.normal(0, 0.02))
        hour, is_fast = hour + _HOURS_BETWEEN, is_fast != (random.random() < _CHANCE_OF_SWITCHING)


def write_rig(folder: Path, failed: int = 12, running: int = 3, seed: int = 0) -> dict[str, float]:
    """Returns the hours that each running bearing really has left."""
    random, hours_left = np.random.default_rng(seed), {}
    for number in range(failed + running):
        name, whole = f"bearing-{number + 1:02}", list(life(random))
        kept = whole if number < failed else whole[: len(whole) * (number - failed + 1) // (running + 1)]
        (place := folder / ("history" if number < failed else "running") / name).mkdir(parents=True, exist_ok=True)
        for hour, rpm, impact in kept:
            np.save(place / f"{hour:04}_{rpm}.npy", waveform(impact, rpm, random))
        if number >= failed:
            hours_left[name] = float(whole[-1][0] - kept[-1][0])
    return hours_left


if __name__ == "__main__":
    for bearing, hours in write_rig(Path(sys.argv[1])).items():
        print(f"{bearing} really has {hours:g} h left")
