"""This module reports how some data was understood."""

from __future__ import annotations

from collections import Counter
from typing import Any

from monitor.events import Event
from monitor.plots.timeline import timeline
from monitor.recordings.history import History
from monitor.recordings.survey import Survey
from monitor.recordings.whole import Inspected
from monitor.reports.report import Report, Section
from monitor.support.times import format_time, moment_of
from monitor.support.wording import counted, in_natural_order

_MOST_COLUMNS = 60
_MOST_UNITS = 60


def check_report(found: Inspected, time_unit: str | None) -> Report:
    """Return each file's columns, the history, the account of the rows, and then the findings."""
    findings = found.data.findings
    history = _history_data(found.history)
    sections = [*map(_file, found.data.surveys)]
    if found.history.units:
        sections.append(_history(found.history, history, time_unit, bool(findings.questions)))
        sections.append(Section("Rows", found.tally.account().split("\n")))
    if findings.remarks:
        sections.append(Section("Remarks", findings.remarks))
    questions = [f"{number}. {question}" for number, question in enumerate(findings.questions, 1)]
    sections.append(Section("Questions", questions or ["There are none."]))
    data = {
        "files": [
            {"name": survey.name, "columns": {heading: meaning or None for heading, meaning in survey.columns}}
            for survey in found.data.surveys
        ],
        **history,
        "rows": found.tally.counts(),
        "remarks": findings.remarks,
        "questions": findings.questions,
    }
    return Report("How the data was understood", sections, data)


def _file(survey: Survey) -> Section:
    summary = (
        survey.summary.split("\n  ") if survey.layout else [f"It has events of {counted(len(survey.units), 'unit')}."]
    )
    rows = [[heading, meaning or "not used"] for heading, meaning in survey.columns[:_MOST_COLUMNS]]
    if len(survey.columns) > _MOST_COLUMNS:
        rows.append([f"and {len(survey.columns) - _MOST_COLUMNS:,} more", ""])
    return Section(survey.name, summary, [["Column", "Read as"], *rows] if rows else (), is_words=True)


def _history_data(history: History) -> dict[str, Any]:
    times = [event.time for events in history.units.values() for event in (events[0], events[-1])]
    return {
        "units": len(history.units),
        "lives": sum(map(_lives, history.units.values())),
        "failures": history.failures,
        "first": format_time(min(times, key=moment_of)) if times else None,
        "last": format_time(max(times, key=moment_of)) if times else None,
        "events": dict(Counter(event.type for event in history.events())),
    }


def _lives(events: list[Event]) -> int:
    """Count a unit's lives, part by part.

    Each replacement begins a life. Readings or a failure before the first replacement show one more life.
    """
    lives = 0
    begun: set[str | None] = set()
    for event in events:
        part = getattr(event, "component", None)
        if event.type == "install" or (event.type == "failure" and not begun & {part, None}):
            lives += 1
            begun.add(part)
        elif event.type == "reading" and not begun:
            lives += 1
            begun.add(None)
    return lives or 1


def _history(history: History, data: dict[str, Any], time_unit: str | None, is_provisional: bool) -> Section:
    # The units with the most work are shown, because a misreading of the data is plainest in them.
    by_work = sorted(
        history.units, key=lambda unit: -sum(event.type in ("failure", "install") for event in history.units[unit])
    )
    shown = {unit: history.units[unit] for unit in sorted(by_work[:_MOST_UNITS], key=in_natural_order)}
    paragraphs = [
        f"There are {counted(data['units'], 'unit')}, {counted(data['lives'], 'life', 'lives')} and"
        f" {counted(data['failures'], 'failure')}, from {data['first']} to {data['last']}.",
        f"Events: {', '.join(f'{count:,} {kind}' for kind, count in data['events'].items())}.",
    ]
    if is_provisional:
        paragraphs.append("These figures may change once the questions are answered.")
    across = "date" if history.has_timestamps else f"time ({time_unit})" if time_unit else "time"
    title = "Each unit's events" if len(shown) == len(by_work) else f"The {len(shown)} units with the most work"
    return Section("The history", paragraphs, figures=lambda: [timeline(shown, across) | {"title": title}])
