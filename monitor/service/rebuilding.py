"""This module brings back a unit that was stored under other models, or by an earlier release.

A unit is rebuilt by replaying its *journal*, which keeps its events. If the journal lacks the early events, a saved
state called the *origin* stands in for them. An origin is valid only under the model that learned it, so a new model
needs those events from --history.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

from monitor.events import Event, parse_event
from monitor.fleet import checkpoint, snapshot
from monitor.fleet.carry_over import summary_of_state
from monitor.fleet.core import FleetCore
from monitor.fleet.unit import Origin, Unit
from monitor.journal.journal import Journal
from monitor.journal.store import FIRST_BLOCK
from monitor.service.settings import Settings
from monitor.support.errors import EventError, StateError
from monitor.support.names import trimmed
from monitor.support.times import format_time, moment_of

_log = logging.getLogger(__name__)


def rebuilt(fleet: FleetCore, state: bytes, settings: Settings) -> Unit:
    """Put a stored unit into a fleet, and rebuild the unit from its journal if what it learned is no longer valid."""
    if _has_lost_journal(fleet, checkpoint.unpack(state)[0]):
        return _with_state_as_origin(fleet, state)
    earlier = history_in_place_of_origin(fleet, state, settings)
    unit = snapshot.load(fleet, state) if earlier is None else snapshot.load_with_history(fleet, state, earlier)
    unit.catch_up()
    unusable = unit.state.unusable if unit.journal.is_in_service else 0
    if unusable and unusable > sum(1 for _ in unit.journal.standing_events()) / 2:
        raise EventError(
            f"the model cannot use most of its journal: {unit.state.why_unusable}."
            " List the sensors and covariates that the model no longer needs under its key ignored"
        )
    return unit


def history_in_place_of_origin(fleet: FleetCore, state: bytes, settings: Settings) -> list[Event] | None:
    """Return the recorded events that a unit needs in order to move to its new model, or None if it needs none."""
    header, _ = checkpoint.unpack(state)
    name = header["unit"]
    if header["model"] == fleet.cohort_for(name).digest or snapshot.has_whole_journal(header):
        return None
    origin = snapshot.origin_time(header)
    recorded = [event for event in settings.history.of(trimmed(name)) if type(event.time) is type(origin)]
    earlier = [event for event in recorded if moment_of(event.time) <= moment_of(origin)]
    # A retired unit is not forecast, so its missing events need not stop the service.
    if header.get("journal", {}).get("retired_at") is not None:
        return earlier
    if not earlier:
        raise StateError(
            f"{name!r} was stored by a release that kept no journal, so its events up to {format_time(origin)} are"
            " not known and it cannot move to a new fit. Give a recording of them as --history, or go on with"
            " the old model"
        )
    if earlier[-1].time != origin and not settings.accept_gap:
        raise StateError(
            f"the --history of {name!r} stops at {format_time(earlier[-1].time)}, and its journal begins only after"
            f" {format_time(origin)}. Give the events in between too, or go on without them by --accept-gap"
        )
    return earlier


def move_to_trimmed_name(fleet: FleetCore, padded: Unit) -> bool:
    """Move the history of a unit that was stored with spaces around its name to the unit with the trimmed name.

    Where the two histories cannot be put together, the shorter is archived. Return whether the unit was simply
    renamed, with no merge.
    """
    name = trimmed(padded.name)
    unit = fleet.find(name)
    if unit and not (padded.origin or unit.journal.begins) and type(padded.state.time) is type(unit.state.time):
        _merge(fleet, padded, unit)
    elif unit:
        kept, archived = (padded, unit) if padded.sequence > unit.sequence else (unit, padded)
        _log.warning("The events of %r cannot join those of %r, so they are archived.", archived.name, kept.name)
        archived.journal.flush()
        kept.journal.archives += 1
        fleet.store.archive(archived.name, kept.journal.archives, kept.name)
        fleet.forget(archived.name)
    takes_name = fleet.find(name) is None
    if takes_name:
        header, body = checkpoint.unpack(snapshot.dump(padded))
        fleet.store.copy_unit(padded.name, name)
        snapshot.load(fleet, checkpoint.pack(header | {"unit": name}, body))
    fleet.forget(padded.name)
    return takes_name


def _merge(fleet: FleetCore, padded: Unit, unit: Unit) -> None:
    rules = unit.rules
    unit.rules = replace(rules, lateness=math.inf)
    for event in [*(event for _, block in padded.journal.log.blocks() for event in block), *padded.journal.ahead]:
        try:
            fleet.accept(event)
        except EventError as error:
            _log.warning("An event of %r cannot join %r, since %s: %s", padded.name, unit.name, error, event.to_json())
    unit.rules = rules


def _has_lost_journal(fleet: FleetCore, header: checkpoint.Header) -> bool:
    """Return whether a unit's first events are missing from the store, as in some backups of stored format 4."""
    if "journal" not in header or header["origin"] or header["journal"]["newest"] is None:
        return False
    first = fleet.store.read_block(header["unit"], FIRST_BLOCK).partition(b"\n")[0]
    return not first or moment_of(parse_event(first).time) > float(header["journal"]["first"])


def _with_state_as_origin(fleet: FleetCore, state: bytes) -> Unit:
    """Let a unit's state stand in for its lost events, since a replay without them would make the unit seem new."""
    unit = snapshot.load(fleet, state, for_display=True)
    _log.warning("The journal of %r is missing from the store, so it begins again from the unit's state.", unit.name)
    unit.journal = Journal(fleet.store, unit.name, unit.state.time, unit.journal.widest_gap)
    unit.journal.archives = 1
    unit.origin = Origin([], summary_of_state(unit.cohort, unit.name, unit.state))
    fleet.store.archive(unit.name, unit.journal.archives)
    fleet.store.write_checkpoint(unit.name, FIRST_BLOCK, checkpoint.dump(unit.cohort, unit.state))
    return unit
