"""This module decodes Influx line protocol, which is Telegraf's default.

A line looks like `measurement,tag=a field=1.5,count=3i 1760000000000000000`.
"""

from __future__ import annotations

import re
from typing import Any

from monitor.recordings.tables import times
from monitor.support.errors import EventError, excerpt

_NAME = r"(?:\\.|[^ ,=\\\n])++"
_FIELD = re.compile(rf'({_NAME})=("(?:\\(?s:.)|[^"\\])*+"|[^ ,"\r\n]++)')
_TAG = re.compile(rf",({_NAME})=((?:\\.|[^ ,\\\n])++)")
_LINE = re.compile(
    rf"\s*+(?:#.*|(?P<name>(?:\\.|[^ ,\\\n])++)(?P<tags>(?:{_TAG.pattern})*+) +"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*+)(?: +(?P<time>-?\d{{1,19}}))?[ \t\r]*$|(?P<other>.+))",
    re.MULTILINE,
)
"""This matches a comment, an item, or any other line. Telegraf leaves newlines in a string field as they are."""
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}
_PRECISIONS = {10: "epoch-s", 13: "epoch-ms", 16: "epoch-us", 19: "epoch-ns"}
"""A line does not state its precision, but the number of digits shows it for any timestamp from 2001 to 2286."""


def decode(content: bytes) -> list[dict[str, Any] | EventError]:
    r"""Return each line in the shape of Telegraf's JSON, so that one mapping reads both. A bad line gives an error.

    >>> [item] = decode(rb"pump,unit=p\ 7 vib=2.5,on=t 1760000000000000000")
    >>> item["name"], item["tags"], item["fields"], item["timestamp"].year
    ('pump', {'unit': 'p 7'}, {'vib': '2.5', 'on': True}, 2025)
    """
    try:
        text = content.decode().strip()
    except UnicodeError:
        raise EventError("the message is neither JSON nor line protocol: it is not UTF-8 text") from None
    return [_item(match) for match in _LINE.finditer(text) if match["name"] or match["other"]]


def _item(match: re.Match[str]) -> dict[str, Any] | EventError:
    line = match[0].strip()
    if match["other"]:
        return EventError(f"{excerpt(line)} is neither JSON nor line protocol")
    if len(match["time"] or "") not in _PRECISIONS:
        return EventError(f"the line {excerpt(line)} has no likely timestamp")
    return {
        "name": _unescaped(match["name"]),
        "tags": {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(match["tags"])},
        "fields": {_unescaped(key): _value(value) for key, value in _FIELD.findall(match["fields"])},
        "timestamp": times.from_epoch(float(match["time"]), _PRECISIONS[len(match["time"])]),
    }


def _value(text: str) -> str | bool:
    """Return a field's value. A number stays text, without the suffix of an integer."""
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    return _BOOLEANS.get(text.lower(), re.sub(r"(?<=\d)[iu]$", "", text))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)
