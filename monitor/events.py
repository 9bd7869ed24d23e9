"""This module defines the events that a plant sends. Each Kafka message or line holds one event as a JSON object.

The classes below are the only statement of what a valid event is. Files, HTTP, Kafka and the journal all parse by them.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, SupportsFloat, get_args

import msgspec
from msgspec import Meta
from msgspec.structs import force_setattr

from monitor.support.errors import EventError, excerpt
from monitor.support.limits import LARGEST_NUMBER, LONGEST_NAME, LONGEST_NOTE
from monitor.support.names import trimmed
from monitor.support.times import Time, moment_of, parse_time

SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""This table gives the seconds in each time unit. Only with these units may events carry timestamps."""

Name = Annotated[str, Meta(min_length=1, max_length=LONGEST_NAME)]
Value = Annotated[float, Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Amount = Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]
Efficiency = Annotated[float, Meta(ge=0, le=1)]
Attributes = dict[Name, Name | Value]
"""Attributes are fixed facts about a unit, such as its make or its rated power."""
Retractable = Literal[
    "reading", "environment", "repair", "failure", "install", "sensor_change", "order", "cancel", "inspection", "alarm",
    "retire",
]  # fmt: skip


if TYPE_CHECKING:
    _SentName = str
    _SentTime = Time
else:  # JSON allows more than a parsed event holds. A name may be a whole number, and a timestamp is text.
    _SentName = Name | int
    _SentTime = Annotated[Value | str, Meta(description="A timestamp, or a number in the model's time unit.")]


class _Event(
    msgspec.Struct, tag_field="type", frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    type: ClassVar[str]
    unit: _SentName
    time: _SentTime
    note: Annotated[str, Meta(max_length=LONGEST_NOTE)] | None = None
    id: _SentName | None = None
    by: _SentName | None = None
    """This names the person who entered the event."""
    entered: Annotated[datetime, Meta(tz=True)] | None = None
    """This is the time at which a person entered the event. The service fills it in."""
    format: Literal[1] = 1

    def __post_init__(self) -> None:
        if self.id is not None:
            _keep_as_text(self, "id")
        if self.by is not None:
            _keep_as_text(self, "by")
        time = self.time
        if time.__class__ is not float and (time.__class__ is not datetime or time.tzinfo is not UTC):
            force_setattr(self, "time", parse_time(time))
        unit = self.unit
        if unit.__class__ is not str or not unit.isascii() or unit.strip() is not unit:
            _keep_as_text(self, "unit")

    def to_json(self) -> str:
        """Return the event as one line of a recording."""
        return to_line(self).decode()


def _keep_as_text(event: _Event, key: str) -> None:
    """Turn a name that was sent as a whole number, or with spaces around it, into plain text."""
    if (name := getattr(event, key)) is not None:
        force_setattr(event, key, trimmed(str(name)))


class Reading(_Event, tag="reading", frozen=True, kw_only=True):
    """A reading gives values for any of the signals, with null for a missing value.

    `age` is what the hour meter shows.
    """

    type: ClassVar[str] = "reading"
    values: dict[str, Value | None]
    age: Amount | None = None


class CallCounts(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """These counts show how the calls that a unit was abnormal have turned out."""

    confirmed: Annotated[int, Meta(ge=0, description="An inspection found a fault, or the unit failed.")] = 0
    false: Annotated[int, Meta(ge=0, description="An inspection found nothing.")] = 0
    faded: Annotated[int, Meta(ge=0, description="The readings became normal again by themselves.")] = 0
    acted_on: Annotated[int, Meta(ge=0, description="Work or a sensor change came, with no finding logged.")] = 0


class PastSwitching(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """This records how a unit switched between states, and stopped, before its recorded events begin."""

    transitions: dict[str, dict[str, Amount]] = {}
    """This table counts the switches from each state to each other state."""
    holding_times: dict[str, Amount] = {}
    """This table gives the time spent in each state, in the model's time unit."""
    time_in_state: Amount = 0.0
    running_times: list[tuple[Value, Amount]] = []
    """A unit that has stopped lists some times, each with its running time by then. Timestamps are in seconds."""
    looks_stopped: bool = False
    baselines: dict[str, Annotated[list[Value | None], Meta(min_length=16, max_length=45)]] = {}
    """These numbers hold what the unit has learned of each sensor's normal behaviour."""
    set_points: dict[str, Value | None] = {}
    """This table gives the value of each set-point under which the unit learned its baselines."""
    calls: CallCounts | None = None

    def __post_init__(self) -> None:
        if any(not (a[0] < b[0] and b[1] - a[1] >= 0) for a, b in pairwise(self.running_times)):
            raise ValueError("past.running_times should rise")

    @property
    def states(self) -> set[str]:
        """Return every state that the transitions or the holding times name."""
        return {*self.transitions, *self.holding_times, *(name for row in self.transitions.values() for name in row)}


class Environment(_Event, tag="environment", frozen=True, kw_only=True):
    """This event sets the operating state, the covariates, and whether the unit runs, from its time on."""

    type: ClassVar[str] = "environment"
    state: _SentName | None = None
    covariates: dict[str, Value | None] | None = None
    running: bool | None = None
    past: PastSwitching | None = None
    attributes: Attributes | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep_as_text(self, "state")


class Work(_Event, frozen=True, kw_only=True):
    """This event records work that was done.

    `closes` has the ids of the orders that the work fulfils, even if they are dated after the work.
    """

    component: _SentName | None = None
    """This names the part on which the work was done. By default the work covers all parts."""
    closes: list[Name] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep_as_text(self, "component")
        if self.closes:
            force_setattr(self, "closes", [*map(trimmed, self.closes)])


class Repair(Work, tag="repair", frozen=True, kw_only=True):
    """This event records an imperfect repair. Its efficiency, for all signals or for each, replaces the model's."""

    type: ClassVar[str] = "repair"
    efficiency: Efficiency | dict[str, Efficiency] | None = None


class Failure(_Event, tag="failure", frozen=True, kw_only=True):
    """The unit stopped working. It stays failed until an install or a repair."""

    type: ClassVar[str] = "failure"
    component: _SentName | None = None
    mode: _SentName | None = None
    """The mode says how the unit failed."""
    last_good: _SentTime | None = None
    """The unit was last seen sound at this time, and was found failed at `time`."""
    number: Annotated[int, Meta(ge=2, le=10_000)] | None = None
    """A second failure at the same time has the number 2, and so on.

    Without a number, the second failure would be taken for a duplicate of the first.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.last_good is not None:
            force_setattr(self, "last_good", parse_time(self.last_good))
            if self.last_good.__class__ is not self.time.__class__ or moment_of(self.last_good) > moment_of(self.time):
                raise ValueError("last_good should be a time of the same kind as time, and no later")
        _keep_as_text(self, "mode")
        _keep_as_text(self, "component")


class Alarm(_Event, tag="alarm", frozen=True, kw_only=True):
    """The machine has raised an alarm or an error code."""

    type: ClassVar[str] = "alarm"
    code: _SentName

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep_as_text(self, "code")


class Install(Work, tag="install", frozen=True, kw_only=True):
    """An install starts a new life under the same name. What was learned of the environment is kept."""

    type: ClassVar[str] = "install"
    age: Amount | None = None
    attributes: Attributes | None = None


class SensorChange(_Event, tag="sensor_change", frozen=True, kw_only=True):
    """The readings may step to a new level at this time.

    The change applies to the named signals or sensors, or to all of them if none is named.
    """

    type: ClassVar[str] = "sensor_change"
    signals: list[Name] | None = None


class Order(_Event, tag="order", frozen=True, kw_only=True):
    """Work is ordered, perhaps for a planned time. It replaces an open order with the same id."""

    type: ClassVar[str] = "order"
    action: Literal["inspect", "repair", "replace"]
    planned: _SentTime | None = None
    reference: _SentName | None = None
    component: _SentName | None = None
    all_day: bool | None = None
    """This flag says that `planned` stands for a whole date. It is set for a date that is written with no time."""
    moves: bool = False
    """This flag says that the event only changes the open order that has the same id.

    Such an event cannot reopen a closed order, and may clear the order's reference.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.moves and self.id is None:
            raise ValueError("id is missing; an order that moves another names it")
        if isinstance(self.planned, str) and len(self.planned) == len("2026-03-09"):
            force_setattr(self, "all_day", True)
        _keep_as_text(self, "reference")
        _keep_as_text(self, "component")
        if self.planned is not None:
            force_setattr(self, "planned", parse_time(self.planned))
            if self.planned.__class__ is not self.time.__class__:
                raise ValueError("planned should be of the same kind as time: both timestamps, or both numbers")


class Cancel(_Event, tag="cancel", frozen=True, kw_only=True):
    """This event withdraws the order that has this `id`."""

    type: ClassVar[str] = "cancel"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.id is None:
            raise ValueError("id is missing; a cancel names the order that it withdraws")


class Inspection(Work, tag="inspection", frozen=True, kw_only=True):
    """The unit was inspected and left running. An inspection clears the flags on the unit's signals."""

    type: ClassVar[str] = "inspection"
    found: Literal["nothing", "fault"] | None = None
    """This is what the inspection found. The finding answers a call that the unit is abnormal."""


class Retire(_Event, tag="retire", frozen=True, kw_only=True):
    """The machine has left service. Its history stays, and a later event under its name starts a new machine."""

    type: ClassVar[str] = "retire"


class Retract(_Event, tag="retract", frozen=True, kw_only=True):
    """This event takes back the event that has this `id`, or else all events of the type `of` at exactly this time."""

    type: ClassVar[str] = "retract"
    of: Retractable | None = None
    only_this_time: bool = False
    """This flag limits the retraction to the events with this id at exactly this time, such as one move of an order."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.of is None and self.id is None:
            raise ValueError("of is missing; give the type of the events to take back, or the id of one")


Event = (
    Reading
    | Environment
    | Repair
    | Failure
    | Install
    | SensorChange
    | Order
    | Cancel
    | Inspection
    | Retire
    | Retract
    | Alarm
)
EVENT_CLASSES: dict[str, type[Event]] = {kind.type: kind for kind in get_args(Event)}

NOT_IN_IDENTITY = ("closes", "by", "entered", "all_day", "only_this_time")
"""Two events that differ only in these keys are the same event."""
_FLAGS = ("moves", "only_this_time")
INVALID_DATA = (ValueError, msgspec.DecodeError)
"""Parsing raises these errors for bad input. msgspec's errors are `ValueError`s only from its version 0.21."""
_TEXT = (str, bytes)
_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
to_line = msgspec.json.Encoder(enc_hook=float).encode  # The hook converts NumPy's numbers.
"""This function encodes an event as one line of JSON, with no line break at its end."""
parse_lines = _DECODER.decode_lines
"""This function parses JSON Lines that are known to be valid, such as the journal's."""


def as_mapping(event: Event) -> dict[str, Any]:
    """Return an event's type and the keys that it has."""
    keys = {name: getattr(event, name) for name in ("type", *event.__struct_fields__) if name != "format"}
    return {name: value for name, value in keys.items() if value is not None and (value or name not in _FLAGS)}


def id_of(event: Event) -> str:
    """Return an event's id.

    If the event came with no id, derive an id from its content, so that it can be named too.
    """
    if event.id is not None:
        return event.id
    content = {key: value for key, value in as_mapping(event).items() if key not in NOT_IN_IDENTITY}
    return f"{event.type}-{zlib.crc32(to_line(content)):08x}"


def fulfils(work: Work, order: Order) -> bool:
    """Return whether work is of a kind that closes an order.

    A replacement serves for a repair, and a replacement or a repair serves for an inspection.
    """
    if work.component not in (None, order.component):
        return False
    return order.action == "inspect" or isinstance(work, Install) or (work.type == order.action == "repair")


def component_of(event: Event) -> str | None:
    """Return the part that an event names, if it names any."""
    return getattr(event, "component", None)


def runs_after(event: Environment, stopped_states: Collection[str]) -> bool | None:
    """Return whether the unit runs from this event on, or None if the event does not say."""
    if event.running is None and event.state is not None and stopped_states:
        return event.state not in stopped_states
    return event.running


def is_paperwork(event: Event) -> bool:
    """Return whether an event tells nothing of the machine, not even that it ran until then.

    Such an event is a note, a cancel, or an order with an id.
    """
    if isinstance(event, Environment):
        facts = event.state, event.covariates, event.running, event.past, event.attributes
        return event.note is not None and all(part is None for part in facts)
    return event.id is not None and isinstance(event, Order | Cancel)


def parse_event(source: str | bytes | Mapping[str, Any]) -> Event:
    """Validate JSON text or a mapping as an event, or raise `EventError` with the reason.

    >>> parse_event('{"type": "reading", "unit": "p7", "time": 2, "values": {"wear": 0.4}}').values
    {'wear': 0.4}
    """
    try:
        if isinstance(source, _TEXT):
            return _DECODER.decode(source)
        document = _as_json_types(source)
        kind = document.get("type") if isinstance(document, dict) else None
        return msgspec.convert(document, EVENT_CLASSES.get(kind, Event) if isinstance(kind, str) else Event)
    except (*INVALID_DATA, RecursionError, OverflowError) as error:
        if error.args == ("Object missing required field `type`",):  # A flood of other JSON is not parsed twice.
            raise EventError(_NO_TYPE) from None
        raise EventError(_explain(source, error)) from None


def event_schema() -> dict[str, Any]:
    """Return the JSON Schema of an event."""
    return msgspec.json.schema(Event)


def _as_json_types(value: Any) -> Any:
    """Convert a caller's timestamps, NumPy scalars, and other kinds of mapping and text into JSON's types."""
    if value is None or value.__class__ in (float, int, bool):
        return value
    if isinstance(value, str):
        value.encode()  # Encoding refuses lone surrogates, which JSON cannot hold.
        return value if value.__class__ is str else "".join(value)
    if isinstance(value, Mapping):
        return {
            key if key.__class__ is str and key.isascii() else _as_json_types(key): (
                item if item.__class__ is float else _as_json_types(item)
            )
            for key, item in value.items()
        }
    if isinstance(value, datetime):
        return value.isoformat()
    if hasattr(value, "__len__"):
        return [*map(_as_json_types, value)] if isinstance(value, list | tuple) else value
    if (kind := getattr(getattr(value, "dtype", None), "kind", None)) in ("b", "i", "u"):
        return value.item()
    if kind == "M":
        return str(value.astype("datetime64[us]"))
    if kind == "m":  # A span of time has a unit of its own, so it becomes text, which the parser refuses.
        return str(value)
    return float(value) if isinstance(value, SupportsFloat) else value


_TYPES = f"it should be one of {', '.join(EVENT_CLASSES)}"
_NO_TYPE = f"type is missing; {_TYPES}"
_FIELDS = {name: {field.name: field for field in msgspec.structs.fields(kind)} for name, kind in EVENT_CLASSES.items()}
_NAME = f"should have at most {LONGEST_NAME} characters, and at least one"
_NUMBERS = "should be an object of names and numbers"
_EXPECTED = {
    "unit": _NAME,
    "state": _NAME,
    "note": f"should be text of at most {LONGEST_NOTE:,} characters",
    "format": "should be 1",
    "values": _NUMBERS,
    "covariates": _NUMBERS,
    "age": "should be a number from 0",
    "attributes": "should be an object of names, each with a word or a number",
    "efficiency": "should be a number from 0 to 1, or an object with one for each signal",
    "of": f"should be one of {', '.join(get_args(Retractable))}",
    "running": "should be true or false",
    "signals": "should be a list of names",
    "action": "should be inspect, repair or replace",
    "reference": _NAME,
    "id": _NAME,
    "component": _NAME,
    "code": _NAME,
    "mode": _NAME,
    "by": _NAME,
    "entered": "should be a timestamp with an offset, such as 2026-03-01T08:00:00Z",
    **dict.fromkeys(("all_day", *_FLAGS), "should be true or false"),
    "found": "should be nothing or fault",
    "number": "should be a whole number from 2",
    "closes": "should be a list of the ids of orders",
    "past": "should be an object with transitions and holding_times",
}


def _explain(source: str | bytes | Mapping[str, Any], error: Exception) -> str:
    """Say why the parser has refused an event. The parser's own message names neither the sensor nor the value."""
    try:
        document = json.loads(source) if isinstance(source, str | bytes) else _as_json_types(source)
    except json.JSONDecodeError as broken:
        return f"broken JSON: {broken.msg} at column {broken.pos + 1}"
    except (ValueError, RecursionError) as broken:
        return f"broken JSON: {'it is nested too deeply' if isinstance(broken, RecursionError) else broken}"
    if not isinstance(document, dict):
        return "an event should be one JSON object"
    if not isinstance(kind := document.get("type"), str) or kind not in EVENT_CLASSES:
        return f"unknown type {excerpt(kind)}; {_TYPES}" if "type" in document else _NO_TYPE
    fields = _FIELDS[kind]
    for name, field in fields.items():
        if name not in document and field.required:
            return f"{name} is missing"
        if name in document and (problem := _explain_value(name, document[name], field.type)):
            return problem
    unknown = [key for key in document if key not in fields and key != "type"]
    if unknown:
        return f"{excerpt(str(unknown[0]))[1:-1]} is not a key of a {kind} event"
    return str(error) if isinstance(error, msgspec.ValidationError) else f"broken JSON: {error}"


def _explain_value(name: str, value: Any, expected: Any) -> str | None:
    try:
        if name == "time" or (name in ("planned", "last_good") and value is not None):
            parse_time(value)
        else:
            msgspec.convert(value, expected)
        return None
    except INVALID_DATA as error:
        reason = _EXPECTED.get(name, str(error))
    if reason is _NUMBERS and isinstance(value, dict):
        for key, number in value.items():
            if number is not None and (problem := _explain_number(number)):
                return f"{name}.{excerpt(str(key))[1:-1]} {problem}"
    return f"{name} {reason}, not {excerpt(value)}"


def _explain_number(number: Any) -> str | None:
    if isinstance(number, bool) or not isinstance(number, float | int):
        return f"should be a valid number, not {excerpt(number)}"
    if abs(number) <= LARGEST_NUMBER:
        return None
    if abs(number) < float("inf"):
        return f"is {excerpt(number)}, too large for a measurement"
    return f"should be a finite number, not {number}"
