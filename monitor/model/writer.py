"""Writing a model file that a person can read and edit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit

from monitor.model.files import Document, KeyPath, dotted
from monitor.model.schema import Model

_DIGITS = 7
_MEANINGS = {
    "threshold": "the level at failure",
    "can_fail": "it only tells about the other signals, and its threshold is just its usual size",
    "initial": "the level when new",
    "rate": "the drift per unit of transformed time",
    "diffusion": "the path's scatter, per root unit of transformed time",
    "rate_per_severity": "added to the rate for each unit of severity",
    "jump_per_severity": "the step when the severity changes by 1",
    "noise": "the sd of what is random",
    "wander": "how fast the rate changes, per root unit of transformed time",
    "time_scale": "transformed time as a function of age; without this key they are equal",
    "transform": "((reading − offset)^power − 1) / power is modelled",
    "outliers": "readings this many sds off are ignored, unless they last",
    "stuck_after": "this many equal readings mean a stuck sensor",
    "efficiency": "0 does nothing, and 1 goes back to the anchor",
    "factor": "multiplies the life left",
    "power": "under 1, medians are drawn toward `life`",
    "spread": "multiplies the width of the intervals",
    "reading_spread": "the same, for the bands of future readings",
    "failures": "the law rests on this many; fewer widen the forecasts",
    "oldest": "the greatest age on record",
    "usual_alarm_ratio": "what the alarms still to come multiply the hazard by, on average",
    "points": "each of these follows the one signal, and the worst ends the life",
    "memory": "the time over which rises count, and levels are smoothed",
    "default_lead_time": "used unless [advice] or [costs] has a lead_time",
    "healthy_rate": "the drift before onset",
    "healthy_diffusion": "the path's scatter before onset",
    "healthy_noise": "the sd of a reading before onset",
    "onset_jump": "the step as wear begins",
    "spike_chance": "the share of readings that are lone spikes",
    "spike_sd": "their size",
    "speed_sd": "the sd between units of the logarithm of the speed of wear",
    "speed_exponent": "above 0, wear that begins sooner runs faster",
    "pause_rate": "how often wear stops again",
    "assumed": "this table and the rates are guesses, and predictions say so",
    "valid": "other readings are missing values",
    "stopped": "readings in this range show that the unit is stopped",
    "sample_period": "readings within this time make one, by each sensor's median",
    "stopped_states": "these mean that the unit is not running",
    "lateness": "how far out of time order events may come",
    "ignored": "events may carry these; they are not used",
    "limit": "a sensor is abnormal once its smoothed residual passes this many sds",
    "learning": "the running time over which a unit learns its own offsets and gains",
    "false_calls": "in a machine-year; the limit was chosen for this",
    "removes_offsets": "forecasts count each signal from the unit's own offset",
    "farthest": "conditions farther than this from every state are refused",
}
_HEADINGS = {
    "sensors": "The health index is the sum of weight · (reading − baseline). Lists go by state.",
    "normal": "What a healthy unit reads: mean + its own offset + the curves of the conditions, after a lag.",
    "onset": "Wear begins at a Weibull age. Until then each signal follows its healthy keys.",
    "hazard": "The risk of failing with no threshold: a law of age, times the ratio of each factor.",
    "attributes": "The logarithms of the hazard ratios.",
    "counters": "The logarithm of the hazard ratio is total · log(1 + count) + growth · log(1 + recent rise).",
    "levels": "The logarithm of the hazard ratio is effect · (smoothed level − reference).",
    "alarms": (
        "The logarithm of the hazard ratio is effect from delay until lasts, and then later until four times as long."
    ),
    "calibration": "How forecasts for left-out units had to be moved to agree with what followed.",
    "similarity": "Forecasts are drawn toward the lives that were left at past moments like the present one.",
    "duty": "The share of the time that units run, and the length of record that this counts for.",
    "modes": "A unit is in one of two failure modes, each with its own signal. Their difference tells which.",
    "correlation": "Rows follow the signals; for units, every initial and then every rate.",
    "table": "The columns of the history, so that such tables need no flags.",
    "fitted": "How this file was made and how it fared, for backtest, refit and the page.",
}
_HEADED_TABLES = {
    ("forecast", "similar_moments"),
    ("hazard", "attributes"),
    ("hazard", "counters"),
    ("hazard", "levels"),
    ("hazard", "alarms"),
    ("environment", "states"),
    ("environment", "transitions"),
    ("modes", "signals"),
    ("normal", "conditions"),
    ("fitted", "keys"),
}


def model_text(
    document: Document, header: Sequence[str] = (), remarks: Mapping[str, str] = {}, digits: int | None = _DIGITS
) -> str:
    """A document as TOML. `remarks` are comments on the keys with these dotted names. No `digits` means exact."""
    ordered = {
        key: _rounded(document[key], digits) for key in Model.model_fields if document.get(key) not in (None, {})
    }
    lines = [*(f"# {line}" for text in header for line in text.splitlines()), *_table(ordered, (), remarks)]
    return "\n".join(lines) + "\n"


def _rounded(value: Any, digits: int | None) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}" if digits else value) if isinstance(value, float) else value


def _table(table: Document, path: KeyPath, remarks: Mapping[str, str]) -> Iterator[str]:
    nested = {key: value for key, value in table.items() if isinstance(value, dict) and _has_heading((*path, key))}
    inner = _within_part(path)
    if path and len(nested) < len(table):
        yield ""
        if path[-1] in _HEADINGS:
            yield f"# {_HEADINGS[str(path[-1])]}"
        yield f"[{'.'.join(map(_key, path))}]"
    for key, value in table.items():
        if key not in nested and value is not None:
            name, is_explained = dotted((*path, key)), len(inner) < 2 or (inner[0] == "signals" and len(inner) == 2)
            notes = [_MEANINGS[key]] if key in _MEANINGS and is_explained and inner != ("similarity",) else []
            notes += [
                f"{remarked.removeprefix(name).lstrip('.')} {remark}".strip()
                for remarked, remark in remarks.items()
                if remarked == name or remarked.startswith(f"{name}.")
            ]
            yield f"{_key(key)} = {_value(value, inner[:1] != ('fitted',))}" + (
                f"  # {'; '.join(notes)}" if notes else ""
            )
    for key, value in nested.items():
        yield from _table(value, (*path, key), remarks)


def _within_part(path: KeyPath) -> KeyPath:
    return path[2:] if path[:1] == ("components",) else path


def _has_heading(path: KeyPath) -> bool:
    if not (path := _within_part(path)):
        return True
    if path[0] == "signals":
        return len(path) <= 2 or path[2:] == ("sensors",)
    return (
        len(path) == 1
        or path in _HEADED_TABLES
        or (path[:2] == ("normal", "sensors") and path[3:] in ((), ("curves",)))
    )


def _key(key: str | int) -> str:
    return tomlkit.key(str(key)).as_string()


def _value(value: Any, own_lines: bool = False) -> str:
    if isinstance(value, dict):
        if value.keys() == {"mean", "sd"} and value["sd"] == 0:
            return _value(value["mean"])
        items = [f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None]
        return f"{{ {', '.join(items)} }}" if items else "{}"
    if isinstance(value, list):
        if own_lines and len(value) > 2 and isinstance(value[0], list):
            return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
        return f"[{', '.join(map(_value, value))}]"
    return (
        repr(value).removesuffix(".0").replace("e-0", "e-")
        if isinstance(value, float)
        else tomlkit.item(value).as_string()
    )
