"""What a recording is made of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from monitor.events import Event


class Entry(NamedTuple):
    """One line of JSON or one row of a table: its events, or the reason why it has none."""

    source: str
    line: int
    events: Sequence[Event]
    problem: str | None = None
    rows: int = 1
    wanted: bool = True
    """False for a row that is passed over, and is no error."""
    bad_cells: Sequence[str] = ()
    """Why each cell that is left out of the events could not be read."""

    @property
    def origin(self) -> str:
        """Where the entry stands, for messages."""
        return f"{self.source}, line {self.line}"
