"""This module gives the advice of a model that has normal behaviour alone, and so knows no life."""

from __future__ import annotations

from monitor.predictions import Recommendation
from monitor.risks.risk import Capture
from monitor.support.wording import figure

_MOST_NAMED = 3


def advise_by_sensors(capture: Capture, doubt: str | None) -> Recommendation:
    """Advise an inspection of a unit that is abnormal, that has failed, or whose sensor cannot be believed."""
    sensors = capture.anomaly.sensors if capture.anomaly else {}
    abnormal = sorted((name for name in sensors if sensors[name].abnormal), key=lambda name: -abs(sensors[name].score))
    reasons = [
        f"{name} reads {figure(sensors[name].value)}, where {figure(sensors[name].expected)} is expected."
        for name in abnormal[:_MOST_NAMED]
    ]
    if doubt:
        reasons.append(doubt)
    if capture.facts.failed:
        reasons = ["It has failed. Log its install or repair."]
    if reasons:
        return Recommendation("inspect", 0.0, None, None, " ".join(reasons))
    reason = "No sensor is abnormal." if sensors else "No reading has been judged yet."
    return Recommendation("none", None, None, None, reason)
