"""This module gives advice with costs: run on, repair or replace, for the lowest long-run cost per unit of time.

*Work* is a repair or a replacement, and the *lead time* is how long it takes to arrange. A *cycle* runs from one
replacement to the next, and the *cost rate* is a cycle's expected cost over its expected length.
"""

from __future__ import annotations

import math
from typing import Literal

import msgspec
import numpy as np

from monitor.advice.false_alarms import FalseAlarms
from monitor.advice.reasons import Reasons
from monitor.advice.repair_gains import expected_courses, repair_gains, shares_lost
from monitor.advice.setback import distances_to_failure, life_at_worst_level
from monitor.advice.situation import Decision, Situations
from monitor.advice.timing import best_moments, cheapest_rates
from monitor.model import Model, defaults
from monitor.risks.lives import TIME
from monitor.risks.new_unit import NewUnit
from monitor.risks.wear.query import Query
from monitor.support.compiled import Records
from monitor.support.wording import in_words

_MAY_BE_HEALTHY = "The unit may still be healthy, and the next readings will tell. Waiting for them is cheapest."
_UNLIKELY_TO_FAIL = "Running on is cheapest: the unit is unlikely to fail within the horizon."
_FAILURE_IS_CHEAP = "Running to failure is cheapest, since a failure costs no more than a replacement."
_REPAIRS_AHEAD = 20
_MOST_RISK = 0.1
"""For work that is ordered in time, the expected extra cost of failure is capped at this share of a replacement."""


class _Work(msgspec.Struct, gc=False):
    """A `_Work` describes the next work on one unit."""

    name: Literal["repair", "replace"]
    price: float
    value_per_time: float
    """Each time unit by which the work is put off is worth this much."""
    extra_cost: float
    """A failure costs this much more than the work."""
    repair_gain: float = 0.0
    """A repair would add this much to the life."""


class LeastCost:
    """This policy orders work when waiting for one more reading would risk more than the running time is worth.

    Running time is valued at the fleet's long-run cost rate. A repair is chosen while the time that it buys
    costs less than that rate.
    """

    def __init__(self, model: Model, replace: float, failure: float, repair: float | None) -> None:
        self._replace = replace
        self._extra_failure_cost = max(failure - replace, 0.0)
        self._repair = repair
        self._lead_time = defaults.lead_time(model)
        self._time_unit = model.time_unit
        self._reasons = Reasons(model)
        new = NewUnit(model, samples=4096).outlooks()
        typical_life = defaults.typical_life(model)
        self._arrays = new.queries[0].setting.arrays
        self._shares_lost = shares_lost(self._arrays)
        self._repairs_speed_wear = bool((self._arrays.signals["repair_log_factor"] > 0.0).any())
        self._mean_life = new.lives[0].mean(5 * typical_life) or typical_life
        self._distances = distances_to_failure(model)
        self._false_alarms = FalseAlarms(model, model.onset) if model.onset else None
        self._new_courses = self._courses(new.queries[0])

    def decide(self, situations: Situations) -> list[Decision]:
        """Decide what to order now for each unit."""
        lives, _, waits, duties = situations
        shrinks = np.array([life_at_worst_level(situations, unit, self._distances) for unit in range(len(lives))])
        tables = lives.tables.copy()
        tables[:, TIME] *= shrinks[:, None]
        mean_lives = self._mean_life / duties
        cheapest = cheapest_rates(tables, self._lead_time, mean_lives, self._replace, self._extra_failure_cost)
        if self._repair is None:
            works = [
                _Work("replace", self._replace, rate, self._extra_failure_cost) for rate in cheapest[:, 0].tolist()
            ]
        else:
            works = [self._work(situations, unit, self._repair, *row) for unit, row in enumerate(cheapest.tolist())]
        values = np.array([work.value_per_time for work in works])
        extra_costs = np.maximum([work.extra_cost for work in works], 1e-9 * values + 1e-300)
        moments = best_moments(tables, self._lead_time, waits, values / extra_costs).tolist()
        medians = lives.quantiles(np.array([[0.5]])).ravel().tolist()
        rows = zip(works, moments, medians, shrinks.tolist(), tables[:, :, -1].tolist(), strict=True)
        decisions = []
        for unit, (work, moment, median, shrink, (end, failed)) in enumerate(rows):
            if moment == self._lead_time and failed > 0:
                decisions.append(self._now(situations, unit, work))
            elif median == math.inf and moment >= end:
                decisions.append(Decision("none", None, _UNLIKELY_TO_FAIL))
            elif not self._extra_failure_cost and work.name == "replace":
                decisions.append(Decision("none", median if median < math.inf else None, _FAILURE_IS_CHEAP))
            else:
                due_in = self._due_in(moment, median * shrink)
                decisions.append(Decision("none", due_in, self._reasons.run_on(work.name, due_in), work.name))
        return decisions

    def _work(
        self, situations: Situations, unit: int, price: float, rate: float, chance: float, unused: float
    ) -> _Work:
        """Choose between a repair and a replacement, given the figures of the unit's cheapest cycle with no repair."""
        # An overdue unit's risk is sunk, whatever the work, and says nothing of the cycles to come.
        risk = min(self._extra_failure_cost * chance, _MOST_RISK * self._replace)
        # Repairs are reckoned in running time.
        duty = float(situations.duties[unit])
        unused *= duty
        effect = self._arrays.repair_reduces_age, self._arrays.repair_moves_anchor, unused
        lengths = (
            self._mean_life - unused + np.append(0, repair_gains(self._new_courses, *effect, _REPAIRS_AHEAD).cumsum())
        )
        rate = min(
            rate / duty, float(((self._replace + risk + (price + risk) * np.arange(len(lengths))) / lengths).min())
        )
        gain = float(repair_gains(self._courses(situations.queries[unit]), *effect, 1)[0])
        if not price + risk < rate * gain:
            return _Work("replace", self._replace, rate * duty, self._extra_failure_cost, gain / duty)
        # A replacement throws away all the life that is left, but an early repair only gains a little less.
        share_lost = float(self._shares_lost @ situations.lives.fails_first[unit]) or 1.0
        extra_cost = self._extra_failure_cost + self._replace - price
        return _Work("repair", price, rate * duty * share_lost, extra_cost, gain / duty)

    def _courses(self, query: Query) -> Records:
        return expected_courses(self._arrays, query.units, query.slot, query.posterior)

    def _due_in(self, moment: float, median: float) -> float:
        """Return when the order should fall due.

        Later readings narrow the forecast, so today's safety margin shrinks like the square root of the life left.
        """
        if not moment < median < math.inf:
            return min(moment, max(median, self._lead_time)) - self._lead_time
        slope = (median - moment) / math.sqrt(median)
        return max(median - (slope / 2 + math.sqrt(slope**2 / 4 + self._lead_time)) ** 2, 0.0)

    def _now(self, situations: Situations, unit: int, work: _Work) -> Decision:
        """Order the work, unless the alarm may well be false."""
        wait = float(situations.waits[unit])
        if self._false_alarms and self._false_alarms.pays_to_wait(situations, unit, work.price, work.extra_cost):
            return Decision("none", wait, _MAY_BE_HEALTHY, work.name)
        reason = self._reasons.waiting_costs_more(
            work.name, situations.lives[unit].failure_probability(self._lead_time)
        )
        if self._repair is not None:
            buys = "buys about" if work.name == "repair" else "would buy only"
            allowance = ", allowing for the faster wear after it" if self._repairs_speed_wear else ""
            reason += f" A repair {buys} {in_words(work.repair_gain, self._time_unit)}{allowance}."
        return Decision(work.name, 0.0, reason, work.name)
