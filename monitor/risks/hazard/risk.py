"""This module forecasts the life left under a hazard, which describes the failures that no threshold foretells.

A forecast is a *table*, whose rows each pair a time with the chance of having failed by then. A *factor* is something
known of a unit that multiplies its hazard, such as an attribute, an alarm or a measured level. The product of those
multipliers is the hazard ratio. A unit may also have a frailty, which is an unobserved multiplier of its own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from monitor.model.hazard import LATER_SPAN, AlarmEffect, Hazard
from monitor.risks.hazard.factors import Factor, Kind, alarm_log_ratio, ratio_of
from monitor.risks.hazard.law import age_at, ages_within_records, chance_of, cumulative_hazard, hazard_needed
from monitor.risks.hazard.season import mean_ratios, month_starts
from monitor.risks.lives import CHANCE, TIME, Lives
from monitor.risks.risk import Capture, Captures, Outlooks, Risk
from monitor.support.compiled import Floats

_CHANCES = 1 / (
    1
    + np.exp(
        -np.concatenate([np.arange(-16, -9, 0.5), np.arange(-9, -5, 0.2), np.arange(-5, 3, 0.1), np.arange(3, 14, 0.5)])
    )
)
"""A forecast's table has a row for the time at which the chance of failure reaches each of these values.

For chances from 0.3 to 95 %, linear interpolation between the rows has a relative error of under 0.5 %.
"""


_EXACT_MONTHS = 25
"""If the hazard is seasonal, a table also has a row at the start of each month, for this many months ahead."""


class Calendar(NamedTuple):
    """These columns turn running times into dates. A unit whose times are plain numbers has NaN for its present."""

    now: Floats
    seconds: Floats
    """This many seconds pass for each time unit of running."""

    def ratios(self, hazard: Hazard, times: Floats) -> Floats:
        """Return the season's mean ratio from each running time to the next."""
        ratios = mean_ratios(hazard.season or [1.0] * 12, np.nan_to_num(self.now) + self.seconds * times)
        return np.where(np.isnan(self.now), 1.0, ratios)


def calendar_of(captures: Sequence[Capture]) -> Calendar:
    """Return the calendar of some units."""
    now = [[capture.time.timestamp() if isinstance(capture.time, datetime) else np.nan] for capture in captures]
    return Calendar(np.array(now), np.array([[capture.scale / capture.duty_share] for capture in captures]))


class SuddenFailure(Risk):
    """This is the risk that a hazard describes. Its tables stop at the time `end`."""

    def __init__(self, hazard: Hazard, end: float) -> None:
        self._hazard = hazard
        self._end = end
        self._needed = hazard_needed(hazard, _CHANCES)
        self._alarm_rows = {code: _rows_after(alarm) for code, alarm in hazard.alarms.items()}
        self._quickest = min(hazard.alarms, key=lambda code: hazard.alarms[code].lasts, default="")
        self._drifting = {name: level for name, level in hazard.levels.items() if level.drift}

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast some units from their ages and factors."""
        each = captures.each
        ages = np.array([[capture.facts.age] for capture in each])
        variances: Floats | float = 0.0
        if self._hazard.is_mended:
            mendings = [capture.mending for capture in each]
            ages -= [[mending.removed] for mending in mendings]
            variances = np.array([[mending.variance] for mending in mendings])
        calendar = calendar_of(each) if self._hazard.season else None
        lives = self.lives(ages, [capture.factors for capture in each], variances, calendar)
        return Outlooks(captures, ["ok"] * len(ages), lives, np.zeros((len(ages), 0, 3, 2)))

    def lives(
        self,
        ages: Floats,
        factors: Sequence[Sequence[Factor]],
        variances: Floats | float = 0.0,
        calendar: Calendar | None = None,
    ) -> Lives:
        """Return the lives left at a column of ages, given each unit's factors and the variance of its frailty.

        A measured level follows its drift, an alarm's effect expires, and future alarms add their average effect. The
        other factors keep their last values.
        """
        hazard = self._hazard
        ages = ages_within_records(hazard, ages)
        ratios = np.array([[ratio_of([factor for factor in unit if factor.kind != "alarm"])] for unit in factors])
        ratios *= hazard.usual_alarm_ratio
        so_far = cumulative_hazard(hazard, ages)
        tables = np.zeros((len(ages), 2, len(_CHANCES) + 2))
        times = tables[:, TIME]
        # H0(age + t) = H0(age) + (the cumulative hazard that gives each chance) / (the hazard ratio)
        needed = hazard_needed(hazard, _CHANCES, variances) if hazard.unit_sd else self._needed
        times[:, 1:-1] = (age_at(hazard, so_far + needed / ratios) - ages).clip(0, self._end)
        times[:, -1] = self._end
        if self._drifting or hazard.alarms or calendar:
            times, cumulative = self._under_changing_factors(times, ages, ratios, factors, calendar)
            tables = np.stack([times, chance_of(hazard, cumulative, variances)], axis=1)
        else:
            tables[:, CHANCE, 1:-1] = _CHANCES
            by_end = chance_of(hazard, ratios * (cumulative_hazard(hazard, ages + self._end) - so_far), variances)
            np.copyto(tables[:, CHANCE], by_end, where=times == self._end)
        return Lives(np.maximum.accumulate(tables, axis=2), np.zeros((len(ages), 0)))

    def _under_changing_factors(
        self,
        times: Floats,
        ages: Floats,
        ratios: Floats,
        factors: Sequence[Sequence[Factor]],
        calendar: Calendar | None,
    ) -> tuple[Floats, Floats]:
        """Return the times of the tables' rows, and the cumulative hazard from now until each time.

        The effects of alarms and levels are evaluated midway between successive rows.
        """
        hazard = self._hazard
        since_alarms = _columns(factors, "alarm")
        rows = [times, *(self._alarm_rows[code] - since for code, since in since_alarms.items())]
        if hazard.alarms:
            rows.append(np.tile(self._alarm_rows[self._quickest], (len(ages), 1)))
        if calendar:
            rows.append((month_starts(np.nan_to_num(calendar.now), _EXACT_MONTHS) - calendar.now) / calendar.seconds)
        times = np.sort(np.nan_to_num(np.hstack(rows), nan=self._end).clip(0, self._end))
        middles = (times[:, 1:] + times[:, :-1]) / 2
        changes = self._by_levels(middles, _columns(factors, "level")) * self._by_alarms(middles, since_alarms)
        steps = np.diff(cumulative_hazard(hazard, ages + times)) * ratios * changes
        if calendar:
            steps *= calendar.ratios(hazard, times)
        return times, np.hstack([0 * ages, steps.clip(0).cumsum(axis=1)])

    def _by_alarms(self, times: Floats, since_alarms: dict[str, Floats]) -> Floats | float:
        """Return the hazard ratio from alarms at these times, as a share of the usual ratio.

        The effect of future alarms builds up to the usual ratio.
        """
        effects = self._hazard.alarms
        usual = self._hazard.usual_alarm_ratio
        if not effects:
            return 1.0
        known = sum(alarm_log_ratio(effects[code], since + times) for code, since in since_alarms.items())
        built_up = np.interp(times, [effects[self._quickest].delay, effects[self._quickest].lasts], [0, 1])
        return (np.exp(np.clip(known, -30, 30)) + (usual - 1) * built_up) / usual

    def _by_levels(self, times: Floats, levels: dict[str, Floats]) -> Floats:
        """Return the multiple by which drifting levels have changed the hazard ratio at these times."""
        log_changes = np.zeros_like(times)
        for name, level in self._drifting.items():
            if name in levels:
                seen = level.seen or (-np.inf, np.inf)
                moved = (levels[name] + level.drift * times).clip(*seen) - levels[name].clip(*seen)
                log_changes += level.effect * np.nan_to_num(moved)
        return np.exp(log_changes.clip(-30, 30))


def _columns(factors: Sequence[Sequence[Factor]], kind: Kind) -> dict[str, Floats]:
    """Return the values of the factors of one kind, as a column for each name. A unit that lacks a factor has NaN."""
    columns: dict[str, Floats] = defaultdict(lambda: np.full((len(factors), 1), np.nan))
    for unit, of_unit in enumerate(factors):
        for factor in of_unit:
            if factor.kind == kind and factor.value is not None:
                columns[factor.name][unit] = factor.value
    return dict(sorted(columns.items()))


def _rows_after(alarm: AlarmEffect) -> Floats:
    """Return the times since an alarm at which a table needs extra rows."""
    return np.append(np.linspace(alarm.delay, alarm.lasts, 17), alarm.lasts * np.linspace(1, LATER_SPAN, 13))
