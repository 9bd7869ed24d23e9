"""The recordings that are given as --history."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

from monitor.events import Event
from monitor.fleet.core import FleetCore
from monitor.model import Model
from monitor.model.assets import NO_ASSETS, Register, with_own_models
from monitor.recordings import Layout, read_entries
from monitor.recordings.tally import Tally


class EarlierEvents:
    """Each unit's admitted events. They wait in a temporary journal, which all the partitions read."""

    def __init__(self, paths: Sequence[str] = (), models: Sequence[Model] = (), register: Register = NO_ASSETS) -> None:
        self._lock, self._journals = threading.Lock(), {}
        if paths:
            fleet, tally = FleetCore(models, lives=math.inf, register=register), Tally()
            accept = tally.watching(fleet.accept)
            tally.feed_all(read_entries(paths, Layout(), with_own_models(models, register), accept), accept)
            fleet.flush()
            self._journals = {name: unit.journal for name, unit in fleet.units.items()}

    @property
    def units(self) -> Sequence[str]:
        """The units that the recordings have."""
        return list(self._journals)

    def __contains__(self, unit: str) -> bool:
        return unit in self._journals

    def __bool__(self) -> bool:
        return bool(self._journals)

    def of(self, unit: str) -> list[Event]:
        """A unit's events in time order, with those that were retracted."""
        with self._lock:
            blocks = self._journals[unit].log.blocks() if unit in self._journals else ()
            return [event for _, events in blocks for event in events]
