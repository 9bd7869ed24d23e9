"""This module holds the recordings that are given as --history."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence

from monitor.events import Event
from monitor.fleet.core import FleetCore, Receipt
from monitor.journal.journal import Journal
from monitor.journal.wrong_clocks import check_not_far_ahead
from monitor.model import Model
from monitor.model.assets import NO_ASSETS, Register, with_own_models
from monitor.recordings import Layout, read_entries
from monitor.recordings.tally import Tally


class EarlierEvents:
    """This class keeps each unit's admitted events in a temporary journal, which all the partitions read."""

    def __init__(self, paths: Sequence[str] = (), models: Sequence[Model] = (), register: Register = NO_ASSETS) -> None:
        self._lock = threading.Lock()
        self.journals: dict[str, Journal] = {}
        if paths:
            fleet = FleetCore(models, register=register)
            tally = Tally()

            def accept_now(event: Event) -> Receipt:
                check_not_far_ahead(event, time.time())
                # No event is set aside as lying ahead, since such an event would be missing from its unit's blocks.
                return fleet.accept(event, math.inf)

            consumer = tally.consumer(accept_now, fleet)
            tally.feed_all(
                read_entries(paths, Layout(), with_own_models(models, register), consumer, register), consumer.one
            )
            fleet.flush()
            self.journals = {name: unit.journal for name, unit in (fleet.units | fleet.retired).items()}

    def of(self, unit: str) -> list[Event]:
        """Return a unit's events in time order, including the events that were retracted."""
        with self._lock:
            blocks = self.journals[unit].log.blocks() if unit in self.journals else ()
            return [event for _, events in blocks for event in events]
