"""This module holds the latest prediction of every unit, to answer requests. It is used only from the event loop.

A *view* is the small summary of one unit's prediction by which units are filtered, sorted and counted. The *fleet view*
is the collection of these views. A *doubt* is a warning that goes out with a prediction, and a *call* is an alert that
a unit behaves abnormally. A *moment* is a time as a float.
"""

from __future__ import annotations

import heapq
import logging
import math
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from monitor.evaluation.run_scores import Score
from monitor.events import SECONDS_IN, CallCounts
from monitor.fleet.present import Sighting
from monitor.model.assets import is_in_group
from monitor.planning.candidates import Candidate
from monitor.predictions import OF_THE_MODEL, Prediction, Urgency, as_json, read_prediction, urgency
from monitor.service.record_store import RecordStore
from monitor.service.stored import Scale, Stored, Update
from monitor.support.names import trimmed
from monitor.support.times import Time, moment_of, time_at
from monitor.support.wording import in_natural_order

_log = logging.getLogger(__name__)
_MISSED_READINGS = 5
"""A unit is stale once it has been silent for this many of its usual intervals between readings."""
_SHORTEST_SILENCE = 600.0
"""A unit must be silent for at least this many seconds to be stale."""
_DEFAULT_SILENCE = 86400.0
"""A unit with no usual interval is stale after a day."""
_NEVER_STALE = 1e300
"""When `as_of` fixes the present, this is the `stale_at` of a unit that should report and was not stale by then."""
_NO_CALLS = CallCounts()
_URGENCY = struct.Struct("=B?dd")
_STANDING = struct.Struct("=5d")


class Category(NamedTuple):
    """The fleet's totals are counted by these fields. Units share these tuples."""

    model: str
    status: str
    action: str
    disagrees: bool
    group: str | None
    doubts: tuple[str, ...]
    is_ordered: bool
    has_timestamps: bool
    readings: int
    """This is the unit's number of readings, capped at 2."""
    has_open_call: bool

    @property
    def is_doubted(self) -> bool:
        """Return whether the unit has a doubt of its own, beyond those that apply to its whole model."""
        return self.disagrees or any(kind not in OF_THE_MODEL for kind in self.doubts)


_category = cache(Category)


class Standing(NamedTuple):
    """A standing holds a unit's risk and times.

    `heard_at` and `stale_at` are on this machine's clock, in seconds since 1970.
    """

    risk: float
    last_reading: float
    """This is the moment of the last reading, as the unit's events date it."""
    heard_at: float
    stale_at: float
    time: float
    """This is the moment of the prediction."""


class Scored(NamedTuple):
    """This tuple is one unit's part of the scorecard."""

    scale: Scale
    scores: Sequence[Score]


@dataclass(slots=True)
class UnitView:
    """A view shows one unit. Its numbers are packed into bytes, so that they take a third of the memory."""

    records: RecordStore
    """This store holds the unit's prediction and snapshot, which are large."""
    unit: str
    partition: int
    category: Category
    numbers: bytes
    """These are the numbers of the unit's `urgency`, and then those of its `standing`."""
    candidates: list[Candidate] | None = None
    """A schedule needs these candidates. They come from the engine, or else are worked out when first needed."""
    carried: Prediction | None = None
    """This prediction was carried to the present, and stands in for the published prediction."""

    @property
    def urgency(self) -> Urgency:
        """Return the key that sorts the most urgent units first."""
        rank, counts_usage, due_in, mean_life = _URGENCY.unpack_from(self.numbers)
        return rank, counts_usage, due_in, mean_life, self.unit

    @property
    def standing(self) -> Standing:
        """Return the unit's risk, and when it was last heard of."""
        return Standing._make(_STANDING.unpack_from(self.numbers, _URGENCY.size))

    @property
    def sighting(self) -> Sighting:
        """Return the evidence that the unit gives of the plant's present time."""
        category = self.category
        standing = self.standing
        moment = standing.last_reading if category.readings else standing.time
        return Sighting(self.time_of(moment), category.readings > 0, "gap" in category.doubts, category.readings == 1)

    def time_of(self, moment: float) -> Time:
        """Return a moment as a time of the unit's kind."""
        return time_at(moment, self.category.has_timestamps)

    def line(self) -> bytes:
        """Return the unit's newest prediction as JSON."""
        return as_json(self.carried) if self.carried else self.records.line(self.unit)

    def prediction(self) -> Prediction:
        """Return the unit's newest prediction."""
        return self.carried or read_prediction(self.line())

    def snapshot(self) -> bytes:
        """Return the unit's newest state."""
        return self.records.snapshot(self.unit)

    @property
    def is_stale(self) -> bool:
        """Return whether the unit should be sending readings, and has gone quiet."""
        return time.time() > self.standing.stale_at


FILTERS: dict[str, Callable[[UnitView], bool]] = {
    "action": lambda view: view.category.action != "none",
    "ordered": lambda view: view.category.is_ordered,
    "doubted": lambda view: view.category.is_doubted,
    "stale": lambda view: view.is_stale,
}
ORDERS: dict[str, Callable[[UnitView], Any]] = {
    "urgency": lambda view: view.urgency,
    "life": lambda view: (view.urgency[1], *view.urgency[3:]),
    "risk": lambda view: (-view.standing.risk, view.urgency),
    "unit": lambda view: in_natural_order(view.unit),
    "group": lambda view: (view.category.group is None, in_natural_order(view.category.group or ""), view.urgency),
}


class Selection(NamedTuple):
    """A selection says which units to list, and in which order. `only` is a key of FILTERS, and `sort` of ORDERS."""

    search: str = ""
    group: str = ""
    only: str = ""
    sort: str = "urgency"


class FleetView:
    """The fleet view holds the units of this worker, and the units of any other workers that this worker follows."""

    def __init__(self, as_of: float | None = None) -> None:
        """Start with no units. If `as_of` fixes the present, units with timestamps are judged stale as of then."""
        self._as_of = as_of
        self.views: dict[str, UnitView] = {}
        self.owned: set[int] = set()
        """This worker answers for the units of these partitions."""
        self.totals: Counter[tuple[int, Category]] = Counter()
        self.retired: dict[str, int] = {}
        """This holds the partition of each unit that is stored but has no prediction, such as a retired unit."""
        self.scored: dict[str, Scored] = {}
        """This holds the units that have a scored run, whether or not they are retired."""
        self.calls: dict[str, tuple[str, CallCounts]] = {}
        """This holds the model's name and the counts of calls for each unit in service that has had a call."""
        self.split: set[str] = set()
        """The events of these units have come on more than one partition."""
        self.scores_version = self.version = 0
        """`version` rises with every change, and `scores_version` with every change to a score."""
        self._records = RecordStore()

    def post(
        self,
        partition: int,
        records: Mapping[str, Stored | None],
        updates: Mapping[str, Update] = {},
        predictions: Mapping[str, Prediction] = {},
    ) -> None:
        """Show these units as they are now. A unit with no prediction is taken down. Updates come after records.

        This process has just made the `predictions`. Any other prediction is read from its stored record or update.
        """
        shown: list[tuple[str, Stored | Update]] = []
        for unit, stored in chain(records.items(), updates.items()):
            old = self.views.get(unit)
            if isinstance(stored, Update) and not (old and old.partition == partition):
                continue
            prediction = None
            if stored and stored.prediction:
                prediction = predictions.get(unit) or read_prediction(stored.prediction)
            if old and old.partition != partition and not self._note_split(unit, old, partition, bool(prediction)):
                continue
            if not isinstance(stored, Update):
                self._note_scores(unit, stored, prediction)
                self.retired.pop(unit, None)
            if prediction and prediction.anomaly and prediction.anomaly.calls != _NO_CALLS:
                self.calls[unit] = prediction.model, prediction.anomaly.calls
            else:
                self.calls.pop(unit, None)
            if old:
                self.totals[old.partition, old.category] -= 1
                del self.views[unit]
            if stored and prediction:
                shown.append((unit, stored))
                self.views[unit] = view = self._new_view(partition, prediction, old)
                self.totals[partition, view.category] += 1
            else:
                self.split.discard(unit)
                if stored:
                    self.retired[unit] = partition
        self._records.put(shown)
        self.version += bool(records or updates)

    def keep_in_memory(self) -> None:
        """Take every unit down, after the temporary file has failed. The owner posts them again."""
        self._records = RecordStore(is_in_memory=True)
        for known in (self.views, self.totals, self.scored, self.retired, self.calls):
            known.clear()

    def view(self, unit: str) -> UnitView | None:
        """Return one unit, if it is shown."""
        return self.views.get(unit) or self.views.get(trimmed(unit))

    def partition_of(self, unit: str) -> int | None:
        """Return the partition that holds a unit's history, if the unit is known."""
        return view.partition if (view := self.view(unit)) else self.retired.get(unit)

    def ranked(
        self, count: int, selection: Selection, views: Iterable[UnitView] | None = None
    ) -> tuple[list[UnitView], int]:
        """Return the first `count` selected units, and how many are selected in all.

        If `views` are given, they stand in for the fleet's.
        """
        matching = self.views.values() if views is None else views
        if search := selection.search.casefold():
            matching = (view for view in matching if search in view.unit.casefold())
        if selection.group:
            matching = (view for view in matching if is_in_group(view.category.group, selection.group))
        chosen = list(filter(FILTERS.get(selection.only), matching))
        return heapq.nsmallest(count, chosen, key=ORDERS[selection.sort]), len(chosen)

    def carried_forward(self, view: UnitView, prediction: Prediction) -> UnitView:
        """Return a view of a unit's prediction for a later time. It goes stale when the published view does."""
        later = self._new_view(view.partition, prediction, view)
        standing = later.standing._replace(heard_at=view.standing.heard_at, stale_at=view.standing.stale_at)
        numbers = later.numbers[: _URGENCY.size] + _STANDING.pack(*standing)
        return replace(later, records=view.records, numbers=numbers, carried=prediction)

    def _note_split(self, unit: str, old: UnitView, partition: int, is_shown: bool) -> bool:
        """Return whether a record from another partition replaces the record that is shown.

        A unit is split if its events come on more than one partition. The split ends when the unit is retired on the
        stray partition.
        """
        if not is_shown:
            self.split.discard(unit)
        elif unit not in self.split:
            self.split.add(unit)
            _log.error(
                "Events of %r come on partitions %d and %d, so it is learned twice, in part. Key them alike, and give"
                " publish and bridge the --partitioner that the other producers use.",
                *(unit, old.partition, partition),
            )
        return is_shown

    def _note_scores(self, unit: str, stored: Stored | None, prediction: Prediction | None) -> None:
        scale = prediction and Scale(prediction.model, prediction.time_unit, isinstance(prediction.time, datetime))
        scale = (stored and stored.scale) or scale
        scored = Scored(scale, tuple(stored.scores)) if stored and stored.scores and scale else None
        self.scores_version += scored != self.scored.pop(unit, None)
        if scored:
            self.scored[unit] = scored

    def _new_view(self, partition: int, prediction: Prediction, old: UnitView | None) -> UnitView:
        seconds = SECONDS_IN.get(prediction.time_unit, 0.0)
        reading_time = prediction.last_reading
        category = _category(
            prediction.model,
            prediction.status,
            prediction.recommendation.action,
            prediction.model_disagrees,
            prediction.group,
            tuple(sorted({doubt.kind for doubt in prediction.doubts})) if prediction.doubts else (),
            bool(prediction.orders),
            isinstance(prediction.time, datetime),
            2 if prediction.reading_interval else int(reading_time is not None),
            bool(prediction.anomaly and prediction.anomaly.call == "open"),
        )
        now = moment_of(prediction.time)
        unread_since = now - prediction.since_reading * (seconds if category.has_timestamps else 1.0)
        last_reading = unread_since if reading_time is None else moment_of(reading_time)
        # A stop or a new life starts the wait for a reading again.
        if category.has_timestamps:
            heard_at = max(unread_since, last_reading)
        else:
            # Plain numbers have no date, so the reading's arrival stands in for its time.
            previous = old and old.standing
            heard_at = (
                previous.heard_at if previous and math.isclose(previous.last_reading, last_reading) else time.time()
            )
        interval = seconds * prediction.reading_interval
        silence = max(_MISSED_READINGS * interval, _SHORTEST_SILENCE) if interval else _DEFAULT_SILENCE
        has_sensor = bool(prediction.signals or prediction.reading_interval)
        should_report = has_sensor and prediction.running and prediction.status != "failed"
        stale_at = heard_at + silence if should_report else math.inf
        if self._as_of is not None and category.has_timestamps:
            stale_at = -math.inf if stale_at < self._as_of else _NEVER_STALE if should_report else math.inf
        numbers = _URGENCY.pack(*urgency(prediction)[:-1]) + _STANDING.pack(
            prediction.recommendation.risk or 0.0, last_reading, heard_at, stale_at, now
        )
        # The old view's string is reused, so that memory holds only one copy of the name.
        name = old.unit if old else prediction.unit
        return UnitView(self._records, name, partition, category, numbers)
