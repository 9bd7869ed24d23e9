"""This module finds the doubts about a forecast that a unit's posterior gives rise to.

A *doubt* is a warning that goes out with a prediction: a sensor is stuck, a signal does not follow the model, or the
forecast extrapolates. In the code, each doubt starts as a `Finding`. docs/concepts/doubts.md explains each kind.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from monitor.fleet.hazard_words import unrated
from monitor.intake.findings import Finding, findings_of_sensor, is_silent
from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays
from monitor.model.hazard import FAR_FACTOR, Hazard
from monitor.posterior import state
from monitor.posterior.agreement import LEAST_LASTING_STEP
from monitor.posterior.state import Units
from monitor.predictions import DoubtKind
from monitor.risks.risk import Capture, Outlooks
from monitor.risks.wear.unread import NEAR_THRESHOLD, unread_of
from monitor.support.compiled import Floats, Integers, Record, inline_kernel, kernel
from monitor.support.times import Time, format_time, moment_of, time_after
from monitor.support.wording import figure, in_words, span

_MOST_MEAN_ERROR, _MOST_MEAN_SQUARE = 1.25, 5.0
"""These are limits on moving averages of standardised errors.

The limit on the mean error is 5.4 standard deviations of that moving average.
"""
_BEYOND_OLDEST = 1.1
_MEDIAN = np.array([[0.5]])
_AGREES, _SHIFTED, _DRIFTING, _ERRATIC = range(4)
_NO_LIFE = "This model has seen no failure and has no threshold. It tells what is abnormal, and knows no life."
_AGE_ONLY = "The signals did no better than age in the fit, so the life left goes by age unless they are far worse."
_ASSUMED_WEAR = "This model has seen too little wear. How soon wear begins and how fast it runs are wide assumptions."
_BY_VERDICT: dict[str | None, tuple[DoubtKind, str]] = {
    "not_to_be_trusted": ("not_to_be_trusted", "This model failed the check of its own fit. Do not plan by it."),
    "no_better_than_age": ("age_only", "In the fit, the forecasts were not shown to be better than those from age."),
}
_BY_ORIGIN = {
    state.RENEWED: Finding(
        "renewal",
        None,
        "The readings fell to those of a new unit, so a replacement is assumed. Log its install to confirm it.",
    ),
    state.MENDED: Finding(
        "renewal",
        None,
        "A reading was far better than the one before, so the unit is taken to have been mended. Log the work to"
        " confirm it.",
    ),
    state.JOINED_WORN: Finding(
        "joined_worn",
        None,
        "The unit was already worn at its first reading, so its age is estimated. Log its install if you know it.",
    ),
}


def findings_of_model(model: Model) -> list[Finding]:
    """Return the doubts that apply to every unit of a model."""
    findings = [Finding("age_only", None, _AGE_ONLY)] if model.forecast.by_age else []
    if model.fitted and model.fitted.verdict in _BY_VERDICT:
        kind, message = _BY_VERDICT[model.fitted.verdict]
        findings.append(Finding(kind, None, message))
    if model.onset and model.onset.assumed:
        findings.append(Finding("assumed_wear", None, _ASSUMED_WEAR))
    if model.knows_no_life:
        findings.append(Finding("no_life", None, _NO_LIFE))
    return findings


class Examiner:
    """An examiner looks for doubts in the filters of one model's units."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._model = model
        self._horizon = defaults.horizon(model) if model.hazard else 0.0
        self._stuck_after = arrays.stuck_after
        distances = [abs(signal.failure_level - signal.initial.mean) for signal in model.signals.values()]
        self._least_steps = LEAST_LASTING_STEP * np.array(distances, float)
        self._lasting = findings_of_model(model)

    def findings(self, outlooks: Outlooks) -> list[list[Finding]]:
        """Return what each unit's forecast ignores, doubts or infers, with what its intake has found."""
        captures, units, slots, _ = outlooks.captures
        by_unit = [list(capture.findings) for capture in captures]
        odd = np.zeros(len(slots), np.int64)
        for unit in odd[: _list_odd(units, slots, self._stuck_after, self._least_steps, odd)].tolist():
            named = {finding.signal for finding in by_unit[unit]}
            by_unit[unit] += [
                finding for finding in self._of_sensors(units, slots[unit]) if finding.signal not in named
            ]
            by_unit[unit] += self._of_signals(outlooks, unit)
        for findings, capture in zip(by_unit, captures, strict=True):
            if capture.facts.origin in _BY_ORIGIN:
                findings.append(_BY_ORIGIN[capture.facts.origin])
        if self._model.signals and "over_threshold" in outlooks.statuses:
            for unit, findings in enumerate(by_unit):
                findings[:0] = self._of_long_silence(outlooks, unit)
        if hazard := self._model.hazard:
            medians = outlooks.lives.quantiles(_MEDIAN).ravel().tolist()
            for findings, capture, status, median in zip(by_unit, captures, outlooks.statuses, medians, strict=True):
                if status == "ok":
                    findings += (Finding("unknown_factor", *why) for why in unrated(hazard, capture.factors))
                    findings += () if self._model.signals else self._of_ages(hazard, capture.facts.age, median)
        for findings in by_unit if self._lasting else ():
            findings += self._lasting
        return by_unit

    def _of_long_silence(self, outlooks: Outlooks, unit: int) -> Iterator[Finding]:
        if unread := unread_of(outlooks, unit):
            message = (
                f"{unread.signal} has not been read for {in_words(unread.unread_for, self._model.time_unit)}, which is"
                f" longer than the unit was likely to last. It last read {figure(unread.reading)}, and its threshold is"
                f" {figure(unread.threshold)}. Take a reading, or log what has happened to the unit."
            )
            yield Finding("unread", unread.signal, message, True)

    def _of_ages(self, hazard: Hazard, age: float, median: float) -> Iterator[Finding]:
        """Yield a doubt if the unit's age, or the age at its median life, lies far outside the ages on record."""
        time_unit = self._model.time_unit
        if hazard.oldest and age > _BEYOND_OLDEST * hazard.oldest:
            message = f"The fit saw no unit older than {span(hazard.oldest, time_unit)}, so this one's risk is"
            yield Finding("older_than_seen", None, f"{message} extrapolated.")
        elif hazard.youngest and age < hazard.youngest / FAR_FACTOR:
            message = f"The fit saw no unit younger than {span(hazard.youngest, time_unit)}, so this one's risk is"
            yield Finding("extrapolated", None, f"{message} extrapolated.")
        elif hazard.oldest and age + min(median, self._horizon) > FAR_FACTOR * hazard.oldest:
            message = f"The life left is extrapolated: the fit saw no unit older than {span(hazard.oldest, time_unit)}."
            yield Finding("extrapolated", None, f"{message} Go by the chance of failing soon, and not by the median.")

    def _of_sensors(self, units: Units, slot: int) -> Iterator[Finding]:
        names = self._model.channels
        for name, *seen in zip(
            names, units.repeats[slot], units.silences[slot].tolist(), self._stuck_after, strict=True
        ):
            yield from findings_of_sensor(name, *seen, len(names), self._model.time_unit)  # type: ignore[call-arg]

    def _of_signals(self, outlooks: Outlooks, unit: int) -> Iterator[Finding]:
        query = outlooks.queries[unit]
        for place, name in enumerate(self._model.signals):
            if self._model.modes and place == query.other_mode:  # That signal need not follow its model.
                continue
            stats = query.units.residual_stats[query.slot, place]
            steps = query.units.steps[query.slot, place]
            if _is_set_aside(stats, steps):
                finding = self._set_aside(name, bool(stats[state.HELD_BACK]), steps)
                if finding.disagrees or not steps["unexplained"]:
                    yield finding
                    continue
            disagreement = _disagreement(stats, steps, self._least_steps[place])
            if disagreement == _SHIFTED:
                is_lasting = abs(steps["unexplained"]) > self._least_steps[place]
                age = float(query.units.jump_ages[query.slot, place]) if is_lasting else 0.0
                yield _jump(name, self._time_at(outlooks.captures.each[unit], age) if age else None)
            elif disagreement == _DRIFTING:
                yield Finding("drifting", name, f"{name} keeps missing its forecasts on one side.", True)
            elif disagreement == _ERRATIC:
                yield Finding("erratic", name, f"{name} scatters far more than expected.", True)

    def _time_at(self, capture: Capture, age: float) -> Time:
        """Return the time at which a unit had an age."""
        now = capture.time
        running = (capture.facts.age - age) * capture.scale
        if capture.clock:
            return time_after(now, capture.clock.moment_before(moment_of(now), running) - moment_of(now))
        return time_after(now, -running / (capture.duty.share if capture.duty else 1.0))

    def _set_aside(self, name: str, is_outlier: bool, steps: Record) -> Finding:
        """Return the finding for a reading that is set aside.

        An outlier toward failure calls for an inspection. A spike that the model expects calls for an inspection only
        near failure.
        """
        signal = self._model.signals[name]
        value = float(steps["last_value"])
        error = float(steps["last_error"])
        near = signal.failure_level - NEAR_THRESHOLD * (signal.failure_level - signal.initial.mean)
        is_near = max(signal.direction * (value - near), signal.direction * (value - error - near)) >= 0
        shown = figure(float(signal.as_reading(value + float(steps["offset"]))))
        message = f"The newest reading of {name}, {shown}, is far from its forecast, and is set aside unless it lasts."
        is_alarming = is_near or (is_outlier and signal.direction * error > 0)
        return Finding("set_aside", name, message, is_alarming and signal.can_fail)


def _jump(name: str, time: Time | None) -> Finding:
    message = f"{name} has jumped, and no repair, sensor change or inspection is logged that explains it."
    if time is not None:
        message += f" It first showed at {format_time(time)}."
    return Finding("shifted", name, message, True, time)


@kernel
def _list_odd(units: Units, slots: Integers, stuck_after: Floats, least_steps: Floats, odd: Integers) -> int:
    """List the units with anything wrong in a sensor or a signal, and return their number."""
    count = 0
    for unit, slot in enumerate(slots):
        is_odd = False
        for sensor in range(len(stuck_after)):
            is_odd |= units.repeats[slot, sensor, state.TIMES_SEEN] >= stuck_after[sensor]
            is_odd |= is_silent(units.silences[slot, sensor], len(stuck_after))
        for signal in range(len(least_steps)):
            stats = units.residual_stats[slot, signal]
            steps = units.steps[slot, signal]
            is_odd |= _is_set_aside(stats, steps) or _disagreement(stats, steps, least_steps[signal]) != _AGREES
        odd[count] = unit
        count += is_odd
    return count


@inline_kernel
def _is_set_aside(stats: Floats, steps: Record) -> bool:
    return stats[state.HELD_BACK] != 0 or steps["spikes"] != 0


@inline_kernel
def _disagreement(stats: Floats, steps: Record, least_step: float) -> int:
    if stats[state.SHIFTED_FOR] or abs(steps["unexplained"]) > least_step:
        return _SHIFTED
    if abs(stats[state.MEAN_ERROR]) > _MOST_MEAN_ERROR:
        return _DRIFTING
    return _ERRATIC if stats[state.MEAN_SQUARE] > _MOST_MEAN_SQUARE else _AGREES
