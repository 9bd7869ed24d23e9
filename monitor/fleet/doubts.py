"""What a unit's forecast ignores, doubts or infers, in words. docs/concepts/doubts.md explains each kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from monitor.events import SECONDS_IN
from monitor.fleet.hazard_words import unrated
from monitor.intake.sensor_checks import SensorChecks
from monitor.intake.stages import READINGS_TO_CONFIRM, Intake
from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.model.limits import channel_limits
from monitor.posterior import state
from monitor.posterior.agreement import LEAST_LASTING_STEP
from monitor.posterior.state import LifeFacts, Units
from monitor.predictions import DoubtKind
from monitor.risks.wear.forecaster import Outlook
from monitor.support.compiled import Floats
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import counted, figure, span

_MOST_MEAN_ERROR, _MOST_MEAN_SQUARE = 1.25, 5.0
"""Limits on moving averages of standardised errors. The first is 5.4 of its own sds."""
_NEAR_THRESHOLD = 0.2
"""As a share of the way from new to failed."""
_BEYOND_OLDEST = 1.1
_FLAT_READINGS, _USUAL_STOP, _LONGER_STOP = 10, 4 * SECONDS_IN["d"], 3.0
"""A stop that only readings show is doubted after so many, a long weekend, and so many times any earlier stop."""
_SILENT_GAPS = 4.0
"""A sensor is silent after this many of its usual gaps, in which the unit has had other readings."""


class Finding(NamedTuple):
    """One that `disagrees` makes the forecast untrustworthy, and calls for an inspection."""

    kind: DoubtKind
    signal: str | None
    message: str
    disagrees: bool = False
    time: Time | None = None

    def as_doubt(self) -> dict[str, Any]:
        """In the shape of a prediction's `doubts`."""
        return {"kind": self.kind, "signal": self.signal, "message": self.message, "time": self.time}


def first_disagreement(findings: Iterable[Finding]) -> str | None:
    """Its message."""
    for finding in findings:
        if finding.disagrees:
            return finding.message
    return None


_AGE_ONLY = "The signals did no better than age in the fit, so the life left goes by age unless they are far worse."
_ASSUMED_WEAR = "This model has seen too little wear. How soon wear begins and how fast it runs are wide assumptions."
_BY_VERDICT: dict[str | None, tuple[DoubtKind, str]] = {
    "not_to_be_trusted": ("not_to_be_trusted", "This model failed the check of its own fit. Do not plan by it."),
    "no_better_than_age": ("age_only", "In the fit, forecasts from the signals were no better than those from age."),
}
_BY_ORIGIN = {
    state.RENEWED: Finding(
        "renewal",
        None,
        "The readings fell to those of a new unit, so a replacement is assumed. Log its install to confirm it.",
    ),
    state.JOINED_WORN: Finding(
        "joined_worn",
        None,
        "The unit was already worn at its first reading, so its age is estimated. Log its install if you know it.",
    ),
}


class Examiner:
    """For the units of one model."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._model, self._limits, self._stuck_after = model, channel_limits(model), arrays.stuck_after.tolist()
        self._least_steps = {
            name: LEAST_LASTING_STEP * abs(signal.failure_level - signal.initial.mean)
            for name, signal in model.signals.items()
        }
        self._lasting = [Finding("age_only", None, _AGE_ONLY)] if model.forecast.by_age else []
        if model.fitted and model.fitted.verdict in _BY_VERDICT:
            kind, message = _BY_VERDICT[model.fitted.verdict]
            self._lasting.append(Finding(kind, None, message))
        if model.onset and model.onset.assumed:
            self._lasting.append(Finding("assumed_wear", None, _ASSUMED_WEAR))

    def findings(
        self,
        units: Units,
        slot: int,
        facts: LifeFacts,
        outlook: Outlook,
        intake: Intake | None,
        time_at: Callable[[float], Time],
    ) -> list[Finding]:
        """Those of the unit in a slot. `time_at` gives the time at which it had an age."""
        found = [*self._of_sensors(units, slot)]
        if intake:
            first = [*self._of_intake(intake)]
            named = {finding.signal for finding in first}
            found = first + [finding for finding in found if finding.signal not in named]
        # The signal of a failure mode that the unit is not in need not follow its model.
        posterior = outlook.query.posterior if self._model.modes else None
        other_mode = posterior and 1 - posterior.failing[posterior.weights.argmax()]
        for j, name in enumerate(self._model.signals):
            if j != other_mode and (
                finding := self._of_signal(name, units.residual_stats[slot, j].tolist(), units.steps[slot, j])
            ):
                if finding.kind == "shifted" and self._has_lasting_step(name, units.steps[slot, j]):
                    finding = _dated(finding, time_at(age)) if (age := float(units.jump_ages[slot, j])) else finding
                found.append(finding)
        if facts.origin in _BY_ORIGIN:
            found.append(_BY_ORIGIN[facts.origin])
        if outlook.causes and (hazard := self._model.hazard):
            found += [Finding("unknown_factor", *why) for why in unrated(hazard, outlook.causes.factors)]
            if hazard.oldest and not self._model.signals and facts.age > _BEYOND_OLDEST * hazard.oldest:
                oldest = span(hazard.oldest, self._model.time_unit)
                message = f"The fit saw no unit older than {oldest}, so this one's risk is extrapolated."
                found.append(Finding("older_than_seen", None, message))
        return found + self._lasting

    def of_long_stop(self, intake: Intake, now: Time) -> list[Finding]:
        """A sensor that has come off reads like a stopped machine, but for far longer than the unit ever stops."""
        if not (intake.clock and intake.stop == "inferred"):
            return []
        seconds = SECONDS_IN.get(self._model.time_unit)
        scale = 1.0 if isinstance(now, float) else seconds or 1.0
        present, longest = (length / scale for length in intake.clock.stops(moment_of(now)))
        usual = _USUAL_STOP / seconds if seconds else 0.0
        if intake.readings_at_rest < _FLAT_READINGS or present <= max(_LONGER_STOP * longest, usual):
            return []
        time, advice = (
            span(present, self._model.time_unit),
            "If the unit runs, the sensor has come off; if not, log the stop.",
        )
        return [
            Finding("stuck", name, f"{name} has read flat near zero for {time}. {advice}", True)
            for name in intake.at_rest
        ]

    def _of_intake(self, intake: Intake) -> Iterator[Finding]:
        if intake.meter and intake.meter.fell_to is not None:
            message = (
                f"The hour meter ran back to {span(intake.meter.fell_to, self._model.time_unit)}. The age goes on as"
                " before; if the unit was replaced, log its install."
            )
            yield Finding("hour_meter", None, message)
        elif intake.meter and intake.meter.leapt_to is not None:
            message = (
                f"The hour meter leapt to {span(intake.meter.leapt_to, self._model.time_unit)}, by more than the unit"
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
            low, high = self._limits[name].near_failure
            if low <= value <= high and not self._model.channel_keys[name].stopped:
                yield Finding("set_aside", name, f"{name} is past its threshold, unless the unit is stopped.", True)

    def _of_sensors(self, units: Units, slot: int) -> Iterator[Finding]:
        rows = zip(
            self._limits, units.repeats[slot].tolist(), units.silences[slot].tolist(), self._stuck_after, strict=True
        )
        for name, repeats, silences, stuck_after in rows:
            yield from _of_dead_sensor(name, repeats, silences, stuck_after, len(self._limits), self._model.time_unit)

    def _of_signal(self, name: str, stats: list[float], steps: Any) -> Finding | None:
        if stats[state.HELD_BACK] or steps["spikes"]:
            finding = self._set_aside(name, bool(stats[state.HELD_BACK]), steps)
            if finding.disagrees or not steps["unexplained"]:
                return finding
        if stats[state.SHIFTED_FOR] or self._has_lasting_step(name, steps):
            message = f"{name} has jumped, and no repair, sensor change or inspection is logged that explains it."
            return Finding("shifted", name, message, True)
        if abs(stats[state.MEAN_ERROR]) > _MOST_MEAN_ERROR:
            return Finding("drifting", name, f"{name} keeps missing its forecasts on one side.", True)
        if stats[state.MEAN_SQUARE] > _MOST_MEAN_SQUARE:
            return Finding("erratic", name, f"{name} scatters far more than expected.", True)
        return None

    def _has_lasting_step(self, name: str, steps: Any) -> bool:
        return abs(float(steps["unexplained"])) > self._least_steps[name]

    def _set_aside(self, name: str, is_outlier: bool, steps: Any) -> Finding:
        """An outlier toward failure calls for an inspection. A spike that the model expects does only near failure."""
        signal, value, error = self._model.signals[name], float(steps["last_value"]), float(steps["last_error"])
        near = signal.failure_level - _NEAR_THRESHOLD * (signal.failure_level - signal.initial.mean)
        is_near = max(signal.direction * (value - near), signal.direction * (value - error - near)) >= 0
        shown = figure(float(signal.as_reading(value + float(steps["offset"]))))
        message = f"The newest reading of {name}, {shown}, is far from its forecast, and is set aside unless it lasts."
        is_alarming = is_near or (is_outlier and signal.direction * error > 0)
        return Finding("set_aside", name, message, is_alarming and signal.can_fail)


def findings_of_checks(checks: SensorChecks, seen: Floats, time_unit: str) -> Iterator[Finding]:
    """Yield what is wrong with the sensors that no filter reads."""
    for name, repeats, silences, stuck_after, impossible in checks.results(seen):
        if impossible is None:
            yield from _of_dead_sensor(name, repeats, silences, stuck_after, len(checks), time_unit)
        else:
            yield _impossible(name, impossible)


def _impossible(name: str, value: float) -> Finding:
    return Finding("impossible", name, f"{name} reads {value:g}, which is impossible, and is not used.", True)


def _of_dead_sensor(
    name: str, repeats: list[float], silences: list[float], stuck_after: float, sensors: int, time_unit: str
) -> Iterator[Finding]:
    """Yield a finding if one of so many `sensors` is silent or stuck."""
    missed, silent_for, usual_gap = silences
    is_overdue = missed > 2 * sensors and silent_for > _SILENT_GAPS * usual_gap
    if is_overdue and usual_gap:
        yield Finding("silent", name, f"{name} has not been read for {span(silent_for, time_unit)} of running.", True)
    elif is_overdue:
        yield Finding(
            "silent", name, f"{name} has never been read, in {counted(int(missed), 'reading')} of the others.", True
        )
    elif repeats[state.TIMES_SEEN] >= stuck_after:
        yield Finding("stuck", name, f"{name} keeps giving the same value.", True)


def _dated(jump: Finding, time: Time) -> Finding:
    return jump._replace(message=f"{jump.message} It first showed at {format_time(time)}.", time=time)
