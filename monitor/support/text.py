"""Decoding of the text files that users supply."""

from __future__ import annotations

import codecs

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def detect_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes declare. With no sign of another, it is UTF-8."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1:2] == start[3:4] == b"\0":
        return "utf-16-le"
    if start[0:1] == start[2:3] == b"\0":
        return "utf-16-be"
    return "utf-8-sig"
