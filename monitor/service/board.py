"""The latest prediction of every unit, for those who ask. It is used only from the event loop."""

from __future__ import annotations

import heapq
import logging
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from monitor.predictions import Urgency, urgency
from monitor.service.stored import Stored

_log = logging.getLogger(__name__)
_MOST_POINTS, _COLUMNS = 48, 4

Kind = tuple[str, str, str, bool]
"""A unit's model, status and advised action, and whether its model disagrees."""


@dataclass(slots=True)
class UnitView:
    """One unit."""

    stored: Stored
    partition: int
    urgency: Urgency
    kind: Kind
    forecast_history: array[float]
    """How the forecast has moved in this life, in fours: the age, and the lowest quantile, median and highest."""


class Board:
    """Holds the units of this worker, and those of the others if it follows them."""

    def __init__(self) -> None:
        self._views: dict[str, UnitView] = {}
        self.owned: set[int] = set()
        """The partitions whose units this worker answers for."""
        self.totals: Counter[tuple[int, Kind]] = Counter()
        self.scored: dict[str, UnitView] = {}
        """The units that have ended a run."""
        self.scores_version = self.version = 0
        """Rises with every change."""

    def post(self, partition: int, records: Mapping[str, Stored | None]) -> None:
        """Show these units as they are now; None takes one down."""
        for unit, stored in records.items():
            old = self._views.pop(unit, None)
            if (old.stored.scores if old else ()) != (stored.scores if stored else ()):
                self.scores_version += 1
            self.scored.pop(unit, None)
            if old:
                self.totals[old.partition, old.kind] -= 1
                if old.partition != partition:
                    _log.error(
                        "Events of %r come on partitions %d and %d, so it is learned twice, in part. Key them alike.",
                        unit,
                        old.partition,
                        partition,
                    )
            if stored and stored.prediction:
                prediction = orjson.loads(stored.prediction)
                kind = (
                    prediction["model"],
                    prediction["status"],
                    prediction["recommendation"]["action"],
                    prediction["model_disagrees"],
                )
                self._views[unit] = UnitView(
                    stored,
                    partition,
                    urgency(prediction),
                    kind,
                    _extended(old.forecast_history if old else array("f"), prediction),
                )
                self.totals[partition, kind] += 1
                if stored.scores:
                    self.scored[unit] = self._views[unit]
        self.version += bool(records)

    def view(self, unit: str) -> UnitView | None:
        """One unit."""
        return self._views.get(unit)

    def ranked(self, count: int | None = None, search: str = "", own: bool = False) -> tuple[list[UnitView], int]:
        """The most urgent of the units whose names contain `search`, and how many of those there are in all."""
        search, views = search.casefold(), self._views
        found: Iterable[UnitView] = (
            (view for unit, view in views.items() if search in unit.casefold()) if search else views.values()
        )
        keys = [view.urgency for view in found if not own or view.partition in self.owned]
        return [views[key[-1]] for key in heapq.nsmallest(len(keys) if count is None else count, keys)], len(keys)


def _extended(history: array[float], prediction: dict[str, Any]) -> array[float]:
    """The history with a prediction added. Its points thin out evenly as the life goes on."""
    age, life, ages = prediction["age"], prediction["remaining_life"], history[::_COLUMNS]
    if ages and age < ages[-1] * (1 - 1e-6):  # a new life, beyond the rounding to 32 bits
        del history[:]
    elif len(ages) >= 2 and ages[-1] - ages[-2] <= (age - ages[0]) / _MOST_POINTS:
        del history[-_COLUMNS:]
    elif len(ages) >= _MOST_POINTS:
        crowded = min(range(1, len(ages) - 1), key=lambda point: ages[point + 1] - ages[point - 1])
        del history[_COLUMNS * crowded : _COLUMNS * (crowded + 1)]
    lives = [math.inf if quantile["life"] is None else quantile["life"] for quantile in life["quantiles"]]
    median = math.inf if life["median"] is None else life["median"]
    history.extend((age, min(lives, default=math.inf), median, max(lives, default=math.inf)))
    return history
