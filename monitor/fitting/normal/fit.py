"""From a history to a [normal] table, whose limit is set on running that its curves and spreads have not seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.events import SECONDS_IN
from monitor.fitting.automatic.index import stuck_after
from monitor.fitting.normal.curves import CurveFitter, condition_of
from monitor.fitting.normal.limits import Residuals, by_chance, healthy_residuals, limit_for, spreads, watched_time
from monitor.fitting.normal.records import Record, records_of
from monitor.fitting.threads import on_all_cores
from monitor.model.files import Document
from monitor.model.normal import Condition, NormalBehaviour
from monitor.recordings.history import History
from monitor.support.errors import InputError
from monitor.support.wording import counted, figure, listed, span

DEFAULT_FALSE_CALLS = 0.1
YEAR = 365.25 * SECONDS_IN["d"]
_LEAST_READINGS, _FOLDS = 50, 3
_LEARNING_SHARE, _LONGEST_LEARNING, _LEAST_LEARNED = 0.25, 30 * SECONDS_IN["d"], 20
"""A unit learns for this share of a usual run, but for at most a month and for at least so many readings."""
_TREND_ERRORS = 5.0
_WIDE_LIMIT = 10.0
"""It stands in while the spreads are measured, and keeps a wild reading from counting for more than it will."""


class NormalFit(NamedTuple):
    """`account` says in plain words what was found."""

    normal: NormalBehaviour
    account: list[str]
    readings: int


class NormalFitter:
    """`may_wear` says that the history may hold faults. Otherwise all of it is taken to be healthy."""

    def __init__(
        self, history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str], may_wear: bool
    ) -> None:
        self._time_unit, self._may_wear = time_unit, may_wear
        records = records_of(history, time_unit, sensors, conditions)
        if not records:
            raise InputError("too little data: there are no readings")
        values, numbers = (np.concatenate([getattr(one, key) for one in records]) for key in ("values", "conditions"))
        is_used = [(~np.isnan(own)).sum() >= _LEAST_READINGS and np.nanmax(own) > np.nanmin(own) for own in values.T]
        found = {name: condition_of(own) for name, own in zip(conditions, numbers.T, strict=True)}
        self._conditions: dict[str, Condition] = {name: condition for name, condition in found.items() if condition}
        self._sensors = [name for name, used in zip(sensors, is_used, strict=True) if used]
        self._unused = [name for name in (*sensors, *conditions) if name not in (*self._sensors, *self._conditions)]
        if not self._sensors:
            raise InputError(
                f"too little data: normal behaviour takes {_LEAST_READINGS} readings of a sensor that varies"
            )
        self._records = [
            one._replace(
                values=one.values.compress(is_used, 1),
                conditions=one.conditions.compress([*map(bool, found.values())], 1),
            )
            for one in records
        ]
        curves = CurveFitter(self._records, self._conditions)
        runs = [np.ptp(own.times[own.runs == run]) for own in records for run in np.unique(own.runs)]
        self._run = float(np.median([run for run in runs if run] or [curves.cadence]))
        longest = _LONGEST_LEARNING / SECONDS_IN[time_unit] if time_unit in SECONDS_IN else np.inf
        self._learning = max(min(_LEARNING_SHARE * self._run, longest), _LEAST_LEARNED * curves.cadence)
        self._curves = on_all_cores(lambda place: curves.fit(place, self._learning), range(len(self._sensors)))

    @property
    def follows_conditions(self) -> bool:
        """Whether any sensor does."""
        return any(keys["curves"] or keys["products"] for keys in self._curves)

    def wears_from_the_start(self, normal: NormalBehaviour) -> bool:
        """Whether units move one way while they learn, so that the offset which they learn is partly wear."""
        fixed = {
            name: one.model_copy(update={"offset_sd": 0.0, "gain_sd": 0.0}) for name, one in normal.sensors.items()
        }
        changes = []
        for record in self._records:
            used = [name in normal.conditions for name in self._conditions]
            record = record._replace(conditions=record.conditions.compress(used, 1))
            unit = healthy_residuals(normal.model_copy(update={"sensors": fixed}), record, False)
            first, second = np.array_split(
                np.ma.masked_invalid(unit.raw[record.times <= record.times[0] + self._learning]), 2
            )
            changes.append(second.mean(axis=0) - first.mean(axis=0))
        found = np.ma.array(changes)
        return bool(
            (abs(found.mean(axis=0)) > _TREND_ERRORS * found.std(axis=0) / np.sqrt(len(found))).filled(False).any()
        )

    def fit(self, false_calls: float | None) -> NormalFit:
        """With a limit for so many false calls in a machine-year; or in a usual run, where time is not by the clock."""
        false_calls, is_timed = false_calls or DEFAULT_FALSE_CALLS, self._time_unit in SECONDS_IN
        period = YEAR / SECONDS_IN[self._time_unit] if is_timed else self._run
        normal, left_out = self._with_spreads(self._records, self._curves), self._left_out()
        scores = np.concatenate([unit.scores for unit in left_out])
        counts = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
        squares = np.nansum(scores**2, axis=0) / counts
        widening = np.sqrt(np.where(squares > by_chance(counts), squares, 1.0))
        readings = sum(len(one.times) for one in self._records)
        limit = limit_for(
            [unit._replace(scores=unit.scores / widening) for unit in left_out], false_calls / period, readings
        )
        sensors = {
            name: sensor.model_copy(
                update={
                    "scatter": factor * sensor.scatter,
                    "drift": factor * sensor.drift,
                    "stuck_after": max(sensor.stuck_after, self._stuck_after(name)),
                }
            )
            for (name, sensor), factor in zip(normal.sensors.items(), widening.tolist(), strict=True)
        }
        used = {name for sensor in sensors.values() for name in sensor.conditions}
        conditions = {name: condition for name, condition in self._conditions.items() if name in used}
        normal = NormalBehaviour(
            limit=limit, learning=self._learning, false_calls=false_calls, conditions=conditions, sensors=sensors
        )
        calls = (
            f"{figure(false_calls)} false calls in {'a machine-year' if is_timed else span(period, self._time_unit)}"
        )
        checked = f"{span(watched_time(left_out), self._time_unit)} of healthy running that was left out of the fit"
        is_shown = watched_time(left_out) * false_calls >= period
        limits = f"A sensor is abnormal beyond {limit:.1f} sds. That is set for at most {calls}, on {checked}."
        limits += "" if is_shown else " So short a record cannot show so rare a thing, and the limit is extrapolated."
        return NormalFit(normal, [*self._account(normal), limits], readings)

    def _stuck_after(self, sensor: str) -> int:
        column = list(self._sensors).index(sensor)
        values = np.concatenate([record.values[:, column] for record in self._records])
        units = np.repeat(np.arange(len(self._records)), [len(record.times) for record in self._records])
        return stuck_after(values, units) if not np.isnan(values).all() else 0

    def _with_spreads(self, records: Sequence[Record], curves: Sequence[Document]) -> NormalBehaviour:
        """The spreads tell which readings were healthy, and those tell the spreads; so it is done twice."""
        sensors = dict(zip(self._sensors, curves, strict=True))
        settings = {"limit": _WIDE_LIMIT, "learning": self._learning, "conditions": self._conditions}
        for _ in range(2):
            normal = NormalBehaviour.model_validate(settings | {"sensors": sensors})
            units = [healthy_residuals(normal, record, self._may_wear) for record in records]
            sensors = {name: keys | spreads(units, n, self._learning) for n, (name, keys) in enumerate(sensors.items())}
        return NormalBehaviour.model_validate(settings | {"sensors": sensors})

    def _left_out(self) -> list[Residuals]:
        """Each unit by a fit to others; or, with too few of those, the last third of each by a fit to the rest."""
        records, found = self._records, list[Residuals]()
        if len(records) < 2 * _FOLDS:
            ends = [2 * len(record.times) // 3 + 1 for record in records]
            normal = self._fitted_to([record.part(slice(end)) for record, end in zip(records, ends, strict=True)])
            whole = (healthy_residuals(normal, record, self._may_wear) for record in records)
            return [Residuals(*(array[end - 1 :] for array in unit)) for unit, end in zip(whole, ends, strict=True)]
        for fold in range(_FOLDS):
            normal = self._fitted_to([record for place, record in enumerate(records) if place % _FOLDS != fold])
            found += [healthy_residuals(normal, record, self._may_wear) for record in records[fold::_FOLDS]]
        return found

    def _fitted_to(self, records: Sequence[Record]) -> NormalBehaviour:
        fitter, is_read = (
            CurveFitter(records, self._conditions),
            ~np.isnan(np.concatenate([one.values for one in records])).all(axis=0),
        )
        curves = [
            fitter.fit(n, self._learning, keys["lag"]) if is_read[n] else keys for n, keys in enumerate(self._curves)
        ]
        return self._with_spreads(records, curves)

    def _account(self, normal: NormalBehaviour) -> list[str]:
        words = [
            f"{name} follows {listed(own.conditions, 'conditions')}"
            + (f", with a lag of {span(own.lag, self._time_unit)}." if own.lag else ".")
            for name, own in normal.sensors.items()
            if own.conditions
        ]
        words.append(
            f"Each unit learns its own offsets and gains in its first {span(self._learning, self._time_unit)}, which"
            " have to be healthy. After a sensor_change event it learns them again."
        )
        if unused := [*self._unused, *(name for name in self._conditions if name not in normal.conditions)]:
            words.append(f"Left out of normal behaviour, as constant, seldom read or unrelated: {', '.join(unused)}.")
        if len(self._records) < _FOLDS:
            words.append(f"With only {counted(len(self._records), 'unit')}, how units differ is mostly assumed.")
        return words
