"""This module defines the content of a report, which can then be shown as text, as a web page or as JSON."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from monitor.plots.figure import Figure


@dataclass(frozen=True)
class Section:
    """A section has paragraphs, then a table whose first row holds the headings, and then charts."""

    title: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    figures: Callable[[], Sequence[Figure]] = tuple
    """This function makes the charts. It is called only for a web page."""
    is_words: bool = False
    """This flag says that the table holds words and not figures. A terminal aligns words to the left."""


@dataclass(frozen=True)
class Report:
    """A report holds a command's findings, as sections for people and as data for programs."""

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
