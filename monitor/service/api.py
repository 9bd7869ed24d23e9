"""The HTTP routes."""

from __future__ import annotations

import asyncio
import hashlib
import re
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from monitor.errors import InputError, ServiceError, UnavailableError
from monitor.events import Time, parse_time
from monitor.plots.figure import plotly_script
from monitor.plots.unit import UnitCharts
from monitor.reports.page import STYLE
from monitor.service.access import Access, refusal
from monitor.service.core import Service
from monitor.service.messages import Message, Outcome

Ingest = Callable[[Sequence[Message]], Awaitable[Outcome]]
JournalLines = Callable[[str | None, Time | None], AsyncIterator[bytes]]
"""The journal of one unit or of all, from a time on."""
LARGEST_BODY = 16 << 20
_MOST_LINES, _MOST_WAITING, _ANSWERS_KEPT = 200_000, 32, 256
_NDJSON = "application/x-ndjson"
_PAGE = Path(__file__).with_name("page")


def make_app(service: Service, ingest: Ingest | None, journal: JournalLines | None, access: Access) -> web.Application:
    """The routes of a service. A bridge has neither `ingest` nor a journal."""
    reads = _Reads(service, journal)
    app = web.Application(client_max_size=LARGEST_BODY, middlewares=[access.guard])
    files = {"/": _PAGE / "index.html", "/static/plotly.js": plotly_script(), "/static/style.css": STYLE}
    files |= {f"/static/{name}": _PAGE / name for name in ("page.js", "page.css")}

    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(files[request.path], headers={"Cache-Control": "no-cache"})

    app.add_routes(
        [
            *(web.get(path, file) for path in files),
            web.get("/healthz", reads.health),
            web.get("/readyz", reads.readiness),
            web.get("/metrics", reads.metrics),
            web.get("/api/units", reads.units),
            web.get("/api/units/{unit:(?s:.+)}", reads.unit),
            web.get("/api/events", reads.events),
            web.get("/api/scorecard", reads.scorecard),
            web.get("/page/summary", reads.summary),
            web.get("/page/charts", reads.charts),
            web.post("/events", _Writes(ingest).events),
        ]
    )
    return app


class _Reads:
    def __init__(self, service: Service, journal: JournalLines | None) -> None:
        self._service, self._journal, self._charts = service, journal, UnitCharts(service.settings.models)

    async def health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        troubles = self._service.troubles.values()
        return web.Response(status=503 if troubles else 200, text="\n".join(troubles or ["ready"]) + "\n")

    async def metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(self._service.metrics.registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def units(self, request: web.Request) -> web.Response:
        offset, limit = request.query.get("offset", "0"), request.query.get("limit", "999999999")
        if not all(number.isascii() and number.isdigit() and len(number) < 10 for number in (offset, limit)):
            return refusal(400, "offset and limit should be whole numbers from 0")
        views, total = self._service.board.ranked(int(offset) + int(limit), request.query.get("search", ""))
        body = b"[%s]" % b",".join(view.stored.prediction for view in views[int(offset) :])
        return web.json_response(body=body, headers={"X-Total-Count": str(total)})

    async def unit(self, request: web.Request) -> web.Response:
        view = self._service.board.view(request.match_info["unit"])
        return web.json_response(body=view.stored.prediction) if view else refusal(404, "no such unit")

    async def scorecard(self, request: web.Request) -> web.Response:
        return web.json_response({"models": self._service.scorecard.models()})

    async def events(self, request: web.Request) -> web.StreamResponse:
        unit, troubles = request.query.get("unit"), self._service.troubles
        try:
            since = _query_time(request.query["since"]) if "since" in request.query else None
        except ValueError:
            return refusal(400, "since should be a number, or a timestamp such as 2026-03-01T08:00:00Z")
        if self._journal is None:
            return refusal(404, "a bridge keeps no journal")
        if "start" in troubles:
            return refusal(503, troubles["start"])
        chunks = self._journal(unit, since)
        try:
            first = await anext(chunks, b"")
        except UnavailableError as error:
            return refusal(503, str(error))
        if unit is not None and not first and not self._service.board.view(unit):
            return refusal(404, "no such unit")
        response = web.StreamResponse(headers={"Content-Type": _NDJSON, "X-Content-Type-Options": "nosniff"})
        await response.prepare(request)
        await response.write(first)
        async for chunk in chunks:  # an error here breaks the connection, so that no client takes a part for the whole
            await response.write(chunk)
        return response

    async def summary(self, request: web.Request) -> web.Response:
        actions = Counter[str]()
        for (_, (_, _, action, _)), count in self._service.board.totals.items():
            actions[action] += count
        troubles = list(self._service.troubles.values())
        return web.json_response({"version": self._service.board.version, "actions": actions, "troubles": troubles})

    async def charts(self, request: web.Request) -> web.Response:
        if not (view := self._service.board.view(request.query.get("unit", ""))):
            return refusal(404, "no such unit")
        try:
            figures = await self._service.compute(
                self._charts.draw, view.stored.snapshot, view.forecast_history.tolist()
            )
        except InputError as error:
            return refusal(409, str(error))
        return web.json_response(text=f'{{"prediction":{view.stored.prediction.decode()},"figures":{figures}}}')


def _query_time(text: str) -> Time:
    try:
        return parse_time(float(text))
    except ValueError:
        return parse_time(re.sub(r"(T\S+) (\d\d:?\d\d)$", r"\1+\2", text))  # an offset's + arrives as a space


class _Writes:
    def __init__(self, ingest: Ingest | None) -> None:
        self._ingest, self._waiting = ingest, asyncio.Semaphore(_MOST_WAITING)
        self._answers: dict[bytes, dict[str, Any]] = {}

    async def events(self, request: web.Request) -> web.Response:
        if self._ingest is None:
            return refusal(405, "a bridge takes no events")
        if request.content_type != _NDJSON:
            return refusal(415, f"send JSON Lines with Content-Type: {_NDJSON}")
        if (request.content_length or 0) > LARGEST_BODY:
            return refusal(413, f"a request takes at most {LARGEST_BODY:,} bytes")
        if self._waiting.locked():
            return refusal(429, "too many requests are waiting; send again shortly")
        async with self._waiting:
            body = (await request.read()).removeprefix(b"\xef\xbb\xbf")
            if body.count(b"\n") + body.count(b"\r") - body.count(b"\r\n") > _MOST_LINES:
                return refusal(413, f"a request takes at most {_MOST_LINES:,} lines")
            messages = [Message(line, number) for number, line in enumerate(body.splitlines(), 1) if line.strip()]
            try:
                outcome = await self._ingest(messages)
            except ServiceError as error:
                return refusal(503 if isinstance(error, UnavailableError) else 507, str(error))
        return web.json_response(self._answer(hashlib.sha256(body).digest(), outcome))

    def _answer(self, digest: bytes, outcome: Outcome) -> dict[str, Any]:
        """A retry that changed nothing gets the first answer again, not a list of events that are now too old."""
        if outcome.changed or outcome.outputs or digest not in self._answers:
            accepted = sum(count for (_, result), count in outcome.counts.items() if result != "rejected")
            rejected = [{"line": message.position, "reason": reason} for message, reason in outcome.rejections]
            if len(rejected) > 100:
                return {"accepted": accepted, "rejected": rejected}
            self._answers[digest] = {"accepted": accepted, "rejected": rejected}
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        return self._answers[digest]
