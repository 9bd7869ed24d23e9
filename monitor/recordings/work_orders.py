"""The usual columns of work orders from SAP PM, Maximo and their like, and which rows are work that was done."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

UNIT_COLUMNS = ("equipment", "equipment number", "assetnum", "asset", "asset number")
ACTUAL_DATES = (
    "actual finish", "actual finish date", "actual end", "actual end date", "actfinish", "actual date",
    "completion date", "date completed", "actual start", "actual start date", "actstart",
)  # fmt: skip
PLANNED_DATES = (
    "basic finish date", "basic fin. date", "basic finish", "schedfinish", "scheduled finish", "targcompdate",
    "target finish", "planned date", "planned finish", "basic start date", "bas. start date", "basic start",
    "bscstartdate", "schedstart", "scheduled start", "targstartdate", "target start", "planned start",
)  # fmt: skip
CLOCKS = ("actual finish time", "finish time", "actual end time")
STATUS_COLUMNS = ("system status", "systemstatus", "sys. status", "user status", "order status", "status")

_CANCELLED = {"can", "cancel", "cancelled", "canceled", "canc", "dlfl", "dlt", "ncmp", "rejected", "void"}
_DONE = {"teco", "clsd", "cnf", "comp", "close", "closed", "complete", "completed", "done", "finished"}
_OPEN = {"crtd", "rel", "wappr", "appr", "inprg", "wmatl", "wsch", "wpcond", "open", "planned", "scheduled", "progress"}


class OrderColumns(NamedTuple):
    """The positions of a work order's statuses and dates in a row."""

    statuses: Sequence[int] = ()
    dates: Sequence[int] = ()
    """The actual dates come before the planned dates. A row's first date that is filled counts."""
    actual_dates: int = 0
    """This many of the dates are actual."""

    def why_not_done(self, row: Sequence[str]) -> str | None:
        """Return why a padded row is not work that was done, or None if it is. SAP lists several codes in one cell."""
        codes = {code for at in self.statuses for code in re.findall("[a-z]+", row[at].casefold())}
        if codes & _CANCELLED:
            return "it is a cancelled order"
        has_actual_date = any(row[at] for at in self.dates[: self.actual_dates])
        is_open = codes & _OPEN or (self.actual_dates and not has_actual_date)
        return "it is an order that is not done yet" if is_open and not codes & _DONE else None
