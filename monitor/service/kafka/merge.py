"""Putting the messages of several topics in time order, while each topic keeps its own."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from monitor.events import parse_time
from monitor.recordings.entries import moment_of
from monitor.service.engine import Message


class Timed(NamedTuple):
    """A message with its place in time. At equal times a new life and its conditions come first."""

    order: tuple[float, int, float]
    unit: str
    message: Message


def timed(message: Message) -> Timed:
    """One that cannot be read goes first, to be rejected."""
    try:
        event = orjson.loads(message.content)
        time = parse_time(event["time"])
        rank = {"install": 0, "environment": 1, "failure": 3, "retire": 4}.get(event["type"], 2)
        return Timed((moment_of(time), rank, message.arrived), str(event["unit"]), message)
    except (ValueError, LookupError, TypeError):
        return Timed((-math.inf, 0, 0.0), "", message)


def safe_counts(queues: Sequence[Sequence[Timed]], lagging: Sequence[bool]) -> list[int]:
    """How many of each queue come before whatever a lagging topic may yet bring."""
    counts = [0] * len(queues)
    while not any(lags and count == len(queue) for queue, count, lags in zip(queues, counts, lagging, strict=True)):
        # The least of the next few, so that one time far ahead does not hold its topic back.
        heads = [
            (min(t.order for t in queue[count : count + 3]), i)
            for i, (queue, count) in enumerate(zip(queues, counts, strict=True))
            if count < len(queue)
        ]
        if not heads:
            break
        counts[min(heads)[1]] += 1
    return counts


def merged(queues: Sequence[Sequence[Timed]]) -> list[Message]:
    """Unit by unit, since units need not share a clock."""
    by_unit: dict[str, list[list[Timed]]] = defaultdict(lambda: [[] for _ in queues])
    for index, queue in enumerate(queues):
        for item in queue:
            by_unit[item.unit][index].append(item)
    return [item.message for own in by_unit.values() for item in heapq.merge(*own, key=lambda item: item.order)]
