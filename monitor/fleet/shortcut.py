"""A quick way in for the commonest message: a known unit's next reading, with nothing unusual about it.

It accepts only what the full path would accept, with the same effect, and leaves all else to that path.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime

import orjson

from monitor.events import LARGEST_NUMBER
from monitor.fleet.timeline import Timeline
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.update import READING

_LEAST = -LARGEST_NUMBER


def take_plain_reading(timelines: Mapping[str, Timeline], message: str | bytes) -> str | None:
    """Apply the message and return its unit; or return None, having changed nothing."""
    try:
        event = orjson.loads(message)
        timeline, time = timelines[event["unit"]], event["time"]
        current = timeline.current
        cohort = current.cohort
        if event["type"] != "reading" or len(event) != 4 or timeline.settled or cohort.lateness:
            return None
        if type(time) is str and time[4:5] == "-" and time[-1] == "Z":
            time = datetime.fromisoformat(time).astimezone(UTC)
            elapsed = cohort.encoder.elapsed(current.time, time)
        elif type(time) in (float, int) and _LEAST <= time <= LARGEST_NUMBER:
            time = float(time)
            elapsed = time - current.time  # type: ignore[operator]
        else:
            return None
        if not 0 < elapsed <= 2 * current.widest_gap or elapsed > cohort.typical_life:
            return None
        row = [READING, current.slot, elapsed, UNKNOWN_STATE, *cohort.encoder.blank]
        columns = cohort.encoder.plain_columns
        for name, value in event["values"].items():
            column, least = columns[name]
            if type(value) not in (float, int) or not least < value <= LARGEST_NUMBER:
                return None
            row[column] = value
    except (ValueError, TypeError, LookupError, AttributeError):
        return None
    cohort.take(current, row, time)
    timeline.sequence += 1
    return event["unit"]
