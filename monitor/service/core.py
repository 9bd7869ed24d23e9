"""This module holds what every way of running the service shares."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from monitor.events import Environment
from monitor.fleet import Fleet
from monitor.model.assets import Asset, Register, is_in_group
from monitor.model.files import with_forecast
from monitor.service import memory
from monitor.service.fleet_view import FleetView, Selection
from monitor.service.messages import Outcome
from monitor.service.metrics import Metrics
from monitor.service.scorecard import Scorecard
from monitor.service.settings import Settings
from monitor.service.sources import RequestSource
from monitor.service.unit_metrics import UnitMetrics
from monitor.support.errors import DamageError, StateError

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_REJECTIONS_LOGGED = 20
_PAGE_THREADS = 3
"""The page has several threads, so that one long history does not hold up the other screens."""


class _Threads(ThreadPoolExecutor):
    """This pool runs work off the event loop, so that heartbeats and scrapes go on."""

    async def __call__(self, work: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.wrap_future(self.submit(work, *arguments))


class Service:
    """A service holds the latest predictions, the metrics, the posted batches, and the threads on which engines run."""

    def __init__(self, settings: Settings, most_exported: int = 1000) -> None:
        self.settings = settings
        self.fleet_view = FleetView(settings.as_of.timestamp() if isinstance(settings.as_of, datetime) else None)
        self.metrics = Metrics()
        self.scorecard = Scorecard(self.fleet_view)
        self.troubles: dict[object, str] = {"start": "starting"}
        """This holds each reason why the service cannot be relied on now, under the source of the trouble."""
        self.bad_files: dict[str, str] = {}
        """For the register or the windows, this says why the file as it stands is not in use."""
        self._good_register = settings.register
        """The stored units are known to work under this register."""
        self.damaged: dict[int, frozenset[str]] = {}
        """For each partition, this names the units that are not served because their stored state is damaged."""
        self.back_up: Callable[[Path], Awaitable[None]] | None = None
        """This function writes a backup. Only the embedded service has one."""
        self._to_rebuild: dict[object, int] = {}
        self.prediction_bytes: dict[str, int] = {}
        """Once the service has warmed up, this holds the size of a new unit's prediction under each model."""
        self._heap = memory.Heap()
        self.metrics.registry.register(UnitMetrics(self.fleet_view, lambda: self.settings, most_exported))
        self.metrics.registry.register(self.scorecard)
        self.metrics.ready.set_function(lambda: not self.troubles)
        self.metrics.bad_files.set_function(lambda: len(self.bad_files))
        self.metrics.to_rebuild.set_function(lambda: sum(self._to_rebuild.values()))
        self.metrics.damaged.set_function(lambda: sum(map(len, self.damaged.values())))
        self.requests = RequestSource()
        self.compute = _Threads(1, "engine")
        """This pool runs the embedded engine's work, one call at a time and in order."""
        self.compute_partition = _Threads(1, "partition")
        """This pool runs the work of Kafka's partitions.

        Kernels have threads of their own, so a second thread here would only wait for the GIL.
        """
        self.compute_aside = _Threads(_PAGE_THREADS, "page")
        """This pool works out what users ask to see, so that events never wait for such requests."""

    def use(self, settings: Settings) -> None:
        """Switch to other settings. An engine starts again once it sees that the register has changed."""
        if settings.register is not self.settings.register and not self.troubles:
            self._good_register = self.settings.register
        self.settings = settings
        self.fleet_view.version += 1

    def note_bad_file(self, setting: str, error: Exception) -> None:
        """Report that the register or the windows file cannot be used."""
        name = "asset register" if setting == "register" else "windows file"
        self.bad_files[setting] = f"the last good {name} is still in use, since the new one has an error: {error}"
        _log.error("The last good %s is still in use, since the new one has an error: %s", name, error)

    def give_up_register(self, register: Register, error: StateError) -> None:
        """Give up a register that a stored unit cannot follow, and go back to the last good register.

        Raise the error if there is no other register to go back to.
        """
        if register is self._good_register:
            raise error
        if register is self.settings.register:
            self.note_bad_file("register", error)
            self.settings = replace(self.settings, register=self._good_register)
            self.fleet_view.version += 1

    def never_reported(self, selection: Selection) -> list[Asset]:
        """Return the selected units of the register that have sent no event."""
        return [
            asset
            for name, asset in self.settings.register.items()
            if self.fleet_view.partition_of(name) is None
            and selection.search.casefold() in name.casefold()
            and is_in_group(asset.group, selection.group)
        ]

    def note_damaged(self, partition: int, units: Iterable[str]) -> None:
        """Stop showing these damaged units, and name each of them in the log once."""
        before = self.damaged.get(partition, frozenset())
        self.damaged[partition] = frozenset(units)
        for unit in sorted(self.damaged[partition] - before):
            _log.error("A unit is not served: %s.", DamageError(unit))
            self.fleet_view.post(partition, {unit: None})

    def note_rebuild(self, source: object, left: int, total: int) -> None:
        """Show the progress of rebuilding units in the log, in the metrics and in the answer to /readyz."""
        self._to_rebuild.pop(source, None)
        if left:
            self._to_rebuild[source] = left
            self.troubles[source] = (
                f"rebuilding units for a changed model or release: {total - left:,} of {total:,} done"
            )
        if total:
            _log.info("Rebuilding units for a changed model or release: %d of %d done.", total - left, total)

    async def warm_up(self) -> None:
        """Compile or load the kernels that the models need, before any event waits for them."""
        await self.compute(self._forecast_new_units)
        memory.collect_garbage_seldom()
        memory.share_the_gil_sooner()

    def show(self, partition: int, outcome: Outcome, arrived: float) -> None:
        """Make a batch's results visible, once they are durable."""
        self.fleet_view.post(partition, outcome.changed, outcome.updated, outcome.predictions)
        for unit, candidates in outcome.candidates.items():
            if (view := self.fleet_view.view(unit)) and view.partition == partition:
                view.candidates = candidates
        self._heap.note_batch(len(outcome.outputs))
        self.metrics.count(outcome, time.time() - arrived)
        for (_, offset, topic, *_), reason in outcome.rejections[:_REJECTIONS_LOGGED]:
            origin = f"{topic}, partition {partition}, offset {offset}" if topic else f"line {offset}"
            _log.warning(
                "Rejected %s: %s", origin, reason, extra={"topic": topic, "partition": partition, "offset": offset}
            )
        for message, reason in outcome.ignored[:_REJECTIONS_LOGGED]:
            _log.warning("Ignored %s: %s.", message.content[:200].decode(errors="replace"), reason)
        if len(outcome.rejections) > _REJECTIONS_LOGGED:
            _log.warning("Rejected %d more in the same batch.", len(outcome.rejections) - _REJECTIONS_LOGGED)

    def _forecast_new_units(self) -> None:
        for model in self.settings.all_models:
            fleet = Fleet(with_forecast(model, method="auto").model_copy(update={"units": ["*"]}))
            fleet.apply(Environment(unit="new", time=0.0))
            fleet.predict("new", [])
            self.prediction_bytes[model.name] = len(fleet.predict("new").to_json().encode())
            # This call warms up the general sampler, which any unit may come to need.
            fleet.levels("new", [1.0])
