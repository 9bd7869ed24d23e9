"""A report, before it is given a form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.plots.figure import Figure


@dataclass(frozen=True)
class Section:
    """Words, then a table whose first row is its headings, then charts."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    figures: Callable[[], Sequence[Figure]] = tuple
    """Called only for a page."""


@dataclass(frozen=True)
class Report:
    """Sections for people, and the same findings as data."""

    title: str
    sections: Sequence[Section]
    data: dict[str, Any] = field(default_factory=dict)
