"""This module shows progress while a command works, and delivers the command's report afterwards."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.cli import console
from monitor.support.errors import InputError
from monitor.support.wording import printable

if TYPE_CHECKING:
    from monitor.reports.report import Report

_log = logging.getLogger(__name__)


def check_report_path(path: Path | None) -> None:
    """Refuse a report's path if its extension is neither HTML nor JSON. Commands call this before they start work."""
    if path and path.suffix.lower() not in (".html", ".htm", ".json"):
        raise InputError(f"--report should end in .html or .json, not {path.name!r}")


@contextmanager
def progress(steps: int) -> Iterator[Callable[[str], None]]:
    """Show a bar on a terminal, or else a line for each stage. Yield the function that names the next stage."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    screen = Console(stderr=True)
    columns = (
        BarColumn(20),
        TimeElapsedColumn(),
        "gone, about",
        TimeRemainingColumn(compact=True),
        TextColumn("left. {task.description}", markup=False),
    )
    is_hidden = not screen.is_terminal
    with Progress(*columns, console=screen, transient=True, disable=is_hidden, speed_estimate_period=math.inf) as bar:
        task = bar.add_task("", total=steps)

        def advance(doing: str) -> None:
            if not screen.is_terminal and doing != bar.tasks[0].description:
                _log.info("%s", doing)
            bar.update(task, description=doing, completed=min(bar.tasks[0].completed + 1, steps - 1))

        yield advance


def deliver(report: Report, path: Path | None, stderr: bool = False) -> None:
    """Show a report's words and tables, and write the whole report to a file if a path is given."""
    from rich.console import Console
    from rich.text import Text

    save(report, path)
    screen = Console(stderr=stderr)
    screen.width = screen.width if screen.is_terminal else 120
    for section in report.sections:
        if section.paragraphs or section.table:
            screen.print(
                Text(f"\n{printable(section.title)}", "bold"),
                *(Text(printable(p)) for p in section.paragraphs),
                sep="\n",
            )
        if section.table:
            left = range(len(section.table[0]) if section.is_words else 1)
            screen.print(console.table(section.table[0], section.table[1:], left))


def save(report: Report, path: Path | None) -> None:
    """Write a report in the form that its path's extension names."""
    from monitor.reports.page import page

    if path:
        with console.output(path) as stream:
            stream.write(as_json(report) if path.suffix.lower() == ".json" else page(report))


def as_json(report: Report) -> str:
    """Return a report's data as JSON, with the version of its format."""
    return json.dumps({"format": 1} | report.data, indent=2, allow_nan=False) + "\n"
