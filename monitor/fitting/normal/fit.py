"""This module fits a [normal] table to a history.

The limit is set on running that the curves and spreads have not seen.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import TypeVar

import numpy as np

from monitor.events import SECONDS_IN
from monitor.fitting.normal.columns import is_counter, set_point_range, turn_of, unwrapped
from monitor.fitting.normal.curves import CurveFitter, condition_of, robust_sd
from monitor.fitting.normal.limits import OF_LEVEL, OF_SWING, limits_for, watched_time
from monitor.fitting.normal.records import Record, in_scans, records_of, usual_intervals
from monitor.fitting.normal.relations import TIGHTEST, relations_of
from monitor.fitting.normal.spreads import Residuals, first_swing, healthy_residuals, level_spreads, measured_swing
from monitor.fitting.stuck import stuck_after
from monitor.fitting.threads import POOL
from monitor.intake.normal.arrays import ALONE, GIVEN_OTHERS
from monitor.intake.normal.judging import DEVIATION, RESIDUAL
from monitor.model.files import Document
from monitor.model.normal import Condition, NormalBehaviour, NormalSensor, Relation
from monitor.recordings.history import History
from monitor.support.arrays import Floats, split_by, without_nan
from monitor.support.errors import InputError
from monitor.support.wording import counted, figure, listed, span

DEFAULT_FALSE_CALLS = 0.1
YEAR = 365.25 * SECONDS_IN["d"]
_LEAST_READINGS = 50
_FOLDS = 3
_LEARNING_SHARE = 0.25
_LONGEST_LEARNING = 30 * SECONDS_IN["d"]
_LEAST_LEARNED = 20
"""A unit learns for a share of a usual run, but for at most a month and for at least `_LEAST_LEARNED` readings."""
_TREND_ERRORS = 5.0
_WILD_SDS = 6.0
_STUCK_GAPS = 20
_WIDE_LIMIT = 10.0
"""This limit stands in while the spreads are measured, so that a wild reading counts for no more than it will in use.
"""
_View = TypeVar("_View", NormalSensor, Relation)


class NormalFitter:
    """A normal fitter fits normal behaviour. Unless `may_wear` is true, the whole history is taken to be healthy."""

    def __init__(
        self, history: History, time_unit: str, sensors: Sequence[str], conditions: Sequence[str], may_wear: bool
    ) -> None:
        self._time_unit = time_unit
        records = records_of(history, time_unit, sensors, conditions, may_wear)
        if not records:
            raise InputError("too little data: there are no readings")
        self._set_points = _set_points_in(records, sensors, conditions)
        joined = Record(*map(np.concatenate, zip(*records, strict=True)))
        self._guessed_set_points = [name for name in self._set_points if name not in conditions]
        is_used = [
            len(without_nan(joined.values[:, place])) >= _LEAST_READINGS
            and bool(np.ptp(without_nan(joined.values[:, place])))
            and name not in self._set_points
            and (may_wear or not is_counter([record.values[:, place] for record in records]))
            for place, name in enumerate(sensors)
        ]
        candidates = dict(zip(conditions, map(condition_of, joined.conditions.T), strict=True))
        self._conditions: dict[str, Condition] = {
            name: condition for name, condition in candidates.items() if condition and name not in self._set_points
        }
        self._sensors = list(compress(sensors, is_used))
        used = {*self._sensors, *self._conditions, *self._set_points}
        self._unused = [name for name in (*sensors, *conditions) if name not in used]
        if not self._sensors:
            raise InputError(
                f"too little data: normal behaviour takes {_LEAST_READINGS} readings of a sensor that varies"
            )
        varies = [name in self._conditions for name in conditions]
        records = [
            record._replace(values=record.values.compress(is_used, 1), conditions=record.conditions.compress(varies, 1))
            for record in records
        ]
        intervals = usual_intervals(records)
        self._records = [in_scans(record, np.fmin.reduce(intervals, initial=np.inf)) for record in records]
        self.readings = sum(len(record.times) for record in self._records)
        units = np.repeat(range(len(records)), [len(record.times) for record in records])
        self._resolutions = [
            float(np.diff(np.unique(without_nan(values))).min()) for values in joined.values.T[is_used]
        ]
        self._fixed_keys = [
            {
                "stuck_after": max(NormalSensor.model_fields["stuck_after"].default, stuck_after(units, values)),
                "interval": None if np.isnan(interval) else interval,
                "period": self._unwrap_if_angle(place),
            }
            for place, (values, interval) in enumerate(zip(joined.values.T[is_used], intervals.tolist(), strict=True))
        ]
        curves = CurveFitter(self._records, self._conditions)
        runs = [times[-1] - times[0] for record in records for times in split_by(record.runs, record.times)]
        self._run = float(np.median([run for run in runs if run] or [curves.cadence]))
        longest = _LONGEST_LEARNING / SECONDS_IN[time_unit] if time_unit in SECONDS_IN else np.inf
        self._learning = max(min(_LEARNING_SHARE * self._run, longest), _LEAST_LEARNED * curves.cadence)
        self._curves = [*POOL.map(lambda place: curves.fit(place, self._learning), range(len(self._sensors)))]

    def _unwrap_if_angle(self, sensor: int) -> float | None:
        """Unwrap a sensor's values in the records if it reads an angle, and then return its full turn."""
        by_unit = [record.values[:, sensor] for record in self._records]
        if not (turn := turn_of(self._sensors[sensor], by_unit)):
            return None
        for record, values in zip(self._records, unwrapped(by_unit, *turn), strict=True):
            record.values[:, sensor] = values
        return turn[1]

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
            early = record.part(record.times <= record.times[0] + self._learning)
            early = early._replace(conditions=early.conditions.compress(used, 1), may_be_faulty=np.zeros(0, bool))
            unit = healthy_residuals(normal.model_copy(update={"sensors": fixed}), early)
            first, second = np.array_split(np.ma.masked_invalid(unit.traces[:, :, ALONE, RESIDUAL].astype(float)), 2)
            changes.append(second.mean(axis=0) - first.mean(axis=0))
        by_unit = np.ma.array(changes)
        return bool(
            (abs(by_unit.mean(axis=0)) > _TREND_ERRORS * by_unit.std(axis=0) / np.sqrt(len(by_unit)))
            .filled(False)
            .any()
        )

    def fit(self, false_calls: float | None) -> tuple[NormalBehaviour, list[str]]:
        """Return the normal behaviour and an account of it.

        `false_calls` is the number allowed in a machine-year, or in a usual run if the time has no known unit.
        """
        false_calls = false_calls or DEFAULT_FALSE_CALLS
        is_timed = self._time_unit in SECONDS_IN
        period = YEAR / SECONDS_IN[self._time_unit] if is_timed else self._run
        normal = self._with_spreads(self._records, self._curves)
        left_out, whole = self._left_out()
        in_sample = [healthy_residuals(normal, record) for record in self._records]
        limit, widening = limits_for(left_out, (whole, in_sample), false_calls / period, self.readings)
        sensors = {}
        for (name, sensor), factors in zip(normal.sensors.items(), widening, strict=True):
            relation = sensor.relation and _widened(sensor.relation, factors[GIVEN_OTHERS])
            sensors[name] = _widened(sensor, factors[ALONE]).model_copy(update={"relation": relation})
        used = {name for sensor in sensors.values() for name in sensor.conditions}
        conditions = {
            name: condition.model_copy(update={"stuck_for": self._stuck_for(place)})
            for place, (name, condition) in enumerate(self._conditions.items())
            if name in used
        }
        normal = NormalBehaviour(
            limit=limit,
            learning=self._learning,
            false_calls=false_calls,
            longest_record=max(record.times[-1] - record.times[0] for record in self._records),
            conditions=conditions,
            set_points=self._set_points,
            guessed_set_points=self._guessed_set_points,
            sensors=sensors,
        )
        calls = (
            f"{figure(false_calls)} false calls in {'a machine-year' if is_timed else span(period, self._time_unit)}"
        )
        checked = f"{span(watched_time(left_out), self._time_unit)} of healthy running that was left out of the fit"
        limits = f"A sensor is abnormal beyond {limit:.1f} sds. That is set for at most {calls}, on {checked}."
        if watched_time(left_out) * false_calls < period:
            limits += " So short a record cannot show so rare a thing, and the limit is extrapolated."
        return normal, [*self._account(normal), limits]

    def _stuck_for(self, condition: int) -> float | None:
        """Return how long a condition has to stay the same to be stuck, if it changed at most readings of the fit."""
        gaps = []
        for record in self._records:
            changes = np.flatnonzero(np.diff(np.nan_to_num(record.conditions[:, condition])))
            if len(changes) < len(record.times) / 2:
                return None
            gaps.append(np.diff(record.times[changes]))
        known = np.concatenate(gaps)
        return float(_STUCK_GAPS * max(np.median(known), np.quantile(known, 0.99) / 3)) or None if len(known) else None

    def _with_spreads(self, records: Sequence[Record], curves: Sequence[Document]) -> NormalBehaviour:
        """Add the spreads, the relations and the swings to some curves.

        The spreads tell which readings were healthy, and are measured on those readings, so they take two rounds. The
        relations and swings are then guessed from the healthy residuals, and measured in a third round.
        """
        sensors = [keys | fixed for keys, fixed in zip(curves, self._fixed_keys, strict=True)]
        for _ in range(2):
            units = self._residuals(sensors, records)
            for place, keys in enumerate(sensors):
                keys |= level_spreads(units, place, ALONE, self._learning)
        self._guess_relations_and_swings(sensors, units)
        units = self._residuals(sensors, records)
        for place, (keys, resolution) in enumerate(zip(sensors, self._resolutions, strict=True)):
            # A coarse sensor that stood still in the fit may flicker between two steps in health.
            keys["swing"] = measured_swing(units, place, ALONE, self._learning, keys["swing"], resolution / 2)
            if relation := keys.get("relation"):
                least = TIGHTEST * keys["noise"]
                spreads = level_spreads(units, place, GIVEN_OTHERS, self._learning, least)
                least_size = max(resolution / 2, least)
                swing = measured_swing(units, place, GIVEN_OTHERS, self._learning, relation["swing"], least_size)
                keys["relation"] = relation | spreads | {"swing": swing} if spreads else None
        return self._normal_of(sensors)

    def _guess_relations_and_swings(self, sensors: Sequence[Document], units: Sequence[Residuals]) -> None:
        by_unit = [np.ma.masked_invalid(unit.traces[:, :, ALONE, DEVIATION].astype(float)) for unit in units]
        deviations = np.concatenate([(of_unit - of_unit.mean(axis=0)).filled(np.nan) for of_unit in by_unit])
        for keys, column in zip(sensors, deviations.T, strict=True):
            column[abs(column) > _WILD_SDS * keys["noise"]] = np.nan
            keys["swing"] = first_swing(column, keys["noise"])
        for keys, relation in zip(sensors, relations_of(deviations), strict=True):
            if relation:
                noise = max(robust_sd(relation.residuals), TIGHTEST * keys["noise"])
                weights = dict(
                    zip(map(self._sensors.__getitem__, relation.neighbours), relation.weights.tolist(), strict=True)
                )
                swing = first_swing(relation.residuals, noise)
                keys["relation"] = {"weights": weights, "noise": noise, "scatter": noise, "swing": swing}

    def _normal_of(self, sensors: Sequence[Document]) -> NormalBehaviour:
        keys = {"limit": _WIDE_LIMIT, "learning": self._learning, "conditions": self._conditions}
        return NormalBehaviour.model_validate(keys | {"sensors": dict(zip(self._sensors, sensors, strict=True))})

    def _residuals(self, sensors: Sequence[Document], records: Sequence[Record]) -> list[Residuals]:
        return [*POOL.map(partial(healthy_residuals, self._normal_of(sensors)), records)]

    def _left_out(self) -> tuple[list[Residuals], list[Residuals]]:
        """Return the residuals that were left out of a fit, and those of the whole records under the same fits.

        Each unit is judged by a fit to other units. With too few units, the last third of each record is left out.
        """
        records = self._records
        if len(records) < 2 * _FOLDS:
            ends = [2 * len(record.times) // 3 + 1 for record in records]
            normal = self._fitted_to([record.part(slice(end)) for record, end in zip(records, ends, strict=True)])
            whole = [healthy_residuals(normal, record) for record in records]
            starts = [end - 1 for end in ends]
            return [Residuals(unit.times[at:], unit.traces[at:]) for unit, at in zip(whole, starts, strict=True)], whole
        left_out = []
        for fold in range(_FOLDS):
            normal = self._fitted_to([record for place, record in enumerate(records) if place % _FOLDS != fold])
            left_out += [healthy_residuals(normal, record) for record in records[fold::_FOLDS]]
        return left_out, left_out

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
        if related := [name for name, sensor in normal.sensors.items() if sensor.relation]:
            words.append(f"Also judged by how they move with other sensors: {listed(related, 'sensors')}.")
        if angles := [name for name, sensor in normal.sensors.items() if sensor.period]:
            words.append(f"Taken as angles, which start again after a full turn: {', '.join(angles)}.")
        if normal.set_points:
            words.append(
                f"Taken as set-points, since they never moved: {', '.join(normal.set_points)}. While one of them is"
                " moved, a unit is not judged, and its prediction says so."
            )
        words.append(
            f"Each unit learns its own offsets and gains in its first {span(self._learning, self._time_unit)}, which"
            " have to be healthy. After a sensor_change event it learns them again."
        )
        if unused := [*self._unused, *(name for name in self._conditions if name not in normal.conditions)]:
            words.append(
                f"Left out of normal behaviour, as constant, counting, seldom read or unrelated: {', '.join(unused)}."
            )
        if len(self._records) < _FOLDS:
            words.append(f"With only {counted(len(self._records), 'unit')}, how units differ is mostly assumed.")
        return words


def _set_points_in(
    records: Sequence[Record], sensors: Sequence[str], conditions: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """Return the range of each sensor and condition that never moves within a unit."""
    ranges = {
        name: set_point_range([record.values[:, place] for record in records], False)
        for place, name in enumerate(sensors)
    } | {
        name: set_point_range([record.conditions[:, place] for record in records], True)
        for place, name in enumerate(conditions)
    }
    return {name: limits for name, limits in ranges.items() if limits}


def _widened(view: _View, factors: Floats) -> _View:
    """Return a sensor or a relation with its scatters widened by the factors for its level and its swing."""
    of_level = float(factors[OF_LEVEL])
    swing = view.swing and view.swing.model_copy(update={"scatter": float(factors[OF_SWING]) * view.swing.scatter})
    return view.model_copy(update={"scatter": of_level * view.scatter, "drift": of_level * view.drift, "swing": swing})
