"""The data of the fleet page."""

from __future__ import annotations

import math
from collections import Counter
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import orjson
from aiohttp import web

from monitor.errors import InputError
from monitor.events import parse_time
from monitor.fleet import snapshot
from monitor.fleet.core import FleetCore
from monitor.plots.unit import forecast_history, unit_figures
from monitor.posterior.state import AGE, READINGS
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.fleet_view import UnitView
from monitor.service.http.api import json_answer, listed_units, selection_of
from monitor.service.unit_history import UnitHistory

_MOST_NAMED = 100


class PageData:
    """A unit is drawn from its snapshot, so that any worker can draw any unit."""

    def __init__(self, service: Service, journal: JournalLines | None) -> None:
        self._service, self._journal = service, journal
        self._verdicts = [
            {"model": model.name, "verdict": model.fitted.verdict, "summary": model.fitted.summary}
            for model in service.settings.all_models
            if model.fitted and model.fitted.summary
        ]
        paths = {asset.group for asset in service.settings.register.values() if asset.group}
        self._groups = sorted({path.rsplit("/", up)[0] for path in paths for up in range(path.count("/") + 1)})

    async def summary(self, request: web.Request) -> web.Response:
        """What every view shows, and whether anything has changed."""
        fleet, counts = self._service.fleet_view, Counter[str]()
        for (_, category), count in fleet.totals.items():
            counts.update({category.action: count, "ordered": count * category.is_ordered})
            counts["doubted"] += count * bool(category.doubts or category.disagrees)
        counts["stale"] = sum(view.is_stale for view in fleet.views.values())
        troubles = [*self._service.troubles.values()]
        troubles += [f"the events of {name} come on several partitions" for name in sorted(fleet.split)[:3]]
        version = f"{fleet.version}.{counts['stale']}"
        summary = {"version": version, "counts": counts, "troubles": troubles, "groups": self._groups}
        return json_answer(summary | {"verdicts": self._verdicts})

    async def rows(self, request: web.Request) -> web.Response:
        """A page of the fleet's table."""
        views, total = listed_units(self._service, request)
        never = [asset.unit for asset in self._service.never_reported(selection_of(request))]
        trends = await self._service.compute(lambda: [self._trend(view) for view in views])
        rows = [_described(view) | {"trend": trend} for view, trend in zip(views, trends, strict=True)]
        return json_answer({"rows": rows, "total": total, "never": never[:_MOST_NAMED], "never_total": len(never)})

    async def charts(self, request: web.Request) -> web.Response:
        """One unit's prediction and figures, and what its forms may offer."""
        view = self._view(request)
        return json_answer(_described(view) | await self._service.compute(self._draw, view))

    async def history(self, request: web.Request) -> web.Response:
        """One unit's events and notes, and how its forecast has moved."""
        view = self._view(request)
        assert self._journal is not None
        with TemporaryFile() as spool:
            history = UnitHistory(spool)
            async for chunk in self._journal(view.unit, None):
                await self._service.compute_in_pool(history.add, chunk)
            points = await self._service.compute(history.forecasts, self._fleet)
        figure = forecast_history(points, orjson.loads(view.prediction())["time_unit"]) if points else None
        return json_answer({"events": history.newest_first(), "figure": figure})

    async def what_if(self, request: web.Request) -> web.Response:
        """One unit's prediction, if the state and covariates of the query held from now on."""
        try:
            covariates = {key[10:]: float(v) for key, v in request.query.items() if key.startswith("covariate.") and v}
        except ValueError:
            raise InputError("a covariate should be a number") from None
        change = {"state": request.query.get("state") or None, "covariates": covariates or None}
        return json_answer(await self._service.compute(self._predict, self._view(request), change))

    @cached_property
    def _fleet(self) -> FleetCore:
        """It is used only on the service's one engine thread."""
        return self._service.settings.scratch_fleet()

    def _view(self, request: web.Request) -> UnitView:
        if not (view := self._service.fleet_view.view(request.query.get("unit", ""))):
            raise web.HTTPNotFound(text='{"error": "no such unit"}', content_type="application/json")
        return view

    def _trend(self, view: UnitView) -> dict[str, Any] | None:
        """This life's readings of the signal that is likeliest to end it. None while the unit moves to a new model."""
        signals = orjson.loads(view.prediction())["signals"]
        if not signals:
            return None
        worst = max(signals, key=lambda name: signals[name]["fails_first"])
        with suppress(InputError), snapshot.displayed(self._fleet, view.snapshot()) as name:
            unit = self._fleet.current(name)
            (units, slot), signal = unit.cohort.present(unit.filter), unit.reporter.model.signals[worst]
            trail = units.trail[slot, : units.lives[slot]["trail_length"]].astype(float)
            points = np.column_stack(
                [trail[:, AGE], signal.as_reading(trail[:, READINGS + list(signals).index(worst)])]
            )
            return {
                "signal": worst,
                "points": points[np.isfinite(points[:, 1])].tolist(),
                "threshold": signal.threshold.mean,
            }
        return None

    def _displayed(self, view: UnitView) -> AbstractContextManager[str]:
        """The unit as of its prediction."""
        self._fleet.present = parse_time(orjson.loads(view.prediction())["time"])
        return snapshot.displayed(self._fleet, view.snapshot())

    def _draw(self, view: UnitView) -> dict[str, Any]:
        with self._displayed(view) as name:
            model = self._fleet.current(name).reporter.model
            return {
                "figures": unit_figures(self._fleet, name),
                "states": list(model.states),
                "covariates": model.covariate_names,
                "signals": model.channels,
                "can_be_repaired": bool(model.repair or not model.signals),
                "lateness": None if model.lateness == math.inf else model.lateness,
            }

    def _predict(self, view: UnitView, change: dict[str, Any]) -> dict[str, Any]:
        with self._displayed(view) as name:
            return self._fleet.report(name, [change | {"time": self._fleet.current(name).filter.time}])


def _described(view: UnitView) -> dict[str, Any]:
    return {
        "prediction": orjson.Fragment(view.prediction()),
        "stale_since": view.standing.heard_at if view.is_stale else None,
    }
