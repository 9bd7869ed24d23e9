"""This module checks whether any sensor shows signs of wear, so that the forms of wear are worth trying.

A *form* is one structure for the wear model, such as exponential growth with an onset.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from monitor.cleaning.survey import survey
from monitor.cleaning.tidy import tidy
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.events import Failure
from monitor.fitting.hazard.exposure import is_rare_count
from monitor.fitting.request import Request
from monitor.recordings.history import History, Life
from monitor.recordings.reading_table import ReadingTable
from monitor.support.arrays import closes

_WORN_RANK = 0.25
"""A sensor may show wear if, at most failures, its value or its change lies in an outer quarter of its readings."""


def sensors_that_may_wear(recorded: History, lives: Sequence[Life], table: ReadingTable, request: Request) -> list[str]:
    """Return the sensors from which to try the forms of wear, or none if no sensor shows any."""
    sensors = request.sensors_in(table)
    failures = sum(life.failed for life in lives)
    if request.thresholds or not failures:
        return sensors or list(request.thresholds)
    sensors = [name for name in sensors if not is_rare_count(table.column(table.sensors[name]))]
    may_be_masked = request.conditions or table.covariates or len(np.unique(table.states)) > 1
    if failures < ENOUGH_FAILURES or may_be_masked or _any_ends_far_out(lives, table, sensors):
        return sensors
    # Stops, fault codes and renewals that nobody logged can hide how lives end.
    tidied, changes = tidy(recorded, survey(table, sensors, len(sensors) > 1), request.time_unit, sensors)
    lives = tidied.lives(request.time_unit) if changes else []
    # A failure that the tidying infers is far out by its very rule, so only those on record can show wear.
    logged = {(event.unit, event.time) for event in recorded.events() if isinstance(event, Failure)}
    lives = [life for life in lives if life.failure is None or (life.unit, life.events[life.failure].time) in logged]
    return sensors if _any_ends_far_out(lives, ReadingTable.of(lives), sensors) else []


def _any_ends_far_out(lives: Sequence[Life], table: ReadingTable, sensors: Sequence[str]) -> bool:
    failed = np.array([life.failed for life in lives])
    for name in table.sensors.keys() & sensors:
        owners, _, values = table.column(table.sensors[name])
        is_last = closes(owners) & failed[owners]
        for quantity in (values, values - values[owners.searchsorted(owners)]):
            ranks = stats.rankdata(quantity)[is_last] / (len(values) + 1)
            if len(ranks) and abs(np.median(ranks) - 0.5) > 0.5 - _WORN_RANK:
                return True
    return False
