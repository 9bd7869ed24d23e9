"""The HTTP routes."""

from __future__ import annotations

import asyncio
import hashlib
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from monitor.errors import InputError, ServiceError
from monitor.plots.figure import plotly_script
from monitor.plots.unit import UnitCharts
from monitor.reports.page import STYLE
from monitor.service.access import Access, refusal
from monitor.service.core import Service
from monitor.service.engine import Message, Outcome

Ingest = Callable[[Sequence[Message]], Awaitable[Outcome]]
LARGEST_BODY = 16 << 20
_MOST_LINES, _MOST_WAITING, _ANSWERS_KEPT = 200_000, 32, 256
_NDJSON = "application/x-ndjson"
_PAGE = Path(__file__).with_name("page")


def make_app(service: Service, ingest: Ingest | None, access: Access) -> web.Application:
    """The routes of a service; `ingest` is None when its events come from Kafka."""
    reads, app = _Reads(service), web.Application(client_max_size=LARGEST_BODY, middlewares=[access.guard])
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
            web.get("/page/summary", reads.summary),
            web.get("/page/charts", reads.charts),
            web.post("/events", _Writes(ingest).events),
        ]
    )
    return app


class _Reads:
    def __init__(self, service: Service) -> None:
        self._service, self._charts = service, UnitCharts(service.models)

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
        cards, total = self._service.board.ranked(int(offset) + int(limit), request.query.get("search", ""))
        body = b"[%s]" % b",".join(card.stored.prediction for card in cards[int(offset) :])
        return web.json_response(body=body, headers={"X-Total-Count": str(total)})

    async def unit(self, request: web.Request) -> web.Response:
        card = self._service.board.card(request.match_info["unit"])
        return web.json_response(body=card.stored.prediction) if card else refusal(404, "no such unit")

    async def summary(self, request: web.Request) -> web.Response:
        actions = Counter[str]()
        for (_, (_, _, action, _)), count in self._service.board.totals.items():
            actions[action] += count
        troubles = list(self._service.troubles.values())
        return web.json_response({"version": self._service.board.version, "actions": actions, "troubles": troubles})

    async def charts(self, request: web.Request) -> web.Response:
        if not (card := self._service.board.card(request.query.get("unit", ""))):
            return refusal(404, "no such unit")
        try:
            figures = await self._service.compute(self._charts.draw, card.stored.snapshot, card.moves.tolist())
        except InputError as error:
            return refusal(409, str(error))
        return web.json_response(text=f'{{"prediction":{card.stored.prediction.decode()},"figures":{figures}}}')


class _Writes:
    def __init__(self, ingest: Ingest | None) -> None:
        self._ingest, self._waiting = ingest, asyncio.Semaphore(_MOST_WAITING)
        self._answers: dict[bytes, dict[str, Any]] = {}

    async def events(self, request: web.Request) -> web.Response:
        if self._ingest is None:
            return refusal(405, "this service reads its events from Kafka")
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
            messages = [Message(line, "", number) for number, line in enumerate(body.splitlines(), 1) if line.strip()]
            try:
                outcome = await asyncio.shield(self._ingest(messages))
            except ServiceError as error:
                return refusal(507, str(error))
        return web.json_response(self._answer(hashlib.sha256(body).digest(), outcome))

    def _answer(self, digest: bytes, outcome: Outcome) -> dict[str, Any]:
        """A retry that changed nothing gets the first answer again, not a list of events that are now too old."""
        if outcome.changed or digest not in self._answers:
            accepted = sum(count for (_, result), count in outcome.counts.items() if result != "rejected")
            rejected = [{"line": message.offset, "reason": reason} for message, reason in outcome.rejections]
            if len(rejected) > 100:
                return {"accepted": accepted, "rejected": rejected}
            self._answers[digest] = {"accepted": accepted, "rejected": rejected}
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        return self._answers[digest]
