"""This module simulates fleets in service. It shares no code with the product or its simulators."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.onset_simulated import Bearing
from monitor.events import Alarm, Event, Failure, Install, Reading
from monitor.model import Model, validate_model
from monitor.recordings.history import History

SCALE, THRESHOLD = 100.0, 100.0
RATE, RATE_SD, DIFFUSION, NOISE, EVERY = 1.0, 0.2, 1.0, 1.0, 2.0
"""These constants describe steady wear, and the time between its readings."""
SHOCK_LIFE = 250.0
"""At this mean time between shocks, a third of the lives with steady wear end in a shock."""


def noise_fleet(shape: float, units: int, seed: int) -> History:
    """Return Weibull lives, all of which end in failure, with one sensor that is pure noise."""
    random = np.random.default_rng(seed)
    events = list[Event]()
    for number, life in enumerate((SCALE * random.weibull(shape, units)).tolist()):
        ages = np.arange(0, life, EVERY).tolist()
        events += [Reading(unit=f"u{number}", time=age, values={"noise": random.normal(10, 1)}) for age in ages]
        events.append(Failure(unit=f"u{number}", time=life))
    return History(events)


def true_wear(threshold: float = THRESHOLD, **tables: object) -> Model:
    """Return the model that `wearing_fleet` follows."""
    wear = {"threshold": threshold, "initial": 0, "rate": {"mean": RATE, "sd": RATE_SD}, "diffusion": DIFFUSION}
    return validate_model(
        {"format": 1, "name": "true", "time_unit": "d", "signals": {"wear": wear | {"noise": NOISE}}} | tables
    )


def wearing_fleet(units: int, seed: int, running: float = 0.0, shock_life: float = math.inf) -> tuple[History, History]:
    """Return a record in which about the share `running` of the units still runs, and the same units' whole lives.

    Units were installed at evenly spread times before the present.
    """
    random = np.random.default_rng(seed)
    step = EVERY / 20
    paths = []
    lives = []
    for _ in range(units):
        rate = max(random.normal(RATE, RATE_SD), 0.2)
        path = np.append(0, random.normal(rate * step, DIFFUSION * step**0.5, int(1000 / step)).cumsum())
        lives.append(min(step * float((path >= THRESHOLD).argmax()), shock_life * random.exponential()))
        paths.append(path[::20] + random.normal(0, NOISE, len(path[::20])))
    shares = random.random(units)
    watched = shares * np.quantile(lives / shares, 1 - running) if running else np.full(units, np.inf)

    def record(ends: np.ndarray) -> History:
        events = list[Event]()
        for number, (path, life, end) in enumerate(zip(paths, lives, ends.tolist(), strict=True)):
            ages = np.arange(0, min(life, end), EVERY).tolist()
            events += [
                Reading(unit=f"u{number}", time=age, values={"wear": x})
                for age, x in zip(ages, path.tolist(), strict=False)
            ]
            # A unit that is heard of only at its readings has failed by the last of them, or not at all.
            events += [Failure(unit=f"u{number}", time=life)] * (
                life <= EVERY * (end // EVERY) if end < np.inf else True
            )
        return History(events)

    return record(watched), record(np.full(units, np.inf))


def work_log(units: int, seed: int, shape: float, changed_at: float, years: float = 3.0, late: bool = False) -> History:
    """Return a log of positions whose part is changed at a failure, or at about the age `changed_at`.

    If `late` is true, each position is first seen in mid-life.
    """
    random = np.random.default_rng(seed)
    events = list[Event]()
    end = years * SCALE
    for number in range(units):
        unit = f"u{number}"
        time = 0.0
        age = random.uniform(0.2, 3) * SCALE * late
        while time < end:
            events.append(Install(unit=unit, time=time, age=age or None))
            life = SCALE * ((age / SCALE) ** shape + random.exponential()) ** (1 / shape)
            change = changed_at * random.uniform(0.7, 1.3)
            time = time + min(life, change) - age
            age = 0.0
            events += [Failure(unit=unit, time=time)] * (life < change and time < end)
    history = History(events)
    history.present = end
    return history


def alarmed_log(seed: int, units: int = 30, hours: float = 8760.0) -> History:
    """Return a log with about 100 failures.

    The alarm E7 comes 5 to 50 hours before each failure, and at no other time.
    """
    random = np.random.default_rng(seed)
    events = list[Event]()
    for unit in (f"u{number}" for number in range(units)):
        time = 0.0
        while time < hours:
            events.append(Install(unit=unit, time=time))
            time += 60 + 2400 * random.weibull(1.3)
            later = [Alarm(unit=unit, time=time - random.uniform(5, 50), code="E7"), Failure(unit=unit, time=time)]
            events += [event for event in later if float(event.time) < hours]
    history = History(events)
    history.present = hours
    return history


def changing_log(seed: int, factor: float, shape: float = 2.0, units: int = 40, lives: float = 5.0) -> History:
    """Return a log as long as `lives` usual lives. The parts fitted in its last quarter last `factor` times as long."""
    random = np.random.default_rng(seed)
    events = list[Event]()
    end = lives * SCALE
    for unit in (f"u{number}" for number in range(units)):
        time = 0.0
        while time < end:
            events.append(Install(unit=unit, time=time))
            time += SCALE * random.weibull(shape) * (factor if time > 0.75 * end else 1.0)
            events += [Failure(unit=unit, time=time)] * (time < end)
    history = History(events)
    history.present = end
    return history


def two_sensor_fleet(units: int, seed: int) -> History:
    """Return a fleet with two sensors that do not wear, and that tell nothing alone.

    Units on which the sensors disagree last a fifth as long.
    """
    random = np.random.default_rng(seed)
    events = list[Event]()
    for unit in (f"u{number}" for number in range(units)):
        heat, flow = random.choice([-1.0, 1.0], 2)
        life = SCALE * random.weibull(4) * (1.0 if heat == flow else 0.2)
        for age in np.arange(0, life, EVERY).tolist():
            values = {"heat": random.normal(50 + 5 * heat, 1), "flow": random.normal(20 + 5 * flow, 1)}
            events.append(Reading(unit=unit, time=age, values=values))
        events.append(Failure(unit=unit, time=life))
    return History(events)


def on_rounds(bearings: list[Bearing], seed: int, alarm: float, changed: float = 0.9) -> History:
    """Return a history in which each bearing is first seen in mid-life.

    Of the bearings that pass the alarm level, the share `changed` is changed three days later.
    """
    random = np.random.default_rng(seed)
    events = list[Event]()
    for bearing in bearings:
        first = int(random.uniform(0, 0.6) * len(bearing.ages))
        is_heeded = random.random() < changed
        start = float(bearing.ages[first])
        for age, value in zip(bearing.ages[first:].tolist(), np.exp(bearing.logs[first:]).tolist(), strict=True):
            events.append(Reading(unit=bearing.name, time=age - start, values={"vibration": value}))
            if is_heeded and value > alarm and age + 3 < bearing.life:
                events.append(Install(unit=bearing.name, time=age + 3 - start))
                break
        else:
            events.append(Failure(unit=bearing.name, time=bearing.life - start))
    return History(events)


def with_alarm(history: History, level: float) -> History:
    """Return a history of the same units, in which each is changed at its first reading of wear over a level."""
    events = list[Event]()
    for unit, recorded in history.units.items():
        for event in recorded:
            events.append(event)
            if isinstance(event, Reading) and (event.values["wear"] or 0) > level:
                events.append(Install(unit=unit, time=float(event.time) + 1e-3))
                break
    return History(events)
