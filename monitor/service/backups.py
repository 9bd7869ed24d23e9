"""Putting a new backup in the place of an old one, without ever losing what only the old one has."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from monitor.events import parse_event
from monitor.fleet import checkpoint
from monitor.service.sqlite import Store
from monitor.service.stored import Stored, Update
from monitor.support.errors import InputError, ServiceError
from monitor.support.names import trimmed
from monitor.support.safe_writing import replacement
from monitor.support.times import moment_of, parse_time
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
    if path.exists() and not is_database(path):
        raise InputError(f"{path} is not a backup, so it is not replaced; write to another file")


def is_database(path: Path) -> bool:
    """Return whether a file begins as a backup does, as far as it goes."""
    with path.open("rb") as file:
        return _SQLITE.startswith(file.read(len(_SQLITE)))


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
        for name, extent in old.items()
        if (record := contents.units.get(name) or contents.units.get(trimmed(name))) is None
        or _Extent.of(record).falls_short_of(extent)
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


class _Extent(NamedTuple):
    """How much of a unit's history a record stands for. The times are moments, in the count after the `archives`."""

    archives: int
    first: float | None
    """None where the journal has dropped the unit's first events on purpose, or has no event that counts."""
    newest: float
    sequence: int
    archived_until: float
    """The last archived count was retired at this moment."""

    @classmethod
    def of(cls, record: Stored) -> _Extent:
        header, _ = checkpoint.unpack(record.snapshot)
        head = header.get("journal") or {}
        newest = head.get("newest")
        first = None if newest is None or head["begins"] is not None else float(head["first"])
        moment = -math.inf if newest is None else moment_of(parse_time(newest))
        retirement = head.get("archived_retirement")
        archived_until = moment_of(parse_event(retirement).time) if retirement else -math.inf
        return cls(head.get("archives", 0), first, moment, header["sequence"], archived_until)

    def falls_short_of(self, old: _Extent) -> bool:
        """Return whether this history starts later than an old one, or ends sooner with fewer events."""
        if self.archives != old.archives:
            has_both_counts = (
                self.newest >= old.archived_until and self.sequence > old.sequence
            )  # as after a retraction
            return self.archives < old.archives and not has_both_counts
        starts_later = self.first is not None and old.first is not None and self.first > old.first
        return starts_later or (self.sequence < old.sequence and self.newest <= old.newest)


def _units_in(path: Path) -> Iterator[tuple[str, _Extent]]:
    """Yield each unit that an old backup still holds whole. The file is only read, and may be damaged."""
    if not path.exists():
        return
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(address, uri=True)) as connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if tables and "units" not in tables:
            raise InputError(f"{path} is a database and not a backup, so it is not replaced; write to another file")
        updates = "content FROM units LEFT JOIN updates USING (unit)" if "updates" in tables else "NULL FROM units"
        for unit, content, update in connection.execute(f"SELECT unit, record, {updates}"):
            with suppress(ValueError, TypeError, LookupError):
                record = Stored.from_bytes(unit, content)
                yield unit, _Extent.of(record.updated(Update.from_bytes(update)) if update else record)


def _unused_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.incomplete-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def _names(units: set[str]) -> str:
    return ", ".join(sorted(units)[:_MOST_NAMED]) + (", …" if len(units) > _MOST_NAMED else "")
