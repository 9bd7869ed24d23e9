"""This module writes a file in such a way that a failure leaves the old file whole."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

_PRIVATE = 0o600
_USUAL = 0o666
_LONGEST_STEM = 50
"""A temporary name repeats this many characters of the file's name, so that it stays within 255 bytes."""


@contextmanager
def replacement(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` unless the block fails.

    The new file gets the old file's permissions. A symbolic link stays a link. If `path` is a pipe or a device, `path`
    itself is yielded.
    """
    if path.exists() and not path.is_file():
        yield path
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:_LONGEST_STEM]}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(_PRIVATE if target.exists() else _USUAL, exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield partial
        _flush(partial)
        if target.exists():
            _copy_permissions(target, partial)
            os.utime(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name among NAME.old-1, NAME.old-2 and so on, and return that name."""
    path = path.resolve() if path.is_symlink() else path
    for number in count(1):
        copy = path.with_name(f"{path.name}.old-{number}")
        with suppress(FileExistsError):
            copy.touch(_PRIVATE, exist_ok=False)
            break
    try:
        shutil.copyfile(path, copy)
        _flush(copy)
        _copy_permissions(path, copy)
    except BaseException:
        copy.unlink()
        raise
    return copy


def _flush(path: Path) -> None:
    """Put a file's bytes on the disk, so that a power cut after the renaming cannot leave it empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _copy_permissions(source: Path, target: Path) -> None:
    """Copy the mode, the access list, the group and the owner, as far as this user and this file system allow."""
    status = source.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(target, owner, group)
    with suppress(OSError):
        shutil.copystat(source, target)
