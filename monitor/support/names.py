"""This module tidies names, which people type and paste with stray spaces and marks."""

from __future__ import annotations

import re
import unicodedata

_PADDING = re.compile(r"^[\s\u200b\u200e\u200f\u2060\ufeff]+|[\s\u200b\u200e\u200f\u2060\ufeff]+$")


def trimmed(name: str) -> str:
    r"""Return a name without the spaces and invisible marks around it. A name that has nothing else stays as it is.

    >>> trimmed("pump 7 "), trimmed("\ufeffpump 7\xa0")
    ('pump 7', 'pump 7')
    """
    return (name.strip() if name.isascii() else _PADDING.sub("", name)) or name


def folded(name: str) -> str:
    """Return a name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
