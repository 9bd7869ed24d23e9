"""A unit's running time against the calendar. Times are moments: plain numbers, or seconds for timestamps."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

Stop = Literal["", "logged", "inferred"]
_MOST_KNOTS = 200


@dataclass(slots=True)
class UsageClock:
    """`knots` are moments with the running time by then. The last is the unit's latest stop or start.

    Between knots the running time is taken to grow evenly, which is exact until there are too many to keep.
    """

    knots: list[tuple[float, float]]
    stop: Stop = ""

    def change(self, moment: float, stop: Stop, memory: float) -> None:
        """Stop or start. What is more than `memory` before this moment is forgotten."""
        if bool(stop) != bool(self.stop):
            since, total = self.knots[-1]
            if moment > since:
                self.knots.append((moment, total if self.stop else total + moment - since))
            while len(self.knots) > 2 and self.knots[1][0] < moment - memory:
                del self.knots[0]
            if len(self.knots) > _MOST_KNOTS:
                self._drop_least_telling()
        self.stop = stop

    def stops(self, now: float) -> tuple[float, float]:
        """The length of the present stop, and that of the longest one before it."""
        earlier = (end - start for (start, before), (end, after) in pairwise(self.knots) if after == before)
        return now - self.knots[-1][0] if self.stop else 0.0, max(earlier, default=0.0)

    def moment_before(self, now: float, running: float) -> float:
        """The last moment from which the unit has run for so long until `now`."""
        since, total = self.knots[-1]
        moments, totals = np.array([*self.knots, (now, total if self.stop else total + now - since)]).T
        wanted = totals[-1] - running
        knot = max(int(totals.searchsorted(wanted, "right")) - 1, 0)
        return float(min(moments[knot] + wanted - totals[knot], now))

    def _drop_least_telling(self) -> None:
        """The two neighbouring knots whose loss moves the curve least, which is the shortest stop or run."""
        times, totals = np.array(self.knots).T
        slopes = (totals[3:] - totals[:-3]) / (times[3:] - times[:-3])
        errors = sum(
            abs(totals[k:][: len(slopes)] - totals[:-3] - slopes * (times[k:][: len(slopes)] - times[:-3]))
            for k in (1, 2)
        )
        first = int(np.argmin(errors * (times[3:] - times[:-3]))) + 1
        del self.knots[first : first + 2]
