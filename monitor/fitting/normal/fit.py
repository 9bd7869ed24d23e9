"""From a history to a [normal] table, whose limit is set on running that its curves and spreads have not seen."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from monitor.events import SECONDS_IN
from monitor.fitting.normal.curves import CurveFitter, condition_of
from monitor.fitting.normal.limits import Residuals, by_chance, healthy_residuals, limit_for, spreads, watched_time
from monitor.fitting.normal.records import Record, records_of
from monitor.fitting.stuck import stuck_after
from monitor.fitting.threads import POOL
from monitor.model.files import Document
from monitor.model.normal import Condition, NormalBehaviour
from monitor.recordings.history import History
from monitor.support.arrays import split_by, without_nan
from monitor.support.errors import InputError
from monitor.support.wording import counted, figure, listed, span

DEFAULT_FALSE_CALLS = 0.1
YEAR = 365.25 * SECONDS_IN["d"]
_LEAST_READINGS = 50
_FOLDS = 3
_LEARNING_SHARE = 0.25
_LONGEST_LEARNING = 30 * SECONDS_IN["d"]
_LEAST_LEARNED = 20
"""A unit learns for a share of a usual run, but for at most a month and for at least so many readings."""
_TREND_ERRORS = 5.0
_WIDE_LIMIT = 10.0
"""This limit stands in while the spreads are measured, and keeps a wild reading from counting for more than it will."""


class NormalFitter:
    """Fits a normal behaviour. Unless the history `may_wear`, all of it is taken to be healthy."""

    def __init__(
        self, history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str], may_wear: bool
    ) -> None:
        self._time_unit = time_unit
        self._may_wear = may_wear
        records = records_of(history, time_unit, sensors, conditions)
        if not records:
            raise InputError("too little data: there are no readings")
        joined = Record(*map(np.concatenate, zip(*records, strict=True)))
        self.readings = len(joined.times)
        is_used = [len(known) >= _LEAST_READINGS and bool(np.ptp(known)) for known in map(without_nan, joined.values.T)]
        found = dict(zip(conditions, map(condition_of, joined.conditions.T), strict=True))
        self._conditions: dict[str, Condition] = {name: condition for name, condition in found.items() if condition}
        self._sensors = list(compress(sensors, is_used))
        self._unused = [name for name in (*sensors, *conditions) if name not in (*self._sensors, *self._conditions)]
        if not self._sensors:
            raise InputError(
                f"too little data: normal behaviour takes {_LEAST_READINGS} readings of a sensor that varies"
            )
        varies = [*map(bool, found.values())]
        self._records = [
            record._replace(values=record.values.compress(is_used, 1), conditions=record.conditions.compress(varies, 1))
            for record in records
        ]
        units = np.repeat(range(len(records)), [len(record.times) for record in records])
        self._stuck_after = [stuck_after(units, values) for values in joined.values.T[is_used]]
        curves = CurveFitter(self._records, self._conditions)
        runs = [times[-1] - times[0] for record in records for times in split_by(record.runs, record.times)]
        self._run = float(np.median([run for run in runs if run] or [curves.cadence]))
        longest = _LONGEST_LEARNING / SECONDS_IN[time_unit] if time_unit in SECONDS_IN else np.inf
        self._learning = max(min(_LEARNING_SHARE * self._run, longest), _LEAST_LEARNED * curves.cadence)
        self._curves = [*POOL.map(lambda place: curves.fit(place, self._learning), range(len(self._sensors)))]

    @property
    def follows_conditions(self) -> bool:
        """Return whether any sensor follows a condition."""
        return any(keys["curves"] or keys["products"] for keys in self._curves)

    def wears_from_the_start(self, normal: NormalBehaviour) -> bool:
        """Return whether units move one way while they learn, so that the offset which they learn is partly wear."""
        fixed = {
            name: sensor.model_copy(update={"offset_sd": 0.0, "gain_sd": 0.0})
            for name, sensor in normal.sensors.items()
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

    def fit(self, false_calls: float | None) -> tuple[NormalBehaviour, list[str]]:
        """Return the normal behaviour and an account of it.

        `false_calls` are for a machine-year, or else a usual run.
        """
        false_calls = false_calls or DEFAULT_FALSE_CALLS
        is_timed = self._time_unit in SECONDS_IN
        period = YEAR / SECONDS_IN[self._time_unit] if is_timed else self._run
        normal = self._with_spreads(self._records, self._curves)
        left_out = self._left_out()
        scores = np.concatenate([unit.scores for unit in left_out])
        counts = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
        squares = np.nansum(scores**2, axis=0) / counts
        widening = np.sqrt(np.where(squares > by_chance(counts), squares, 1.0))
        limit = limit_for(
            [unit._replace(scores=unit.scores / widening) for unit in left_out], false_calls / period, self.readings
        )
        sensors = {}
        for (name, sensor), factor, stuck in zip(
            normal.sensors.items(), widening.tolist(), self._stuck_after, strict=True
        ):
            keys = {"scatter": factor * sensor.scatter, "drift": factor * sensor.drift}
            sensors[name] = sensor.model_copy(update=keys | {"stuck_after": max(sensor.stuck_after, stuck)})
        used = {name for sensor in sensors.values() for name in sensor.conditions}
        conditions = {name: condition for name, condition in self._conditions.items() if name in used}
        normal = NormalBehaviour(
            limit=limit, learning=self._learning, false_calls=false_calls, conditions=conditions, sensors=sensors
        )
        calls = (
            f"{figure(false_calls)} false calls in {'a machine-year' if is_timed else span(period, self._time_unit)}"
        )
        checked = f"{span(watched_time(left_out), self._time_unit)} of healthy running that was left out of the fit"
        limits = f"A sensor is abnormal beyond {limit:.1f} sds. That is set for at most {calls}, on {checked}."
        if watched_time(left_out) * false_calls < period:
            limits += " So short a record cannot show so rare a thing, and the limit is extrapolated."
        return normal, [*self._account(normal), limits]

    def _with_spreads(self, records: Sequence[Record], curves: Sequence[Document]) -> NormalBehaviour:
        """Add the spreads to some curves.

        The spreads tell which readings were healthy, and are measured on those readings, so this takes two rounds.
        """
        sensors = dict(zip(self._sensors, curves, strict=True))
        settings = {"limit": _WIDE_LIMIT, "learning": self._learning, "conditions": self._conditions}
        for _ in range(2):
            normal = NormalBehaviour.model_validate(settings | {"sensors": sensors})
            units = [healthy_residuals(normal, record, self._may_wear) for record in records]
            sensors = {name: keys | spreads(units, n, self._learning) for n, (name, keys) in enumerate(sensors.items())}
        return NormalBehaviour.model_validate(settings | {"sensors": sensors})

    def _left_out(self) -> list[Residuals]:
        """Return each unit's residuals under a fit to other units.

        With too few units, the last third of each record is judged by a fit to the rest.
        """
        records = self._records
        found = []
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
        fitter = CurveFitter(records, self._conditions)
        is_read = ~np.isnan(np.concatenate([record.values for record in records])).all(axis=0)
        curves = [
            fitter.fit(n, self._learning, keys["lag"]) if is_read[n] else keys for n, keys in enumerate(self._curves)
        ]
        return self._with_spreads(records, curves)

    def _account(self, normal: NormalBehaviour) -> list[str]:
        words = [
            f"{name} follows {listed(sensor.conditions, 'conditions')}"
            + (f", with a lag of {span(sensor.lag, self._time_unit)}." if sensor.lag else ".")
            for name, sensor in normal.sensors.items()
            if sensor.conditions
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
