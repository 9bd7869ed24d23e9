"""This module simulates an endless plant in mid-life, with a real plant's troubles. Every failed machine is replaced.

The South site stands still at weekends. One replacement is logged a week late, one sensor reads a fault code, one
pump has gone quiet, and one has never reported. Besides pumps there are fans, of two parts, and valves with no sensor.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np

from monitor.model import Model
from monitor.model.assets import Asset, Register
from monitor.planning.windows import Window
from simulators import operation
from simulators.assembly import Assembly
from simulators.machine import Machine, Message
from simulators.scenario import Operation, Scenario

MODEL_FILES = [Path(__file__).with_name(name) for name in ("demo.toml", "demo_fan.toml", "demo_valve.toml")]
_GROUPS = ("North/Line 1", "North/Line 2", "South/Line 3", "South/Line 4")
_SCENARIO = Scenario(every=8, until=20_000)
_UNITS = 40
_YOUNGEST, _OLDEST = 500, 3300
_DOWNTIME = 48
_OTHERS = [f"{kind}-{number}" for kind in ("fan", "valve") for number in range(1, 9)]
_LATE_WORK = "pump-5"
_BAD_SENSOR = "pump-7"
_ON_ORDER = "pump-8"
_QUIET = "pump-12"
_HOUR, _DAY, _WEEK = timedelta(hours=1), timedelta(days=1), timedelta(weeks=1)


def demo_register() -> Register:
    """Return a register with ten pumps to a line, and a spare that has sent nothing. Failures cost most on line 1."""
    groups = {f"pump-{number + 1}": _GROUPS[min(number // 10, 3)] for number in range(_UNITS + 1)}
    others = {name: Asset(name, _GROUPS[number % 2]) for number, name in enumerate(_OTHERS)}
    return {
        name: Asset(name, group, costs={"failure": 120_000} if group == _GROUPS[0] else {})
        for name, group in groups.items()
    } | others


def demo_windows(now: datetime) -> list[Window]:
    """Return a shutdown on every second Saturday, with room for five jobs."""
    first = _monday_before(now + 3 * _DAY) + _WEEK + 5 * _DAY + 6 * _HOUR
    return [Window(first + 2 * number * _WEEK, 5) for number in range(8)]


def demo_events(models: Sequence[Model], now: datetime, seed: int = 1) -> Iterator[tuple[datetime, Message]]:
    """Yield each event with the time at which it is sent, in the order of sending, until long after `now`."""
    pump, fan, valve = models
    assets = list(demo_register().values())[:_UNITS]
    streams = [
        _sent(asset.unit, _lives(pump, asset, now, np.random.default_rng([seed, n])), now)
        for n, asset in enumerate(assets)
    ]
    for number, name in enumerate(_OTHERS, _UNITS):
        events = _replaced_at_once(
            fan if name.startswith("fan") else valve, name, now, np.random.default_rng([seed, number])
        )
        streams.append(_sent(name, events, now))
    order = {"type": "order", "unit": _ON_ORDER, "time": now - _DAY, "action": "replace", "reference": "WO-4712"}
    streams.append(iter([(now - _DAY, order | {"planned": demo_windows(now)[0].time})]))
    return heapq.merge(*streams, key=lambda sent: sent[0])


def _lives(model: Model, asset: Asset, now: datetime, random: np.random.Generator) -> Iterator[Message]:
    name = asset.unit
    installed = now - int(random.integers(_YOUNGEST, _OLDEST)) * _HOUR
    replaced_at = now - 6 * _DAY if name == _LATE_WORK else None
    while True:
        since_monday = (installed - _monday_before(installed)) / _HOUR
        weekends = ((max(168 * week + 120 - since_monday, 0), 168 * (week + 1) - since_monday) for week in count())
        events = Machine(name, model, _SCENARIO, random).events()
        # The first event gives the state. It precedes the install, so that the new life starts in that state.
        yield next(events) | {"time": installed}
        yield {"type": "install", "unit": name, "time": installed}
        stops = weekends if asset.group and asset.group.startswith("South") else iter(())
        for event in operation.on_the_calendar(events, stops, model, _SCENARIO.every, are_logged=True):
            time = installed + timedelta(seconds=round(3600 * event["time"]))
            if replaced_at and installed < replaced_at <= time:
                break
            yield event | {"time": time}
        installed = time + (_DOWNTIME * _HOUR if event["type"] == "failure" else timedelta())


def _replaced_at_once(model: Model, name: str, now: datetime, random: np.random.Generator) -> Iterator[Message]:
    installed = now - int(random.integers(_YOUNGEST, _OLDEST)) * _HOUR
    scenario = Scenario(every=24, until=_SCENARIO.until, operation=Operation(lives=100))
    for event in Assembly(name, model, scenario, random).events():
        yield event | {"time": installed + timedelta(seconds=round(3600 * event["time"]))}


def _sent(name: str, events: Iterator[Message], now: datetime) -> Iterator[tuple[datetime, Message]]:
    work_order = None
    for event in events:
        time = event["time"]
        if work_order and time > now - _DAY / 2:
            yield time, work_order
            work_order = None
        if name == _LATE_WORK and event["type"] == "install" and now - _WEEK < time < now:
            work_order = event | {"note": "Work order 4711, entered late."}
        elif name == _BAD_SENSOR and event["type"] == "reading" and time > now - 2 * _DAY:
            yield time, event | {"values": event["values"] | {"vibration": 32767}}
        elif name == _QUIET and time > now - 4 * _DAY:
            return
        else:
            yield time, event


def _monday_before(time: datetime) -> datetime:
    return (time - time.weekday() * _DAY).replace(hour=0, minute=0, second=0, microsecond=0)
