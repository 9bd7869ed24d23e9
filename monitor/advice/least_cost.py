"""This module gives advice with costs: run on, repair or replace, for the lowest long-run cost per unit of time."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from monitor.advice.false_alarms import FalseAlarms
from monitor.advice.repair_gains import expected_courses, repair_gains
from monitor.advice.setback import distances_to_failure, life_at_worst_level
from monitor.advice.situation import Decision, Situation
from monitor.advice.timing import best_moment, cheapest_rate
from monitor.model import Model, defaults
from monitor.risks.wear.new_unit import NewUnit
from monitor.support.wording import percent, span

_MAY_BE_HEALTHY = "The unit may still be healthy, and the next readings will tell. Waiting for them is cheapest."
_REPAIRS_AHEAD = 20
_MOST_RISK = 0.1
"""For work that is ordered in time, the expected extra cost of failure is capped at this share of a replacement."""


class LeastCost:
    """The policy that orders work when waiting for one more reading would risk more than the running time is worth.

    Running time is valued at the fleet's long-run cost rate. A repair is chosen while the time that it buys
    costs less than that rate.
    """

    def __init__(self, model: Model, replace: float, failure: float, repair: float | None) -> None:
        self._replace = replace
        self._extra_failure_cost = max(failure - replace, 0.0)
        self._repair = repair
        self._lead_time = defaults.lead_time(model)
        self._time_unit = model.time_unit
        new = NewUnit(model, samples=4096)
        outlook = new.forecaster.outlook(new.query)
        self._arrays = new.arrays
        self._mean_life = outlook.life.mean(5 * defaults.typical_life(model)) or defaults.typical_life(model)
        self._distances = distances_to_failure(model)
        self._false_alarms = FalseAlarms(model, model.onset) if model.onset else None
        self._new_courses = expected_courses(new.arrays, new.units, 0, outlook.query.posterior)

    def decide(self, situation: Situation) -> Decision:
        """Decide what to order now."""
        life = situation.outlook.life
        shrink = life_at_worst_level(situation, self._distances)
        times = life.times * shrink
        failed = life.probabilities
        rate, chance, unused = cheapest_rate(
            times, failed, self._lead_time, self._mean_life / situation.duty, self._replace, self._extra_failure_cost
        )
        work: Literal["repair", "replace"] = "replace"
        gain = 0.0
        if self._repair is not None:
            rate, gain, pays = self._with_repairs(situation, self._repair, rate, chance, unused)
            work = "repair" if pays else work
        # A replacement throws away all the life that is left, but an early repair only gains a little less.
        value_per_time = rate
        extra_cost = self._extra_failure_cost
        if work == "repair":
            value_per_time *= float(self._arrays.signals["efficiency"] @ life.fails_first) or 1.0
            extra_cost += self._replace - (self._repair or 0.0)
        moment = best_moment(
            times,
            failed,
            self._lead_time,
            situation.wait,
            value_per_time / max(extra_cost, 1e-9 * value_per_time, 1e-300),
        )
        if moment == self._lead_time and failed[-1] > 0:
            price = (self._repair or 0.0) if work == "repair" else self._replace
            if self._false_alarms and self._false_alarms.pays_to_wait(situation, price, extra_cost):
                return Decision("none", situation.wait, _MAY_BE_HEALTHY, work)
            return Decision(work, 0.0, self._why_now(situation, work, gain), work)
        median = life.quantile(0.5)
        if median is None and moment >= times[-1]:
            return Decision("none", None, "Running on is cheapest: the unit is unlikely to fail within the horizon.")
        due_in = self._due_in(moment, math.inf if median is None else median * shrink)
        expected = (
            f"a {'repair' if work == 'repair' else 'replacement'} should be due in about"
            f" {span(due_in, self._time_unit)}"
        )
        if not self._extra_failure_cost and work == "replace":
            return Decision(
                "none", median, "Running to failure is cheapest, since a failure costs no more than a replacement."
            )
        return Decision("none", due_in, f"Running on is cheapest for now, and {expected}.", work)

    def _with_repairs(
        self, situation: Situation, price: float, rate: float, chance: float, unused: float
    ) -> tuple[float, float, bool]:
        """Return the cost rate if repairs are made while they pay, the next repair's gain, and whether it pays."""
        # An overdue unit's risk is sunk, whatever the work, and says nothing of the cycles to come.
        arrays = self._arrays
        risk = min(self._extra_failure_cost * chance, _MOST_RISK * self._replace)
        # Repairs are reckoned in running time.
        rate /= situation.duty
        unused *= situation.duty
        rate = min(rate, (self._replace + risk) / (self._mean_life - unused))
        effect = arrays.repair_reduces_age, arrays.repair_moves_anchor, unused
        lengths = self._mean_life - unused + repair_gains(self._new_courses, *effect, _REPAIRS_AHEAD).cumsum()
        rate = min(
            rate, float(((self._replace + risk + (price + risk) * np.arange(1, _REPAIRS_AHEAD + 1)) / lengths).min())
        )
        courses = expected_courses(arrays, situation.units, situation.slot, situation.outlook.query.posterior)
        gain = float(repair_gains(courses, *effect, 1)[0])
        return rate * situation.duty, gain / situation.duty, price + risk < rate * gain

    def _due_in(self, moment: float, median: float) -> float:
        """Return when the order should fall due.

        Later readings narrow the forecast, so today's safety margin shrinks like the square root of the life left.
        """
        if not moment < median < math.inf:
            return min(moment, max(median, self._lead_time)) - self._lead_time
        slope = (median - moment) / math.sqrt(median)
        return max(median - (slope / 2 + math.sqrt(slope**2 / 4 + self._lead_time)) ** 2, 0.0)

    def _why_now(self, situation: Situation, work: str, gain: float) -> str:
        risk = situation.outlook.life.failure_probability(self._lead_time + situation.wait)
        waiting = f"Waiting puts the chance of failing before the work at {percent(risk)}"
        buys = "buys about" if work == "repair" else "would buy only"
        return (
            f"{waiting}." if self._repair is None else f"{waiting}, and a repair {buys} {span(gain, self._time_unit)}."
        )
