"""This module puts into words what the intake has found. docs/concepts/doubts.md explains each kind of finding."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from monitor.events import SECONDS_IN
from monitor.intake.sensor_checks import SensorChecks
from monitor.intake.stages import READINGS_TO_CONFIRM, Intake
from monitor.model import Model
from monitor.model.limits import Limits
from monitor.posterior.state import MISSED, SILENT_FOR, TIMES_SEEN, USUAL_GAP
from monitor.predictions import DoubtKind
from monitor.support.compiled import Floats, inline_kernel
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted, span

_FLAT_READINGS = 10
"""A stop that only the readings show is not doubted until this many readings in a row have been at rest."""
_USUAL_STOP = 4 * SECONDS_IN["d"]
"""A stop is not doubted until it has lasted this many seconds, which is a long weekend."""
_LONGER_STOP = 3.0
"""A stop is not doubted until it has lasted this many times as long as any earlier stop of the unit."""
_SILENT_GAPS = 4.0
"""A sensor is silent after this many of its usual gaps, in which the unit has had other readings."""


class Finding(NamedTuple):
    """A finding is something that was ignored, doubted or inferred. If it `disagrees`, it calls for an inspection."""

    kind: DoubtKind
    signal: str | None
    message: str
    disagrees: bool = False
    time: Time | None = None


def first_disagreement(findings: Iterable[Finding]) -> str | None:
    """Return the message of the first finding that makes a forecast untrustworthy."""
    return next((finding.message for finding in findings if finding.disagrees), None)


def findings_of_intake(intake: Intake, model: Model, limits: dict[str, Limits], now: Time) -> Iterator[Finding]:
    """Yield what the stages of stops and the hour meter have found in a unit's readings."""
    meter = intake.meter
    if meter and meter.fell_to is not None:
        message = (
            f"The hour meter ran back to {span(meter.fell_to, model.time_unit)}. The age goes on as"
            " before; if the unit was replaced, log its install."
        )
        yield Finding("hour_meter", None, message)
    elif meter and meter.leapt_to is not None:
        message = (
            f"The hour meter leapt to {span(meter.leapt_to, model.time_unit)}, by more than the unit"
            " can have run. The leap is not counted; if a used unit went in, log its install with its age."
        )
        yield Finding("hour_meter", None, message)
    if intake.stop == "logged":
        if intake.readings_at_rest <= -READINGS_TO_CONFIRM:
            message = "The unit is logged as stopped, but reads as if it ran. Its readings are not used."
            yield Finding("looks_running", None, f"{message} Log that it is running.")
        return
    for name, value in intake.impossible.items():
        yield _impossible(name, value)
    for name, value in intake.at_rest.items():
        if not intake.stop:
            yield Finding("impossible", name, f"{name} reads {value:g} while other sensors show running.", True)
            continue
        message = f"{name} reads {value:g}, so the unit is taken to be stopped. It is not wearing, and no better."
        yield Finding("looks_stopped", name, message)
        low, high = limits[name].near_failure
        if low <= value <= high and not model.channel_keys[name].stopped:
            yield Finding("set_aside", name, f"{name} is past its threshold, unless the unit is stopped.", True)
    yield from _of_long_stop(intake, model.time_unit, now)


def findings_of_checks(checks: SensorChecks, seen: Floats, time_unit: str) -> Iterator[Finding]:
    """Yield what is wrong with the sensors that no filter reads."""
    for name, repeats, silences, stuck_after, impossible in checks.results(seen):
        if impossible is None:
            yield from findings_of_sensor(name, repeats, silences, stuck_after, len(checks), time_unit)
        else:
            yield _impossible(name, impossible)


def findings_of_sensor(
    name: str, repeats: list[float], silences: list[float], stuck_after: float, sensors: int, time_unit: str
) -> Iterator[Finding]:
    """Yield a finding if a sensor is silent or stuck. `sensors` is the number of sensors that are checked."""
    missed, silent_for, usual_gap = silences
    if not is_silent(silences, sensors):
        if repeats[TIMES_SEEN] >= stuck_after:
            yield Finding("stuck", name, f"{name} keeps giving the same value.", True)
    elif usual_gap:
        yield Finding("silent", name, f"{name} has not been read for {span(silent_for, time_unit)} of running.", True)
    else:
        readings = counted(int(missed), "reading")
        yield Finding("silent", name, f"{name} has never been read, in {readings} of the others.", True)


@inline_kernel
def is_silent(silences: Any, sensors: int) -> bool:
    """Return whether a sensor is overdue. `sensors` is the number of sensors that are checked."""
    return silences[MISSED] > 2 * sensors and silences[SILENT_FOR] > _SILENT_GAPS * silences[USUAL_GAP]


def is_too_long_a_stop(length: float, longest_before: float, time_unit: str) -> bool:
    """Return whether a stop that only the readings show has lasted too long to be believed."""
    return length > max(_LONGER_STOP * longest_before, _USUAL_STOP / SECONDS_IN.get(time_unit, math.inf))


def _of_long_stop(intake: Intake, time_unit: str, now: Time) -> Iterator[Finding]:
    """Yield findings for a stop that has lasted too long to be believed.

    A sensor that has come off reads like a stopped machine, but for far longer than the unit ever stops.
    """
    if not intake.clock or intake.readings_at_rest < _FLAT_READINGS or not intake.stop:
        return
    scale = 1.0 if isinstance(now, float) else SECONDS_IN.get(time_unit, 1.0)
    present, longest = (length / scale for length in intake.clock.stops(moment_of(now)))
    if is_too_long_a_stop(present, longest, time_unit):
        advice = "If the unit runs, the sensor has come off; if not, log the stop."
        for name in intake.at_rest:
            yield Finding(
                "stuck", name, f"{name} has read flat near zero for {span(present, time_unit)}. {advice}", True
            )


def _impossible(name: str, value: float) -> Finding:
    return Finding("impossible", name, f"{name} reads {value:g}, which is impossible, and is not used.", True)
