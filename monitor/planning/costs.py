"""What it is expected to cost, to work on a unit at a given time.

With F the chance of failing first, T the life left, and g what running time is worth,

    cost(t) = work · (1 − F(t)) + failure · F(t) − g · E[min(T, t)]

So work that comes early throws life away, and work that comes late risks a failure. With a hazard, g includes the
failures that a new unit would have too, so that work is not credited with preventing those.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from monitor.maintenance.situation import Prices
from monitor.planning.lives import CHANCES, NEVER, failure_chances, interpolated
from monitor.support.compiled import Floats

_FAILURE_ALLOWANCE = 1.1
"""A cycle costs a little more than its planned work, since a few still end in failure."""


class Terms(NamedTuple):
    """The `Prices` of some units, each as a column [unit, 1]; and the spacing of their windows."""

    work: Floats
    replace: Floats
    failure: Floats
    life_lost: Floats
    mean_life: Floats
    lead_time: Floats
    risk_limit: Floats
    is_foretold: Floats
    hazard_cost_rate: Floats
    spacing: Floats

    @classmethod
    def of(cls, prices: Sequence[Prices], spacings: Sequence[float]) -> Terms:
        """One row for each."""
        columns = [*(list(map(attrgetter(name), prices)) for name in cls._fields[:-1]), spacings]
        return cls._make(np.array(columns, float)[..., None])

    def of_units(self, units: slice) -> Terms:
        """Some of the rows."""
        return Terms(*(column[units] for column in self))

    @property
    def usual_cycle(self) -> Floats:
        """The time between replacements, where work has to wait for a window."""
        return np.maximum(self.mean_life - self.spacing, self.mean_life / 2)

    @property
    def value_of_life(self) -> Floats:
        """What running time saves in planned work."""
        foretold = _FAILURE_ALLOWANCE * self.replace * self.life_lost / self.usual_cycle
        return np.where(self.is_foretold, foretold, self.replace / self.mean_life)


def expected_costs(lives: Floats, spans: Floats, terms: Terms) -> Floats:
    """Of work at each [unit, span] from now. An infinite span is running to failure."""
    failed, ran = _chances_and_running_times(lives, spans)
    costs = terms.work + (terms.failure - terms.work) * failed - (terms.value_of_life + terms.hazard_cost_rate) * ran
    is_down = lives[:, -1] == 0  # or past its threshold; so each wait costs as well
    costs[is_down] += terms.failure[is_down] * np.minimum(spans[is_down] / terms.mean_life[is_down], 10)
    return costs


def cost_of_watching(lives: Floats, first_spans: Floats, terms: Terms) -> Floats:
    """Of no work before each [unit, 1] span, and then work in the last window before failure, as readings will show it.

    Today's forecast is wide only for want of those readings, so pricing a far date by it would overstate the risk.
    """
    spans = np.hstack([first_spans, first_spans + terms.spacing, first_spans + np.inf])
    failed, ran = _chances_and_running_times(lives, spans)
    allowance = (_FAILURE_ALLOWANCE - 1) * terms.work * (1 - failed[:, :1])
    return expected_costs(lives, first_spans, terms) + allowance - terms.value_of_life * np.diff(ran[:, 1:])


def _chances_and_running_times(lives: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """F(t) and E[min(T, t)]. Nothing is known past the forecast's end, so a later span counts as that."""
    is_known = lives < NEVER / 2
    spans = np.minimum(spans, np.where(is_known[:, -1:], np.inf, (lives * is_known).max(axis=1, keepdims=True)))
    running = np.cumsum(np.diff(lives, prepend=0) * np.append(1, 1 - (CHANCES[1:] + CHANCES[:-1]) / 2), axis=1)
    return failure_chances(lives, spans), np.minimum(interpolated(spans, lives, running), spans)
