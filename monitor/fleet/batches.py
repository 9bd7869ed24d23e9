"""Forecasting many units, with the kernels on other cores while this thread writes the results out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from monitor.fleet.unit import Unit
from monitor.risks.wear.forecaster import Forecaster
from monitor.risks.wear.query import Query
from monitor.support.compiled import available_cores
from monitor.support.errors import ForecastError

Batch = list[tuple[Unit, Query | None]]
UNITS_TOGETHER = 64
_HELPERS = min(max(available_cores() - 1, 1), 3)
"""One core is left to the caller. The kernels take about as long as the rest, so many more would only wait."""
_THREADS = ThreadPoolExecutor(_HELPERS, "forecast")


def in_batches(units: Sequence[Unit]) -> Iterator[Batch]:
    """Each unit, with what `FleetCore.forecast` takes as `prepared`. None of them may get an event until the end.

    The helpers begin at once, and their results are held until they are taken.
    """
    batches = (_prepared(units[first : first + UNITS_TOGETHER]) for first in range(0, len(units), UNITS_TOGETHER))
    if len(units) <= UNITS_TOGETHER:
        return map(_served, [*batches])
    return _as_served(deque((batch, _THREADS.submit(_served, batch)) for batch in batches))


def _as_served(pending: deque[tuple[Batch, Future[Batch]]]) -> Iterator[Batch]:
    """In order. Rather than wait for a helper, this thread serves the last batch that none has begun."""
    unbegun = list(pending)
    while pending:
        batch, serving = pending.popleft()
        while not serving.done() and unbegun:
            last, later = unbegun.pop()
            if later.cancel():
                _served(last)
        yield batch if serving.cancelled() else serving.result()


def _prepared(units: Sequence[Unit]) -> Batch:
    for unit in units:
        unit.catch_up()
    return [(unit, unit.cohort.prepare(unit.filter, unit.reporter)) for unit in units]


def _served(batch: Batch) -> Batch:
    by_forecaster: dict[Forecaster, list[Query]] = {}
    for unit, query in batch:
        if query:
            by_forecaster.setdefault(unit.reporter.forecaster, []).append(query)
    for forecaster, queries in by_forecaster.items():
        with suppress(ForecastError):  # it is raised again when that unit's turn comes
            forecaster.serve(queries)
    return batch
