"""Putting a new backup in the place of an old one, without ever losing what only the old one has."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from monitor.fleet import checkpoint
from monitor.service.sqlite import Store
from monitor.service.stored import Stored
from monitor.support.errors import InputError, ServiceError, StateError
from monitor.support.names import trimmed
from monitor.support.safe_writing import replacement
from monitor.support.wording import counted

_SQLITE = b"SQLite format 3\0"
_MOST_NAMED = 20


class Contents(NamedTuple):
    """What a backup holds."""

    units: dict[str, Stored]
    damaged: set[str]

    @classmethod
    def of(cls, store: Store) -> Contents:
        """Check every record of a store, and return what is whole and what is not."""
        return cls(store.load(), store.journal.damaged)

    @property
    def damage(self) -> str:
        """The damaged units, in words."""
        return f"{counted(len(self.damaged), 'unit')} cannot be read: {_names(self.damaged)}"


def check_replaceable(path: Path) -> None:
    """Refuse to write a backup over a file that is something else."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    with suppress(FileNotFoundError), path.open("rb") as file:
        if not _SQLITE.startswith(file.read(len(_SQLITE))):
            raise InputError(f"{path} is not a backup, so it is not replaced; write to another file")


def put_in_place(new: Path, contents: Contents, path: Path) -> None:
    """Move a new backup to its path. Raise `ServiceError` if it is empty, is damaged, or lacks what the old one has.

    Whatever units such a backup does have are saved all the same, under another name if the old backup has any.
    """
    old = dict(_units_in(path))
    kept = f" {path} is left as it was." if old else ""
    if not contents.units:
        cause = contents.damage if contents.damaged else "there are no units; is the service on the right state"
        raise ServiceError(f"nothing was saved, since {cause}{'.' if contents.damaged else '?'}{kept}")
    lacking = {
        name
        for name, first in old.items()
        if (record := contents.units.get(name) or contents.units.get(trimmed(name))) is None or _lacks(record, first)
    }
    target = _unused_name(path) if old and (contents.damaged or lacking) else path
    with replacement(target) as partial:
        new.replace(partial)
    saved = f"{counted(len(contents.units), 'whole unit')} went to {target}.{kept}"
    if contents.damaged:
        raise ServiceError(f"the backup is incomplete, since {contents.damage}. {saved}")
    if lacking:
        raise ServiceError(
            f"the new backup lacks history that the old one has, of {_names(lacking)}. Is the service on the right"
            f" state? {saved} If the new backup is right, move it there"
        )


def _units_in(path: Path) -> Iterator[tuple[str, tuple[int, float]]]:
    """Yield each unit that an old backup still holds whole, with where its history starts."""
    if not path.exists():
        return
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(address, uri=True)) as connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if tables and "units" not in tables:
            raise InputError(f"{path} is a database and not a backup, so it is not replaced; write to another file")
        for unit, record in connection.execute("SELECT unit, record FROM units"):
            with suppress(StateError):
                yield unit, _start_of_history(Stored.from_bytes(unit, record))


def _start_of_history(record: Stored) -> tuple[int, float]:
    """Return how many archives a unit has, and the moment of the first event that it has had since."""
    head = checkpoint.unpack(record.snapshot)[0].get("journal")
    if not head or head["origin"] is not None or head["newest"] is None:
        return 0, float("inf")
    return head.get("archives", 0), float(head["first"])


def _lacks(record: Stored, old_start: tuple[int, float]) -> bool:
    """Return whether a unit's history starts later than it did, although its journal has dropped no life."""
    head = checkpoint.unpack(record.snapshot)[0].get("journal")
    if not head or head["begins"] is not None or head["newest"] is None:
        return False
    archives, first = _start_of_history(record)
    return archives < old_start[0] or (archives == old_start[0] and first > old_start[1])


def _unused_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.incomplete-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def _names(units: set[str]) -> str:
    return ", ".join(sorted(units)[:_MOST_NAMED]) + (", …" if len(units) > _MOST_NAMED else "")
