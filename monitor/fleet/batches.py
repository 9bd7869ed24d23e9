"""This module forecasts many units in batches, with the kernels on other cores while this thread writes results out.

Each forecast is made from a *capture*, which is all that the forecast needs of one unit's state at one time. Units are
batched by their *reporter*, which turns the forecasts of one model and one set of costs into predictions.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain
from typing import NamedTuple

from monitor.fleet.capture import gathered
from monitor.fleet.reporter import Reporter
from monitor.fleet.unit import Unit
from monitor.predictions import Prediction
from monitor.risks.risk import Capture, Captures, Outlooks
from monitor.support.compiled import available_cores
from monitor.support.errors import ForecastError, InputError

Due = tuple[Unit, Capture]
"""A `Due` pairs a unit whose forecast is due with the capture that the forecast is to be made from."""
UNITS_TOGETHER = 64
_MOST_HELD = 1024
"""Forecasts of the usual size are held in memory up to this number."""
_MOST_THREADS = 4
"""The kernels take about as long as the calling thread's own work, so further threads would mostly wait."""


class Batch(NamedTuple):
    """A batch holds units that share a reporter. `places` are their positions among all the units asked about."""

    reporter: Reporter
    places: list[int]
    captures: Captures


Forecast = tuple[Batch, Outlooks | ForecastError]


def in_chunks(items: Iterable[Due]) -> Iterator[list[Due]]:
    """Yield as many units at a time as can be forecast together.

    If some input is bad, the units before it are yielded before the error is raised.
    """
    chunk: list[Due] = []
    size = 0.0
    try:
        for item in items:
            chunk.append(item)
            size += item[0].reporter.size
            if size >= _MOST_HELD:
                yield chunk
                chunk = []
                size = 0.0
    except InputError:
        if chunk:
            yield chunk
        raise
    if chunk:
        yield chunk


def in_batches(due: Sequence[Due], threads: int | None = None) -> Iterator[Forecast]:
    """Forecast some units from their captures. The other threads begin at once.

    If a batch fails, its units are forecast again one by one. An error therefore always belongs to a single unit.
    """
    by_reporter: dict[Reporter, list[int]] = defaultdict(list)
    for place, (unit, _) in enumerate(due):
        by_reporter[unit.reporter].append(place)

    def batch_of(places: list[int]) -> Batch:
        unit = due[places[0]][0]
        return Batch(unit.reporter, places, gathered(unit.cohort, [due[place][1] for place in places]))

    def with_failures_apart(forecasts: Iterable[Forecast]) -> Iterator[Forecast]:
        for batch, outlooks in forecasts:
            if isinstance(outlooks, ForecastError):
                yield from (_forecast(batch_of([place])) for place in batch.places)
            else:
                yield batch, outlooks

    batches = [
        batch_of(places[first : first + UNITS_TOGETHER])
        for places in by_reporter.values()
        for first in range(0, len(places), UNITS_TOGETHER)
    ]
    helpers = (threads or min(available_cores(), _MOST_THREADS)) - 1
    if len(due) <= UNITS_TOGETHER or not helpers:
        return with_failures_apart(map(_forecast, batches))
    return with_failures_apart(_as_done(deque((batch, _pool(helpers).submit(_forecast, batch)) for batch in batches)))


def predictions_of(due: Iterable[Due], threads: int | None = None) -> Iterator[Prediction]:
    """Yield the prediction for each capture, in order. Raise `ForecastError` at the first forecast that fails."""
    started: deque[Iterator[Forecast]] = deque()
    try:
        for chunk in in_chunks(due):
            started.append(in_batches(chunk, threads))
            if len(started) > 1:  # The other threads work on one chunk while this thread reads the next.
                yield from _in_order(started.popleft())
    except InputError as error:
        if not isinstance(error, ForecastError):  # What came before a bad row is still due.
            yield from chain.from_iterable(map(_in_order, started))
        raise
    yield from chain.from_iterable(map(_in_order, started))


def _in_order(forecasts: Iterable[Forecast]) -> Iterator[Prediction]:
    by_place: dict[int, Prediction | ForecastError] = {}
    for (reporter, places, _), outlooks in forecasts:
        made = [outlooks] if isinstance(outlooks, ForecastError) else reporter.predictions(outlooks)
        by_place.update(zip(places, made, strict=True))
    for place in range(len(by_place)):
        if isinstance(prediction := by_place[place], ForecastError):
            raise prediction
        yield prediction


def _forecast(batch: Batch) -> Forecast:
    try:
        return batch, batch.reporter.risk.outlooks(batch.captures)
    except ForecastError as error:
        return batch, error


def _as_done(pending: deque[tuple[Batch, Future[Forecast]]]) -> Iterator[Forecast]:
    """Yield the batches' forecasts. Rather than wait, this thread takes the last batch that no thread has begun."""
    while pending:
        if not pending[0][1].done() and pending[-1][1].cancel():
            yield _forecast(pending.pop()[0])
        else:
            yield pending.popleft()[1].result()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "forecast")
