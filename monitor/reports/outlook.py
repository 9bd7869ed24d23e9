"""This module presents an outlook in words and tables."""

from __future__ import annotations

from monitor.planning.answers import Amount, Amounts, Outlook
from monitor.plots.figure import Figure, band, figure, line
from monitor.reports.report import Report, Section
from monitor.reports.schedule import when
from monitor.support.wording import counted

_HEADINGS = ["Failures", "Planned jobs", "Spares", "Cost"]
_MOST_ROWS = 200


def outlook_report(outlook: Outlook) -> Report:
    """Return the report of an outlook."""
    summary = (
        f"From {when(outlook['now'])} to {when(outlook['periods'][-1]['to'])}, the fleet of"
        f" {counted(outlook['units'], 'unit')} should have {_cell(outlook['total']['failures'])} failures. Brackets"
        " give 90 % intervals."
    )
    rows = [[when(period["from"]), *_cells(period)] for period in outlook["periods"]]
    table = [["From", *_HEADINGS], *rows, ["In all", *_cells(outlook["total"])]]
    sections = [Section("The fleet", [summary, *outlook["notes"]], table, lambda: [_failures(outlook)])]
    groups = [[group["group"] or "(none)", *_cells(group["total"])] for group in outlook["groups"]]
    parts = [
        [": ".join(filter(None, (part["model"], part["component"]))), *_cells(part["total"])]
        for part in outlook["parts"]
    ]
    for kind, listed in (("Group", groups), ("Part", parts)):
        if len(listed) > 1:
            more = [f"These are the first {_MOST_ROWS}; --json has them all."] if listed[_MOST_ROWS:] else []
            sections.append(Section(f"In all, by {kind.lower()}", more, [[kind, *_HEADINGS], *listed[:_MOST_ROWS]]))
    return Report("Outlook", sections, dict(outlook))


def _cells(amounts: Amounts) -> list[str]:
    return [_cell(amounts["failures"]), _cell(amounts["work"]), _cell(amounts["spares"]), _cell(amounts["cost"])]


def _cell(amount: Amount) -> str:
    mean = amount["mean"]
    low = amount["low"] or 0
    high = amount["high"] or 0
    if mean is None:
        return ""
    digits = 0 if mean >= 100 or not mean else 1
    return f"{mean:,.{digits}f}" + (f" ({low:,.0f} to {high:,.0f})" if low < high else "")


def _failures(outlook: Outlook) -> Figure:
    periods = outlook["periods"]
    starts = [start if isinstance(start := period["from"], float) else when(start) for period in periods]
    mean, low, high = ([period["failures"][key] or 0 for period in periods] for key in ("mean", "low", "high"))
    return figure(
        "Failures in each period",
        "from",
        "failures",
        line("mean", starts, mean),
        band("90 % interval", starts, low, high),
    )
