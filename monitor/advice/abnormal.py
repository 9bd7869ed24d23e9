"""This module gives the advice that follows from a unit's normal behaviour."""

from __future__ import annotations

from collections.abc import Collection

from monitor.predictions import AnomalyState, Cause, Recommendation
from monitor.risks.risk import Capture
from monitor.support.wording import listed

_MOST_NAMED = 3


def advise_by_sensors(capture: Capture, doubt: str | None) -> Recommendation:
    """Return the advice of a model that knows no life, from the unit's call and any `doubt` about a sensor."""
    anomaly = capture.anomaly or AnomalyState(False, None, {})
    if capture.facts.failed:
        return Recommendation("inspect", 0.0, None, None, "It has failed. Log its install or repair.")
    if anomaly.call == "confirmed":
        return Recommendation("repair", 0.0, None, None, _fault_found(anomaly))
    reasons = [_explained(anomaly.causes)] if anomaly.call == "open" else []
    if doubt:
        reasons.append(doubt)
    if reasons:
        return Recommendation("inspect", 0.0, None, None, " ".join(reasons))
    return Recommendation("none", None, None, None, _why_no_action(capture, anomaly))


def answer_call(advice: Recommendation, anomaly: AnomalyState, forecast_from: Collection[str]) -> None:
    """Change the advice of a model that knows a life, where a call asks for more than the forecast does.

    A shift in a sensor that the life is `forecast_from` is wear, and the forecast has already weighed it.
    """
    causes = [cause for cause in anomaly.causes if cause.sensor not in forecast_from]
    if anomaly.call == "confirmed" and advice.action in ("none", "inspect"):
        advice.action = "repair"
        advice.reason = _fault_found(anomaly)
    elif anomaly.call == "open" and causes and advice.action == "none":
        advice.action = "inspect"
        advice.reason = f"{_explained(causes)} The forecast does not allow for that."
    else:
        return
    advice.due_in = 0.0


def _explained(causes: list[Cause]) -> str:
    words = [cause.message for cause in causes[:_MOST_NAMED]]
    if others := [cause.sensor for cause in causes[_MOST_NAMED:]]:
        words.append(f"Also abnormal: {listed(others, 'more sensors')}.")
    return " ".join(words)


def _fault_found(anomaly: AnomalyState) -> str:
    return f"An inspection found a fault, and no work has been logged since. {_explained(anomaly.causes)}".strip()


def _why_no_action(capture: Capture, anomaly: AnomalyState) -> str:
    """Return the reason for taking no action, which calls the unit normal only as far as the readings show."""
    if anomaly.call == "inspected":
        names = listed([cause.sensor for cause in anomaly.causes], "sensors")
        return (
            f"The unit was inspected, and is still abnormal in {names}. Log whether the inspection found nothing or a"
            " fault. A further change will call for another inspection."
        )
    for finding in capture.findings:
        if finding.kind in ("outside_conditions", "looks_stopped", "learning", "insensitive"):
            return f"No sensor is known to be abnormal. {finding.message}"
    if not anomaly.sensors:
        return f"No reading has been judged {'yet' if capture.last_reading is None else 'since the last work'}."
    if not capture.is_running:
        return "The unit is stopped. No sensor was abnormal while it ran."
    if accepted := [name for name, sensor in anomaly.sensors.items() if sensor.accepted]:
        return f"No sensor is abnormal. An inspection found nothing behind a change in {listed(accepted, 'sensors')}."
    if all(sensor.learning for sensor in anomaly.sensors.values()):
        return "No sensor is abnormal. The unit is still learning what is normal for it."
    return "No sensor is abnormal."
