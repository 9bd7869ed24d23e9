"""This module simulates a machine of several parts or measuring points, which share its environment and alarms."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, groupby

import numpy as np

from monitor.model import Model
from monitor.model.parts import leaves_of, members_of
from simulators.machine import Machine, Message, Surroundings, alarm_events, time_of
from simulators.scenario import Scenario
from simulators.sudden import draw_alarms, draw_attributes
from simulators.traits import draw_traits


class Assembly:
    """A new unit whose parts are replaced as they fail, until there are as many failures as the scenario has lives."""

    def __init__(self, name: str, model: Model, scenario: Scenario, random: np.random.Generator) -> None:
        self.name = name
        self._model = model
        self._random = random
        self._scenario = replace(scenario, covariates_every=math.inf)
        hazards = [leaf.hazard for leaf in leaves_of(model) if leaf.hazard]
        known = scenario.attributes.get(name, {})
        self._shared = Surroundings(
            {key: value for leaf in leaves_of(model) for key, value in draw_attributes(leaf, known, random).items()},
            draw_alarms(
                {code: alarm for hazard in hazards for code, alarm in hazard.alarms.items()}, scenario.until, random
            ),
            list(_environments(name, model, scenario, random)),
        )
        self._parts = members_of(model) if model.components else {"": model}
        self._failures: list[Message] = []

    def events(self) -> Iterator[Message]:
        """Yield every event from age 0 until the last failure, or the scenario's end."""
        lives = {part: self._life(part, 0.0) for part in self._parts}
        ended: list[list[Message]] = []
        end = self._scenario.until
        renewed = [name for name, part in self._parts.items() if not (part.hazard and part.hazard.is_mended)]
        while failing := [part for part in renewed if lives[part] and lives[part][-1]["type"] == "failure"]:
            part = min(failing, key=lambda part: lives[part][-1]["time"])
            self._failures.append(failure := lives[part][-1])
            if len(self._failures) == self._scenario.operation.lives:
                end = failure["time"]
                break
            ended.append([*lives[part], failure | {"type": "install"}])
            lives[part] = self._life(part, failure["time"])
        attributes = {"attributes": self._shared.attributes} if self._shared.attributes else {}
        yield {"type": "install", "unit": self.name, "time": 0.0} | attributes
        streams = self._shared.environments, alarm_events(self.name, self._shared.alarms, end), *ended, *lives.values()
        yield from _in_order([event for event in stream if event["time"] <= end] for stream in streams)

    def truth(self) -> Message:
        """Return the unit's failures. `failure_time` is the time of the last failure."""
        failures = [{key: event[key] for key in ("time", "component") if key in event} for event in self._failures]
        last = failures[-1]["time"] if failures else None
        return {"format": 1, "unit": self.name, "failure_time": last, "failures": failures}

    def _life(self, part: str, start: float) -> list[Message]:
        """Return the events of one life of a part, on the machine's clock. All parts are read at the same times."""
        model = self._parts[part]
        every = self._scenario.every
        until = self._scenario.until
        read_at = every * np.arange(math.floor(start / every) + bool(start), until // every + 1)
        scenario = replace(self._scenario, until=until - start, reading_times=(read_at - start).tolist())
        shared = _from(self._shared, start)
        points = [Machine(self.name, leaf, scenario, self._random, shared) for leaf in leaves_of(model)]
        streams = [list(point.events())[1:] for point in points]
        end = min(math.inf if point.failure_time is None else point.failure_time for point in points)
        events = [
            event | {"time": every * round((start + event["time"]) / every)}
            if event["type"] == "reading" and event["time"] % self._scenario.repair_every
            else event | {"time": start + event["time"]}
            for event in _in_order([event for event in stream if event["time"] <= end] for stream in streams)
        ]
        return [event | {"component": part} if part and event["type"] != "reading" else event for event in events]


def _environments(unit: str, model: Model, scenario: Scenario, random: np.random.Generator) -> Iterator[Message]:
    """Yield the machine's states and covariates. The states follow the law of the first part that has any."""
    event = {"type": "environment", "unit": unit}
    changes: list[Message] = []
    if leaf := next((leaf for leaf in leaves_of(model) if leaf.states), None):
        rates = draw_traits(leaf, random).transition_rates
        states = list(leaf.states.items())
        time = 0.0
        state = int(random.integers(len(states)))
        while time < scenario.until:
            changes.append(event | {"time": time, "state": states[state][0]})
            if (rate := rates[state].sum()) <= 1e-300:
                break
            time += float(random.exponential(size=states[state][1].stages).mean() / rate)
            state = int(random.choice(len(states), p=rates[state] / rate))
    for number in count() if scenario.covariates else ():
        if (time := number and number * scenario.covariates_every) >= scenario.until:
            break
        values = {name: random.uniform(*span) for name, span in scenario.covariates.items()}
        changes.append(event | {"time": time, "covariates": values})
    for _, together in groupby(sorted(changes, key=time_of), time_of):
        yield {key: value for change in together for key, value in change.items()}


def _from(shared: Surroundings, start: float) -> Surroundings:
    """Return the surroundings as they are met by a part that is new at `start`."""
    present = {key: value for event in shared.environments if event["time"] <= start for key, value in event.items()}
    later = [event | {"time": event["time"] - start} for event in shared.environments if event["time"] > start]
    alarms = {code: times - start for code, times in shared.alarms.items()}
    return Surroundings(shared.attributes, alarms, [present | {"time": 0.0}, *later])


def _in_order(streams: Iterable[Iterable[Message]]) -> Iterator[Message]:
    """Merge the streams by time. Successive readings of one time become one reading, and equal events one event."""
    for _, run in groupby(
        heapq.merge(*streams, key=time_of), lambda e: (e["time"], e["type"], e.get("component"), e.get("code"))
    ):
        first, *others = run
        values = {name: value for event in (first, *others) for name, value in event.get("values", {}).items()}
        yield first | ({"values": values} if values else {})
