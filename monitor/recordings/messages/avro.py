"""Avro in Confluent's wire format: a zero byte, the schema's id in four bytes, and then the value."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import orjson

from monitor.errors import EventError
from monitor.extras import optional_module

_HEADER_BYTES = 5


def is_avro(content: bytes) -> bool:
    """No text begins like this."""
    return len(content) >= _HEADER_BYTES and content[0] == 0


class AvroDecoder:
    """Reads each message by the schema that it was written with, so a change of schema needs no restart.

    `fetch` gives the registry's answer at a path, or None if it has nothing there.
    """

    def __init__(self, fetch: Callable[[str], dict[str, Any] | None]) -> None:
        self._fastavro, self._fetch = optional_module("fastavro", "avro", "Avro"), fetch
        self._schemas: dict[int, Any] = {}

    def decode(self, content: bytes) -> Any:
        """The value, as dictionaries and lists."""
        number, body = int.from_bytes(content[1:_HEADER_BYTES]), io.BytesIO(content[_HEADER_BYTES:])
        if number not in self._schemas:
            self._schemas[number] = self._parse(f"/schemas/ids/{number}", {})
        try:
            value = self._fastavro.schemaless_reader(body, self._schemas[number])
        except Exception as error:  # fastavro raises whatever the bytes lead it into
            raise EventError(f"the message is not Avro of schema {number}: {error!r}") from None
        if body.read(1):
            raise EventError(f"the message is not Avro of schema {number}: bytes are left over")
        return value

    def _parse(self, path: str, named_types: dict[str, Any]) -> Any:
        if (answer := self._fetch(path)) is None:
            raise EventError(f"the schema registry has nothing at {path}")
        if (kind := answer.get("schemaType", "AVRO")) != "AVRO":
            raise EventError(f"the schema at {path} is {kind}, and the bridge reads only Avro from a registry")
        for other in answer.get("references") or ():
            if other["name"] not in named_types:
                self._parse(f"/subjects/{quote(other['subject'], safe='')}/versions/{other['version']}", named_types)
        try:
            return self._fastavro.parse_schema(orjson.loads(answer["schema"]), named_types)
        except Exception as error:
            raise EventError(f"the schema at {path} cannot be read: {error!r}") from None
