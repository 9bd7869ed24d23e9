"""This module learns how much of the time a history's units run, and how far another unit may differ."""

from __future__ import annotations

import numpy as np

from monitor.events import Environment
from monitor.intake.duty import cycle_scatter
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.support.times import moment_of

_LEAST_UNITS = 3
_MOST_RECORDS = 5.0
"""The fleet's share counts for at most this many records, since a plant's way of running changes."""


def fleet_duty(history: History, time_unit: str) -> Document:
    """Return the [duty] table of a tidy history, which is empty unless some units stop."""
    rows = []
    # One cycle of random stops is counted in, since a few cycles can be alike by chance.
    scatters = [(1.0, 1)]
    for events in history.units.values():
        changes = [(e.time, e.running) for e in events if isinstance(e, Environment) and e.running is not None]
        times = [moment_of(time) for time in (events[0].time, *(time for time, _ in changes), events[-1].time)]
        runs = np.array([True, *(running for _, running in changes)])
        if not runs.all() and times[-1] > times[0]:
            rows.append((times[-1] - times[0], np.diff(times) @ runs, np.count_nonzero(runs[:-1] & ~runs[1:])))
            scatters.append(cycle_scatter(np.array(times), np.append(0, np.cumsum(np.diff(times) * runs))))
    if len(rows) < _LEAST_UNITS:
        return {}
    spans, running, stops = np.array(rows).T
    share = running.sum() / spans.sum()
    record = spans.mean()
    # This is the σ² of `intake.duty`.
    by_chance = 2 * (share * (1 - share)) ** 2 * spans.sum() / stops.sum()
    between_units = (running / spans).var(ddof=1) - by_chance * np.mean(1 / spans)
    weight = min(by_chance / max(between_units, 1e-300), _MOST_RECORDS * record)
    weight /= history.scale(time_unit)
    squares, degrees = np.sum(scatters, axis=0)
    table = {"share": float(share), "weight": float(weight), "irregularity": min(float(squares / degrees), 1.0)}
    return {"duty": table} if 0 < share < 1 and weight else {}
