"""This module finds calls that sister machines share, which point to one cause outside the machines.

Sisters are the units of one model in one group of the asset register. A shared cause changes no unit's own prediction.
"""

from __future__ import annotations

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import takewhile

from typing_extensions import TypedDict

from monitor.events import SECONDS_IN
from monitor.predictions import AnomalyState, Cause, Prediction
from monitor.support.times import moment_of
from monitor.support.wording import counted, in_natural_order, listed

LEAST_UNITS = 3
"""Fewer calls than this are never taken as shared."""
_MOVED_SDS = 2.5
"""A sister has moved with the others once its score is this far out on their side, though it may have no call."""
_ODD_RATIO = 2.0
"""A unit keeps its own call if its change is this many times the median of the sisters' changes."""
_ENOUGH_FOR_SLOW = 5
"""A slow cause reaches units at different times. It takes this many units to tell that from separate faults."""
_ODD_SPREADS = 3.0
"""A call is no part of a slow cause if it began this many median deviations from the median time."""
_READINGS_TO_CALL = 24
"""Calls that begin within this many readings of each other are always taken to begin together."""

_Change = tuple[str, int]
"""A change is a sensor with the side to which it has moved, which is 1 or −1, or else 0 for a swing."""


class SharedCause(TypedDict):
    """The calls on these units probably have a single cause."""

    group: str | None
    model: str
    units: list[str]
    sensors: list[str]
    since: float | datetime
    message: str


def shared_causes(predictions: Iterable[Prediction]) -> list[SharedCause]:
    """Return the causes that are shared. A wide group is tried before the groups within it."""
    sisters: dict[tuple[str, str], list[Prediction]] = defaultdict(list)
    for prediction in predictions:
        if prediction.anomaly and prediction.anomaly.sensors and prediction.running and prediction.status != "failed":
            path = (prediction.group or "").split("/")
            for depth in range(len(path)):
                sisters[prediction.model, "/".join(path[: depth + 1])].append(prediction)
    causes = []
    explained = set[str]()
    for _, units in sorted(sisters.items()):
        sharing = _moving_together([unit for unit in units if unit.unit not in explained])
        if len(sharing) >= LEAST_UNITS:
            causes.append(_described(sharing, units))
            explained.update(unit.unit for unit in sharing)
    return causes


def _moving_together(sisters: Sequence[Prediction]) -> list[Prediction]:
    """Return the units whose calls have only changes that at least half of the sisters show, and are like the rest."""
    moved = Counter(change for unit in sisters for change in _changes(_anomaly(unit)))
    sharing = [
        unit
        for unit in sisters
        if (anomaly := _anomaly(unit)).call == "open"
        and anomaly.causes
        and all(2 * moved[_change_of(cause)] >= len(sisters) for cause in anomaly.causes)
    ]
    if len(sharing) < LEAST_UNITS:
        return []
    starts = [moment_of(_anomaly(unit).since or 0.0) for unit in sharing]
    usual_start = statistics.median(starts)
    spread = statistics.median(abs(start - usual_start) for start in starts)
    allowed = _ODD_SPREADS * spread if len(sharing) >= _ENOUGH_FOR_SLOW else 0.0
    sizes = [max(abs(cause.size) for cause in _anomaly(unit).causes) for unit in sharing]
    largest = _ODD_RATIO * max(statistics.median(sizes), 1.0)
    return [
        unit
        for unit, start, size in zip(sharing, starts, sizes, strict=True)
        if size <= largest and abs(usual_start - start) <= allowed + _READINGS_TO_CALL * _interval(unit)
    ]


def _anomaly(unit: Prediction) -> AnomalyState:
    assert unit.anomaly
    return unit.anomaly


def _interval(unit: Prediction) -> float:
    return unit.reading_interval * (SECONDS_IN[unit.time_unit] if isinstance(unit.time, datetime) else 1.0)


def _change_of(cause: Cause) -> _Change:
    return cause.sensor, 0 if cause.kind == "swing" else 1 if cause.size > 0 else -1


def _changes(anomaly: AnomalyState) -> set[_Change]:
    """Return all the ways in which a unit has moved, whether or not they are called."""
    shifts = {
        (name, 1 if sensor.score > 0 else -1)
        for name, sensor in anomaly.sensors.items()
        if abs(sensor.score) > _MOVED_SDS
    }
    return shifts | {_change_of(cause) for cause in anomaly.causes}


def _described(sharing: Sequence[Prediction], sisters: Sequence[Prediction]) -> SharedCause:
    levels = zip(*((unit.group or "").split("/") for unit in sharing), strict=False)
    group = "/".join(names[0] for names in takewhile(lambda names: len({*names}) == 1, levels))
    in_group = sum(f"{unit.group or ''}/".startswith(f"{group}/") for unit in sisters)
    sensors = [
        name for name, _ in Counter(cause.sensor for unit in sharing for cause in _anomaly(unit).causes).most_common()
    ]
    units = sorted((unit.unit for unit in sharing), key=in_natural_order)
    message = (
        f"{len(units):,} of the {counted(in_group, 'unit')} {f'in {group}' if group else f'of {sharing[0].model}'} have"
        f" become abnormal together, in {listed(sensors, 'sensors')}. The cause is probably shared, such as a supply,"
        " the weather or a setting. Look for it once, and then log what was found on each unit."
    )
    since = min((_anomaly(unit).since or 0.0 for unit in sharing), key=moment_of)
    return SharedCause(
        group=group or None, model=sharing[0].model, units=units, sensors=sensors, since=since, message=message
    )
