"""This module notices a sensor that is silent, stuck or impossible, among those that the filter does not read.

The filter counts the repeats and silences of its own sensors with the same two functions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.events import SECONDS_IN, Environment, Event, Reading, SensorChange, runs_after
from monitor.model import Model
from monitor.model.limits import FAULT_CODES
from monitor.model.parts import leaves_of
from monitor.posterior.sensors import count_repeats, note_silences
from monitor.posterior.state import LAST_VALUE, MISSED, TIMES_SEEN
from monitor.support.compiled import Floats, kernel
from monitor.support.times import moment_of

_IMPOSSIBLE_SPREADS = 1000.0
"""A reading is impossible if it lies more than this many healthy spreads from the sensor's usual level."""
_CODE_SPREADS = 30.0
"""A common fault code is impossible if it lies more than this many healthy spreads from the sensor's usual level."""
_CODES = np.array(sorted(FAULT_CODES), float)
_SILENCES, _STUCK_AFTER, _IMPOSSIBLE, _CHECKED_AT = 2, 5, 6, 7
"""These index a sensor's state, which begins with its repeats. The first sensor's state has the unit's _CHECKED_AT."""
_STOPPED = -math.inf
"""This stands for the time of the last check while the unit is logged as stopped."""


class Checked(NamedTuple):
    """This is what the checks have seen of one sensor."""

    name: str
    repeats: list[float]
    silences: list[float]
    stuck_after: float
    impossible: float | None
    """This is the sensor's last value, if that was impossible."""


class _Usual(NamedTuple):
    level: float
    spread: float
    stuck_after: float
    is_optional: bool
    """This says whether some units may lack the sensor.

    A unit that lacks a hazard's sensor, for example, counts as usual.
    """


class SensorChecks:
    """This class checks one model's sensors. It has nothing to check if the filter reads every sensor."""

    def __init__(self, model: Model) -> None:
        filtered = {name for leaf in leaves_of(model) for name in leaf.channels}
        self._sensors = {name: usual for name, usual in _usual_readings(model) if name not in filtered}
        self._parameters = np.array([usual[:2] for usual in self._sensors.values()], float)
        self._stopped_states = model.stopped_states
        self._seconds = SECONDS_IN.get(model.time_unit, 1.0)

    def __len__(self) -> int:
        return len(self._sensors)

    def new_state(self) -> Floats:
        """Return the state of a unit that has not been read."""
        state = np.zeros((len(self), _CHECKED_AT + 1))
        state[:, _STUCK_AFTER] = [usual.stuck_after for usual in self._sensors.values()]
        state[:, [_IMPOSSIBLE, _CHECKED_AT]] = np.nan
        return state

    def see(self, state: Floats, event: Event, looks_stopped: bool = False) -> Event:
        """Take a unit's next event, and return it without its impossible values."""
        if isinstance(event, Reading) and state[0, _CHECKED_AT] != _STOPPED:
            values = np.array([*map(event.values.get, self._sensors, repeat(math.nan))], float)
            time = moment_of(event.time) / (1.0 if isinstance(event.time, float) else self._seconds)
            if _check(self._parameters, _CODES, state, time, values, looks_stopped):
                dropped = (name for name, value in zip(self._sensors, values, strict=True) if math.isnan(value))
                return replace(event, values=event.values | dict.fromkeys(event.values.keys() & dropped))
        elif isinstance(event, Environment) and (runs := runs_after(event, self._stopped_states)) is not None:
            if runs == (state[0, _CHECKED_AT] == _STOPPED):
                state[0, _CHECKED_AT] = math.nan if runs else _STOPPED
        elif isinstance(event, SensorChange):
            changed = np.isin(list(self._sensors), event.signals or list(self._sensors))
            state[changed, :_CHECKED_AT] = self.new_state()[changed, :_CHECKED_AT]
        return event

    def results(self, state: Floats) -> Iterator[Checked]:
        """Yield what has been seen of each sensor that a running unit should have."""
        if state[0, _CHECKED_AT] == _STOPPED:
            return
        for (name, usual), row in zip(self._sensors.items(), state.tolist(), strict=True):
            has_been_read = row[_STUCK_AFTER - 1] > 0
            if has_been_read or not usual.is_optional:
                impossible = None if math.isnan(row[_IMPOSSIBLE]) else row[_IMPOSSIBLE]
                yield Checked(name, row[:_SILENCES], row[_SILENCES:_STUCK_AFTER], row[_STUCK_AFTER], impossible)


def _usual_readings(model: Model) -> Iterator[tuple[str, _Usual]]:
    """Yield each sensor with how it usually reads. Normal behaviour knows that best, and so comes last."""
    for learned in filter(None, (leaf.learned for leaf in leaves_of(model))):
        for name, followed in learned.sensors.items():
            spread = (followed.seen[1] - followed.seen[0]) / 4 if followed.stuck_after else math.inf
            yield name, _Usual(followed.usual, spread or math.inf, followed.stuck_after or math.inf, True)
    for hazard in filter(None, (leaf.hazard for leaf in leaves_of(model))):
        for name in hazard.counters:  # A counter may stand still for good, and may reach any count.
            yield name, _Usual(0.0, math.inf, math.inf, True)
        for name, level in hazard.levels.items():
            spread = (level.seen[1] - level.seen[0]) / 4 if level.seen else 1 / abs(level.effect or math.inf)
            yield name, _Usual(level.reference, spread or math.inf, level.stuck_after or math.inf, True)
    for name, sensor in model.normal.sensors.items() if model.normal else ():
        moved = sum(max(map(abs, curve)) for curve in sensor.curves.values())
        spread = sensor.period or math.hypot(sensor.noise, sensor.offset_sd) + moved
        yield name, _Usual(sensor.mean, spread, sensor.stuck_after, False)


@kernel
def _check(parameters: Floats, codes: Floats, state: Floats, time: float, values: Floats, looks_stopped: bool) -> bool:
    """Check one reading, turn its impossible values into NaN, and return whether there were any.

    A coarse sensor repeats itself in health, so a run of equal values that ends raises the limit to twice its length.
    """
    gap = 0.0 if looks_stopped or math.isnan(state[0, _CHECKED_AT]) else time - state[0, _CHECKED_AT]
    state[0, _CHECKED_AT] = time
    present = np.count_nonzero(~np.isnan(values))
    note_silences(values, state[:, _SILENCES:_STUCK_AFTER], gap)
    has_impossible = False
    for sensor in range(len(state)):
        value = values[sensor]
        if math.isnan(value):
            state[sensor, _SILENCES + MISSED] += max(present - 1, 0)  # A reading counts once for each of its tags.
            continue
        distance = abs(value - parameters[sensor, 0]) / parameters[sensor, 1]
        is_code = distance > _CODE_SPREADS and (codes == value).any()
        state[sensor, _IMPOSSIBLE] = np.nan
        if is_code or (distance > _IMPOSSIBLE_SPREADS and not looks_stopped):
            state[sensor, _IMPOSSIBLE] = value
            values[sensor] = np.nan
            has_impossible = True
        elif value != state[sensor, LAST_VALUE]:
            limit = state[sensor, _STUCK_AFTER]
            state[sensor, _STUCK_AFTER] = max(limit, 2 * min(state[sensor, TIMES_SEEN], limit))
    if not looks_stopped:
        count_repeats(values, state[:, :_SILENCES])
    return has_impossible
