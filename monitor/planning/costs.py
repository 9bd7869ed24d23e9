"""This module gives the expected cost of working on a unit at a given time t.

Let F(t) be the chance of failing before t, let T be the remaining life, and let g be the value of running time. Then

    cost(t) = work · (1 − F(t)) + failure · F(t) − g · E[min(T, t)]

Early work therefore throws life away, and late work risks a failure. In a model with a hazard, g includes the cost of
the failures that a new unit would also have, so that the work is not credited with preventing them. A unit
that is mended runs on after each of its N(t) failures, so its cost is work + failure · N(t) − g · t.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from monitor.advice.situation import Prices
from monitor.planning.lives import CHANCES, NEVER, failure_chances, interpolated
from monitor.support.compiled import Floats

FAILURE_ALLOWANCE = 1.1
"""On average, a replacement cycle costs this multiple of its planned work, since a few cycles end in failure."""


class Terms(NamedTuple):
    """The terms hold the `Prices` of several units, and the spacing of their windows.

    Each field is a column [unit, 1].
    """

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
        """Return the terms with one row for each unit."""
        columns = [*(list(map(attrgetter(name), prices)) for name in cls._fields[:-1]), spacings]
        return cls._make(np.array(columns, float)[..., None])

    def of_units(self, units: slice) -> Terms:
        """Return the rows of the given units."""
        return Terms(*(column[units] for column in self))

    @property
    def usual_cycle(self) -> Floats:
        """Return the usual time between replacements, given that work has to wait for a window."""
        return np.maximum(self.mean_life - self.spacing, self.mean_life / 2)

    @property
    def value_of_life(self) -> Floats:
        """Return the cost of planned work that each unit of running time saves."""
        foretold = FAILURE_ALLOWANCE * self.replace * self.life_lost / self.usual_cycle
        return np.where(self.is_foretold, foretold, self.replace / self.mean_life)


def expected_costs(lives: Floats, spans: Floats, terms: Terms) -> Floats:
    """Return the expected cost of work at each [unit, span] from now. An infinite span means running to failure."""
    failed, ran = _chances_and_running_times(lives, spans)
    costs = terms.work + (terms.failure - terms.work) * failed - (terms.value_of_life + terms.hazard_cost_rate) * ran
    # A unit that has failed, or is past its threshold, also costs more the longer it waits.
    is_down = lives[:, -1] == 0
    costs[is_down] += terms.failure[is_down] * np.minimum(spans[is_down] / terms.mean_life[is_down], 10)
    return costs


def mended_costs(prices: Prices, spans: Floats) -> Floats:
    """Return the expected cost of replacing a repairable unit after each span.

    A span is cut off where the unit's curve of expected failures ends.
    """
    assert prices.mended
    spans = spans.clip(max=prices.mended.spans[-1])
    rate = prices.replace / prices.mean_life + prices.hazard_cost_rate
    return prices.work + prices.failure * np.interp(spans, prices.mended.spans, prices.mended.failures) - rate * spans


def cost_of_watching(lives: Floats, first_spans: Floats, terms: Terms) -> Floats:
    """Return the expected cost of letting later readings decide when each unit is worked on.

    No work is done before `first_spans`, which is [unit, 1]. The unit is then worked on in the last window before it
    would fail. Today's forecast is wide because it lacks the later readings. Those readings will move the date of
    the work, so pricing a fixed, distant date by today's forecast would overstate the risk.
    """
    spans = np.hstack([first_spans, first_spans + terms.spacing, first_spans + np.inf])
    failed, ran = _chances_and_running_times(lives, spans)
    allowance = (FAILURE_ALLOWANCE - 1) * terms.work * (1 - failed[:, :1])
    return expected_costs(lives, first_spans, terms) + allowance - terms.value_of_life * np.diff(ran[:, 1:])


def _chances_and_running_times(lives: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """Return F(t) and E[min(T, t)]. A span past the forecast's end is cut to that end, since no more is known."""
    is_known = lives < NEVER / 2
    spans = np.minimum(spans, np.where(is_known[:, -1:], np.inf, (lives * is_known).max(axis=1, keepdims=True)))
    running = np.cumsum(np.diff(lives, prepend=0) * np.append(1, 1 - (CHANCES[1:] + CHANCES[:-1]) / 2), axis=1)
    return failure_chances(lives, spans), np.minimum(interpolated(spans, lives, running), spans)
