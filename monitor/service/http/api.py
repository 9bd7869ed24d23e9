"""This module answers the public routes that read. openapi.py describes them."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import orjson
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from monitor.planning.work_files import as_csv, as_spreadsheet_csv, as_workbook
from monitor.service.at_present import FleetAtPresent
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.fleet_view import FILTERS, ORDERS, Selection, UnitView
from monitor.service.http.access import refusal
from monitor.service.http.openapi import SQLITE, XLSX, openapi_document
from monitor.service.http.uploads import NDJSON
from monitor.service.work import WorkPlanner
from monitor.support.errors import DamageError, InputError
from monitor.support.names import trimmed
from monitor.support.times import Time, parse_time


class Api:
    """This class answers the public routes that read. An `InputError` from a handler becomes a 400 with its message."""

    def __init__(self, service: Service, journal: JournalLines | None, fleet: FleetAtPresent) -> None:
        self._service = service
        self._journal = journal
        self._fleet = fleet
        self._planner = WorkPlanner(service, fleet)

    async def health(self, request: web.Request) -> web.Response:
        """Answer that the process is alive."""
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        """Answer that the predictions are up to date, or else say why they are not."""
        troubles = self._service.troubles.values()
        return web.Response(status=503 if troubles else 200, text="\n".join(troubles or ["ready"]) + "\n")

    async def metrics(self, request: web.Request) -> web.Response:
        """Answer with the metrics for Prometheus."""
        body = generate_latest(self._service.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def units(self, request: web.Request) -> web.Response:
        """Answer with the latest predictions of the selected units."""
        silent = await self._fleet.silent_views()
        views, total = listed_units(self._service, request, (silent | self._service.fleet_view.views).values())
        body = b"[%s]" % b",".join(view.line() for view in views)
        return web.json_response(body=body, headers={"X-Total-Count": str(total)})

    async def unit(self, request: web.Request) -> web.Response:
        """Answer with one unit's latest prediction."""
        name = request.match_info["unit"]
        if view := self._service.fleet_view.view(name):
            return web.json_response(body=view.line())
        if any(name in units for units in self._service.damaged.values()):
            return refusal(503, str(DamageError(name)))
        if name in self._service.fleet_view.retired:
            return refusal(404, "this unit is not in service; /api/events has its history")
        is_registered = name in self._service.settings.register
        if is_registered and (view := (await self._fleet.silent_views()).get(name)):
            return web.json_response(body=view.line())
        return refusal(404, "this unit has never reported" if is_registered else "no such unit")

    async def scorecard(self, request: web.Request) -> web.Response:
        """Answer with how past forecasts did."""
        return json_answer({"models": self._service.scorecard.models(), "calls": self._service.scorecard.calls()})

    async def work(self, request: web.Request) -> web.Response:
        """Answer with the work list and the schedule.

        No list is given while the service starts, since a list for part of the fleet would be taken for the whole.
        """
        if "start" in self._service.troubles:
            return refusal(503, self._service.troubles["start"])
        plan = await self._planner.plan(request.query.get("group", ""))
        name = request.path.rpartition("/")[2]
        zone = _query_zone(request)
        download = {"Content-Disposition": f'attachment; filename="{name}"'}
        if name == "work.xlsx":
            workbook = await self._service.compute_aside(as_workbook, plan["work"], zone or UTC)
            return web.Response(body=workbook, content_type=XLSX, headers=download)
        if name == "work.csv":
            text = as_spreadsheet_csv(plan["work"], zone) if zone else as_csv(plan["work"])
            return web.Response(text=text, content_type="text/csv", headers=download)
        return json_answer(plan)

    async def outlook(self, request: web.Request) -> web.Response:
        """Answer with the failures, work, spares and cost of each coming period."""
        if "start" in self._service.troubles:
            return refusal(503, self._service.troubles["start"])
        query = request.query
        periods = query.get("periods", "12")
        advice = query.get("advice", "true")
        if not re.fullmatch("[0-9]{1,9}", periods) or advice not in ("true", "false"):
            raise InputError("periods should be a whole number, and advice should be true or false")
        group = query.get("group", "")
        period = query.get("period", "month")
        return json_answer(await self._planner.outlook(group, period, int(periods), advice == "true"))

    async def openapi(self, request: web.Request) -> web.Response:
        """Answer with the description of these routes."""
        return json_answer(openapi_document())

    async def backup(self, request: web.Request) -> web.StreamResponse:
        """Stream a copy of the embedded service's store."""
        if not self._service.back_up:
            return refusal(404, "this service's state is in Kafka; give monitor backup --kafka and --group")
        with TemporaryDirectory() as folder:
            try:
                await self._service.back_up(path := Path(folder, "backup"))
            except sqlite3.Error as error:
                return refusal(507, f"the service cannot write a copy to its temporary folder ({error}); give it room")
            response = web.StreamResponse(headers={"Content-Type": SQLITE, "Content-Length": str(path.stat().st_size)})
            await response.prepare(request)
            with path.open("rb") as file:
                while chunk := file.read(1 << 20):
                    await response.write(chunk)
        return response

    async def events(self, request: web.Request) -> web.StreamResponse:
        """Stream the journal."""
        unit = request.query.get("unit")
        troubles = self._service.troubles
        since = _query_time(request.query["since"]) if "since" in request.query else None
        if unit is not None and unit not in self._service.fleet_view.views:
            unit = trimmed(unit)
        if self._journal is None:
            return refusal(404, "a bridge keeps no journal")
        if "start" in troubles:
            return refusal(503, troubles["start"])
        chunks = self._journal(unit, since)
        first = await anext(chunks, b"")
        if unit is not None and not first and self._service.fleet_view.partition_of(unit) is None:
            return refusal(404, "no such unit")
        response = web.StreamResponse(headers={"Content-Type": NDJSON, "X-Content-Type-Options": "nosniff"})
        await response.prepare(request)
        await response.write(first)
        # An error here breaks the connection, so that no client takes a part of the journal for the whole.
        async for chunk in chunks:
            await response.write(chunk)
        return response


def json_answer(content: Any) -> web.Response:
    """Return a JSON response, with timestamps written as in predictions."""
    return web.json_response(body=orjson.dumps(content, option=orjson.OPT_UTC_Z))


def selection_of(request: web.Request) -> Selection:
    """Return the selection of units that the query asks for."""
    selection = Selection(**{key: value for key in Selection._fields if (value := request.query.get(key, "").strip())})
    for key, value, known in (("only", selection.only, FILTERS), ("sort", selection.sort, ORDERS)):
        if value and value not in known:
            raise InputError(f"{key} should be one of {', '.join(known)}")
    return selection


def listed_units(
    service: Service, request: web.Request, views: Iterable[UnitView] | None = None
) -> tuple[list[UnitView], int]:
    """Return the page of units that the query asks for, and how many it selects in all."""
    offset, limit = page_of(request)
    ranked, total = service.fleet_view.ranked(offset + limit, selection_of(request), views)
    return ranked[offset:], total


def page_of(request: web.Request) -> tuple[int, int]:
    """Return the query's offset and limit."""
    offset = request.query.get("offset", "0")
    limit = request.query.get("limit", "999999999")
    if not all(number.isascii() and number.isdigit() and len(number) < 10 for number in (offset, limit)):
        raise InputError("offset and limit should be whole numbers from 0")
    return int(offset), int(limit)


def _query_zone(request: web.Request) -> ZoneInfo | None:
    try:
        return ZoneInfo(request.query["timezone"]) if "timezone" in request.query else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError("timezone should be a name such as America/Chicago") from None


def _query_time(text: str) -> Time:
    with suppress(ValueError):
        return parse_time(float(text))
    with suppress(ValueError):
        # The + of a UTC offset arrives as a space.
        return parse_time(re.sub(r"(T\S+) (\d\d:?\d\d)$", r"\1+\2", text))
    raise InputError("since should be a number, or a timestamp such as 2026-03-01T08:00:00Z")
