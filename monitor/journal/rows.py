"""This module writes many rows to SQLite at once."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from itertools import chain

LARGE_PAGES = "PRAGMA page_size = 16384"
"""A new database of predictions needs large pages.

A default page holds only one prediction, so each prediction would take its own write.
"""
_AT_ONCE = 64


def replace_rows(connection: sqlite3.Connection, table: str, rows: Sequence[Sequence[object]]) -> None:
    """Write rows in few statements. `executemany` would let go of the GIL for each row, and wait to win it back."""
    first = 0
    while first < len(rows):
        # Powers of two leave few different statements to prepare.
        count = min(_AT_ONCE, 1 << (len(rows) - first).bit_length() - 1)
        places = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * count)
        connection.execute(f"REPLACE INTO {table} VALUES {places}", [*chain.from_iterable(rows[first : first + count])])
        first += count
