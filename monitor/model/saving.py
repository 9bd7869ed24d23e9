"""This module puts a fitted model in the place of an old model file, without losing what the user wrote there."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path

from monitor.model.annotated_file import AnnotatedFile, parse_annotated
from monitor.model.carrying import Carried, carry, users_marks
from monitor.model.files import decoded
from monitor.model.writer import laid_out
from monitor.support.safe_writing import keep_copy, replacement

_log = logging.getLogger(__name__)


@dataclass
class Account:
    """An account says in sentences what became of the user's settings and comments."""

    kept: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def log(self) -> None:
        """Log what was kept, and warn of what was lost."""
        for sentence in self.kept:
            _log.info("%s", sentence)
        for sentence in self.warnings:
            _log.warning("%s", sentence)

    def add_kept(self, carried: Carried, source: str) -> None:
        """Note what was carried from a file."""
        if carried.kept:
            self.kept += [f"Kept from {source}: {', '.join(carried.kept)}.", *carried.converted]

    def add_losses(self, opening: str, losses: list[str]) -> None:
        """Note what could not be carried."""
        self.warnings.append("\n  ".join([opening, *losses]))


def inherit(text: str, parent: Path, account: Account) -> str:
    """Return a refitted model's text with the user's settings and comments from the file that it was refitted from."""
    old, _ = _read(parent)
    if old is None:
        return text
    carried = carry(old, parse_annotated(text), parent.stem)
    if carried.file.supplied:
        carried.file.supplied -= users_marks(old)
    account.add_kept(carried, str(parent))
    if carried.lost:
        account.add_losses(f"The new model does not have all that {parent} has:", carried.lost)
    return laid_out(carried.file)


def succeed(text: str, path: Path, account: Account) -> str:
    """Return the text to write over `path`, with the user's settings and comments from the old file.

    If any of the user's writing would be lost, keep a copy of the old file.
    """
    carried, losses = _compared(text, path)
    if carried:
        account.add_kept(carried, f"the old {path}")
    if losses:
        account.add_losses(f"The old {path} is kept as {keep_copy(path)}:", losses)
    return laid_out(carried.file) if carried and carried.kept else text


def save_exactly(path: Path, text: str) -> None:
    """Write a model's text as it is. Copy the old file first, if it has anything of the user's that the text lacks."""
    account = Account()
    with replacement(path) as partial:
        partial.write_text(text, "utf-8")
        carried, losses = _compared(text, path)
        new = parse_annotated(text) if carried and carried.kept else None
        if carried and new and (carried.file.document, carried.file.comments) != (new.document, new.comments):
            losses.append(f"The model that was saved may lack these: {', '.join(carried.kept)}.")
        if losses:
            account.add_losses(f"The old {path} is kept as {keep_copy(path)}:", losses)
    account.log()


def _compared(text: str, path: Path) -> tuple[Carried | None, list[str]]:
    """Return what can be carried from the file at a path into a text, and a sentence for each thing that is lost."""
    if not path.is_file() or path.read_bytes().strip() in (b"", text.encode().strip()):
        return None, []
    old, losses = _read(path)
    if old is None:
        return None, losses
    carried = carry(old, parse_annotated(text), path.stem)
    if old.supplied is None:
        losses.append("It was written by hand, or by a program that left no checksums, so any value may be yours.")
    elif not old.is_as_fitted and "time_unit" not in carried.kept:
        losses.append("It was edited in what a fit learns or explains, and the new fit replaces that.")
    return carried, losses + carried.lost


def _read(path: Path) -> tuple[AnnotatedFile | None, list[str]]:
    """Return a file's content if it is TOML, and a sentence for what cannot be read."""
    content = path.read_bytes()
    try:
        text = decoded(content)
        legible = text.encode(errors="surrogateescape").decode(errors="replace")
        file = parse_annotated(legible)
    except (ValueError, RecursionError) as error:
        return None, [f"It is not valid TOML, so nothing of it was carried over: {error}."]
    return file, [] if legible == text else ["It is not UTF-8, so some of its letters could not be carried over."]
