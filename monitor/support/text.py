"""This module finds the encoding of the text files that users supply."""

from __future__ import annotations

import chardet

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""A table has too few letters to tell one code page from another, so only the most common one is a candidate."""


def encoding_of(content: bytes) -> str:
    """Return the name of the encoding that some bytes are in."""
    return chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)["encoding"] or "utf-8"
