"""This module simulates a test rig's vibration. Its bearings run at two speeds until their outer race wears out.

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
BALLS = 9
BALL_DIAMETER = 7.94
PITCH_DIAMETER = 39.04
SPEEDS = (2200, 2600)
_SECONDS = 0.5
_RESONANCE = 3200
_DECAY_SECONDS = 0.0008
_NOISE, _IMBALANCE = 0.05, 0.03
"""These amplitudes are in g, as the impacts are."""
_NEW_IMPACT, _FAILED_IMPACT = 0.2, 4.0
_HOURS_BETWEEN = 4
_USUAL_LIFE = 220
_CHANCE_OF_SWITCHING = 0.15


def waveform(impact: float, rpm: float, random: np.random.Generator) -> NDArray[np.float32]:
    """Return a waveform of noise, the shaft's imbalance, and a ringing each time that a ball passes the defect."""
    times = np.arange(round(_SECONDS * SAMPLE_RATE)) / SAMPLE_RATE
    passes_per_second = rpm / 60 * BALLS / 2 * (1 - BALL_DIAMETER / PITCH_DIAMETER)
    strikes = np.diff(np.floor(times * passes_per_second + random.random()), prepend=0) * impact
    ringing = np.exp(-times[:120] / _DECAY_SECONDS) * np.sin(2 * np.pi * _RESONANCE * times[:120])
    shaft = _IMBALANCE * np.sin(2 * np.pi * rpm / 60 * times)
    return (signal.lfilter(ringing, 1, strikes) + shaft + random.normal(0, _NOISE, len(times))).astype(np.float32)


def life(random: np.random.Generator) -> Iterator[tuple[int, int, float]]:
    """Yield each measurement's hour, speed and size of impact. Impacts grow exponentially, and faster at high speed."""
    rate = math.log(_FAILED_IMPACT / _NEW_IMPACT) / _USUAL_LIFE * random.lognormal(0, 0.25)
    hour = 0
    is_fast = False
    impact = _NEW_IMPACT * random.lognormal(0, 0.1)
    while impact < _FAILED_IMPACT:
        yield hour, SPEEDS[is_fast], impact
        impact *= math.exp(rate * _HOURS_BETWEEN * (1.4 if is_fast else 0.7) + random.normal(0, 0.02))
        hour += _HOURS_BETWEEN
        if random.random() < _CHANCE_OF_SWITCHING:
            is_fast = not is_fast


def write_rig(folder: Path, failed: int = 12, running: int = 3, seed: int = 0) -> dict[str, float]:
    """Write the rig's waveforms, and return the hours that each running bearing really has left."""
    random = np.random.default_rng(seed)
    hours_left = {}
    for number in range(failed + running):
        name = f"bearing-{number + 1:02}"
        whole = list(life(random))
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
