"""Forecasting many units, with the kernels on other cores while this thread writes the results out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from monitor.fleet.unit import Unit
from monitor.forecast.forecaster import Forecaster
from monitor.forecast.query import Query
from monitor.support.compiled import available_cores
from monitor.support.errors import ForecastError

Batch = list[tuple[Unit, Query | None]]
UNITS_TOGETHER = 64
_HELPERS = min(available_cores(), 2)
"""The kernels take about as long as the rest, so more would only wait."""
_THREADS = ThreadPoolExecutor(_HELPERS, "forecast")


def in_batches(units: Sequence[Unit]) -> Iterator[Batch]:
    """Each unit, with what `FleetCore.forecast` takes as `prepared`. None of them may get an event until the end."""
    if len(units) <= UNITS_TOGETHER:
        yield from [_served(_prepared(units))] if units else ()
        return
    ahead = deque[Future[Batch]]()
    for first in range(0, len(units), UNITS_TOGETHER):
        ahead.append(_THREADS.submit(_served, _prepared(units[first : first + UNITS_TOGETHER])))
        if len(ahead) > _HELPERS:
            yield ahead.popleft().result()
    while ahead:
        yield ahead.popleft().result()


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
