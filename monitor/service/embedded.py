"""This module runs the service without Kafka. Batches come from a source, and the journal and state go to SQLite."""

from __future__ import annotations

import asyncio
import logging
import sqlite3
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from pathlib import Path

from monitor.service import export
from monitor.service.core import Service
from monitor.service.engine import Engine
from monitor.service.messages import Outcome
from monitor.service.sources import Batch
from monitor.service.sqlite import Store
from monitor.support.errors import DamageError, ServiceError, StateError
from monitor.support.times import Time

_log = logging.getLogger(__name__)
_WHOLE_FLEET = 0
"""The fleet view keeps the units of a service that has no partitions under this partition number."""
_IDLE_SECONDS = 1.0
_REBUILD_BYTES = 32 << 20


class Embedded:
    """The embedded service runs one fleet in this process."""

    def __init__(self, service: Service, store: Store) -> None:
        self._service = service
        self._store = store
        self._engine = Engine(service.settings, store.journal)
        service.fleet_view.owned.add(_WHOLE_FLEET)
        service.back_up = self.back_up

    async def run(self) -> None:
        """Restore the units, and then take batches until cancelled."""
        try:
            await self._service.warm_up()
            await self._restore()
            self._service.troubles.pop("start", None)
            while True:
                while self._engine.register is not self._service.settings.register:
                    await self._take_up_register()
                try:
                    batch = await asyncio.wait_for(self._service.requests.take(), _IDLE_SECONDS)
                except TimeoutError:
                    await self._refresh()
                else:
                    await self._process(batch)
        finally:
            await self._service.compute(self._store.close)

    def journal_lines(self, unit: str | None, since: Time | None) -> AsyncIterator[bytes]:
        """Stream the journal as JSON Lines."""
        return export.lines(self._service, self._engine.store, self._engine.lock, unit, since)

    async def back_up(self, path: Path) -> None:
        """Write a copy of the store, between two batches."""
        await self._service.compute(self._store.copy_to, path)

    async def _restore(self) -> None:
        service = self._service
        engine = self._engine
        with service.metrics.restore.time():
            records = await service.compute(self._store.load)
            await service.compute(engine.restore, records)
            service.fleet_view.post(_WHOLE_FLEET, records)
            service.note_damaged(_WHOLE_FLEET, engine.store.damaged)
        total = len(engine.outdated)
        while self._engine.outdated:
            service.note_rebuild("start", len(self._engine.outdated), total)
            await self._commit_and_post(lambda: self._engine.rebuild(_REBUILD_BYTES))
        service.note_rebuild("start", 0, total)
        if not records:
            await self._commit_and_post(lambda: self._engine.adopt_history())

    async def _take_up_register(self) -> None:
        """Restart the engine from the store, so that every unit is forecast under the service's present register."""
        service = self._service
        await service.compute(self._store.roll_back)
        self._engine = Engine(service.settings, self._store.journal)
        service.troubles["start"] = "taking up a changed asset register"
        try:
            await self._restore()
        except StateError as error:
            service.give_up_register(self._engine.register, error)
        else:
            service.troubles.pop("start", None)

    async def _refresh(self) -> None:
        """Let the units with no sensor follow the present while no events come."""
        if await self._service.compute(self._engine.refresh):
            try:
                await self._commit_and_post(lambda: None)
            except ServiceError as error:
                self._service.troubles["store"] = str(error)
            else:
                self._service.troubles.pop("store", None)

    async def _process(self, batch: Batch) -> None:
        service = self._service
        try:
            outcome = await service.compute(self._commit, lambda: self._engine.apply(batch.messages))
        except ServiceError as error:
            _log.error("%s", error)
            service.troubles["store"] = str(error)
            service.metrics.commits.labels("failed").inc()
            batch.acknowledgement.set_exception(error)
            return
        if outcome.changed or outcome.updated:
            service.troubles.pop("store", None)
        service.note_damaged(_WHOLE_FLEET, self._store.journal.damaged)
        try:
            service.show(_WHOLE_FLEET, outcome, batch.arrived)
        except sqlite3.Error as error:
            _log.error("The temporary folder cannot be written (%s), so predictions are now kept in memory.", error)
            service.fleet_view.keep_in_memory()
            service.fleet_view.post(_WHOLE_FLEET, await service.compute(self._store.load))
        batch.acknowledgement.set_result(outcome)

    async def _commit_and_post(self, work: Callable[[], None]) -> None:
        outcome = await self._service.compute(self._commit, work)
        self._service.fleet_view.post(_WHOLE_FLEET, outcome.changed, outcome.updated, outcome.predictions)

    def _commit(self, work: Callable[[], None]) -> Outcome:
        """Do some work on the engine and make all of it durable, or else keep none of it and raise `ServiceError`."""
        try:
            work()
            outcome = self._engine.finish()
            self._store.save(outcome.changed, outcome.updated)
        except DamageError as error:
            is_new = error.unit not in self._store.journal.damaged
            self._store.journal.damaged.add(error.unit)
            self._start_again()
            if is_new:
                return self._commit(work)
            raise
        except sqlite3.Error as error:
            self._start_again()
            raise ServiceError(
                f"the store cannot be written ({error}), so nothing was applied; free some space and send again"
            ) from None
        return outcome

    def _start_again(self) -> None:
        self._store.roll_back()
        self._engine = Engine(replace(self._service.settings, register=self._engine.register), self._store.journal)
        self._engine.restore(self._store.load())
