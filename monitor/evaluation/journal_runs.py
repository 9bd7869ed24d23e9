"""This module finds the runs that a unit's journal shows for each of the unit's parts.

A *run* lasts from a part's start, install or repair to its failure, or to the next install, repair or retirement. A
unit with no parts is one part, whose name is None.

A *moment* is a time as a float, which for a timestamp is in seconds since 1970.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from monitor.evaluation.run_scores import UNNAMED_PART
from monitor.events import Event, Failure, Install, Repair, Retire, component_of, parse_lines
from monitor.journal.log import EventLog
from monitor.journal.retirement import starts_machine
from monitor.journal.standing import standing
from monitor.recordings.members import work_after
from monitor.support.times import moment_of

_BOUNDS = Failure, Install, Repair, Retire
_WORDS_OF_BOUNDS = tuple(f'"{kind.type}"'.encode() for kind in _BOUNDS)


class Run(NamedTuple):
    """A run lasts from the moment `start` to the moment `end`."""

    start: float
    end: float
    failed: bool
    is_open: bool = False
    """A run is open if later events may yet change how it ends."""
    placed_at: float | None = None
    """If a failure named no part, this is the moment of the work that showed which part had failed."""


def bounding_events(log: EventLog, since: float) -> list[Event]:
    """Return each machine's first event, and the work, failures and retirements, from a moment on."""
    bounds: list[Event] = []
    awaits_machine = since == -math.inf
    for _, lines in log.texts(log.store.block_around(log.unit, since)[0]):
        if not awaits_machine and not any(word in lines for word in _WORDS_OF_BOUNDS):
            continue  # Most blocks need no parsing.
        for event in standing(parse_lines(lines)):
            if isinstance(event, _BOUNDS) or (awaits_machine and starts_machine(event)):
                bounds.append(event)
                awaits_machine = isinstance(event, Retire) or (awaits_machine and not starts_machine(event))
    return bounds


def runs_of_part(
    events: Sequence[Event], part: str | None, since: float, renewed: Collection[str | None]
) -> Iterator[Run]:
    """Yield a part's runs that start at or after `since`. The `renewed` parts are replaced as they fail.

    If a machine's failure names no part, the failure belongs to the single part that is worked on next. The runs of
    UNNAMED_PART go from any work to a failure that cannot be placed in that way.
    """
    awaits_machine = since == -math.inf
    start = None if awaits_machine else since
    last_possible = math.inf
    for position, event in enumerate(events):
        if (moment := moment_of(event.time)) < since:
            continue
        if awaits_machine and starts_machine(event):
            start = moment
            awaits_machine = False
        if isinstance(event, Failure):
            owner, placed_at = (event.component, None) if part is None else _owner_of(event, events[position:])
            awaits_work = owner == UNNAMED_PART and placed_at is None
            if owner == part:
                if start is not None and moment > start:
                    yield Run(start, moment, True, awaits_work, placed_at)
                start = moment if event.component in renewed else None
            elif awaits_work:
                last_possible = min(last_possible, moment)
        elif isinstance(event, _BOUNDS) and (part == UNNAMED_PART or component_of(event) in (None, part)):
            if start is not None and moment > start and part != UNNAMED_PART:
                yield Run(start, moment, False)
            awaits_machine = isinstance(event, Retire)
            start = None if awaits_machine else moment
    if start is not None and part != UNNAMED_PART:
        yield Run(start, last_possible, False, True)


def _owner_of(failure: Failure, later: Sequence[Event]) -> tuple[str, float | None]:
    """Return the part that failed, and the moment of the later event that identified the part, if one was needed."""
    if failure.component:
        return failure.component, None
    part, time = work_after(later)
    return part or UNNAMED_PART, None if time is None else moment_of(time)
