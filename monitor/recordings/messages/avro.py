"""This module decodes Avro in Confluent's wire format: a zero byte, a schema id of four bytes, and then the value."""

from __future__ import annotations

import io
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any
from urllib.parse import quote

import orjson

from monitor.support.errors import EventError
from monitor.support.extras import optional_module

_HEADER_BYTES = 5
_ANY_TIMESTAMP = "any-timestamp-"
_TICKS = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}


def is_avro(content: bytes) -> bool:
    """Return whether a message begins as Confluent's Avro does. No text begins that way."""
    return len(content) >= _HEADER_BYTES and content[0] == 0


class AvroDecoder:
    """This decoder reads each message by the schema that it was written with, so a new schema needs no restart.

    `fetch` gives the registry's answer at a path, or None if it has nothing there.
    """

    def __init__(self, fetch: Callable[[str], dict[str, Any] | None]) -> None:
        self._fastavro = optional_module("fastavro", "avro", "Avro")
        self._fetch = fetch
        self._schemas: dict[int, Any] = {}
        """Each id has its schema, or the reason why the schema cannot be used."""
        for unit, ticks in _TICKS.items():
            self._fastavro.read.LOGICAL_READERS[f"long-{_ANY_TIMESTAMP}{unit}"] = partial(_timestamp, ticks)

    def decode(self, content: bytes) -> Any:
        """Return a message's value, as dictionaries and lists."""
        number = int.from_bytes(content[1:_HEADER_BYTES])
        body = io.BytesIO(content[_HEADER_BYTES:])
        if number not in self._schemas:
            self._schemas[number] = self._parse(f"/schemas/ids/{number}", {})
        if isinstance(schema := self._schemas[number], str):
            raise EventError(schema)
        try:
            value = self._fastavro.schemaless_reader(body, schema)["value"]
        # fastavro may raise any kind of error on bad bytes.
        except Exception as error:
            raise EventError(f"the message is not Avro of schema {number}: {error!r}") from None
        if body.read(1):
            raise EventError(f"the message is not Avro of schema {number}: bytes are left over")
        return value

    def _parse(self, path: str, named_types: dict[str, Any]) -> Any:
        """Return a schema as the only field of a record, or else the reason why it cannot be used.

        Such a record is written just as its field is, and fastavro follows references only within a record.
        """
        if (answer := self._fetch(path)) is None:
            raise EventError(f"the schema registry has nothing at {path}")
        if (kind := answer.get("schemaType", "AVRO")) != "AVRO":
            return f"the schema at {path} is {kind}, and the bridge reads only Avro from a registry"
        for other in answer.get("references") or ():
            other_path = f"/subjects/{quote(other['subject'], safe='')}/versions/{other['version']}"
            if other["name"] not in named_types and isinstance(reason := self._parse(other_path, named_types), str):
                return reason
        try:
            field = {"name": "value", "type": _for_reading(orjson.loads(answer["schema"]))}
            record = {"type": "record", "name": f"MonitorEnvelope{len(named_types)}", "fields": [field]}
            return self._fastavro.parse_schema(record, named_types)
        except Exception as error:
            return f"the schema at {path} cannot be read: {error!r}"


def _for_reading(schema: Any) -> Any:
    """Strip a schema of what could only reject a message.

    The defaults go, since a writer's schema does not need them, and so do most logical types.
    """
    if isinstance(schema, list):
        return [*map(_for_reading, schema)]
    if not isinstance(schema, dict):
        return schema
    kept = {key: _for_reading(value) for key, value in schema.items() if key not in ("default", "logicalType")}
    logical = str(schema.get("logicalType"))
    if "timestamp-" in logical:
        return kept | {"logicalType": _ANY_TIMESTAMP + logical.rpartition("-")[2]}
    return kept | {"logicalType": logical} if logical == "decimal" else kept


def _timestamp(ticks: int, count: int, *schemas: object) -> datetime | int:
    """Return the time of a count of ticks. A count that is no date, such as the largest integer, stays a number."""
    try:
        return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=count * 10**6 // ticks)
    except OverflowError:
        return count
