"""This module turns a whole unit into bytes, and back. docs/reference/stored-formats.md gives the format.

A service's snapshot goes with the journal in the service's store. A portable snapshot carries the events that it needs.

A *dump* holds a unit's filter and the head of its journal. A *tail* holds the few events that have been appended since
the last dump, and is stored in place of a new dump because it is smaller. If a journal lacks its early events, the
saved state that stands in for those events is called the *origin*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import orjson

from monitor.events import Environment, Event, parse_event, parse_lines, to_line
from monitor.fleet import checkpoint
from monitor.fleet.carry_over import summary_of_state
from monitor.fleet.checkpoint import Header
from monitor.fleet.cohort import UnitState
from monitor.fleet.core import FleetCore
from monitor.fleet.old_lives import drop_old_lives
from monitor.fleet.unit import Origin, Unit, as_stored, installed_at
from monitor.fleet.upgrade import upgraded
from monitor.journal.head import head_of, journal_from
from monitor.journal.journal import Journal
from monitor.journal.standing import standing
from monitor.journal.store import FIRST_BLOCK
from monitor.journal.wrong_clocks import Gap
from monitor.support.errors import EventError, StateError
from monitor.support.times import Time, moment_of, parse_time

_MOST_TAIL_EVENTS, _MOST_TAIL_BYTES = 16, 3000
"""Each tail repeats the events of the previous tail, so beyond these limits a new dump costs less."""


class OriginNeedsHistoryError(StateError):
    """A unit's journal lacks its early events, and the state that stands for them was learned under another model."""


class Tail(NamedTuple):
    """A tail holds the events that have been appended to a unit since its `dump` at the sequence `after`."""

    after: int
    lines: bytes = b""
    """Each event's line follows a line break."""


def dump(unit: Unit) -> bytes:
    """Return a unit's filter, and the head of its journal. The size does not grow with the unit's history."""
    unit.catch_up()
    unit.journal.flush()
    keys = {
        "unit": unit.name,
        "sequence": unit.sequence,
        "journal": head_of(unit.journal),
        "origin": _origin_keys(unit.origin),
        "installed": installed_at(unit.asset, unit.state.time),
        "thresholds": unit.cohort.thresholds,
    }
    if registered := {
        name: unit.attributes[name] for name in unit.cohort.attributes_of_wear if name in unit.attributes
    }:
        keys["registered"] = registered
    return checkpoint.dump(unit.cohort, unit.state, keys)


def extended(tail: Tail, unit: Unit) -> Tail | None:
    """Return the tail plus the events that wait to be flushed, or None if a new dump is needed.

    A new dump is needed if the tail would lack some events, or would be too long.
    """
    lines = b"\n".join([tail.lines, *unit.journal.log.unflushed])
    is_short = len(lines) <= _MOST_TAIL_BYTES and 0 < unit.sequence - tail.after <= _MOST_TAIL_EVENTS
    return Tail(tail.after, lines) if is_short and lines.count(b"\n") == unit.sequence - tail.after else None


def dump_tail(tail: Tail, unit: Unit) -> bytes:
    """Return what brings the last `dump` up to date: a line with the journal's head, and then the events."""
    unit.journal.flush()
    return orjson.dumps({"after": tail.after, "sequence": unit.sequence, "journal": head_of(unit.journal)}) + tail.lines


def with_tail(state: bytes, tail: bytes) -> bytes:
    """Join a dump and its tail into one state for `load`. Raise `StateError` if they do not belong together."""
    header, body = checkpoint.unpack(state)
    head, *events = tail.decode().split("\n")
    keys = orjson.loads(head)
    if keys["after"] != header.get("after", header["sequence"]):
        raise StateError(f"the stored records of {header['unit']!r} do not belong together")
    return checkpoint.pack(header | keys | {"tail": events}, body)


def dump_portable(fleet: FleetCore, name: str) -> bytes:
    """Return a snapshot with the events that a late event could still precede, and the state from before them."""
    unit = fleet.current(name)
    name = unit.name
    drop_old_lives(unit)
    journal = unit.journal
    cohort = unit.cohort
    assert journal.newest is not None
    settled = moment_of(journal.newest) - unit.rules.lateness * unit.rules.scale
    settled = min(settled, journal.gap_in_doubt.start if journal.gap_in_doubt else settled)
    start, _ = fleet.store.block_around(name, settled)
    recent = [event for _, block in journal.log.blocks(start) for event in block if moment_of(event.time) > settled]
    keys = {
        "unit": name,
        "sequence": unit.sequence,
        "widest_gap": journal.widest_gap,
        "gap_in_doubt": head_of(journal)["gap_in_doubt"],
        "ahead": [event.to_json() for event in journal.ahead],
    }
    if journal.origin is None and (settled < journal.first or settled == -math.inf):
        header = {"format": checkpoint.FORMAT, "model": cohort.digest, "origin": None, **keys}
        return checkpoint.pack(header | {"whole": unit.rules.lateness == math.inf}, _lines(recent))
    if recent:
        base, last_events = unit.state_through(settled)
    else:
        base = unit.state
        last_events = list(standing(journal.events_at(unit.state.time)))
    origin = Origin(_last_rows(unit, base, last_events), summary_of_state(cohort, name, base))
    # Any earlier events in the list have been retracted.
    recent = [event for event in recent if moment_of(event.time) >= moment_of(base.time)]
    portable = checkpoint.dump(cohort, base, keys | {"origin": _origin_keys(origin)}, _lines(recent))
    if base is not unit.state:
        cohort.release(base)
    return portable


@checkpoint.reported_as_damage()
def load(fleet: FleetCore, state: bytes, for_display: bool = False) -> Unit:
    """Put a unit of any format into a fleet, and return it.

    If the model has changed, the unit is replayed from its journal when it is next needed.
    """
    header, body = checkpoint.unpack(state)
    name = header["unit"]
    cohort = fleet.cohort_for(header["unit"])
    has_changed = header["model"] != cohort.digest
    if has_changed and (for_display or not has_whole_journal(header)):
        raise OriginNeedsHistoryError(
            f"the stored state of {name!r} was learned under other parameters than those of the model"
            f" {cohort.model.name!r}, and does not have all the unit's events"
        )
    is_older = header["format"] < checkpoint.FORMAT
    header, body = upgraded(cohort, header, body)
    if "journal" in header:
        unit = _load_beside_journal(fleet, header, body, for_display)
        # An older state had no room for some of the journal's orders, or held them with their notes.
        if (is_older or header.get("thresholds") != cohort.thresholds) and not for_display:
            unit.journal.changed_from = -math.inf
        return unit
    return _load_portable(fleet, header, body)


@contextmanager
def displayed(fleet: FleetCore, state: bytes) -> Iterator[str]:
    """Put a service's unit into another fleet without its journal, for as long as the context lasts."""
    name = load(fleet, state, for_display=True).name
    try:
        yield name
    finally:
        fleet.forget(name)


def has_whole_journal(header: Header) -> bool:
    """Return whether a unit can be replayed under another model."""
    return header["format"] > 1 and header["origin"] is None and header.get("whole", True)


def load_with_history(fleet: FleetCore, state: bytes, earlier: Iterable[Event]) -> Unit:
    """Put a unit into a fleet with recorded events in place of its origin, and return it."""
    header, _ = checkpoint.unpack(state)
    name = header["unit"]
    if "journal" in header:
        journal = journal_from(header["journal"], fleet.store, name)
        later = [event for _, block in journal.log.blocks() for event in block]
        ahead = journal.ahead
    else:
        later = [*map(parse_event, header["recent"])]
        ahead = []
    time = origin_time(header)
    fleet.forget(name)
    unit = fleet.put(name, Journal(fleet.store, name), time, header["sequence"])
    at_origin = [event for event in later if event.time == time]  # The recording may have these events too.
    fleet.refill(name, [*(event for event in earlier if event not in at_origin), *later])
    unit.journal.ahead = ahead
    return unit


def origin_time(header: Header) -> Time:
    """Return the time up to which a service's unit has no journal."""
    return parse_time(header["journal"]["origin"] if "journal" in header else header["posteriors"][-1]["time"])


def _load_beside_journal(fleet: FleetCore, header: Header, body: bytes, for_display: bool) -> Unit:
    name = header["unit"]
    cohort = fleet.cohort_for(header["unit"])
    journal = journal_from(header["journal"], fleet.store, name)
    time = parse_time(header["time"])
    installed = checkpoint.optional_time(header["installed"])
    start: UnitState | Time = time
    is_as_registered = installed == fleet.installed(name, time) and (
        header.get("registered", {}) == fleet.attributes_of_wear(name)
    )
    if header["model"] == cohort.digest and (for_display or journal.origin is not None or is_as_registered):
        start, _ = checkpoint.load_parts(cohort, header, body)
    else:
        journal.changed_from = -math.inf
    fleet.unload(name)
    unit = fleet.put(name, journal, start, header["sequence"], _origin(header))
    if isinstance(start, UnitState):
        for line in header.get("tail", ()):
            unit.replay_event(start, parse_event(line))
    return unit


def _load_portable(fleet: FleetCore, header: Header, body: bytes) -> Unit:
    name = header["unit"]
    cohort = fleet.cohort_for(header["unit"])
    origin = _origin(header)
    base, lines = checkpoint.load_parts(cohort, header, body, checks=True) if origin else (None, body)
    events = parse_lines(lines)
    journal = Journal(fleet.store, name, base.time if base else None)
    fleet.forget(name)
    unit = fleet.put(name, journal, base or events[0].time, header["sequence"], origin)
    if base:
        fleet.store.write_checkpoint(name, FIRST_BLOCK, checkpoint.dump(cohort, base))
    journal.widest_gap = header["widest_gap"]
    if events:
        fleet.refill(name, events)
    if "gap_in_doubt" in header:
        gap = header["gap_in_doubt"]
        journal.widest_gap = header["widest_gap"]
        journal.gap_in_doubt = gap and Gap(float(gap[0]), gap[1], gap[2])
    if events and isinstance(events[0], Environment) and events[0].past is not None:
        journal.begins = journal.begins or events[0].time
    journal.ahead = [*map(parse_event, header["ahead"])]
    return unit


def _lines(events: Iterable[Event]) -> bytes:
    return b"".join(to_line(event) + b"\n" for event in events)


def _last_rows(unit: Unit, base: UnitState, last_events: list[Event]) -> list[list[float | None]]:
    rows = [[*row] for row in unit.origin.last_rows] if unit.origin and base.time == unit.journal.origin else []
    for event in last_events:
        with suppress(EventError):
            rows.append(as_stored(unit.cohort.encoder.encode(event)))
    return rows


def _origin_keys(origin: Origin | None) -> Header | None:
    return {"last_rows": origin.last_rows, "environment": origin.environment.to_json()} if origin else None


def _origin(header: Header) -> Origin | None:
    if not (keys := header["origin"]):
        return None
    environment = parse_event(keys["environment"])
    assert isinstance(environment, Environment)
    return Origin(keys["last_rows"], environment)
