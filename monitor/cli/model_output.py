"""This module writes the model file for `monitor fit` and `monitor refit`."""

from __future__ import annotations

from pathlib import Path

from monitor.cli import console, guard
from monitor.model.saving import Account, inherit, succeed


def write_model(path: Path, text: str, parent: Path | None = None) -> Account:
    """Write a fitted model, and return an account of what became of the user's settings and comments.

    They are carried over from the file that is replaced, and from `parent`, the file that a refit started from.
    """
    account = Account()
    if parent and parent.is_file():
        text = inherit(text, parent, account)
    with console.output(path) as stream, guard.unwatched():
        stream.write(text if str(path) in guard.STANDARD_OUTPUT else succeed(text, path, account))
    return account
