"""This module puts a recorded unit through the service's own intake, and writes the output as events again."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from monitor.events import Environment, Event, Reading, runs_after
from monitor.intake.rules import IntakeRules
from monitor.intake.stages import Intake, Row, Stages
from monitor.model.limits import Limits
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.update import DETAIL, ENVIRONMENT, INSPECTION, KIND, READING, VALUES
from monitor.support.times import Time, moment_of


class ReadingCleaner:
    """A cleaner tidies units one by one, and counts what it leaves out. `scale` is the moments in a time unit."""

    def __init__(self, rules: IntakeRules, scale: float) -> None:
        self._rules = rules
        self._scale = scale
        self.impossible: Counter[tuple[str, float]] = Counter()
        self.stopped_readings = 0
        self.inferred_stops = 0

    def tidy(self, events: Sequence[Event]) -> list[Event]:
        """Return a unit's events with usable readings only, and with an event for each stop that readings show."""
        tidied: list[Event] = []
        start = 0
        for end, event in enumerate(events, 1):
            if event.type == "retire" or end == len(events):
                tidied += self._of_machine(events[start:end])
                start = end
        return tidied

    def _of_machine(self, events: Sequence[Event]) -> Iterator[Event]:
        rules = self._rules
        if rules.sample_period:  # Every value of a reading is joined, whether or not it has limits.
            unlimited = {name: Limits.of(None, None) for e in events if isinstance(e, Reading) for name in e.values}
            rules = dataclasses.replace(rules, limits={**rules.limits, **unlimited, **rules.limits})
        names = list(rules.limits)
        stages = Stages(rules)
        usual = [(name, *limits.usual) for name, limits in rules.limits.items()]
        intake = Intake()
        states: dict[str, int] = {}
        started = moment_of(events[0].time)
        previous = events[0].time
        meter = None
        for event in events:
            if isinstance(event, Reading) and not rules.sample_period and intake.is_idle and _is_usual(event, usual):
                previous = event.time
                yield event
                continue
            row = _row_of(event, names, states)
            was_stopped = bool(intake.stop)
            moments = started, moment_of(previous), moment_of(event.time)
            rows = list(stages.rows(intake, event, row, moments, 0.0, self._scale))
            for ready in rows:
                if ready[KIND] == READING and ready is not row:
                    yield _reading_of(ready, names, event.unit, previous, meter)
                    meter = None
            if isinstance(event, Reading):
                yield from self._after_reading(event, previous, intake, was_stopped)
                if any(ready is row for ready in rows):
                    dropped = (name for name, value in zip(names, row[VALUES:], strict=True) if math.isnan(value))
                    yield replace(event, values=event.values | dict.fromkeys(event.values.keys() & dropped))
                # The reading has only values that the intake does not judge.
                elif not rules.sample_period and not intake.stop:
                    yield replace(event, values=event.values | dict.fromkeys(event.values.keys() & names))
                elif event.age is not None and intake.window:
                    meter = event.age
                elif event.age is not None and not intake.stop:
                    yield replace(event, values={})
            else:
                yield self._with_running(event)
            previous = event.time
        for joined in stages.waiting_rows(intake)[:1]:
            yield _reading_of(joined, names, events[0].unit, previous, meter)

    def _after_reading(self, event: Reading, previous: Time, intake: Intake, was_stopped: bool) -> Iterator[Event]:
        """Count what the intake left out, and yield a stop or a start that it saw, halfway since the last event."""
        self.impossible.update(pair for pair in intake.impossible.items() if event.values.get(pair[0]) == pair[1])
        self.stopped_readings += bool(intake.stop)
        if bool(intake.stop) != was_stopped:
            self.inferred_stops += not was_stopped
            halfway = previous + (event.time - previous) / 2  # type: ignore[operator]
            yield Environment(unit=event.unit, time=halfway, running=was_stopped)

    def _with_running(self, event: Event) -> Event:
        """Return an event with a stopped state turned into `running`."""
        stopped_states = self._rules.stopped_states
        if not isinstance(event, Environment) or event.state is None or not stopped_states:
            return event
        state = None if event.state in stopped_states else event.state
        return replace(event, state=state, running=runs_after(event, stopped_states))


def _is_usual(reading: Reading, usual: Sequence[tuple[str, float, float]]) -> bool:
    return all((value := reading.values.get(name)) is None or low < value < high for name, low, high in usual)


def _row_of(event: Event, names: Sequence[str], states: dict[str, int]) -> Row:
    """Return an event as a row for the intake, to which all work is alike. `states` numbers states as they come."""
    row = [INSPECTION, 0.0, 0.0, UNKNOWN_STATE, *[math.nan] * len(names)]
    if isinstance(event, Reading):
        row[KIND] = READING
        row[VALUES:] = [math.nan if (value := event.values.get(name)) is None else value for name in names]
    elif isinstance(event, Environment) or event.type == "alarm":
        row[KIND] = ENVIRONMENT
        if (state := getattr(event, "state", None)) is not None:
            row[DETAIL] = states.setdefault(state, len(states))
    return row


def _reading_of(row: Row, names: Sequence[str], unit: str, time: Time, meter: float | None) -> Reading:
    values = zip(names, row[VALUES:], strict=True)
    return Reading(unit=unit, time=time, values={name: x for name, x in values if not math.isnan(x)}, age=meter)
