"""This module learns from a unit's stops how much the unit will run, and so puts its life on the calendar.

The running time in the next span t is taken as normal, and held within 0 to t:

    mean = ∫₀ᵗ duty,    variance = σ² t (1 + t / the time observed) + ripple · (1 + (t / the time observed)²)

The duty is the unit's mean share of running, drawn toward the fleet's. The unit's pattern over the hours of the
week is added, as far as the weeks agree. σ² is how much the running time of equal spans has scattered, which is 0 for a
fixed timetable. A timetable that is not known by the hours of the week leaves a ripple instead, which does not add up
over time: a span may hold one stop more or less.
"""

from __future__ import annotations

import math

import numpy as np

from monitor.intake.clock import UsageClock
from monitor.model.schema import FleetDuty
from monitor.support.compiled import Floats

WEEKS_REMEMBERED = 12
_HOURS = 168
_LEAST_WEEKS = 1.5
_BLOCKS = 6
"""The scatter is measured between about this many spans of the unit's past."""
_LEAST_DUTY = 0.01
_DEVIATES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_CHANCES = 1 / (1 + np.exp(np.linspace(9, -9, 160)))


def cycle_scatter(times: Floats, totals: Floats) -> tuple[float, int]:
    """Return how irregular the cycles from one stop to the next are, as a sum of squares and its degrees of freedom.

    `totals` holds the running time by each of the `times`. A cycle's running time differs from the usual share of its
    length. For exponential runs and stops that difference has the variance 2 (share · (1 − share) · mean cycle)², and
    the squares are counted in this unit.
    """
    spans = np.flatnonzero(np.diff(times) > 0)
    stands = np.diff(totals)[spans] == 0
    stops = spans[1:][stands[1:] & ~stands[:-1]]
    cycles = np.diff(times[stops])
    runs = np.diff(totals[stops])
    if len(cycles) < 2:
        return 0.0, 0
    share = runs.sum() / cycles.sum()
    by_chance = 2 * (share * (1 - share) * cycles.mean()) ** 2
    return float(((runs - share * cycles) ** 2).sum() / by_chance), len(cycles) - 1


class Duty:
    """This is a model of how much one unit will run. Spans are in the model's time unit, and count from now.

    A stop that is still going on is left out of what is learned, so it never makes a life look longer. Only the weekly
    pattern can foresee that the stop will last.
    """

    def __init__(
        self, clock: UsageClock, now: float, scale: float, week: float | None, fleet: FleetDuty | None
    ) -> None:
        """Learn the duty from a unit's clock.

        `scale` is the number of moments in a time unit. `week` is the length of a week in moments, or None where time
        counts usage.
        """
        knots = clock.knots if clock.stop else [*clock.knots, (now, clock.knots[-1][1] + now - clock.knots[-1][0])]
        times, totals = (np.array(knots) - (now, 0)).T / scale
        self._observed = float(times[-1] - times[0])
        self.share = max(float(totals[-1] - totals[0]) / self._observed, _LEAST_DUTY) if self._observed else 1.0
        self._week = (week or 0.0) / scale
        self._is_stopped = bool(clock.stop)
        self._pattern = np.full(_HOURS, self.share)
        self._variance = 0.0
        self._ripple = 0.0
        self._ripple_slope = 0.0
        if not self._observed or self.share >= 1:
            self.share = 1.0
            return
        block = self._observed / _BLOCKS
        regularity = 0.0
        cycles = max((len(times) - 1) // 2, 1)
        if self._week and _LEAST_WEEKS * self._week <= self._observed <= WEEKS_REMEMBERED * self._week * cycles:
            regularity = self._learn_pattern(times, totals)
            block = self._week * max(block // self._week, 1)
        runs = np.diff(np.interp(np.arange(times[-1], times[0] - 1e-9 * block, -block)[::-1], times, totals))
        if len(runs) > 1:  # The last factor is Student's allowance for a variance that is itself uncertain.
            self._variance = float(runs.var(ddof=1)) / block * (1 + 2 / len(runs))
        # A few stops can be alike by chance. Exponential runs and stops have σ² = 2 duty² (1 − duty)² · a cycle.
        by_chance = 2 * (self.share * (1 - self.share)) ** 2 * self._observed / cycles * (1 + 2 / cycles)
        self._variance = max(self._variance, (1 - regularity) ** 2 * by_chance)
        if fleet and fleet.irregularity < 1:
            squares, degrees = cycle_scatter(times, totals)
            irregularity = min(max(fleet.irregularity, squares / max(degrees, 1)), 1.0)
            self._variance *= irregularity
            # The running time swings about its mean line, and is spread evenly over the swing at each end of a span.
            swing = self.share * (1 - self.share) * self._observed / cycles
            unforeseen = (1 - irregularity) * (1 - regularity) ** 2
            self._ripple = unforeseen * swing**2 / 6
            self._ripple_slope = unforeseen * self.share * (1 - self.share)
        if fleet:
            weight = fleet.weight * (1 - regularity) ** 2
            shift = (fleet.share - self.share) * weight / (weight + self._observed)
            self._pattern = (self._pattern + shift).clip(0, 1)
            self._observed += weight
            self.share = float(self._pattern.mean())

    @classmethod
    def steady(cls, share: float) -> Duty:
        """Return the duty of a unit that runs for the same share of any span."""
        duty = cls(UsageClock([(0.0, 0.0)]), 0.0, 1.0, None, None)
        duty.share = max(share, _LEAST_DUTY)
        duty._observed = 1.0
        return duty

    def running_time(self, spans: Floats) -> Floats:
        """Return the mean running time within each span."""
        if not self._week:
            return self.share * spans
        weeks, rest = np.divmod(spans, self._week)
        edges, totals = self._through_the_week()
        return weeks * totals[-1] + np.interp(rest, edges, totals)

    def calendar_time(self, running_times: Floats) -> Floats:
        """Return the spans within which the unit is expected to run for these times. This inverts `running_time`."""
        if not self._week:
            return running_times / self.share
        edges, totals = self._through_the_week()
        weeks, rest = np.divmod(running_times, totals[-1])
        return weeks * self._week + np.interp(rest, totals, edges)

    def on_the_calendar(self, lives: Floats, chances: Floats) -> tuple[Floats, Floats]:
        """Convert a table of the running time to failure into a table of the calendar time to failure."""
        if self.share == 1 or chances[0] == 1:
            return lives, chances
        end = lives[-1]
        quantiles = np.interp(_CHANCES * chances[-1], chances, lives)
        usual = self.calendar_time(quantiles)
        sds = self._sd(self.calendar_time(quantiles[[0, -1]])) / self.share
        tails = usual[[0, -1], None] + sds[:, None] * [[-4, -3, -2, -1], [1, 2, 3, 5]]
        hours = np.linspace(0, 2 * self._week, 2 * _HOURS + 1) if self._week else np.zeros(0)
        times = np.unique(np.concatenate([[0, end], usual, tails.ravel(), hours]).clip(0, end))
        run = (self.running_time(times) + _DEVIATES[:, None] * self._sd(times)).clip(0, times)
        failed = _WEIGHTS @ np.interp(run, lives, chances) / _WEIGHTS.sum()
        return times, np.maximum.accumulate(failed).clip(0, 1)

    def from_restart(self) -> Duty:
        """Return the duty as it would be if the stop that the weekly pattern foresees were over now."""
        is_running = self._pattern >= self.share / 2
        if not self._is_stopped or is_running[0]:
            return self
        later = object.__new__(Duty)
        vars(later).update(vars(self), _pattern=np.roll(self._pattern, -int(is_running.argmax())))
        return later

    def _sd(self, spans: Floats) -> Floats:
        ahead = spans / self._observed
        ripple = np.minimum(self._ripple_slope * spans**2, self._ripple)  # A short span is all run or all stop.
        return np.sqrt(self._variance * spans * (1 + ahead) + ripple * (1 + ahead**2))

    def _through_the_week(self) -> tuple[Floats, Floats]:
        """Return the edges of the next week's hours, and the mean running time by each edge."""
        hour = self._week / _HOURS
        return np.linspace(0, self._week, _HOURS + 1), hour * np.append(0, np.maximum(self._pattern, 1e-9).cumsum())

    def _learn_pattern(self, times: Floats, totals: Floats) -> float:
        """Learn the weekly pattern, and return how far it is trusted, from 0 to 1.

        Each hour's mean share is drawn toward the overall share, by how much the weeks differ (James and Stein).
        """
        hour = self._week / _HOURS
        first = max(math.ceil(times[0] / hour), math.floor(times[-1] / hour) - WEEKS_REMEMBERED * _HOURS)
        starts = np.arange(first, math.floor(times[-1] / hour) + 1)
        shares = np.diff(np.interp(starts * hour, times, totals)) / hour
        hours = starts[:-1] % _HOURS
        counts = np.bincount(hours, minlength=_HOURS)
        means = np.bincount(hours, shares, _HOURS) / counts
        within = ((shares - means[hours]) ** 2).sum() / (len(shares) - _HOURS)
        trust = max(1 - within * np.mean(1 / counts) / max(means.var(), 1e-300), 0.0)
        centre = trust * means.mean() + (1 - trust) * self.share
        self._pattern = (centre + trust * (means - means.mean())).clip(0, 1)
        self.share = max(float(self._pattern.mean()), _LEAST_DUTY)
        self._pattern = self._pattern if self._pattern.mean() >= _LEAST_DUTY else np.full(_HOURS, _LEAST_DUTY)
        return trust
