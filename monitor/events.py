"""The events that a plant sends: one JSON object per Kafka message or per line."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import ErrorDetails

from monitor.errors import EventError, excerpt

LARGEST_NUMBER = 1e30
"""Larger magnitudes are sensors' fault codes, and their squares would overflow the filter."""
LONGEST_NAME = 256
SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""The time units in which events may carry timestamps."""


def parse_time(value: object) -> float | datetime:
    """Read a plain number, or an ISO 8601 timestamp; one with no offset is in UTC."""
    if isinstance(value, float | int) and not isinstance(value, bool):
        if abs(value) <= LARGEST_NUMBER:
            return float(value)
        raise ValueError("should be a finite number")
    try:
        if isinstance(value, str) and value[4:5] == "-":
            value = datetime.fromisoformat(value.upper())
        if isinstance(value, datetime):
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise ValueError("should be an unquoted number, or a timestamp such as 2026-03-01T08:00:00Z")


def format_time(time: float | datetime) -> str:
    """A time as it is shown to people."""
    return time.isoformat().replace("+00:00", "Z") if isinstance(time, datetime) else f"{time:.12g}"


def _name(value: object) -> object:
    return str(value) if type(value) is int else value


Time = Annotated[float | datetime, BeforeValidator(parse_time)]
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME), BeforeValidator(_name)]
Value = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Efficiency = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]


class _Event(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    type: str
    unit: Name
    time: Time = Field(description="A timestamp, or a number in the model's time unit.")
    format: Literal[1] = Field(1, exclude=True, description="The version of this format; 1 if absent.")

    def to_json(self) -> str:
        """The event as one line of a recording."""
        return self.model_dump_json(exclude_none=True)


class Reading(_Event):
    """Sensor values for any subset of the signals; null is a missing value."""

    type: Literal["reading"] = "reading"
    values: dict[str, Value | None]


class Environment(_Event):
    """The operating state or covariates that hold from this time on."""

    type: Literal["environment"] = "environment"
    state: Name | None = None
    covariates: dict[str, Value | None] | None = None


class Repair(_Event):
    """An imperfect repair. Its efficiency, for all signals or for each, replaces the model's."""

    type: Literal["repair"] = "repair"
    efficiency: Efficiency | dict[str, Efficiency] | None = None


class Failure(_Event):
    """The unit stopped working. It stays failed until an install or a repair."""

    type: Literal["failure"] = "failure"


class Install(_Event):
    """A new life under the same name. What was learned of the environment stays."""

    type: Literal["install"] = "install"
    age: Annotated[Value, Field(ge=0)] | None = None


class Retire(_Event):
    """Forget the unit."""

    type: Literal["retire"] = "retire"


Event = Reading | Environment | Repair | Failure | Install | Retire
EVENTS: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])
_TYPES = "reading, environment, repair, failure, install or retire"


def parse_event(source: str | bytes | Mapping[str, Any]) -> Event:
    """Validate JSON text or a mapping as an event, or raise `EventError` with the reason.

    >>> parse_event('{"type": "reading", "unit": "p7", "time": 2, "values": {"wear": 0.4}}').values
    {'wear': 0.4}
    """
    try:
        if isinstance(source, str | bytes):
            return EVENTS.validate_json(source)
        return EVENTS.validate_python(source)
    except ValidationError as error:
        raise EventError(_explain(error.errors(include_url=False)[0])) from None


def _explain(problem: ErrorDetails) -> str:
    path = [str(part) for part in problem["loc"][1:]]
    key = excerpt(".".join(path))[1:-1]
    match problem["type"]:
        case "json_invalid":
            return f"broken JSON: {problem['ctx']['error']}".replace(" at line 1 column", " at column")
        case "union_tag_not_found":
            return f"type is missing; it should be {_TYPES}"
        case "union_tag_invalid":
            return f"unknown type {excerpt(problem['ctx']['tag'])}; it should be {_TYPES}"
        case "missing":
            return f"{key} is missing"
        case "extra_forbidden":
            return f"{key} is not a key of a {problem['loc'][0]} event"
        case _ if not path:
            return "an event should be one JSON object"
        case _ if path[0] == "efficiency":
            return "efficiency should be a number from 0 to 1, or an object with one for each signal"
        case "less_than_equal" | "greater_than_equal" if abs(problem["input"]) > LARGEST_NUMBER:
            return f"{key} is {problem['input']:g}, too large for a measurement"
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").removeprefix("String ")
    return f"{key} {reason}, not {excerpt(problem['input'])}"
