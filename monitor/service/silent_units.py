"""This module forecasts the registered units that have never sent an event, since they have never failed.

Nothing about these units is stored or published. They are made from the register whenever the present has moved on.
"""

from __future__ import annotations

from datetime import datetime

from monitor.fleet import snapshot
from monitor.fleet.batches import in_batches, in_chunks
from monitor.planning.candidates import candidates_in
from monitor.predictions import as_json
from monitor.service.fleet_view import FleetView, UnitView
from monitor.service.settings import Settings
from monitor.service.stored import Stored
from monitor.support.errors import ForecastError
from monitor.support.times import Time

_NO_PARTITION = -1


def kinds_of_time(settings: Settings) -> set[bool]:
    """Return the kinds of installation date among the registered units that can be forecast without an event.

    The set holds True if any of the dates is a timestamp, and False if any is a plain number.
    """
    fleet = settings.scratch_fleet()
    dates = (
        asset.installed for name, asset in settings.register.items() if fleet.implied_install(name, asset.installed)
    )
    return {isinstance(date, datetime) for date in dates}


def registered_views(settings: Settings, present: Time) -> dict[str, UnitView]:
    """Return a view of each registered unit that can be forecast without an event, as if the unit had sent none."""
    fleet = settings.scratch_fleet()
    for name in settings.register:
        if install := fleet.implied_install(name, present):
            fleet.accept(install)
    fleet.present = present
    shown = FleetView()
    for chunk in in_chunks(fleet.capture(name, lasts="for good") for name in fleet.units):
        for batch, outlooks in in_batches(chunk):
            if isinstance(outlooks, ForecastError):
                continue
            predictions = {prediction.unit: prediction for prediction in batch.reporter.predictions(outlooks)}
            records = {
                name: Stored("", as_json(prediction), snapshot.dump(fleet.units[name]))
                for name, prediction in predictions.items()
            }
            shown.post(_NO_PARTITION, records, predictions=predictions)
            for name, candidates in zip(predictions, candidates_in(batch.reporter, outlooks), strict=True):
                shown.views[name].candidates = candidates
    return shown.views
