"""This module tracks a unit's running time against the calendar.

Times are moments, which are plain numbers, or seconds for timestamps.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

Stop = Literal["", "logged", "inferred"]
_MOST_KNOTS = 200
_LEAST_KNOTS = 9
"""Four cycles of running and standing are kept however long they are, as for a machine that works by the season."""


@dataclass(slots=True)
class UsageClock:
    """This clock gives a unit's running time as a function of the calendar.

    Each of the `knots` is a moment with the running time by then. The last knot is the unit's latest stop or start.

    Between knots the running time is taken to grow evenly, which is exact until knots have to be dropped.
    """

    knots: list[tuple[float, float]]
    stop: Stop = ""

    def change(self, moment: float, stop: Stop, memory: float) -> None:
        """Record a stop or a start. Knots that lie more than `memory` before this moment may be forgotten."""
        if bool(stop) != bool(self.stop):
            since, total = self.knots[-1]
            if moment > since:
                self.knots.append((moment, total if self.stop else total + moment - since))
            while len(self.knots) > _LEAST_KNOTS and self.knots[1][0] < moment - memory:
                del self.knots[0]
            if len(self.knots) > _MOST_KNOTS:
                self._drop_least_telling()
        self.stop = stop

    def stops(self, now: float) -> tuple[float, float]:
        """Return the length of the present stop, and the length of the longest earlier stop."""
        earlier = (end - start for (start, before), (end, after) in pairwise(self.knots) if after == before)
        return now - self.knots[-1][0] if self.stop else 0.0, max(earlier, default=0.0)

    def moment_before(self, now: float, running: float) -> float:
        """Return the last moment since which the unit has run for the time `running`, up to `now`."""
        since, total = self.knots[-1]
        moments, totals = np.array([*self.knots, (now, total if self.stop else total + now - since)]).T
        wanted = totals[-1] - running
        knot = max(int(totals.searchsorted(wanted, "right")) - 1, 0)
        return float(min(moments[knot] + wanted - totals[knot], now))

    def _drop_least_telling(self) -> None:
        """Drop the two neighbouring knots whose loss moves the curve least. They bound the shortest stop or run."""
        times, totals = np.array(self.knots).T
        slopes = (totals[3:] - totals[:-3]) / (times[3:] - times[:-3])
        errors = sum(
            abs(totals[k:][: len(slopes)] - totals[:-3] - slopes * (times[k:][: len(slopes)] - times[:-3]))
            for k in (1, 2)
        )
        first = int(np.argmin(errors * (times[3:] - times[:-3]))) + 1
        del self.knots[first : first + 2]
