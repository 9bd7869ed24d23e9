"""The HTTP routes."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from monitor.service.core import Service
from monitor.service.engine import Message, Outcome

Ingest = Callable[[Sequence[Message]], Awaitable[Outcome]]
LARGEST_BODY = 16 << 20
_NDJSON = "application/x-ndjson"


def make_app(service: Service, ingest: Ingest | None) -> web.Application:
    """The routes of a service; `ingest` is None when its events come from Kafka."""
    routes, app = _Routes(service, ingest), web.Application(client_max_size=LARGEST_BODY)
    app.add_routes(
        [
            web.get("/", routes.units),
            web.get("/healthz", routes.health),
            web.get("/readyz", routes.readiness),
            web.get("/metrics", routes.metrics),
            web.get("/api/units", routes.units),
            web.get("/api/units/{unit:.+}", routes.unit),
            web.post("/events", routes.events),
        ]
    )
    return app


def refusal(status: int, reason: str) -> web.Response:
    """An error, as JSON."""
    return web.json_response({"error": reason}, status=status)


class _Routes:
    def __init__(self, service: Service, ingest: Ingest | None) -> None:
        self._service, self._ingest = service, ingest

    async def health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        reason = self._service.not_ready
        return web.Response(status=503 if reason else 200, text=f"{reason or 'ready'}\n")

    async def metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(self._service.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def units(self, request: web.Request) -> web.Response:
        return web.json_response(text=f"[{','.join(p.to_json() for p in self._service.board.ranked())}]")

    async def unit(self, request: web.Request) -> web.Response:
        prediction = self._service.board.latest(request.match_info["unit"])
        return web.json_response(text=prediction.to_json()) if prediction else refusal(404, "no such unit")

    async def events(self, request: web.Request) -> web.Response:
        if self._ingest is None:
            return refusal(405, "this service reads its events from Kafka")
        if request.content_type != _NDJSON:
            return refusal(415, f"send JSON Lines with Content-Type: {_NDJSON}")
        lines = enumerate((await request.read()).removeprefix(b"\xef\xbb\xbf").splitlines(), 1)
        messages = [Message(line, f"line {number}") for number, line in lines if line.strip()]
        outcome = await asyncio.shield(self._ingest(messages))
        rejected = [{"line": int(r.message.origin.split()[1]), "reason": r.reason} for r in outcome.rejections]
        return web.json_response({"accepted": len(messages) - len(rejected), "rejected": rejected})
