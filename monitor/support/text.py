"""Decoding of the text files that users supply."""

from __future__ import annotations

import codecs


def detect_encoding(start: bytes) -> str:
    """Return the encoding that a file's first bytes declare. With no sign of another, it is UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # before UTF-16, whose mark starts this one
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:2] == start[3:4] == b"\0":
        return "utf-16-le"
    if start[0:1] == start[2:3] == b"\0":
        return "utf-16-be"
    return "utf-8-sig"
