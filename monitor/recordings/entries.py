"""This module defines the entries that a recording is made of."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from monitor.events import Event
from monitor.support.errors import InputError


class Entry(NamedTuple):
    """An entry is one line of JSON or one row of a table, with its events or the reason why it has none."""

    source: str
    line: int
    events: Sequence[Event]
    problem: str | None = None
    rows: int = 1
    is_error: bool = True
    """This is false if the row is merely passed over, and its problem is no error."""
    bad_cells: Sequence[str] = ()
    """These say why each cell that is left out of the events could not be read."""

    @property
    def origin(self) -> str:
        """Return the file and line of the entry, for messages."""
        return f"{self.source}, line {self.line}"


class Consumer(NamedTuple):
    """A consumer takes events directly, so that no entries are made of them.

    A fleet's `accept` and `accept_usual` are such a pair of functions.
    """

    one: Callable[[Event], object]
    """This function takes an event, or raises `EventError`."""
    usual: Callable[[Sequence[Event]], int]
    """This function takes the first few of one unit's events, and returns how many it took."""


@contextmanager
def at_line(source: object, line: int) -> Iterator[None]:
    """Put a file's name and a line number before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}, line {line}: {error}") from None
