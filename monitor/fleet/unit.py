"""This module defines a unit, which has a journal and a state that is a cache of that journal.

The *journal* keeps the unit's events in time order, in blocks. A *checkpoint* saves the state at the start of a block,
so that a late event needs only a short replay. If the journal lacks the unit's early events, replays start from a saved
state, which is called the *origin*.

The units that share a model form a *cohort*. A *capture* is all that a forecast needs of the state at one time. A
*moment* is a time as a float, which for a timestamp is in seconds since 1970.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from monitor.events import Attributes, Environment, Event, Retire, is_paperwork
from monitor.fleet import checkpoint
from monitor.fleet.capture import Lasting, capture_of, gathered
from monitor.fleet.cohort import Cohort, UnitState
from monitor.fleet.present import Sighting
from monitor.fleet.reporter import Reporter
from monitor.fleet.schedule import Schedule
from monitor.fleet.upgrade import load_checkpoint
from monitor.intake.findings import Finding
from monitor.journal.journal import Journal
from monitor.journal.retirement import starts_machine
from monitor.journal.rules import Rules
from monitor.journal.standing import standing
from monitor.model import defaults
from monitor.model.assets import Asset
from monitor.posterior.encoding import UNUSUAL_READING
from monitor.posterior.update import READING
from monitor.risks.risk import Capture, Outlooks
from monitor.support.errors import EventError
from monitor.support.times import Time, format_time, moment_of
from monitor.support.wording import counted, span

_DENSE_CHECKPOINTS = 8
"""A replay keeps the checkpoints of this many of the newest blocks, and thins them out further back."""
_NO_WEAR_TO_MOVE = (
    "this model cannot forecast under a schedule: its forest knows only the conditions that the fleet has had, and it"
    " has no model of wear to say what others would do"
)


@dataclass(frozen=True, slots=True)
class Origin:
    """An origin holds what is known of the events that a journal lacks, apart from the state that they led to."""

    last_rows: Sequence[Sequence[float | None]]
    """These are the encoded events of the origin's own time, by which a repeat of such an event is recognised."""
    environment: Environment
    """This event sums up what the missing events taught of the environment."""


@dataclass(slots=True)
class Unit:
    """A unit joins one machine's journal and state to its model.

    `sequence` counts the events that have changed the unit since its present machine came.
    """

    cohort: Cohort
    rules: Rules
    journal: Journal
    state: UnitState
    reporter: Reporter
    """The reporter has the unit's own thresholds and costs."""
    sequence: int = 0
    origin: Origin | None = None
    asset: Asset | None = None

    @property
    def name(self) -> str:
        """Return the name that the unit's events give it."""
        return self.journal.log.unit

    @property
    def group(self) -> str | None:
        """Return the unit's group in the asset register."""
        return self.asset.group if self.asset else None

    def capture(
        self,
        present: Time | None = None,
        carries_all: bool = False,
        schedule: Schedule | None = None,
        lasts: Lasting = "briefly",
    ) -> Capture:
        """Capture the unit for its prediction.

        The capture is carried forward to the `present`, given survival, if the unit has no sensor or `carries_all` is
        set.
        """
        self.catch_up()
        state = self.state
        time = state.time
        ran = 0.0
        is_later = present is not None and type(present) is type(time) and moment_of(present) > moment_of(time)
        if present is not None and is_later and (carries_all or self.has_no_sensor):
            time = present
            ran = self.cohort.running_until(state, present)
        if schedule and self.reporter.refuses_schedules:
            raise EventError(_NO_WEAR_TO_MOVE)
        planned = None if schedule is None else (list(schedule), state.time)
        capture = capture_of(self.cohort, state, time, ran, self.attributes, planned, lasts)
        capture.unit = self.journal.log.unit
        capture.sequence = self.sequence
        if self.asset or state.unusable or self.journal.ahead or self.journal.gap_in_doubt:
            capture.group = self.group
            capture.journal_findings = list(self._findings())
        return capture

    def outlooks(self, *captures: Capture, part: str | None = None) -> Outlooks:
        """Forecast captures of units like this unit, in running time. With a `part`, forecast only that part."""
        if part:
            of_part = gathered(self.cohort.members[part], [capture.members[part] for capture in captures])
            return self.reporter.members[part].risk.outlooks(of_part)
        return self.reporter.risk.outlooks(gathered(self.cohort, captures))

    @property
    def attributes(self) -> Attributes:
        """Return the unit's attributes in the asset register."""
        return self.asset.attributes if self.asset else {}

    @property
    def has_no_sensor(self) -> bool:
        """Return whether the unit is known from a log alone."""
        return self.cohort.has_no_sensor(self.state)

    @property
    def sighting(self) -> Sighting | None:
        """Return what the unit shows of the present."""
        return Sighting.of(self.state.last_reading, self.state.last_work, self.journal.gap_in_doubt)

    def catch_up(self) -> None:
        """If the past has changed, go back to the last checkpoint before the change, and replay from there."""
        changed_from = self.journal.changed_from
        log = self.journal.log
        if changed_from == math.inf:
            return
        log.flush()
        log.store.delete_checkpoints(log.unit, changed_from)
        replayed, start, _ = self.state_at_checkpoint(changed_from)
        later = log.store.block_starts(log.unit, start)
        checkpoints = {moment for number, moment in enumerate(later) if _keeps_checkpoint(number, len(later))}
        for block_start, events in log.blocks(start):
            if block_start in checkpoints:
                log.store.write_checkpoint(log.unit, block_start, checkpoint.dump(self.cohort, replayed))
            for event in standing(events):
                self.replay_event(replayed, event)
        self.cohort.release(self.state)
        self.state = replayed
        self.journal.changed_from = math.inf

    def state_at_checkpoint(self, moment: float) -> tuple[UnitState, float, Iterator[Event]]:
        """Return the state at the last checkpoint by a moment, the next block's start, and the events from there."""
        log = self.journal.log
        log.flush()
        start, state = log.store.read_checkpoint(log.unit, moment)
        events = (event for _, block in log.blocks(start) for event in standing(block))
        if state:
            return load_checkpoint(self.cohort, state), start, events
        first = [*islice(events, 1)]
        time = first[0].time if first else self.state.time
        installed = None if self.journal.archives else installed_at(self.asset, time)
        return self.cohort.new_state(time, installed, self.attributes), start, chain(first, events)

    def replay_event(self, replayed: UnitState, event: Event) -> None:
        """Give a state an event of the journal.

        An event that the model cannot use is counted, and stays in the journal.
        """
        if event.__class__ is Retire:
            replayed.is_retired = True
            replayed.time = event.time
            return
        if replayed.is_retired:
            if not starts_machine(event):
                return
            installed = installed_at(self.asset, event.time)
            is_about_successor = installed is not None and moment_of(installed) >= moment_of(replayed.time)
            self.cohort.start_afresh(replayed, event.time, installed if is_about_successor else None, self.attributes)
        try:
            self.cohort.queue(replayed, event, self.cohort.encoder.encode(event))
        except EventError as error:
            replayed.unusable += 1
            replayed.why_unusable = str(error)

    def state_through(self, moment: float) -> tuple[UnitState, list[Event]]:
        """Return a new state with the events up to and at a moment, and a list of the events at that state's time."""
        replayed, _, events = self.state_at_checkpoint(moment)
        last_events: list[Event] = []
        for event in events:
            if moment_of(event.time) > moment:
                break
            if not is_paperwork(event):
                last_events = [*last_events, event] if event.time == replayed.time else [event]
            self.replay_event(replayed, event)
        return replayed, last_events

    def _findings(self) -> Iterator[Finding]:
        """Yield what the journal holds and the forecast leaves out, or takes on trust."""
        if self.journal.ahead and (waiting := self.journal.set_aside()):
            message = (
                f"{counted(len(waiting), 'event')} dated far ahead of the others, from {format_time(waiting[0].time)},"
                " will count only when that time has come. Retract any whose time is wrong."
            )
            yield Finding("dated_ahead", None, message)
        # Work comes at any intervals, so with no signals only a gap beyond any life is odd.
        gap = self.journal.gap_in_doubt
        usual = defaults.far_beyond_life(self.cohort.model) * self.rules.scale if gap and self.has_no_sensor else 0.0
        if gap and usual < gap.end - gap.start < math.inf and gap.end <= moment_of(self.state.time):
            length = span((gap.end - gap.start) / self.rules.scale, self.cohort.model.time_unit)
            message = (
                f"A gap of {length} before the last {counted(gap.events, 'event')} is far longer than usual. It is"
                " taken as true. If their time is wrong, retract them."
            )
            yield Finding("gap", None, message)
        if self.asset and self.asset.installed is not None and installed_at(self.asset, self.state.time) is None:
            message = "The register's date of installation is not used: it is of another kind than the events' times."
            yield Finding("unusable_events", None, message)
        if self.state.unusable:
            message = (
                f"This model cannot use {counted(self.state.unusable, 'event')} of the unit's journal:"
                f" {self.state.why_unusable}."
            )
            yield Finding("unusable_events", None, message)


def installed_at(asset: Asset | None, time: Time) -> Time | None:
    """Return the register's date of installation, if that date is the same kind of time as `time`."""
    return asset.installed if asset and type(asset.installed) is type(time) else None


def as_stored(row: list[float]) -> list[float | None]:
    """Return an encoded event as `Origin.last_rows` has it."""
    return (
        [None if math.isnan(x) else float(x) for x in (READING if row[0] == UNUSUAL_READING else row[0], *row[1:])]
        if row
        else []
    )


def _keeps_checkpoint(number: int, blocks: int) -> bool:
    """Return whether a replay keeps the checkpoint of the block with this number.

    The spacing grows with the distance from the present, so a later replay stays in proportion to that distance.
    """
    spacing = 1 << max((blocks - number) // _DENSE_CHECKPOINTS, 1).bit_length() - 1
    return number % spacing == 0
