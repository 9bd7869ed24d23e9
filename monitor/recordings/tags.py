"""This module reads historians' tags and quality codes. Tables and the Kafka bridge treat them alike."""

from __future__ import annotations

import re
from functools import lru_cache

from monitor.support.errors import InputError

_GOOD_WORDS = ("good", "ok", "true", "valid")


class TagPattern:
    """A pattern splits a tag into its unit and its signal.

    `*` matches as little as it can, and `**` as much as it can. The text that they match is dropped.

    >>> TagPattern("**.{unit}._historian.{signal}").split("acme.plant1.line1.p7._historian.vib")
    ('p7', 'vib')
    >>> TagPattern("*.{unit}.{signal}").split("Line1.P7.Vib"), TagPattern("{signal}_{unit}").split("T3_1_A")
    (('P7', 'Vib'), ('A', 'T3_1'))
    """

    def __init__(self, pattern: str) -> None:
        parts = re.split(r"(\{unit\}|\{signal\}|\*\*?)", pattern)
        if parts.count("{signal}") != 1 or parts.count("{unit}") > 1 or parts.count("*") + parts.count("**") > 2:
            raise InputError(
                f"the tag pattern needs {{signal}} once, and may have {{unit}} and two *,"
                f" as in {{unit}}.{{signal}}; not {pattern!r}"
            )
        # Where the separator occurs more than once, the unit's name is the short part.
        groups = {"{unit}": "(?P<unit>.+?)", "{signal}": "(?P<signal>.+)", "*": ".*?", "**": ".*"}
        self._expression = re.compile("".join(groups.get(part) or re.escape(part) for part in parts))
        self.has_unit = "{unit}" in parts
        self.split = lru_cache(100_000)(self._split)

    def _split(self, tag: str) -> tuple[str | None, str] | None:
        match = self._expression.fullmatch(tag) if len(tag) <= 300 else None
        return (match["unit"] if self.has_unit else None, match["signal"]) if match else None


@lru_cache(1000)
def is_good(quality: str, good: str | None = None) -> bool:
    """Return whether a code is among the `good` codes. The defaults are Good, true, 1, 100, and OPC's 192 to 219.

    >>> is_good("Good (Non-Specific)"), is_good("192"), is_good("0"), is_good("0.0", good="0")
    (True, True, False, True)
    >>> is_good("The operation succeeded. StatusGood (0x0)"), is_good("StatusBadTimeout (0x800A0000)")
    (True, False)
    """
    code = quality.strip().casefold().removesuffix(".0").removesuffix(",0")
    if good is not None:
        return code in [word.strip().casefold().removesuffix(".0") for word in good.split(",")]
    # The top two bits of an OPC UA status code are its severity.
    if opc_ua := re.search(r"\(0x([0-9a-f]{1,8})\)$", code):
        return int(opc_ua[1], 16) >> 30 == 0
    return code.startswith(_GOOD_WORDS) or code in ("", "1", "100") or (len(code) == 3 and "192" <= code <= "219")
