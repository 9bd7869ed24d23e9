"""This module saves a backup without losing what only the old backup has, and restores one whole or not at all."""

from __future__ import annotations

import math
import shutil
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
from monitor.support.errors import InputError, ServiceError, StateError
from monitor.support.names import trimmed
from monitor.support.safe_writing import replacement
from monitor.support.state_folder import FILE_NAME, UNFINISHED_RESTORE
from monitor.support.times import moment_of, parse_time
from monitor.support.wording import counted

_SQLITE = b"SQLite format 3\0"
_MOST_NAMED = 20


class Contents(NamedTuple):
    """This tuple lists the units that a backup holds whole, and the names of the units that are damaged."""

    units: dict[str, Stored]
    damaged: set[str]

    @classmethod
    def of(cls, store: Store) -> Contents:
        """Check every record of a store, and return what is whole and what is not."""
        return cls(store.load(), store.journal.damaged)

    @property
    def damage(self) -> str:
        """Describe the damaged units in words."""
        return f"{counted(len(self.damaged), 'unit')} cannot be read: {_names(self.damaged)}"


def check_replaceable(path: Path) -> None:
    """Refuse to write a backup over a file that is something else."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not _is_database(path):
        raise InputError(f"{path} is not a backup, so it is not replaced; write to another file")


def _is_database(path: Path) -> bool:
    """Return whether a file begins with SQLite's header, or is a truncated copy of that header."""
    with path.open("rb") as file:
        return _SQLITE.startswith(file.read(len(_SQLITE)))


def put_in_place(new: Path, contents: Contents, path: Path) -> None:
    """Move a new backup to its path.

    Raise `ServiceError` if the new backup is empty, is damaged, or lacks history that the old backup has.

    Even then, the new backup's whole units are saved. If the old backup has any units, it is kept, and the new
    backup gets another name.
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


def restore_into_folder(backup: Path, folder: Path) -> Contents:
    """Restore a backup through a subfolder, whose presence keeps a service from starting with no units."""
    if any(folder.glob(f"{FILE_NAME}*")):
        raise InputError(f"{folder} has a store already; restore into an empty folder")
    scratch = folder / UNFINISHED_RESTORE
    was_unfinished = scratch.exists()
    scratch.mkdir(parents=True, exist_ok=True)
    for leftover in scratch.iterdir():
        leftover.unlink()
    try:
        contents = checked_copy(backup, scratch)
    except InputError:
        if not was_unfinished:
            shutil.rmtree(scratch)
        raise
    with replacement(folder / FILE_NAME) as partial:
        (scratch / FILE_NAME).replace(partial)
    shutil.rmtree(scratch)
    return contents


def checked_copy(backup: Path, folder: Path) -> Contents:
    """Copy a backup into a folder as its store, and return what it holds."""
    if not _is_database(backup):
        raise InputError(f"{backup} cannot be restored: it is not a backup")
    shutil.copyfile(backup, folder / FILE_NAME)
    try:
        with closing(Store(folder)) as store:
            contents = Contents.of(store)
    except StateError as error:
        cause = str(error).replace(f"in {folder}", "in it").partition(". Restore")[0]
        raise InputError(f"{backup} cannot be restored: {cause}") from None
    if not contents.units:
        raise InputError(f"{backup} cannot be restored: it has no whole unit")
    return contents


class _Extent(NamedTuple):
    """An extent says how much of a unit's history a record stands for.

    The times are floats. A unit's times may start again when a new machine takes its name, and each such series is a
    *count* of time. These times belong to the current count, and `archives` is the number of earlier counts.
    """

    archives: int
    first: float | None
    """This is None where the journal has dropped the unit's first events on purpose, or has no event that counts."""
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
            # A retraction can join two counts.
            has_both_counts = self.newest >= old.archived_until and self.sequence > old.sequence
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
