"""A report, before it is given a form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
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

    def __repr__(self) -> str:
        """The words alone."""
        return "\n".join([self.title, *(paragraph for section in self.sections for paragraph in section.paragraphs)])

    def _repr_html_(self) -> str:
        """For Jupyter. In a frame, the page's styles and scripts stay apart from the notebook's."""
        from monitor.reports.page import page

        style = "width: 100%; height: 720px; border: 0; resize: vertical"
        return f'<iframe title="{escape(self.title)}" style="{style}" srcdoc="{escape(page(self))}"></iframe>'
