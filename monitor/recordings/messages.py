"""Turning a plant's own JSON messages into events, by a mapping file. docs/bridge.md explains its keys."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

import orjson
from pydantic import ValidationError

from monitor.errors import EventError, InputError, excerpt
from monitor.events import parse_time
from monitor.model.files import read_document
from monitor.model.values import Section
from monitor.recordings import times
from monitor.recordings.columns import Role
from monitor.recordings.rows import Moment
from monitor.recordings.tags import TagPattern, is_good

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class MessageMapping(Section):
    """Paths go into a message by dots. They start at an item, and fall back on the message around it."""

    format: Literal[1]
    name: str
    items: str | None = None
    fields: str | None = None
    value: str = "value"
    quality: str | None = None
    good_quality: str | None = None
    time: str
    time_format: Literal["iso", "epoch-s", "epoch-ms", "epoch-us", "epoch-ns"]
    tag: str
    tag_pattern: str
    signals: dict[str, str] = {}
    covariates: dict[str, str] = {}
    state: str | None = None


class Translator:
    """Reads the messages of one source."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            self._mapping = mapping = MessageMapping.model_validate(read_document(path))
        except ValidationError as error:
            problems = (f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors())
            raise InputError(f"{path}: {'; '.join(problems)}") from None
        self._pattern = TagPattern(mapping.tag_pattern)
        if not self._pattern.has_unit:
            raise InputError(f"{path}: tag_pattern needs {{unit}}")
        self._roles: dict[str, Role] = {tag: ("signal", name) for name, tag in mapping.signals.items()}
        self._roles |= {tag: ("covariate", name) for name, tag in mapping.covariates.items()}
        self._roles |= {mapping.state: ("state", "state")} if mapping.state else {}

    def moments(self, content: bytes, key: bytes | None) -> list[Moment]:
        """What a message says of each unit, oldest first. Unwanted tags and bad values are left out."""
        moments: dict[tuple[float | datetime, str], Moment] = {}
        for tag, value, time in self._values(content, (key or b"").decode(errors="replace")):
            unit, name = self._pattern.split(tag) or (None, "")
            role = self._roles.get(name, None if self._mapping.signals else ("signal", name))
            if unit and role and value is not None:
                moments.setdefault((time, unit), Moment(unit, time)).put(role, str(value), ".")
        return [moments[at] for at in sorted(moments)]

    def _values(self, content: bytes, key: str) -> Iterator[tuple[str, Any, float | datetime]]:
        mapping = self._mapping
        try:
            message = orjson.loads(content)
        except orjson.JSONDecodeError as error:
            raise EventError(f"broken JSON: {error}") from None
        items = _find(mapping.items, message, required=False) if mapping.items else None
        for item in items if isinstance(items, list) else message if isinstance(message, list) else [message]:
            if mapping.quality and not is_good(str(_find(mapping.quality, item, message)), mapping.good_quality):
                continue
            time = self._time(_find(mapping.time, item, message))
            fields = (
                _find(mapping.fields, item, message) if mapping.fields else {"": _find(mapping.value, item, message)}
            )
            if not isinstance(fields, dict):
                raise EventError(f"{mapping.fields} should be an object")
            for field, value in fields.items():
                yield _filled(mapping.tag, {"key": key, "field": field}, item, message), value, time

    def _time(self, value: Any) -> float | datetime:
        try:
            time = (
                parse_time(value)
                if self._mapping.time_format == "iso"
                else times.from_epoch(float(value), self._mapping.time_format)
            )
            if isinstance(time, datetime) and 1980 < time.year < 2200:
                return time
        except (ValueError, TypeError, OverflowError):
            pass
        raise EventError(
            f"{self._mapping.time} is {excerpt(value)}, which is no likely time as {self._mapping.time_format}"
        )


def _filled(template: str, *places: Any) -> str:
    return _PLACEHOLDER.sub(lambda found: str(_find(found[1], *places)), template)


def _find(path: str, *places: Any, required: bool = True) -> Any:
    for place in places:
        try:
            for key in path.split("."):
                place = place[key]
        except (LookupError, TypeError):
            continue
        return place
    if required:
        raise EventError(f"the message has no {path}")
    return None
