"""This module knows the usual columns and statuses of work orders from SAP PM, Maximo and similar systems."""

from __future__ import annotations

import re

UNIT_COLUMNS = ("equipment", "equipment number", "assetnum", "asset", "asset number")
ACTUAL_DATES = (
    "actual finish", "actual finish date", "actual end", "actual end date", "actfinish", "actual date",
    "completion date", "date completed", "actual start", "actual start date", "actstart", "istende",
)  # fmt: skip
PLANNED_DATES = (
    "basic finish date", "basic fin. date", "basic finish", "schedfinish", "scheduled finish", "targcompdate",
    "target finish", "planned date", "planned finish", "basic start date", "bas. start date", "basic start",
    "bscstartdate", "schedstart", "scheduled start", "targstartdate", "target start", "planned start",
    "eckende", "eckstart",
)  # fmt: skip
CLOCKS = ("actual finish time", "finish time", "actual end time")
STATUS_HEADING = re.compile(r"status|statut|estado|статус|ステータス|状态|\bstat(e|o)?\b")

_SAP_CODES = {
    "undone": {"ncmp"},
    "done": {"teco", "clsd", "cnf", "tabg", "abgs", "rück"},
    "open": {"crtd", "rel", "erof", "frei"},
}
"""The first meaning whose code is in a cell wins. Deletion flags decide nothing, since archived orders have them."""
_PHRASES = {
    "undone": r"canc?|.*\b(cancel(l?ed)?|rejected|void|storniert|incomplete|not (yet )?(completed?|done|started))\b.*",
    "done": r"comp|close|(technically |closed[ ,-]+)?(closed|completed?)|done|finished|erledigt|abgeschlossen",
    "open": r"w?appr|inprg|wmatl|wsch|wpcond|open|new|planned|scheduled|approved|released|in progress|on hold|pending"
    r"|waiting (on|for) (approval|materials?|parts)|offen",
}


def status_of(cell: str) -> str | None:
    """Return whether a folded status means done, undone or still open, or None if it is not known.

    >>> status_of("clsd dlfl cnf"), status_of("crtd dlfl"), status_of("closed, incomplete"), status_of("closed early")
    ('done', 'open', 'undone', None)
    """
    codes = set(cell.split())
    if all(len(code) <= 4 for code in codes):
        for meaning, known in _SAP_CODES.items():
            if codes & known:
                return meaning
    return next((meaning for meaning, phrase in _PHRASES.items() if re.fullmatch(phrase, cell)), None) if cell else ""
