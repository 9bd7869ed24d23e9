"""This module writes numbers, lists and other text for people to read."""

from __future__ import annotations

import re
from collections.abc import Sequence


def figure(value: float) -> str:
    """Write a number with about three significant digits, and with no exponent in the everyday range.

    >>> figure(0.01234), figure(91.64), figure(12345.6), figure(3e12)
    ('0.0123', '91.6', '12,346', '3e+12')
    """
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def span(value: float, time_unit: str) -> str:
    """Write a length of time with its unit."""
    return f"{figure(value)} × {time_unit}" if time_unit[:1].isdigit() else f"{figure(value)} {time_unit}"


def in_words(value: float, time_unit: str) -> str:
    """Write a length of time with its unit spelled out, as a sentence for a planner has it.

    >>> in_words(3, "d"), in_words(1, "h"), in_words(40, "cycles")
    ('3 days', '1 hour', '40 cycles')
    """
    name = {"s": "second", "min": "minute", "h": "hour", "d": "day"}.get(time_unit)
    return span(value, time_unit if name is None else name if figure(value) == "1" else f"{name}s")


def percent(probability: float) -> str:
    """Write a probability so that it never reads as impossible or certain.

    >>> percent(0), percent(0.053), percent(0.9999)
    ('under 0.1 %', '5.3 %', 'over 99.9 %')
    """
    if probability < 0.001:
        return "under 0.1 %"
    return "over 99.9 %" if probability > 0.999 else f"{round(100 * probability, 1):g} %"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun.

    >>> counted(1, "unit"), counted(1200, "event")
    ('1 unit', '1,200 events')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], plural: str) -> str:
    """List a few names, or give their count if there are more.

    >>> listed(["a", "b", "c"], "sensors"), listed(list("abcde"), "sensors")
    ('a, b and c', '5 sensors')
    """
    if not 0 < len(names) <= 4:
        return f"{len(names)} {plural}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def in_natural_order(name: str) -> list[str | int]:
    """Return a sort key that takes digits as numbers.

    >>> sorted(["pump-10", "Pump-2"], key=in_natural_order)
    ['Pump-2', 'pump-10']
    """
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name.casefold()))]


def printable(text: str) -> str:
    """Spell out a text's control characters, so that a terminal shows them and does not obey them.

    >>> print(printable("pump" + chr(27) + "[2J"))
    pump\\x1b[2J
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def inert_cell(value: object) -> object:
    """Return a CSV cell that no spreadsheet runs as a formula, and no terminal obeys.

    >>> inert_cell("=1+1"), inert_cell(-1)
    ("'=1+1", -1)
    """
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)
