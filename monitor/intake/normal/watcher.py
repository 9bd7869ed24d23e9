"""This module keeps one unit's normal behaviour up to date with its events.

*Normal behaviour* is a model of what each sensor should read on a healthy unit, under the present conditions. A *call*
is a standing report that a unit is abnormal.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np
from msgspec.structs import replace

from monitor.events import (
    SECONDS_IN,
    Environment,
    Event,
    Failure,
    Inspection,
    Install,
    PastSwitching,
    Reading,
    Repair,
    SensorChange,
    runs_after,
)
from monitor.intake.normal.arrays import (
    ALONE,
    FIXED,
    GIVEN_OTHERS,
    LAST,
    LIMIT,
    MEAN,
    NOISE,
    OFFSET,
    OFFSET_VARIANCE,
    RELATED_AT,
    RELATION_VARIANCE,
    SD,
    SINCE,
    VALUE,
    arrays_of,
    new_state,
)
from monitor.intake.normal.causes import accept_changes, causes_of, clear_scores, forget_changes, still_differs
from monitor.intake.normal.judging import judge_reading, shows_stop
from monitor.intake.normal.scores import worst_alone
from monitor.intake.normal.watch import Call, Notes, Watch
from monitor.model import Model
from monitor.support.compiled import Floats
from monitor.support.times import Time, moment_of

_UNSEEN_OFFSET_SDS = 100.0
"""Under a set-point that the fit never saw, a unit's offsets may be this many times the sensors' noise."""
MOST_MOVES = 5
"""A guessed set-point that goes through more values than this is a measurement after all."""
_SAME_SET_POINT = 1e-6
"""A set-point that differs by this share has only been rounded, as to single precision."""


class Watcher:
    """A watcher serves the units of one model.

    It corrects the readings of the `corrected` sensors, or by default of all sensors.
    """

    def __init__(self, model: Model, corrected: Sequence[str] | None = None) -> None:
        assert model.normal
        self.normal = normal = model.normal
        self.time_unit = model.time_unit
        self.arrays = arrays_of(normal)
        self.sensors = list(normal.sensors)
        self._stopped_states = model.stopped_states
        self._seconds = SECONDS_IN.get(model.time_unit, 1.0)
        self._conditions = {name: place for place, name in enumerate([*normal.conditions, *normal.set_points])}
        self._corrected = {
            name: place
            for place, (name, sensor) in enumerate(normal.sensors.items())
            if sensor.conditions and (corrected is None or name in corrected)
        }
        self._stuck_for = {
            name: condition.stuck_for for name, condition in normal.conditions.items() if condition.stuck_for
        }
        self._signature = float(zlib.crc32(normal.model_dump_json(exclude_defaults=True).encode()))

    def new_watch(self) -> Watch:
        """Return the state of a unit of which nothing is known."""
        return Watch(*new_state(self.arrays), np.full(len(self._conditions), np.nan), Notes())

    def see(self, unit: Watch, event: Event, values: Floats | None = None) -> Event:
        """Take in a unit's next event, and return it for the filter, with readings corrected to usual conditions.

        A caller that already has the `values_of` a reading may give them, and they are then overwritten.
        """
        if isinstance(event, Reading):
            return (
                event
                if unit.is_stopped
                else self._read(unit, event, self.values_of(event) if values is None else values)
            )
        if isinstance(event, Environment):
            self._note_environment(unit, event)
        elif isinstance(event, Inspection):
            self._note_inspection(unit, event)
        elif isinstance(event, Install | Repair):
            self._note_work(unit, event.component)
        elif isinstance(event, SensorChange):
            self._note_sensor_change(unit, event.signals)
        elif isinstance(event, Failure):
            unit.notes.count_call("confirmed")
        return event

    def values_of(self, reading: Reading) -> Floats:
        """Return a reading's values in the order of the sensors, with NaN for those that it lacks."""
        return np.array([*map(reading.values.get, self.sensors, repeat(math.nan))], float)

    def shows_stop(self, values: Floats) -> bool:
        """Return whether most of a reading's sensors read as a stopped machine's do."""
        return shows_stop(self.arrays.parameters, self.arrays.spreads, values)

    def in_time_unit(self, time: Time) -> float:
        """Return a time as a number in the model's time unit."""
        return time if isinstance(time, float) else moment_of(time) / self._seconds

    def moved_set_points(self, unit: Watch) -> dict[str, float]:
        """Return the present value of each set-point that has moved since the unit learned its normal."""
        values = {name: float(unit.conditions[self._conditions[name]]) for name in unit.notes.set_points}
        return {
            name: values[name]
            for name, held in unit.notes.set_points.items()
            if held is not None and abs(values[name] - held) > _SAME_SET_POINT * abs(held)
        }

    def stuck_conditions(self, unit: Watch, time: float) -> list[str]:
        """Return the conditions that have stayed the same for too long, other than at an end of their range."""
        return [
            name
            for name, since in unit.notes.changed_at.items()
            if time - since > self._stuck_for[name]
            and (knots := self.normal.conditions[name].knots)[0] < unit.conditions[self._conditions[name]] < knots[-1]
        ]

    def carried_over(self, unit: Watch, past: PastSwitching) -> tuple[dict[str, float | None], PastSwitching]:
        """Return the unit's conditions, and its past with what it has learned. `see` restores both from one event.

        A sensor's baseline is the model's mean, the sensor's state, the model's signature and the sensor's views.
        """
        conditions: dict[str, float | None] = {
            name: value
            for name, value in zip(self._conditions, unit.conditions.tolist(), strict=True)
            if not math.isnan(value)
        }
        signatures = np.full(len(self.sensors), self._signature)
        columns = self.arrays.parameters[:, MEAN], unit.sensors, signatures, unit.views.reshape(len(self.sensors), -1)
        rows = ([None if math.isnan(number) else number for number in row] for row in np.column_stack(columns).tolist())
        baselines = dict(zip(self.sensors, rows, strict=True))
        return conditions, replace(
            past, baselines=baselines, set_points=dict(unit.notes.set_points), calls=unit.notes.calls
        )

    def _read(self, unit: Watch, event: Reading, values: Floats) -> Reading:
        time = self.in_time_unit(event.time)
        self._note_conditions(unit, event.values, time)
        conditions = unit.conditions
        if self._stuck_for and (stuck := self.stuck_conditions(unit, time)):
            conditions = conditions.copy()
            conditions[[self._conditions[name] for name in stuck]] = np.nan
            self._withdraw_scores_since(unit, stuck)
        is_judged = not (self.normal.set_points and self._has_moved_set_point(unit))
        is_abnormal, looks_stopped = judge_reading(
            *self.arrays, unit.sensors, unit.views, conditions, time, values, is_judged
        )
        if looks_stopped or unit.notes.stopped_since is not None:
            unit.notes.note_stop(looks_stopped, time)
        if is_abnormal or unit.notes.call:
            self._update_call(unit, is_abnormal)
        if not self._corrected:
            return event
        seen = values.tolist()
        corrected = {
            name: None if math.isnan(seen[place]) else seen[place]
            for name, place in self._corrected.items()
            if name in event.values
        }
        return replace(event, values=event.values | corrected)

    def _withdraw_scores_since(self, unit: Watch, stuck: Sequence[str]) -> None:
        """Clear what has become abnormal since some conditions stuck, for it was judged against their old values."""
        since = min(unit.notes.changed_at[name] for name in stuck)
        for place in np.flatnonzero(unit.sensors[:, SINCE] > since).tolist():
            if not {*stuck}.isdisjoint(self.normal.sensors[self.sensors[place]].conditions):
                clear_scores(unit, place)

    def _update_call(self, unit: Watch, is_abnormal: bool) -> None:
        notes = unit.notes
        if not notes.call:
            notes.call = Call(float(np.fmin.reduce(unit.sensors[:, SINCE])))
        elif notes.call.state == "open" and not (is_abnormal or notes.call.is_held):
            notes.close_call("faded")
        elif notes.call.state == "inspected" and is_abnormal:
            notes.call.state = "open"
        elif notes.call.state == "inspected" and not (notes.call.is_held or still_differs(self.arrays, unit)):
            forget_changes(unit)
            notes.close_call("faded")

    def _note_inspection(self, unit: Watch, event: Inspection) -> None:
        notes = unit.notes
        if event.found == "fault" and not notes.call:  # No call foretold this fault, so none is confirmed.
            notes.call = Call(self.in_time_unit(event.time), is_counted=True)
        call = notes.call
        if not call:
            return
        call.causes = call.causes | {self.sensors[place]: kind for place, kind in causes_of(self.arrays, unit).items()}
        if event.found == "fault":
            is_elsewhere_too = call.state == "confirmed" and call.component != event.component
            call.component = None if is_elsewhere_too else event.component
            call.state = "confirmed"
            notes.count_call("confirmed")
        elif call.state == "confirmed":  # Only work ends a fault that was found.
            return
        elif event.found == "nothing":
            accept_changes(self.arrays, unit)
            notes.close_call("false")
        else:
            accept_changes(self.arrays, unit)
            call.state = "inspected"

    def _note_work(self, unit: Watch, component: str | None) -> None:
        call = unit.notes.call
        if call and component and call.component not in (None, component):
            return
        forget_changes(unit)
        unit.sensors[:, VALUE] = np.nan
        unit.views[..., LAST] = np.nan
        if call and call.is_held:  # Some relations were learned again while the fault was there.
            unit.views[:, GIVEN_OTHERS] = new_state(self.arrays)[1][:, GIVEN_OTHERS]
        unit.notes.close_call("acted_on")

    def _note_sensor_change(self, unit: Watch, names: Sequence[str] | None) -> None:
        """Learn some sensors again, with the relations that they are part of. The others keep their alarms."""
        notes = unit.notes
        is_changed = np.isin(self.sensors, names or self.sensors)
        is_related = np.isin(self.arrays.neighbours, np.flatnonzero(is_changed)).sum(axis=1) > 0
        for place, kind in causes_of(self.arrays, unit).items():
            if notes.call and kind == "relation" and is_related[place] and not is_changed[place]:
                notes.call.causes = notes.call.causes | {self.sensors[place]: kind}
                notes.call.is_held = True
        sensors, views = new_state(self.arrays)
        unit.sensors[is_changed] = sensors[is_changed]
        unit.views[is_changed] = views[is_changed]
        unit.views[is_related, GIVEN_OTHERS] = views[is_related, GIVEN_OTHERS]
        for place in np.flatnonzero(is_related).tolist():
            if worst_alone(unit.views[place]) < self.arrays.settings[LIMIT]:
                unit.sensors[place, SINCE] = np.nan
        notes.changed = sorted({*notes.changed, *(names or self.sensors)}.intersection(self.sensors))
        if names:
            notes.set_points |= dict.fromkeys(name for name in names if name in self.normal.set_points)
        else:
            notes.set_points = {}
            notes.moves = {}
        if call := notes.call:
            changes_all_causes = bool(call.causes) and call.causes.keys() <= {*(names or call.causes)}
            needs_only_normal_readings = call.state == "open" and not call.is_held
            if (changes_all_causes or needs_only_normal_readings) and np.isnan(unit.sensors[:, SINCE]).all():
                notes.close_call("acted_on")

    def _has_moved_set_point(self, unit: Watch) -> bool:
        """Take the first value of each set-point as the unit's own, and return whether any has moved since."""
        for name, (low, high) in self.normal.set_points.items():
            if name in unit.notes.set_points or math.isnan(value := float(unit.conditions[self._conditions[name]])):
                continue
            unit.notes.set_points[name] = value
            if not low - _SAME_SET_POINT * abs(low) <= value <= high + _SAME_SET_POINT * abs(high):
                variances = (_UNSEEN_OFFSET_SDS * self.arrays.spreads[..., NOISE]) ** 2
                is_unread = np.isnan(unit.sensors[:, VALUE])
                unit.sensors[:, OFFSET_VARIANCE] += is_unread * variances[:, ALONE]
                unit.views[:, GIVEN_OTHERS, RELATION_VARIANCE] += is_unread * variances[:, ALONE]
        return bool(self.moved_set_points(unit))

    def _note_conditions(self, unit: Watch, numbers: Mapping[str, float | None], time: float) -> None:
        for name, place in self._conditions.items():
            if (value := numbers.get(name)) is None or value == unit.conditions[place]:
                continue
            unit.conditions[place] = value
            if name in self._stuck_for:
                unit.notes.changed_at[name] = time
            elif name in self.normal.guessed_set_points and (held := unit.notes.set_points.get(name)) is not None:
                unit.notes.moves[name] = 0 if value == held else unit.notes.moves.get(name, 0) + 1
                if unit.notes.moves[name] > MOST_MOVES:
                    unit.notes.set_points[name] = None

    def _note_environment(self, unit: Watch, event: Environment) -> None:
        self._note_conditions(unit, event.covariates or {}, self.in_time_unit(event.time))
        if (running := runs_after(event, self._stopped_states)) is not None:
            unit.is_stopped = not running
        if unit.is_stopped:
            unit.notes.stopped_since = None
            unit.sensors[:, FIXED] = np.nan
            unit.views[..., LAST] = np.nan
        if event.past:
            self._restore(unit, event.past)

    def _restore(self, unit: Watch, past: PastSwitching) -> None:
        """Take up what `carried_over` gave. Views that were learned under another model are learned again."""
        unit.notes.calls = past.calls or unit.notes.calls
        unit.notes.set_points |= {
            name: held for name, held in past.set_points.items() if name in self.normal.set_points
        }
        for name, (mean, *numbers) in past.baselines.items():
            if name not in self.sensors or mean is None or None in numbers[:FIXED]:
                continue
            place = self.sensors.index(name)
            unit.sensors[place] = np.array(numbers[: SD + 1], float)
            unit.sensors[place, OFFSET] += mean - self.arrays.parameters[place, MEAN]
            signature, *views = numbers[SD + 1 :] or [None]
            if signature is None:
                unit.move_earlier_scores(place)
            elif signature == self._signature and len(views) == unit.views[place].size:
                unit.views[place].flat[:] = np.array(views, float)
            else:
                unit.sensors[place, RELATED_AT] = np.nan
