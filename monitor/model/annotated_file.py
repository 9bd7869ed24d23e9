"""This module reads a model file with its comments, and tells what a fit wrote from what the user wrote.

A fit's header ends in checksums. The first checksum covers all that the fit learned and said. Each later checksum,
called a mark, covers one setting that the fit supplied. Whatever does not match the checksums is the user's.
"""

from __future__ import annotations

import hashlib
import json
import re
import textwrap
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import tomlkit
from tomlkit.container import Container
from tomlkit.items import Comment, Table, Whitespace

from monitor.model.files import Document, KeyPath
from monitor.model.meanings import HEADINGS, meaning_of
from monitor.model.settings import is_setting, leaves

HEADER_PREFIX = "#|"
TOP: KeyPath = ()
"""This path holds the comments at the start of the file as `above`, and those at its end as `below`."""
_CHECKSUMS = "Checksums:"
_PROMISE = f"The next fit rewrites the lines that begin with {HEADER_PREFIX}, and keeps your own settings and comments."
_CHECKSUMS_WIDTH = 98
_HEADING_COMMENTS = {f"# {heading}" for heading in HEADINGS.values()}
_NUMBER = r"-?(?:inf|\d[\d.]*(?:e[-+]\d+)?)"
_INTERVAL = rf"(?:[^;#]+ )?{_NUMBER} to {_NUMBER}"
_STRING = "|".join([r'"""(?:\\.|[^\\])*?"""', r"'''.*?'''", r'"(?:\\.|[^"\\])*"', r"'[^']*'"])
_BULK = r'\[[-+\d.e\s]+,[-+\d.e\s,]*\]|"[\w+/=]{1000,}"'
_TOKEN = re.compile(rf"(?P<bulk>{_BULK})|{_STRING}|(?P<comment>#[^\n]*)", re.DOTALL)


@dataclass(frozen=True)
class Comments:
    """This class holds the user's comments at one line. Each comment includes its #."""

    above: tuple[str, ...] = ()
    beside: str = ""
    below: tuple[str, ...] = ()

    def joined(self, other: Comments) -> Comments:
        """Return these comments, followed by the comments of `other` that are not among them already."""
        return Comments(
            (*self.above, *(line for line in other.above if line not in (*self.above, *self.below))),
            self.beside if other.beside in self.beside else f"{self.beside}  {other.beside}".strip(),
            (*self.below, *(line for line in other.below if line not in (*self.above, *self.below))),
        )


@dataclass
class AnnotatedFile:
    """This class holds a model file's keys and all the words around them.

    A fit wrote the `header` and the `notes` beside the keys. The user wrote the `comments`.
    """

    document: Document
    header: list[str] = field(default_factory=list)
    notes: dict[KeyPath, str] = field(default_factory=dict)
    comments: dict[KeyPath, Comments] = field(default_factory=dict)
    supplied: set[str] | None = None
    """This set holds the marks of the settings that the fit supplied. It is None in a file with no checksums."""
    stated_checksum: str | None = None
    """This is the checksum that the fit wrote in the file. Adding the user's settings does not change it."""

    @property
    def is_as_fitted(self) -> bool:
        """Return whether nothing but settings and comments has been changed since the fit."""
        return self.stated_checksum == self.checksum()

    def checksum(self) -> str:
        """Return the checksum of all that the fit learned and said."""
        values = sorted((path, value) for path, value in leaves(self.document) if not is_setting(path))
        notes = sorted((path, note) for path, note in self.notes.items() if note and not is_setting(path))
        return _digest([values, notes, [line.strip() for line in self.header]])[:12]

    def whole_header(self) -> list[str]:
        """Return the lines of the header, with the checksums if the file has any."""
        if self.supplied is None:
            return self.header
        sums = textwrap.wrap(
            " ".join([self.stated_checksum or self.checksum(), *sorted(self.supplied)]), _CHECKSUMS_WIDTH
        )
        return [*self.header, _PROMISE, *(f"{_CHECKSUMS} {line}" for line in sums)]


def mark(path: KeyPath, value: Any) -> str:
    """Return the checksum of one setting."""
    return _digest([path, value])[:8]


def parse_annotated(text: str) -> AnnotatedFile:
    """Read a model file's text, which need not be a valid model. Raise `ValueError` if the text is not TOML."""
    file = AnnotatedFile(tomllib.loads(text))
    waiting: list[str] = []
    previous: KeyPath | None = None
    is_adjacent = False
    # tomlkit is needed only for the comments, and lists of numbers or packed trees would take most of its time.
    skeleton = _TOKEN.sub(lambda token: "[]" if token["bulk"] else token[0], text)
    for path, comment in _walk(tomlkit.parse(skeleton), ()):
        if path is not None:
            note, beside = _split(path, comment)
            file.notes[path] = note
            _attach(file, TOP if previous is None else path, Comments(above=tuple(waiting)))
            _attach(file, path, Comments(beside=beside))
            waiting = []
            previous = path
            is_adjacent = True
        elif comment.startswith(HEADER_PREFIX) and previous is None:
            file.header.append(comment.removeprefix(HEADER_PREFIX).strip())
        elif not comment and is_adjacent and previous:
            _attach(file, previous, Comments(below=tuple(waiting)))
            waiting = []
            is_adjacent = False
        elif comment and comment not in _HEADING_COMMENTS:
            waiting.append(comment)
    last = previous if previous and is_adjacent and is_setting(previous) else TOP
    _attach(file, last, Comments(below=tuple(waiting)))
    _read_checksums(file)
    return file


def _walk(container: Container, path: KeyPath) -> Iterator[tuple[KeyPath | None, str]]:
    """Yield each line's path and comment. A line with no key has no path, and a blank line has neither."""
    for key, item in container.body:
        if isinstance(item, Whitespace):
            yield None, ""
        elif isinstance(item, Comment):
            yield None, item.trivia.comment.strip()
        elif key and isinstance(item, Table):
            if not item.is_super_table():
                yield (*path, key.key), item.trivia.comment.strip()
            yield from _walk(item.value, (*path, key.key))
        elif key:
            within = (token["comment"] for token in _TOKEN.finditer(item.as_string()))
            yield from ((None, comment.strip()) for comment in within if comment)
            yield (*path, key.key), item.trivia.comment.strip()


def _split(path: KeyPath, comment: str) -> tuple[str, str]:
    """Return the fit's note beside a key, and the user's comment after that note."""
    meaning = re.escape(meaning_of(path))
    first = "|".join(filter(None, [meaning, "" if is_setting(path) else _INTERVAL]))
    note = re.match(rf"# ((?:{first})(?:; {_INTERVAL})*)(?:$|;\s*|\s+(?=#))", comment) if first and comment else None
    if not note:
        return "", comment
    rest = comment[note.end() :]
    return note[1], rest if rest.startswith("#") or not rest else f"# {rest}"


def _attach(file: AnnotatedFile, path: KeyPath, comments: Comments) -> None:
    if comments != Comments():
        file.comments[path] = file.comments.get(path, Comments()).joined(comments)


def _read_checksums(file: AnnotatedFile) -> None:
    sums = [word for line in file.header if line.startswith(_CHECKSUMS) for word in line.split()[1:]]
    file.header = [line for line in file.header if not line.startswith(_CHECKSUMS) and line != _PROMISE]
    if sums:
        file.supplied = set(sums[1:])
        file.stated_checksum = sums[0]
    elif (
        "fitted" in file.document and TOP in file.comments
    ):  # The top comments are the header of a fit with no checksums.
        top = file.comments.pop(TOP)
        file.header = [line.lstrip("# ") for line in top.above]
        _attach(file, TOP, Comments(below=top.below))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()
