"""This module converts a journal's head to and from JSON's types.

The head is all of a journal but its blocks, and is kept with the unit.
"""

from __future__ import annotations

import math
from typing import Any

from monitor.events import Retire, parse_event
from monitor.journal.journal import Journal
from monitor.journal.retention import LifeStart
from monitor.journal.store import JournalStore
from monitor.journal.wrong_clocks import Gap
from monitor.support.times import moment_of, parse_time

Head = dict[str, Any]


def head_of(journal: Journal) -> Head:
    """Return the head of a journal that has been flushed."""
    log = journal.log
    gap = journal.gap_in_doubt
    head = {
        "newest": journal.newest,
        "begins": journal.begins,
        "origin": journal.origin,
        "first": repr(journal.first),
        "installs": [start.time for start in journal.installs],
        "entered": [start.entered for start in journal.installs],
        "last_read": journal.last_read,
        "widest_gap": journal.widest_gap,
        "gap_in_doubt": gap and [repr(gap.start), gap.end, gap.events],
        "ahead": [event.to_json() for event in journal.ahead],
        "last_block": [repr(log.last_start), log.last_parts, log.last_count, log.last_bytes],
    }
    if journal.waiting_after < math.inf:
        head["waiting_after"] = journal.waiting_after
    if journal.archived_retirement:
        head["archived_retirement"] = journal.archived_retirement.to_json()
    if journal.retired_at is not None or journal.archives:
        head["retired_at"] = journal.retired_at
        head["archives"] = journal.archives
        head["repeats"] = [event.to_json() for event in journal.repeats]
    return head


def journal_from(head: Head, store: JournalStore, unit: str) -> Journal:
    """Return the journal that has this head, and whose blocks are in the store."""
    journal = Journal(store, unit, widest_gap=head["widest_gap"])
    for key in ("newest", "begins", "origin", "last_read", "retired_at"):
        setattr(journal, key, None if head.get(key) is None else parse_time(head[key]))
    journal.first = float(head["first"])
    installs = [*map(parse_time, head["installs"])]
    journal.installs = [*map(LifeStart, installs, head.get("entered", map(moment_of, installs)))] or ()
    journal.ahead = [*map(parse_event, head["ahead"])] or ()
    journal.archives = head.get("archives", 0)
    journal.repeats = [*map(parse_event, head.get("repeats", ()))] or ()
    journal.waiting_after = head.get("waiting_after", math.inf)
    if isinstance(ending := head.get("archived_retirement") and parse_event(head["archived_retirement"]), Retire):
        journal.archived_retirement = ending
    if gap := head["gap_in_doubt"]:
        journal.gap_in_doubt = Gap(float(gap[0]), gap[1], gap[2])
    log = journal.log
    start, log.last_parts, log.last_count, log.last_bytes = head["last_block"]
    log.last_start = float(start)
    return journal
