"""This module writes a model file that a person can read and edit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import Item

from monitor.model.annotated_file import HEADER_PREFIX, TOP, AnnotatedFile, Comments, mark
from monitor.model.files import Document, KeyPath, dotted, within_part
from monitor.model.meanings import heading_of, meaning_of
from monitor.model.schema import Model
from monitor.model.settings import is_setting, settings_of

_DIGITS = 7
_LARGEST_WHOLE_NUMBER = 1e15
_PACKED = ("learned", "packed")
_HEADED_TABLES = {
    ("forecast", "similar_moments"),
    ("hazard", "attributes"),
    ("hazard", "counters"),
    ("hazard", "levels"),
    ("hazard", "alarms"),
    ("learned", "sensors"),
    ("learned", "covariates"),
    ("learned", "attributes"),
    _PACKED,
    ("environment", "states"),
    ("environment", "transitions"),
    ("modes", "signals"),
    ("normal", "conditions"),
    ("fitted", "keys"),
}


def model_text(
    document: Document, header: Sequence[str] = (), remarks: Mapping[str, str] = {}, digits: int | None = _DIGITS
) -> str:
    """Return a document as TOML, with what a fit learns rounded to `digits`, or exact if that is None.

    `remarks` are comments on the keys with these dotted names. A file with a `header` is a fit's, and gets the
    checksums by which the next fit tells what the user has changed.
    """
    plain = _plain(document, (), digits)
    lines = [(*path, key) for path, table in _sections(plain, ()) for key in table]
    notes = {path: _note(path, remarks) for path in lines}
    file = AnnotatedFile(plain, [line for text in header for line in text.splitlines()], notes)
    if header:
        file.supplied = {mark(path, value) for path, value in settings_of(plain).items()}
    return laid_out(file)


def laid_out(file: AnnotatedFile) -> str:
    """Return the text of a file, with each of the user's comments at the line that has its key."""
    document = {key: file.document[key] for key in Model.model_fields if key in file.document}
    comments = _placed(file.comments, list(_lines(document)))
    top = comments.pop(TOP, Comments())
    opening = [*top.above, *(f"{HEADER_PREFIX} {line}" for line in file.whole_header())]
    tables = sorted(_sections(document, ()), key=lambda section: within_part(section[0]) == _PACKED)
    sections = [_section(path, table, file.notes, comments) for path, table in tables]
    closing = ["", *top.below] if top.below else []
    return "".join(f"{line}\n" for line in opening) + "\n".join(sections) + "".join(f"{line}\n" for line in closing)


def _plain(value: Any, path: KeyPath, digits: int | None) -> Any:
    """Return a value as it will be read back: rounded, in its shortest form, and with no empty section."""
    if isinstance(value, dict):
        if value.keys() == {"mean", "sd"} and value["sd"] == 0:
            return _plain(value["mean"], path, digits)
        table = {key: _plain(item, (*path, key), digits) for key, item in value.items() if item is not None}
        # An empty [inspection] says that failures are hidden.
        return {k: item for k, item in table.items() if item != {} or k == "inspection" or not _has_heading((*path, k))}
    digits = None if digits and is_setting(path) else digits
    if isinstance(value, list | tuple):
        return [_plain(item, TOP, digits) for item in value]
    if isinstance(value, float):
        number = float(f"{value:.{digits}g}" if digits else value)
        return int(number) if number.is_integer() and abs(number) < _LARGEST_WHOLE_NUMBER else number
    return value


def _note(path: KeyPath, remarks: Mapping[str, str]) -> str:
    name = dotted(path)
    intervals = [
        f"{remarked.removeprefix(name).lstrip('.')} {remark}".strip()
        for remarked, remark in remarks.items()
        if remarked == name or remarked.startswith(f"{name}.")
    ]
    return "; ".join(filter(None, [meaning_of(path), *intervals]))


def _has_heading(path: KeyPath) -> bool:
    if not (path := within_part(path)):
        return True
    if path[0] == "signals":
        return len(path) <= 2 or path[2:] == ("sensors",)
    return (
        len(path) == 1
        or path in _HEADED_TABLES
        or (path[:2] == ("normal", "sensors") and path[3:] in ((), ("curves",)))
    )


def _sections(table: Document, path: KeyPath) -> Iterator[tuple[KeyPath, Document]]:
    """Yield the path of each table that gets a heading, with the keys that stand under that heading."""
    nested = {key: value for key, value in table.items() if isinstance(value, dict) and _has_heading((*path, key))}
    if len(nested) < len(table) or not table:
        yield path, {key: value for key, value in table.items() if key not in nested}
    for key, value in nested.items():
        yield from _sections(value, (*path, key))


def _lines(document: Document) -> Iterator[KeyPath]:
    """Yield the path of each heading and each key, in the order of the file."""
    for path, table in _sections(document, ()):
        yield path
        yield from ((*path, key) for key in table)


def _placed(comments: Mapping[KeyPath, Comments], lines: Sequence[KeyPath]) -> dict[KeyPath, Comments]:
    """Return the comments by the line at which each is written.

    If a comment's key has no line of its own, the comment moves to the first line within that key, or else to the line
    that contains the key.
    """
    placed: dict[KeyPath, Comments] = {}
    for path, comment in comments.items():
        within = (line for line in lines if line[: len(path)] == path)
        around = (line for line in reversed(lines) if path[: len(line)] == line)
        line = next(within, None) or (next(around) if path else TOP)
        placed[line] = placed.get(line, Comments()).joined(comment)
    return placed


def _section(path: KeyPath, keys: Document, notes: Mapping[KeyPath, str], comments: Mapping[KeyPath, Comments]) -> str:
    document = tomlkit.document()
    table: Any = document
    if path:
        heading = comments.get(path, Comments())
        table = tomlkit.table(is_super_table=False)
        _put_beside(table, "", heading.beside)
        _add_comments(table, heading.below)
        _add_comments(document, [f"# {words}"] if (words := heading_of(path)) else [])
        _add_comments(document, heading.above)
    for key, value in keys.items():
        comment = comments.get((*path, key), Comments())
        item = _item(value, has_rows=within_part(path)[:1] != ("fitted",))
        _put_beside(item, notes.get((*path, key), ""), comment.beside)
        _add_comments(table, comment.above)
        table.add(key, item)
        _add_comments(table, comment.below)
    if not path:
        return document.as_string()
    for name in reversed(path[1:]):
        table = tomlkit.table(is_super_table=True).add(str(name), table)
    return document.as_string() + tomlkit.document().add(str(path[0]), table).as_string()


def _add_comments(table: Any, lines: Sequence[str]) -> None:
    for line in lines:
        comment = tomlkit.comment("")
        comment.trivia.comment = line
        table.add(comment)


def _put_beside(item: Item, note: str, comment: str) -> None:
    if note or comment:
        item.trivia.comment_ws = "  "
        item.trivia.comment = "  ".join(filter(None, [note and f"# {note}", comment]))


def _item(value: Any, has_rows: bool = False) -> Item:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        for key, item in value.items():
            table.append(key, _item(item))
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        spaced = [part for item in value for part in (_item(item), tomlkit.ws(","), tomlkit.ws(" "))]
        array.add_line(*spaced[:-2], indent="", newline=False, add_comma=False)  # `extend` takes quadratic time.
        return array.multiline(has_rows and len(value) > 2 and isinstance(value[0], list))
    return tomlkit.item(value)
