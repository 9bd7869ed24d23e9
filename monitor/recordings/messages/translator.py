"""This module turns a plant's message into events, by a mapping."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import orjson

from monitor.events import Event
from monitor.recordings.messages import line_protocol
from monitor.recordings.messages.avro import AvroDecoder, is_avro
from monitor.recordings.messages.mapping import MessageMapping, fill_template, find
from monitor.recordings.messages.moment import Moment
from monitor.recordings.messages.sparkplug import SparkplugDecoder, is_sparkplug
from monitor.recordings.tables import times
from monitor.recordings.tables.roles import Role
from monitor.recordings.tags import TagPattern, is_good
from monitor.support.errors import EventError, excerpt
from monitor.support.times import parse_time

_log = logging.getLogger(__name__)
_TIME_FORMATS = ("iso", *times.EPOCHS)
_LIKELY_YEARS = range(1981, 2200)
"""This range is narrow enough that a count from 1970 falls within it in only one unit."""
_OPC_UA_QUALITY = "Quality"
"""Telegraf's OPC UA inputs put this field beside each value."""
_MOST_TAGS_NAMED = 50


class Translation(NamedTuple):
    """A translation holds a message's events, oldest first, and the reason why some or all of it could not be used."""

    events: list[Event]
    problem: str | None = None


class Translator:
    """A translator reads the messages of one source, which may be JSON, Influx line protocol, Avro or Sparkplug B."""

    def __init__(
        self, mapping: MessageMapping, avro: AvroDecoder | None = None, sparkplug: SparkplugDecoder | None = None
    ) -> None:
        self._mapping = mapping
        self._avro = avro
        self._sparkplug = sparkplug
        self._pattern = TagPattern(mapping.tag_pattern)
        self._roles = mapping.roles
        self._first_tags: dict[tuple[str, Role], str] = {}
        self._passed_over: set[str] = set()

    def translate(self, content: bytes, key: bytes | None = None, topic: str = "") -> Translation:
        """Translate each item of a message by itself. Raise `UnavailableError` if the schema registry is silent."""
        try:
            message = self._decode(content, topic)
            context = {"key": self._decode_key(key), "topic": topic}
        except EventError as error:
            return Translation([], str(error))
        listed = find(self._mapping.items, message, required=False) if self._mapping.items else None
        items = listed if isinstance(listed, list) else message if isinstance(message, list) else [message]
        moments: dict[tuple[datetime, str], list[Moment]] = {}
        problems: list[str] = []
        events: list[Event] = []
        for number, item in enumerate(items, 1):
            try:
                for moment in self._moments(item, message, context):
                    problems += moment.bad_cells
                    simultaneous = moments.setdefault((moment.time, moment.unit), [])
                    if not (simultaneous and simultaneous[-1].absorb(moment)):
                        simultaneous.append(moment)
            except EventError as error:
                problems.append(f"item {number}: {error}" if len(items) > 1 else str(error))
        for moment in (moment for place in sorted(moments) for moment in moments[place]):
            try:
                events += moment.events()
            except EventError as error:
                problems.append(str(error))
        if not problems:
            return Translation(events)
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        return Translation(events, problems[0] + more + (". The rest was used" if events else ""))

    def _decode(self, content: bytes, topic: str) -> Any:
        if self._sparkplug and is_sparkplug(topic):
            return self._sparkplug.decode(topic, content)
        if is_avro(content):
            if self._avro is None:
                raise EventError("the message looks like Avro; give the bridge --schema-registry")
            return self._avro.decode(content)
        content = content.removeprefix(b"\xef\xbb\xbf").strip()
        if not content.startswith((b"{", b"[")) and b"=" in content:
            return line_protocol.decode(content)
        try:
            # An empty message only deletes a key or a retained value.
            return orjson.loads(content) if content else []
        except orjson.JSONDecodeError as error:
            raise EventError(f"broken JSON: {error}") from None

    def _decode_key(self, key: bytes | None) -> Any:
        if key and self._avro and is_avro(key) and "{key" in self._mapping.tag:
            return self._avro.decode(key)
        return (key or b"").decode(errors="replace")

    def _moments(self, item: Any, message: Any, context: dict[str, Any]) -> Iterator[Moment]:
        """Yield a moment for each wanted value of an item, and for each unit that the value is for."""
        # An error stands for a part of the message that the decoder could not read.
        if isinstance(item, EventError):
            raise item
        mapping = self._mapping
        for field, value in self._good_fields(item, message).items():
            try:
                tag = fill_template(mapping.tag, {"field": field}, item, message, context)
            except EventError:
                if mapping.fields and mapping.signals and not any(name.endswith(field) for name in self._roles):
                    # The field is not wanted, as with the host's own metrics in a batch from Telegraf.
                    continue
                raise
            for unit, role in self._destinations(tag) if value is not None else ():
                moment = Moment(unit, self._time(find(mapping.time, item, message)))
                moment.put(role, str(value))
                yield moment

    def _good_fields(self, item: Any, message: Any) -> dict[str, Any]:
        """Return an item's values by field, or none if its quality is bad. A lone value's field has an empty name."""
        mapping = self._mapping
        quality = find(mapping.quality, item, message, required=False) if mapping.quality else None
        if mapping.fields:
            if not isinstance(fields := find(mapping.fields, item, message), dict):
                raise EventError(f"{mapping.fields} should be an object")
            quality = fields.get(_OPC_UA_QUALITY) if quality is None else quality
            others = (_OPC_UA_QUALITY, (mapping.quality or "").removeprefix(f"{mapping.fields}."))
            fields = {name: value for name, value in fields.items() if name not in others}
        else:
            fields = {"": find(mapping.value, item, message)}
        return fields if quality is None or is_good(str(quality), mapping.good_quality) else {}

    def _destinations(self, tag: str) -> list[tuple[str, Role]]:
        """Return each unit that a tag is for, with its role. `Motor.Vib` counts as `Vib` unless it is named in full."""
        owner, name = (tag, tag) if tag in self._mapping.shared else self._pattern.split(tag) or (None, "")
        role = self._roles.get(name) or self._roles.get(re.split("[./]", name)[-1])
        role = role or (None if self._mapping.signals else ("signal", name))
        if not (owner and role):
            if tag not in self._passed_over and len(self._passed_over) < _MOST_TAGS_NAMED:
                self._passed_over.add(tag)
                cause = "the mapping does not name it" if owner else "it does not fit tag_pattern"
                _log.info("Passing over the tag %s: %s.", excerpt(tag, 200), cause)
            return []
        if (first := self._first_tags.setdefault((owner, role), name)) != name:
            raise EventError(f"both {first} and {name} of {owner} would be {role[1]}; name one in full in the mapping")
        return [(unit, role) for unit in self._mapping.shared.get(owner, [owner])]

    def _time(self, value: Any) -> datetime:
        stated = self._mapping.time_format
        for form in ["iso"] if isinstance(value, datetime) else [stated] if stated else _TIME_FORMATS:
            with suppress(ValueError, TypeError, OverflowError):
                time = parse_time(value) if form == "iso" else times.from_epoch(float(value), form)
                if isinstance(time, datetime) and time.year in _LIKELY_YEARS:
                    return time
        as_stated = f" as {stated}" if stated else ""
        raise EventError(f"{self._mapping.time} is {excerpt(value)}, which is no likely time{as_stated}")
