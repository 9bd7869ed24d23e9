"""Reading one cell of a table."""

from __future__ import annotations

import math
import re
from datetime import datetime

from monitor.errors import EventError, excerpt
from monitor.events import parse_time

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NO, _YES = {"0", "0.0", "false", "no", "n"}, {"1", "1.0", "true", "yes", "y", "x"}
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+),(\d+)([eE][-+]?\d+)?")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so."""
    return cell.casefold() in _MISSING


def number(cell: str, column: str) -> float | None:
    """A cell's number, or None if it is missing."""
    try:
        value = float(cell)
        if math.isfinite(value) and "_" not in cell:
            return value
    except ValueError:
        pass
    if is_missing(cell):
        return None
    hint = "; write decimals with a point, and no thousands separator" if _DECIMAL_COMMA.fullmatch(cell) else ""
    raise EventError(f"{column} is {excerpt(cell)}, not a finite number{hint}")


def time(cell: str, column: str) -> float | datetime:
    """A cell's number or ISO 8601 timestamp."""
    if is_missing(cell):
        raise EventError(f"{column} is missing")
    try:
        return parse_time(cell if cell[4:5] == "-" and cell[:4].isdigit() else number(cell, column))
    except ValueError:
        raise EventError(f"{column} is {excerpt(cell)}, not a number or a time such as 2026-03-01 08:00") from None


def flag(cell: str, column: str) -> bool:
    """A cell's yes or no."""
    if cell.casefold() in _YES:
        return True
    if cell.casefold() in _NO or is_missing(cell):
        return False
    raise EventError(f"{column} is {excerpt(cell)}; mark a repair with 1, yes or true, and other rows with 0")
