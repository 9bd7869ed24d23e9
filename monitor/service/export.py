"""This module exports a journal's store as JSON Lines, a block at a time, while the service goes on writing to it."""

from __future__ import annotations

import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any

from msgspec.structs import replace

from monitor.events import parse_event, parse_lines, to_line
from monitor.fleet import checkpoint
from monitor.journal.store import JournalStore
from monitor.service.core import Service
from monitor.support.times import Time, moment_of

JournalLines = Callable[[str | None, Time | None], AsyncIterator[bytes]]
"""A function of this type streams the journal of one unit or of all units, from a time on, in whole blocks."""
_BLOCKS_AT_ONCE = 16
_NO_LOCK = nullcontext()
_NOT_KEPT = "The events before this one were stored by a release that kept no journal."


async def lines(
    service: Service, store: JournalStore, lock: AbstractContextManager[Any], unit: str | None, since: Time | None
) -> AsyncIterator[bytes]:
    """Yield the events of one unit or of all units, from a time on. Each unit's events are in time order."""

    def blocks() -> Iterator[bytes]:
        with lock:
            names = [name for name in store.units() if name not in store.damaged] if unit is None else [unit]
        for name in names:
            view = service.fleet_view.view(name)
            yield from unit_lines(store, name, view.snapshot() if view else None, since, lock)

    remaining = blocks()
    while chunk := await service.compute(lambda: list(islice(remaining, _BLOCKS_AT_ONCE))):
        if any(chunk):
            yield b"".join(chunk)


def unit_lines(
    store: JournalStore,
    unit: str,
    snapshot: bytes | None,
    since: Time | None = None,
    lock: AbstractContextManager[Any] = _NO_LOCK,
) -> Iterator[bytes]:
    """Yield a unit's archived blocks and then its current blocks. A summary stands in for any missing early events."""
    position = -math.inf if since is None else moment_of(since)
    with lock:
        archived = store.archived_blocks(unit)
    for key in archived:
        with lock:
            block = store.read(key)
        yield _from(position, block) if since is not None else block
    if snapshot and (origin := checkpoint.unpack(snapshot)[0].get("origin")):
        summary = replace(parse_event(origin["environment"]), note=_NOT_KEPT)
        if moment_of(summary.time) >= position:
            yield to_line(summary) + b"\n"
    while position < math.inf:
        with lock:
            start, end = store.block_around(unit, position)
            block = store.read_block(unit, start)
        yield _from(position, block) if start < position else block
        position = end


def _from(moment: float, block: bytes) -> bytes:
    return b"".join(to_line(event) + b"\n" for event in parse_lines(block) if moment_of(event.time) >= moment)
