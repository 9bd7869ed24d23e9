"""This module turns a unit's events into its filter's rows, through the stages of stops, the hour meter and joining.

The rows count running time only. Most readings need none of these stages, and their owner passes them straight on.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from monitor.events import SECONDS_IN, Environment, Event, Install, Reading, runs_after
from monitor.intake.clock import Stop, UsageClock
from monitor.intake.duty import WEEKS_REMEMBERED, Duty
from monitor.intake.meter import HourMeter
from monitor.intake.rules import IntakeRules
from monitor.intake.window import Window
from monitor.model.schema import FleetDuty
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.update import DETAIL, ELAPSED, ENVIRONMENT, KIND, READING, VALUES

Row = list[float]
READINGS_TO_CONFIRM = 3
_WORN_IN_STOP = 0.25
"""A unit that goes this share of the way to failure while it is logged as stopped looks as if it ran."""
_FULL_TIME = 0.95
"""A unit whose hour meter keeps up with this share of the calendar is taken to run all the time."""
_WEEK = 7 * SECONDS_IN["d"]


@dataclass(slots=True)
class Intake:
    """This is what the intake keeps of one unit. Channels are keyed by their names."""

    clock: UsageClock | None = None
    """The clock is None until the unit first stops."""
    window: Window | None = None
    running_time: float = 0.0
    """This much running time has passed without the filter being told."""
    state: float = UNKNOWN_STATE
    impossible: dict[str, float] = field(default_factory=dict)
    """This maps each channel whose latest value was impossible to that value."""
    at_rest: dict[str, float] = field(default_factory=dict)
    """This maps each channel whose latest value was that of a stopped machine to that value."""
    readings_at_rest: int = 0
    """This counts the readings in a row that were at rest.

    In a logged stop, it goes below 0 to count the readings that look like running and follow those at rest.
    """
    first_in_stop: dict[str, float] = field(default_factory=dict)
    """This holds each channel's first usable value in the present logged stop."""
    meter: HourMeter | None = None
    since_meter: float = 0.0
    """This much running time has been assumed beyond what the meter has shown."""

    @property
    def stop(self) -> Stop:
        """Return why the unit is taken to be stopped, or an empty string if it runs."""
        return self.clock.stop if self.clock else ""

    @property
    def running_share(self) -> float:
        """Return the share of the time for which the unit is taken to run, until an event says more."""
        if self.clock:
            return 0.0 if self.stop else 1.0
        return self.meter.share if self.meter else 1.0

    @property
    def is_idle(self) -> bool:
        """Return whether nothing is pending, so that a usual reading can go straight to the filter."""
        return not (self.window or self.stop or self.running_time or self.impossible or self.at_rest or self.meter)


class Stages:
    """This class applies one set of rules to any number of units. `scale` is the number of moments in a time unit."""

    def __init__(self, rules: IntakeRules, time_unit: str = "", fleet_duty: FleetDuty | None = None) -> None:
        self._rules = rules
        self._limits = rules.limits
        self._is_sampled = bool(rules.sample_period)
        self._period = rules.sample_period or rules.tags_wait or 0.0
        self._joins = bool(self._period)
        self._stop_channels = sum(limits.shows_stops for limits in self._limits.values())
        self._fleet_duty = fleet_duty
        self._week = _WEEK / SECONDS_IN[time_unit] if time_unit in SECONDS_IN else None

    def rows(
        self, intake: Intake, event: Event, row: Row, moments: tuple[float, float, float], elapsed: float, scale: float
    ) -> Iterator[Row]:
        """Yield the rows that an event gives the filter now.

        `moments` are those of the unit's first event, of its previous event, and of this event.
        """
        started, previous, now = moments
        stop_before = intake.stop
        stop = self._stop_after(intake, event, row)
        is_inferred = isinstance(event, Reading)  # A change that a reading shows came between two readings.
        share = 0.5 if is_inferred and bool(stop) != bool(stop_before) else float(not stop_before)
        if stop != stop_before:
            intake.clock = intake.clock or UsageClock([(started, 0.0)])
            memory = max(self._rules.typical_life, WEEKS_REMEMBERED * (self._week or 0.0)) * scale
            intake.clock.change((previous + now) / 2 if is_inferred else now, stop, memory)
        if intake.window and (stop or self._ends_window(intake, intake.window, row, now, scale)):
            yield self._joined(intake.window)
            intake.running_time -= intake.window.running_time
            intake.window = None
        intake.running_time += (
            metered(intake, intake.meter, event, now / scale, share * elapsed) if intake.meter else share * elapsed
        )
        if row[KIND] in (READING, ENVIRONMENT) and row[DETAIL] != UNKNOWN_STATE:
            intake.state = row[DETAIL]

        if row[KIND] == READING and (stop or not any(map(_is_number, row[VALUES : VALUES + len(self._limits)]))):
            row = row if not stop and not self._joins and not intake.impossible else _ageing(len(row) - VALUES)
        if row[KIND] == READING and self._joins:
            window = intake.window = intake.window or Window.empty(now, row[DETAIL], len(row) - VALUES)
            window.add(row[VALUES:])
            window.running_time = intake.running_time
            if self._is_sampled or not all(window.counts[: len(self._limits)]):
                return
            row = self._joined(window)
            intake.window = None
        elif intake.window:
            intake.window.running_time = 0.0
            if self._rules.joins_conditions and row[KIND] == ENVIRONMENT:
                intake.window.add(row[VALUES : len(row) - len(self._limits)], len(self._limits))
        row[ELAPSED] = intake.running_time
        intake.running_time = 0.0
        yield row

    def waiting_rows(self, intake: Intake) -> list[Row]:
        """Return the rows that bring a copy of the filter up to the unit's last event."""
        if not intake.window:
            return []
        ageing = _ageing(len(intake.window.values))
        ageing[ELAPSED] = intake.running_time - intake.window.running_time
        return [self._joined(intake.window), ageing]

    def duty(self, intake: Intake, now: float, scale: float) -> Duty | None:
        """Return the unit's duty, or None if neither its events nor a week or more of its hour meter show stops."""
        if intake.clock:
            return Duty(intake.clock, now, scale, self._week and self._week * scale, self._fleet_duty)
        meter = intake.meter
        if not meter:
            return None
        ran = meter.ran + meter.from_install[0]
        passed = meter.passed + meter.from_install[1]
        return Duty.steady(ran / passed) if ran < _FULL_TIME * passed and passed >= (self._week or 0.0) else None

    def _stop_after(self, intake: Intake, event: Event, row: Row) -> Stop:
        """Take in an event's evidence about running, and return why the unit is stopped after it, if it is."""
        if isinstance(event, Reading):
            row[KIND] = READING
            return self._screen(intake, row)
        if isinstance(event, Install):
            intake.impossible.clear()
            intake.first_in_stop.clear()
        running = runs_after(event, self._rules.stopped_states) if isinstance(event, Environment) else None
        if running is None:
            return intake.stop
        if running:
            intake.at_rest.clear()
            intake.first_in_stop.clear()
        intake.readings_at_rest = min(intake.readings_at_rest, 0) if intake.stop == "logged" and not running else 0
        return "" if running else "logged"

    def _screen(self, intake: Intake, row: Row) -> Stop:
        """Take impossible values, and those of a machine at rest, out of a reading. Return the stop that it shows."""
        resting = moving = 0
        for column, (name, limits) in enumerate(self._limits.items(), VALUES):
            if math.isnan(value := row[column]):
                continue
            intake.impossible.pop(name, None)
            if limits.is_at_rest(value):
                intake.at_rest[name] = value
                row[column] = math.nan
                resting += 1
            elif limits.is_valid(value):
                intake.at_rest.pop(name, None)
                if limits.shows_stops:
                    moving += 1
            else:
                intake.impossible[name] = value
                row[column] = math.nan
        count = intake.readings_at_rest
        if intake.stop == "logged":
            if moving and count:
                intake.readings_at_rest = min(count, 0) - 1
            elif resting:
                intake.readings_at_rest = 1
            if self._has_worn_in_stop(intake, row):
                intake.readings_at_rest = min(intake.readings_at_rest, -READINGS_TO_CONFIRM)
            return "logged"
        if moving:
            intake.readings_at_rest = 0
        else:
            intake.readings_at_rest = max(count, 0) + (1 if resting else 0)
        if not resting and not moving:
            return intake.stop
        is_at_rest = len(intake.at_rest) > self._stop_channels / 2 or intake.readings_at_rest >= READINGS_TO_CONFIRM
        return "inferred" if is_at_rest else ""

    def _has_worn_in_stop(self, intake: Intake, row: Row) -> bool:
        values = {name: row[column] for column, name in enumerate(self._limits, VALUES) if _is_number(row[column])}
        intake.first_in_stop = values | intake.first_in_stop
        distances = ((name, distance) for name, distance in self._rules.ways_to_failure.items() if name in values)
        return any(
            (values[name] - intake.first_in_stop[name]) / distance > _WORN_IN_STOP for name, distance in distances
        )

    def _ends_window(self, intake: Intake, window: Window, row: Row, now: float, scale: float) -> bool:
        """Return whether the readings in the window have to be joined before this row is taken in."""
        if row[KIND] not in (READING, ENVIRONMENT) or now - window.start >= self._period * scale * (1 - 1e-9):
            return True
        if row[DETAIL] not in (UNKNOWN_STATE, intake.state):
            return True
        if self._is_sampled:
            return False
        if row[KIND] == READING:
            return window.repeats(row[VALUES : VALUES + len(self._limits)])
        return now > window.start and 2 * sum(map(bool, window.counts[: len(self._limits)])) > len(self._limits)

    @staticmethod
    def _joined(window: Window) -> Row:
        return [READING, 0.0, window.running_time, window.state, *window.medians()]


def metered(intake: Intake, meter: HourMeter, event: Event, time: float, assumed: float) -> float:
    """Return the running time up to an event, for a unit with an hour meter.

    Time that was assumed beyond what the meter then shows is taken off the time that follows.
    """
    if not isinstance(event, Reading) or event.age is None:
        assumed *= 1.0 if intake.clock else meter.share
        intake.since_meter += assumed
        if isinstance(event, Install):
            meter.installed = (time, event.age or 0.0)
            intake.since_meter = 0.0
        return assumed
    counted = meter.last_known_age + intake.since_meter
    meter.read(event.age, time)
    intake.since_meter = max(counted - meter.age, 0.0)
    return max(meter.age - counted, 0.0)


def _ageing(columns: int) -> Row:
    """Return a row that only lets time pass."""
    return [ENVIRONMENT, 0.0, 0.0, UNKNOWN_STATE, *[math.nan] * columns]


def _is_number(value: float) -> bool:
    return not math.isnan(value)
