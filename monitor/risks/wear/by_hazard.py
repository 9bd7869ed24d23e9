"""This module forecasts the life left under the hazard, alone or as a risk that competes with wear.

When the two compete, S(t) = S_wear(t) · S_hazard(t).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.model.hazard import LATER_SPAN, AlarmEffect, Hazard
from monitor.risks.hazard.factors import Factor, alarm_log_ratio, ratio_of
from monitor.risks.hazard.law import age_at, chance_of, cumulative_hazard, hazard_needed
from monitor.risks.lives import LifeDistribution
from monitor.support.compiled import Floats, kernel

_CHANCES = 1 / (
    1
    + np.exp(
        -np.concatenate([np.arange(-16, -9, 0.5), np.arange(-9, -5, 0.2), np.arange(-5, 3, 0.1), np.arange(3, 14, 0.5)])
    )
)
"""A table has a row at each of these chances.

From 0.3 to 95 %, linear interpolation between the rows is off by under 0.5 % of the chance.
"""
_NO_SIGNALS = np.zeros(0)


class Causes(NamedTuple):
    """The life left under each way of failing, as if that way were the only one."""

    wear: LifeDistribution | None
    hazard: LifeDistribution
    share: float
    """This is the hazard's share of the failures."""
    factors: list[Factor]


class HazardForecaster:
    """A forecaster of the hazard for the units of one model. Its tables stop at the time `end`."""

    def __init__(self, hazard: Hazard, end: float) -> None:
        self._hazard = hazard
        self._end = end
        self._needed = hazard_needed(hazard, _CHANCES)
        self._alarm_rows = {code: _rows_after(alarm) for code, alarm in hazard.alarms.items()}
        self._quickest = min(hazard.alarms, key=lambda code: hazard.alarms[code].lasts, default="")
        self._drifting = {name: level for name, level in hazard.levels.items() if level.drift}

    def life(self, age: float, factors: list[Factor]) -> LifeDistribution:
        """Return the life left at this age and with these factors.

        A level follows its drift, an alarm's effect expires, and future alarms add their average effect. The other
        factors keep their last values.
        """
        hazard = self._hazard
        ratio = ratio_of([factor for factor in factors if factor.kind != "alarm"]) * hazard.usual_alarm_ratio
        hazard_so_far = cumulative_hazard(hazard, age)
        # H0(age + t) = H0(age) + the hazard needed / the ratio
        times, chances = _cut_at(age_at(hazard, hazard_so_far + self._needed / ratio), age, _CHANCES, self._end)
        if self._drifting or hazard.alarms:
            alarms = {factor.name: float(factor.value or 0.0) for factor in factors if factor.kind == "alarm"}
            alarm_times = [self._alarm_rows[code] - since for code, since in alarms.items()]
            times = np.union1d(
                times, np.concatenate([self._alarm_rows.get(self._quickest, []), *alarm_times]).clip(0, self._end)
            )
            changes = self._changes(times, factors) * self._by_alarms((times[1:] + times[:-1]) / 2, alarms)
            steps = np.diff(cumulative_hazard(hazard, age + times)) * ratio * changes
            chances = chance_of(hazard, np.append(0.0, steps.clip(0).cumsum()))
        elif len(times) < len(_CHANCES) + 2:
            chances[-1] = max(
                chance_of(hazard, ratio * (cumulative_hazard(hazard, age + self._end) - hazard_so_far)), chances[-2]
            )
        return LifeDistribution(times, chances, _NO_SIGNALS)

    def _by_alarms(self, times: Floats, alarms: dict[str, float]) -> Floats | float:
        """Return the hazard ratio from alarms at these times, as a share of the usual ratio.

        The effect of future alarms builds up to the usual ratio.
        """
        effects = self._hazard.alarms
        usual = self._hazard.usual_alarm_ratio
        if not effects:
            return 1.0
        known = sum((alarm_log_ratio(effects[code], since + times) for code, since in alarms.items()), 0 * times)
        built_up = np.interp(times, [effects[self._quickest].delay, effects[self._quickest].lasts], [0, 1])
        return (np.exp(known.clip(-30, 30)) + (usual - 1) * built_up) / usual

    def _changes(self, times: Floats, factors: list[Factor]) -> Floats:
        """Return the factor by which drifting levels have changed the hazard ratio, at the middle of each step."""
        middles = (times[1:] + times[:-1]) / 2
        log_changes = np.zeros(len(times) - 1)
        for factor in factors:
            if (
                (level := self._drifting.get(factor.name))
                and isinstance(factor.value, float)
                and factor.kind == "level"
            ):
                low, high = level.seen or (-np.inf, np.inf)
                present_value = min(max(factor.value, low), high)
                log_changes += level.effect * ((factor.value + level.drift * middles).clip(low, high) - present_value)
        return np.exp(log_changes.clip(-30, 30))


def _rows_after(alarm: AlarmEffect) -> Floats:
    """Return the times since an alarm at which a table needs extra rows."""
    return np.append(np.linspace(alarm.delay, alarm.lasts, 17), alarm.lasts * np.linspace(1, LATER_SPAN, 13))


def competing(wear: LifeDistribution, hazard: LifeDistribution) -> tuple[LifeDistribution, float]:
    """Return the life until the first failure by wear or by the hazard, and the hazard's share of the failures."""
    times, chances, share = _product(wear.times, wear.probabilities, hazard.times, hazard.probabilities)
    return LifeDistribution(times, chances, wear.fails_first * (1 - share)), share


@kernel
def _cut_at(ages: Floats, age: float, chances: Floats, end: float) -> tuple[Floats, Floats]:
    """Return a table of times from 0 to `end`, with a row for each of the `ages` that comes before the end."""
    times = np.zeros(len(ages) + 2)
    reached = np.zeros(len(ages) + 2)
    rows = 1
    while rows <= len(ages) and ages[rows - 1] - age < end:
        times[rows] = max(ages[rows - 1] - age, times[rows - 1])
        reached[rows] = chances[rows - 1]
        rows += 1
    times[rows] = end
    reached[rows] = 1.0
    return times[: rows + 1], reached[: rows + 1]


@kernel
def _product(wear_times: Floats, worn: Floats, hazard_times: Floats, struck: Floats) -> tuple[Floats, Floats, float]:
    """Multiply the two survival curves on the rows of both tables, up to the end of the wear's table.

    Return the times, the chances of failure, and the hazard's share of the failures.
    """
    times = np.zeros(len(worn) + len(struck))
    chances = np.zeros(len(worn) + len(struck))
    rows = wear_row = hazard_row = 0
    by_hazard = last_wear = last_hazard = 0.0
    while wear_row < len(worn):
        if hazard_row < len(struck) and hazard_times[hazard_row] < wear_times[wear_row]:
            time = hazard_times[hazard_row]
            hazard = struck[hazard_row]
            wear = _on_the_way(wear_times, worn, wear_row, time)
            hazard_row += 1
        else:
            time = wear_times[wear_row]
            wear = worn[wear_row]
            hazard = _on_the_way(hazard_times, struck, hazard_row, time)
            wear_row += 1
        by_hazard += (hazard - last_hazard) * (1.0 - (wear + last_wear) / 2)
        times[rows] = time
        chances[rows] = max(wear + hazard - wear * hazard, chances[max(rows - 1, 0)])
        rows += 1
        last_wear = wear
        last_hazard = hazard
    failed = chances[rows - 1]
    return times[:rows], chances[:rows], min(max(by_hazard / failed, 0.0), 1.0) if failed else 0.0


@kernel
def _on_the_way(times: Floats, chances: Floats, row: int, time: float) -> float:
    """Interpolate the chance at a time between `row` and the row before it."""
    if row == 0 or row == len(times) or times[row] == times[row - 1]:
        return chances[max(row - 1, 0)]
    return chances[row - 1] + (chances[row] - chances[row - 1]) * (time - times[row - 1]) / (
        times[row] - times[row - 1]
    )
