"""Tidying one unit's readings: impossible values go, stops become events, and each period's readings become one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from statistics import median

from monitor.cleaning.rules import CleaningRules
from monitor.events import Environment, Event, Reading
from monitor.support.times import Time, moment_of


class ReadingCleaner:
    """It counts what it leaves out. `scale` is the moments in a time unit."""

    def __init__(self, rules: CleaningRules, scale: float) -> None:
        self._rules, self._period = rules, (rules.sample_period or 0.0) * scale
        self.impossible: Counter[tuple[str, float]] = Counter()
        self.stopped_readings = self.inferred_stops = self.joined_readings = 0

    def tidy(self, events: Iterable[Event]) -> list[Event]:
        """A unit's events, which are in time order."""
        running = self._while_running(map(self._possible, events))
        return list(self._joined(running) if self._period else running)

    def _possible(self, event: Event) -> Event:
        if not isinstance(event, Reading):
            return event
        wrong = [
            (name, value)
            for name, (low, high) in self._rules.valid.items()
            if (value := event.values.get(name)) is not None
            and not low <= value <= high
            and not self._is_at_rest(name, value)
        ]
        self.impossible.update(wrong)
        return event.model_copy({"values": event.values | {name: None for name, _ in wrong}}) if wrong else event

    def _is_at_rest(self, name: str, value: float) -> bool:
        return name in self._rules.stopped and self._rules.stopped[name][0] <= value <= self._rules.stopped[name][1]

    def _while_running(self, events: Iterable[Event]) -> Iterator[Event]:
        """A stop or a start that only the readings show is put halfway between two events."""
        at_rest: dict[str, bool] = {}
        is_logged = is_inferred = False
        previous: Time | None = None
        for event in events:
            if isinstance(event, Environment):
                event = self._with_running(event)
                if event.running is not None:
                    is_logged, is_inferred, at_rest = not event.running, False, {}
            elif isinstance(event, Reading):
                own = {n: self._is_at_rest(n, v) for n in self._rules.stopped if (v := event.values.get(n)) is not None}
                at_rest |= own
                if own and not is_logged and is_inferred != (sum(at_rest.values()) > len(at_rest) / 2):
                    is_inferred, since = not is_inferred, event.time if previous is None else previous
                    self.inferred_stops += is_inferred
                    halfway = since + (event.time - since) / 2  # type: ignore[operator]
                    yield Environment(unit=event.unit, time=halfway, running=not is_inferred)
                if any(own.values()):
                    event = event.model_copy({"values": event.values | {n: None for n in own if own[n]}})
            previous = event.time
            if isinstance(event, Reading) and (is_logged or is_inferred):
                self.stopped_readings += 1
            else:
                yield event

    def _with_running(self, event: Environment) -> Environment:
        if event.state is None or not self._rules.stopped_states:
            return event
        runs = event.state not in self._rules.stopped_states
        running = runs if event.running is None else event.running
        return event.model_copy({"state": event.state if runs else None, "running": running})

    def _joined(self, events: Iterable[Event]) -> Iterator[Event]:
        """The joined reading follows the last of the events that came within its period."""
        window: list[Reading] = []
        last: Event | None = None
        state, is_running = None, True
        for event in events:
            goes_on = isinstance(event, Reading)
            if isinstance(event, Environment):
                goes_on = event.state in (None, state) and event.running in (None, is_running)
                state, is_running = event.state or state, is_running if event.running is None else event.running
            if window and last:
                is_over = moment_of(event.time) - moment_of(window[0].time) >= self._period * (1 - 1e-9)
                if is_over or not goes_on:
                    yield self._median_of(window, last.time)
                    window = []
            last = event
            if isinstance(event, Reading):
                window.append(event)
            else:
                yield event
        if window and last:
            yield self._median_of(window, last.time)

    def _median_of(self, readings: list[Reading], time: Time) -> Reading:
        self.joined_readings += len(readings)
        values: dict[str, list[float]] = {}
        for reading in readings:
            for name, value in reading.values.items():
                if value is not None:
                    values.setdefault(name, []).append(value)
        medians: dict[str, float | None] = {name: median(own) for name, own in values.items()}
        age = next((reading.age for reading in reversed(readings) if reading.age is not None), None)
        return Reading(unit=readings[0].unit, time=time, values=medians, age=age)
