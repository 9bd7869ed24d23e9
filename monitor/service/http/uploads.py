"""This module serves the route POST /events."""

from __future__ import annotations

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from aiohttp import web
from msgspec.structs import replace

from monitor.events import parse_event, to_line
from monitor.service.http.access import Access, refusal
from monitor.service.messages import Message, Outcome, Rejection
from monitor.support.errors import EventError, ServiceError, UnavailableError

Ingest = Callable[[Sequence[Message]], Awaitable[Outcome]]
NDJSON = "application/x-ndjson"
LARGEST_BODY = 16 << 20
STALL_SECONDS = 15.0
"""An upload ends if no more of it arrives for this many seconds."""
_UPLOAD_SECONDS = 300.0
"""An upload ends if it is not whole after this long."""
_MOST_BYTES_HELD = 32 * LARGEST_BODY
"""The limit is on bytes and not on requests, so that stalled uploads keep no others out."""
_MOST_LINES = 200_000
_MOST_LISTED = 1000
_ANSWERS_KEPT = 256
_MOST_REMEMBERED = 100
"""An answer that lists more rejections than this is not kept."""


class Uploads:
    """This class takes posted events, and hands them to `ingest`. A bridge has no `ingest`."""

    def __init__(self, ingest: Ingest | None, clock: Callable[[], float], access: Access) -> None:
        self._access = access
        self._ingest = ingest
        self._clock = clock
        self._bytes_held = 0
        self._answers: dict[bytes, dict[str, Any]] = {}

    async def events(self, request: web.Request) -> web.Response:
        """Take a request's events, and answer once they are durable."""
        if self._ingest is None:
            return refusal(405, "a bridge takes no events")
        if request.content_type != NDJSON:
            return refusal(415, f"send JSON Lines with Content-Type: {NDJSON}")
        body = bytearray()
        try:
            return await self._receive(request, body) or await self._apply(
                self._ingest, bytes(body), self._access.user_of(request)
            )
        finally:
            self._bytes_held -= len(body)

    async def _receive(self, request: web.Request, body: bytearray) -> web.Response | None:
        """Fill `body`, or return a refusal."""
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS):
                while max(len(body), request.content_length or 0) <= LARGEST_BODY:
                    if self._bytes_held > _MOST_BYTES_HELD:
                        return refusal(429, "too many requests are waiting; send again shortly")
                    if not (chunk := await asyncio.wait_for(request.content.readany(), STALL_SECONDS)):
                        return None
                    body += chunk
                    self._bytes_held += len(chunk)
        except TimeoutError:
            return refusal(408, "the upload stalled, and nothing of it was applied; send it again")
        except (ConnectionError, web.RequestPayloadError):
            return refusal(400, "the upload broke off, and nothing of it was applied; send it again")
        return refusal(413, f"a request takes at most {LARGEST_BODY:,} bytes")

    async def _apply(self, ingest: Ingest, body: bytes, user: str | None) -> web.Response:
        body = body.removeprefix(b"\xef\xbb\xbf")
        if body.count(b"\n") + body.count(b"\r") - body.count(b"\r\n") > _MOST_LINES:
            return refusal(413, f"a request takes at most {_MOST_LINES:,} lines")
        arrived = self._clock()
        lines = body.splitlines()
        if user or b'"by"' in body:
            lines = [_signed(line, user, arrived) if user or b'"by"' in line else line for line in lines]
        messages = [Message(line, number, None, None, arrived) for number, line in enumerate(lines, 1) if line.strip()]
        try:
            outcome = await ingest(messages)
        except ServiceError as error:
            return refusal(503 if isinstance(error, UnavailableError) else 507, str(error))
        answer = self._answer(hashlib.sha256(body).digest(), outcome)
        return web.json_response(answer | {"ignored": _listed(outcome.ignored)} if outcome.ignored else answer)

    def _answer(self, digest: bytes, outcome: Outcome) -> dict[str, Any]:
        """Return the answer to an upload.

        A retry that changed nothing gets the first answer again, and not a list of events that are now too old.
        """
        if outcome.has_news or digest not in self._answers:
            accepted = sum(count for (_, result), count in outcome.counts.items() if result != "rejected")
            answer = {"accepted": accepted, "rejected": _listed(outcome.rejections)}
            if len(outcome.rejections) > _MOST_LISTED:
                answer["rejected_count"] = len(outcome.rejections)
            if len(outcome.rejections) > _MOST_REMEMBERED:
                return answer
            self._answers[digest] = answer
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        return self._answers[digest]


def _signed(line: bytes, user: str | None, arrived: float) -> bytes:
    """Return an event's line with who entered it and when. If the proxy names a `user`, both fields are overwritten."""
    try:
        event = parse_event(line)
    except EventError:
        # The line is rejected later, with its reason.
        return line
    now = datetime.fromtimestamp(round(arrived), UTC)
    if user:
        return to_line(replace(event, by=user, entered=now))
    return to_line(replace(event, entered=now)) if event.by and not event.entered else line


def _listed(rejections: Sequence[Rejection]) -> list[dict[str, Any]]:
    return [{"line": message.position, "reason": reason} for message, reason in rejections[:_MOST_LISTED]]
