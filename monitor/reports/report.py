"""A report, before it is given a form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from monitor.plots.figure import Figure


@dataclass(frozen=True)
class Section:
    """A part of a report: paragraphs, then a table whose first row has the headings, then charts."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    figures: Callable[[], Sequence[Figure]] = tuple
    """This function makes the charts. It is called only for a web page."""
    is_words: bool = False
    """Whether the table holds words, which a terminal sets to the left, and not figures."""


@dataclass(frozen=True)
class Report:
    """A command's findings, as sections for people and as data for programs."""

    title: str
    sections: Sequence[Section]
    data: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Return the title and the paragraphs, with no tables or charts."""
        return "\n".join([self.title, *(paragraph for section in self.sections for paragraph in section.paragraphs)])

    def _repr_html_(self) -> str:
        """Return the page for Jupyter. A frame keeps its styles and scripts apart from the notebook's."""
        from monitor.reports.page import page

        style = "width: 100%; height: 720px; border: 0; resize: vertical"
        return f'<iframe title="{escape(self.title)}" style="{style}" srcdoc="{escape(page(self))}"></iframe>'
