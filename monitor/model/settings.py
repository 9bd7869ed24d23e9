"""This module tells the user's settings in a model file from the keys that a fit learns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from monitor.model.files import Document, KeyPath, within_part
from monitor.model.schema import REPORTING_KEYS

WHOLE_TABLES = ("costs", "advice", "inspection")
"""Every key of these tables is a setting, and the keys of one table make sense only together."""
_FIT_MAY_WRITE = ("name", "ignored", "sample_period", "table")
_POWERS_OF_TIME: dict[KeyPath, int] = {
    ("lateness",): 1,
    ("sample_period",): 1,
    ("forecast", "horizon"): 1,
    ("forecast", "within"): 1,
    ("advice", "lead_time"): 1,
    ("costs", "lead_time"): 1,
    ("costs", "downtime_rate"): -1,
    ("inspection", "interval"): 1,
}


def is_setting(path: KeyPath) -> bool:
    """Return whether the value at a path is one that the user chooses, and that no data can teach."""
    match within_part(path):
        case ("name" | "units" | "lateness" | "stopped_states" | "ignored" | "sample_period",) | ("table", _):
            return True
        case ("forecast", key):
            return key in REPORTING_KEYS
        case ("signals", _, "measured_in" | "valid" | "stopped") | ("signals", _, "sensors", _, "valid" | "stopped"):
            return True
        case (table, *_):
            return table in WHOLE_TABLES
    return False


def may_come_from_fit(path: KeyPath) -> bool:
    """Return whether a fit writes this setting by itself, from its flags or from the names in its data."""
    return within_part(path)[0] in _FIT_MAY_WRITE


def power_of_time(path: KeyPath) -> int:
    """Return 1 for a setting that is a length of time, -1 for a rate per time, and 0 for any other setting."""
    return _POWERS_OF_TIME.get(within_part(path), 0)


def leaves(table: Document, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and value of everything in a document that holds no further keys."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def settings_of(document: Document) -> dict[KeyPath, Any]:
    """Return the settings that a document states."""
    return {path: value for path, value in leaves(document) if is_setting(path)}
