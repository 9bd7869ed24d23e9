"""This module puts the messages of several topics in time order, while each topic keeps its own order."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from monitor.events import parse_event
from monitor.service.messages import Message
from monitor.support.errors import EventError
from monitor.support.times import moment_of


class Timed(NamedTuple):
    """This tuple is a message with its place in time. At equal times, a new life and its conditions come first."""

    order: tuple[float, int, float]
    unit: str
    message: Message


def timed(message: Message) -> Timed:
    """Give a message its place in time. A message that cannot be read goes first, to be rejected."""
    try:
        event = parse_event(message.content)
    except EventError:
        return Timed((-math.inf, 0, 0.0), "", message)
    rank = {"install": 0, "environment": 1, "failure": 3, "retract": 4, "retire": 5}.get(event.type, 2)
    return Timed((moment_of(event.time), rank, message.arrived), event.unit, message)


def safe_counts(queues: Sequence[Sequence[Timed]], lagging: Sequence[bool], most_units: float) -> list[int]:
    """Return how many messages of each queue come before whatever a lagging topic may yet bring.

    Together those messages concern at most `most_units` units.
    """
    if not any(lagging) and len({item.unit for queue in queues for item in queue}) <= most_units:
        return [*map(len, queues)]
    counts = [0] * len(queues)
    units = set()
    while not any(lags and count == len(queue) for queue, count, lags in zip(queues, counts, lagging, strict=True)):
        # The least of the next few times is used, so that one time far ahead does not hold its topic back.
        heads = [
            (min(t.order for t in queue[count : count + 3]), i)
            for i, (queue, count) in enumerate(zip(queues, counts, strict=True))
            if count < len(queue)
        ]
        if not heads:
            break
        _, next_queue = min(heads)
        units.add(queues[next_queue][counts[next_queue]].unit)
        if len(units) > most_units:
            break
        counts[next_queue] += 1
    return counts


def merged(queues: Sequence[Sequence[Timed]]) -> list[Message]:
    """Merge the queues in time order, unit by unit, since units need not share a clock."""
    by_unit: dict[str, list[list[Timed]]] = defaultdict(lambda: [[] for _ in queues])
    for index, queue in enumerate(queues):
        for item in queue:
            by_unit[item.unit][index].append(item)
    return [
        item.message
        for unit_queues in by_unit.values()
        for item in heapq.merge(*unit_queues, key=lambda item: item.order)
    ]
