"""This module supplies the data of the fleet page."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import orjson
from aiohttp import web

from monitor.fleet.doubts import findings_of_model
from monitor.model import defaults
from monitor.model.assets import is_in_group
from monitor.model.parts import leaves_of
from monitor.planning.shared_causes import SharedCause
from monitor.plots.figure import Figure
from monitor.plots.unit import unit_figures
from monitor.posterior.state import AGE, READINGS
from monitor.predictions import OF_THE_MODEL, as_json, keeps_dates
from monitor.service.at_present import FleetAtPresent
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.fleet_view import UnitView
from monitor.service.http.access import Access
from monitor.service.http.api import json_answer, listed_units, page_of, selection_of
from monitor.service.settings import Settings
from monitor.service.unit_events import EventListing
from monitor.service.unit_history import UnitHistory
from monitor.service.work import causes_shared_by
from monitor.support.errors import InputError
from monitor.support.times import Time, time_at
from monitor.support.wording import in_natural_order, listed

_MOST_NAMED = 100


class PageData:
    """This class answers the page's requests. Units are drawn from snapshots, so that any worker can draw any unit."""

    def __init__(self, service: Service, journal: JournalLines | None, fleet: FleetAtPresent, access: Access) -> None:
        self._service = service
        self._journal = journal
        self._fleet = fleet
        self._access = access
        self._shared: tuple[object, list[SharedCause]] = None, []
        """This pairs a version of the fleet with the shared causes that were found in that version."""
        self._of_plant = service.settings, _of_plant(service.settings)

    async def summary(self, request: web.Request) -> web.Response:
        """Answer with what every screen shows, and with a version that tells whether anything has changed."""
        service = self._service
        fleet = service.fleet_view
        views = (await self._fleet.views()).values()
        group = request.query.get("group")
        counts = Counter[str]()
        for category, count in Counter(view.category for view in views).items():
            if is_in_group(category.group, group):
                counts.update({category.action: count, "ordered": count * category.is_ordered})
                counts["doubted"] += count * category.is_doubted
        stale = [view for view in fleet.views.values() if view.is_stale]
        counts["stale"] = sum(is_in_group(view.category.group, group) for view in stale)
        troubles = [*service.troubles.values(), *service.bad_files.values()]
        if damaged := sorted(name for units in service.damaged.values() for name in units):
            troubles.append(f"what is stored of {listed(damaged, 'units')} is damaged, and not shown")
        troubles += [f"the events of {name} come on several partitions" for name in sorted(fleet.split)[:3]]
        if self._of_plant[0] is not service.settings:
            self._of_plant = service.settings, _of_plant(service.settings)
        summary = {
            "version": ".".join(map(str, (*self._fleet.version, len(stale)))),
            "counts": counts,
            "troubles": troubles,
            "present": self._fleet.present,
            "all_silent_since": _all_silent_since(fleet.views.values(), len(stale)),
        }
        return json_answer(summary | self._of_plant[1])

    async def rows(self, request: web.Request) -> web.Response:
        """Answer with a page of the fleet's table."""
        views, total = listed_units(self._service, request, (await self._fleet.views()).values())
        never = self._fleet.without_forecast(selection_of(request))
        trends = await self._service.compute_aside(lambda: [self._trend(view) for view in views])
        rows = [_described(view) | {"trend": trend} for view, trend in zip(views, trends, strict=True)]
        unreported = {"never": never[:_MOST_NAMED], "never_total": len(never)}
        shared = [
            cause
            for cause in await self._shared_causes()
            if is_in_group(cause["group"], group := request.query.get("group")) or is_in_group(group, cause["group"])
        ]
        return json_answer({"rows": rows, "total": total, "shared_causes": shared} | unreported)

    async def charts(self, request: web.Request) -> web.Response:
        """Answer with one unit's prediction, and with what its forms may offer."""
        view = await self._view(request)
        shared = [cause for cause in await self._shared_causes() if view.unit in cause["units"]]
        choices = await self._service.compute_aside(self._choices, view)
        settings = self._service.settings
        now = settings.as_of if isinstance(settings.as_of, datetime) else time_at(settings.clock(), True)
        reader_context = {"user": self._access.user_of(request), "now": now, "is_now_fixed": now is settings.as_of}
        return json_answer(_described(view) | choices | reader_context | {"shared_causes": shared})

    async def history(self, request: web.Request) -> web.Response:
        """Answer with one unit's figures."""
        view = await self._view(request)
        assert self._journal is not None
        with TemporaryFile() as spool:
            history = UnitHistory(spool)
            async for chunk in self._journal(view.unit, None):
                await self._service.compute_aside(history.add, chunk)
            return json_answer({"figures": await self._service.compute_aside(self._draw, view, history)})

    async def events(self, request: web.Request) -> web.Response:
        """Answer with a page of one unit's events, or with those that have one id."""
        query = request.query
        listing = EventListing(*page_of(request), bool(query.get("routine")), query.get("id"))
        assert self._journal is not None
        async for chunk in self._journal(query.get("unit", ""), None):
            await self._service.compute_aside(listing.add, chunk)
        if view := self._service.fleet_view.view(query.get("unit", "")):
            listing.add_those_ahead(view.snapshot())
        return json_answer(listing.page())

    async def what_if(self, request: web.Request) -> web.Response:
        """Answer with one unit's prediction, if the state and covariates of the query held from now on."""
        try:
            covariates = {key[10:]: float(v) for key, v in request.query.items() if key.startswith("covariate.") and v}
        except ValueError:
            raise InputError("a covariate should be a number") from None
        change = {"state": request.query.get("state") or None, "covariates": covariates or None}
        return json_answer(await self._service.compute_aside(self._predict, await self._view(request), change))

    async def _shared_causes(self) -> list[SharedCause]:
        if (version := self._fleet.version) != self._shared[0]:
            views = list((await self._fleet.views()).values())
            self._shared = version, await self._service.compute_aside(causes_shared_by, views)
        return self._shared[1]

    async def _view(self, request: web.Request) -> UnitView:
        if not (view := (await self._fleet.views()).get(request.query.get("unit", ""))):
            raise web.HTTPNotFound(text='{"error": "no such unit"}', content_type="application/json")
        return view

    def _trend(self, view: UnitView) -> dict[str, Any] | None:
        """Return this life's readings of the signal that is likeliest to end it.

        Return None if the unit has no signal, or while it moves to a new model.
        """
        signals = view.prediction().signals
        if not signals:
            return None
        worst = max(signals, key=lambda name: signals[name].fails_first)
        with suppress(InputError), self._fleet.displayed(view) as fleet:
            unit = fleet.current(view.unit)
            cohort, leaf = next(pair for pair in unit.cohort.leaves(unit.state) if worst in pair[0].model.signals)
            units, slot = cohort.present(leaf)
            signal = cohort.model.signals[worst]
            trail = units.trail[slot, : units.lives[slot]["trail_length"]].astype(float)
            points = np.column_stack(
                [trail[:, AGE], signal.as_reading(trail[:, READINGS + list(cohort.model.signals).index(worst)])]
            )
            return {
                "signal": worst,
                "points": points[np.isfinite(points[:, 1])].tolist(),
                "threshold": signal.threshold.mean,
            }
        return None

    def _choices(self, view: UnitView) -> dict[str, Any]:
        with self._fleet.displayed(view) as fleet:
            unit = fleet.current(view.unit)
        model = unit.reporter.model
        last_entry = unit.journal.newest
        leaves = leaves_of(model)
        are_alike = len({(*leaf.states, None, *leaf.reported_covariates) for leaf in leaves}) == 1
        windows = (
            window for window in self._service.settings.windows if is_in_group(view.category.group, window.group)
        )
        watched = model.normal.sensors if model.normal else ()
        return {
            "states": list(leaves[0].states) if are_alike else [],
            "covariates": leaves[0].reported_covariates if are_alike else [],
            "signals": list(dict.fromkeys([*(name for leaf in leaves for name in leaf.channels), *watched])),
            "can_be_repaired": any(leaf.repair or not leaf.signals for leaf in leaves),
            "lateness": None if model.lateness == math.inf else model.lateness,
            "lead_time": defaults.lead_time(model),
            "windows": [
                {"time": time, "all_day": all_day}
                for time, all_day in {window.time: window.all_day for window in windows}.items()
            ],
            "last_entry": last_entry,
        }

    def _draw(self, view: UnitView, history: UnitHistory) -> list[Figure]:
        past = history.replay(self._fleet.scratch, view.unit)
        with self._fleet.displayed(view) as fleet:
            return unit_figures(fleet, view.unit, past)

    def _predict(self, view: UnitView, change: dict[str, Any]) -> orjson.Fragment:
        with self._fleet.displayed(view) as fleet:
            schedule = [change | {"time": fleet.current(view.unit).state.time}]
            return orjson.Fragment(as_json(fleet.predict(view.unit, schedule)))


def _described(view: UnitView) -> dict[str, Any]:
    prediction = view.prediction()
    return {
        "prediction": orjson.Fragment(as_json(prediction)),
        "is_stale": view.is_stale,
        "keeps_dates": keeps_dates(prediction),
    }


def _of_plant(settings: Settings) -> dict[str, Any]:
    """Return the register's groups at every level, and what is true of each whole model."""
    paths = {asset.group for asset in settings.register.values() if asset.group}
    groups = {path.rsplit("/", up)[0] for path in paths for up in range(path.count("/") + 1)}
    models = []
    for model in settings.all_models:
        doubts = (finding.message for leaf in (model, *leaves_of(model)) for finding in findings_of_model(leaf))
        fitted = model.fitted
        notes = [f"Its fit found: {fitted.summary}"] if fitted and fitted.summary else []
        notes += [] if model.knows_no_life and notes else dict.fromkeys(doubts)
        if notes:
            models.append({"model": model.name, "verdict": fitted and fitted.verdict, "summary": " ".join(notes)})
    return {"groups": sorted(groups, key=in_natural_order), "verdicts": models, "doubts_of_models": OF_THE_MODEL}


def _all_silent_since(views: Collection[UnitView], stale: int) -> Time | None:
    """Return the time of the newest reading, if every unit that should be reporting has gone quiet."""
    if not stale or stale < sum(view.standing.stale_at < math.inf for view in views):
        return None
    reading_times = (
        view.standing.last_reading for view in views if view.category.readings and view.category.has_timestamps
    )
    return None if (latest := max(reading_times, default=None)) is None else time_at(latest, True)
