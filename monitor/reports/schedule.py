"""This module presents a schedule in words and tables."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from monitor.reports.report import Report, Section
from monitor.support.times import Time, format_time
from monitor.support.wording import counted, figure, percent

_MOST_ROWS = 200


def schedule_report(plan: dict[str, Any]) -> Report:
    """Return the report of a schedule that `Scheduler.report` has made."""
    summary = [
        f"As of {when(plan['now'])}: {counted(len(plan['orders']), 'job')}"
        f" in {counted(len(plan['windows']), 'window')}.",
        f"They save an expected {figure(plan['saving'])}, beside running those units to failure. By the last window,"
        f" {plan['expected_failures']:.1f} failures are expected, against"
        f" {plan['expected_failures_without_work']:.1f} with no work.",
        *_tenth_more(plan["tenth_more"]),
        "Only the first window's jobs are firm. Schedule again before each window.",
        *plan["notes"],
    ]
    windows = [
        [
            when(window["time"]),
            window["group"] or "",
            _of(window["used"], window["capacity"]),
            _of(window["spent"], window["budget"]),
            window["why_not_full"] or "",
        ]
        for window in plan["windows"]
    ]
    orders = [
        [
            when(order["time"]),
            _with_part(order["unit"], order),
            order["group"] or "",
            f"{order['action']} (ordered)" if order["ordered"] else order["action"],
            "" if order["risk"] is None else percent(order["risk"]),
            "" if order["risk"] is None else figure(order["saving"]),
        ]
        for order in plan["orders"]
    ]
    at_risk = [
        [
            _with_part(entry["unit"], entry),
            entry["group"] or "",
            percent(entry["risk"]) if entry["status"] == "ok" else entry["status"].replace("_", " "),
            _next_chance(entry),
            "cannot wait" if entry["cannot_wait"] else "",
        ]
        for entry in plan["at_risk"]
    ]
    spares = [
        [
            when(spare["from"]),
            _with_part(spare["model"], spare),
            f"{spare['mean']:.1f}",
            f"{spare['low']} to {spare['high']}",
        ]
        for spare in plan["spares"]
    ]
    sections = [
        Section(
            "The schedule",
            summary,
            [["Window", "Group", "Jobs", "Spent", "Why it is not full"], *windows] if windows else [],
        ),
        _listing("At risk before any work", ["Unit", "Group", "Fails first", "Next chance", ""], at_risk),
        _listing("Work", ["Window", "Unit", "Group", "Action", "Fails first", "Saves"], orders),
        _listing("Spares", ["From", "Model", "Expected", "90 % interval"], spares),
    ]
    return Report("Schedule", sections, plan)


def _tenth_more(more: dict[str, Any] | None) -> list[str]:
    if not more:
        return []
    if more["saving"] <= 0:
        return ["A tenth more in every budget would buy nothing more."]
    return [
        f"With a tenth more in every budget, the schedule would spend {figure(more['spent'])} more, and save"
        f" {figure(more['saving'])} more."
    ]


def _of(used: float, limit: float | None) -> str:
    return f"{used:,.10g}" if limit is None else f"{used:,.10g} of {limit:,.10g}"


def _listing(title: str, headings: list[str], rows: list[list[str]]) -> Section:
    if not rows:
        return Section(title, ["None."])
    more = [f"The first {_MOST_ROWS} of {len(rows):,}; --json has them all."] if len(rows) > _MOST_ROWS else []
    return Section(title, more, [headings, *rows[:_MOST_ROWS]])


def _with_part(name: str, entry: dict[str, Any]) -> str:
    return f"{name}: {entry['component']}" if entry["component"] else name


def _next_chance(entry: dict[str, Any]) -> str:
    if entry["lost_place"]:
        return "its best window is full"
    return when(entry["first_window"]) if entry["ordered_for"] is None else f"{when(entry['ordered_for'])} (ordered)"


def when(time: Time | None) -> str:
    """Return a time to the minute."""
    return "none" if time is None else f"{time:%Y-%m-%d %H:%M}" if isinstance(time, datetime) else format_time(time)
