"""This module runs and records a unit as a real plant does, with stops, several lives, new sensors and missing logs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import count, dropwhile

import numpy as np

from monitor.events import SECONDS_IN
from monitor.model import Model
from monitor.support.errors import ModelError
from simulators import scales
from simulators.machine import Message
from simulators.scenario import Operation

_RANDOM_RUN, _RANDOM_STOP = 15.0, 5.0
"""These are the mean lengths of a run and of a stop, as multiples of the time between readings."""


def stop_times(
    model: Model, operation: Operation, every: float, random: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """Yield each stop's start and end on the calendar. Time 0 is the start of a Monday."""
    if operation.stops == "weekends":
        if model.time_unit not in SECONDS_IN:
            raise ModelError(
                f"a model that counts in {model.time_unit} has no weekends; set time_unit to s, min, h or d"
            )
        day = SECONDS_IN["d"] / SECONDS_IN[model.time_unit]
        yield from ((day * (7 * week + 5), day * (7 * week + 7)) for week in count())
    end = 0.0
    while operation.stops == "random":
        start = end + every * random.exponential(_RANDOM_RUN)
        end = start + every * random.exponential(_RANDOM_STOP)
        yield start, end


def on_the_calendar(
    events: Iterable[Message], stops: Iterator[tuple[float, float]], model: Model, every: float, are_logged: bool
) -> Iterator[Message]:
    """Move events from running time to the calendar, and put in the stops. A stopped unit's sensors read 0."""
    start, end = next(stops, (math.inf, math.inf))
    stood = 0.0
    for event in events:
        while event["time"] + stood > start:
            unit = event["unit"]
            if are_logged:
                yield {"type": "environment", "unit": unit, "time": start, "running": False}
            for time in np.arange(start + every / 2, end, every).tolist():
                yield {"type": "reading", "unit": unit, "time": time, "values": dict.fromkeys(model.channels, 0.0)}
            if are_logged:
                yield {"type": "environment", "unit": unit, "time": end, "running": True}
            stood += end - start
            start, end = next(stops, (math.inf, math.inf))
        yield event | {"time": event["time"] + stood}


def one_life_after_another(
    lives: Iterable[list[Message]], model: Model, operation: Operation, random: np.random.Generator
) -> Iterator[Message]:
    """Yield the events of several lives. Each life begins at the last event of the life before."""
    began = 0.0
    for number, events in enumerate(lives):
        length = events[-1]["time"]
        if random.random() < operation.sensor_changes:
            events = list(_with_new_sensor(events, length * random.uniform(0.2, 0.6), model, operation, random))
        if number == 0 and operation.joins_worn:
            joined_at = length * random.uniform(0.3, 0.7)
            states = [event for event in events if event["time"] < joined_at and "state" in event][-1:]
            events = [*(e | {"time": joined_at} for e in states), *dropwhile(lambda e: e["time"] < joined_at, events)]  # noqa: B023
        elif number and operation.logs_installs and events[0]["type"] != "install":
            yield {"type": "install", "unit": events[0]["unit"], "time": began}
        for event in events:
            is_last = number == operation.lives - 1
            is_work = (event["type"] == "install" and number) or (event["type"] == "failure" and not is_last)
            if operation.logs_installs or not is_work:
                yield event | {"time": began + event["time"]}
        began += length * (1 + 1e-9)


def with_tags_apart(events: Iterable[Message], delay: float, random: np.random.Generator) -> Iterator[Message]:
    """Yield the events with each value in a separate reading, which is stamped up to `delay` early."""
    previous = -math.inf
    for event in events:
        if event["type"] != "reading":
            yield event
        else:
            earlier = np.sort(random.uniform(0, min(delay, event["time"] - previous), len(event["values"])))[::-1]
            for (name, value), before in zip(event["values"].items(), earlier.tolist(), strict=True):
                yield event | {"time": event["time"] - before, "values": {name: value}}
        previous = event["time"]


def _with_new_sensor(
    events: list[Message], time: float, model: Model, operation: Operation, random: np.random.Generator
) -> Iterator[Message]:
    """Shift the first signal's readings after `time` up or down, by a tenth to three tenths of its way to failure."""
    name, signal = next(iter(model.signals.items()))
    if signal.sensors:
        raise ModelError("a change of sensor is simulated only for a signal that is read directly")
    step = random.choice([-1, 1]) * random.uniform(0.1, 0.3) * (signal.failure_level - signal.initial.mean)
    is_logged = not operation.logs_sensor_changes
    for event in events:
        if event["time"] > time and not is_logged:
            yield {"type": "sensor_change", "unit": event["unit"], "time": time, "signals": [name]}
            is_logged = True
        if event["time"] > time and event["type"] == "reading" and (value := event["values"][name]) is not None:
            yield event | {
                "values": event["values"] | {name: scales.to_reading(signal, scales.to_level(signal, value) + step)}
            }
        else:
            yield event
