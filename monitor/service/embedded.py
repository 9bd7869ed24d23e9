"""The service without Kafka: events come by POST, and state goes to SQLite."""

from __future__ import annotations

import asyncio
import logging
import sqlite3
import time
from collections.abc import Sequence

from monitor.errors import ServiceError
from monitor.service.core import Service
from monitor.service.engine import Message, Outcome
from monitor.service.sqlite import Store

_log = logging.getLogger(__name__)
_WAY_FORWARD = (
    "To go on with the new model, start with an empty --state-dir, and give the recorded events as --history."
)


class Embedded:
    """One fleet, in this process. With no store, it lasts as long as the process."""

    def __init__(self, service: Service, store: Store | None) -> None:
        self._service, self._store, self._engine = service, store, service.new_engine()
        self._turn, self._restored = asyncio.Lock(), asyncio.Event()
        service.board.owned.add(0)

    async def run(self) -> None:
        """Restore, and then stay ready until cancelled."""
        service = self._service
        try:
            await service.warm_up()
            with service.metrics.restore.time():
                records = await service.compute(self._store.load) if self._store else {}
                service.board.post(0, await service.compute(self._engine.restore, records, _WAY_FORWARD))
            if not records:
                await service.compute(self._engine.adopt_history)
                service.board.post(0, (await service.compute(self._commit, [])).changed)
            service.troubles.clear()
            self._restored.set()
            await asyncio.Event().wait()
        finally:
            if self._store:
                await service.compute(self._store.close)

    async def ingest(self, messages: Sequence[Message]) -> Outcome:
        """Apply one request's events durably; or raise `ServiceError`, having applied none."""
        service, arrived = self._service, time.time()
        await self._restored.wait()
        async with self._turn:
            try:
                outcome = await service.compute(self._commit, messages)
            except ServiceError as error:
                _log.error("%s", error)
                service.troubles["store"] = str(error)
                service.metrics.commits.labels("failed").inc()
                raise
            if outcome.changed:
                service.troubles.pop("store", None)
            service.show(0, outcome, arrived)
            return outcome

    def _commit(self, messages: Sequence[Message]) -> Outcome:
        self._engine.apply(messages)
        outcome = self._engine.finish()
        if self._store:
            try:
                self._store.save(outcome.changed)
            except sqlite3.Error as error:
                self._engine.restore({unit: self._store.read(unit) for unit in outcome.changed}, _WAY_FORWARD)
                raise ServiceError(
                    f"the store cannot be written ({error}), so nothing was applied; free some space and send again"
                ) from None
        return outcome
