"""This module reads and writes data lists. A data list is a TOML file that names tables, each with its own flags."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from monitor.model.files import read_document
from monitor.recordings.layout import ANSWERS, Layout, flag_values
from monitor.support.errors import InputError, choices, excerpt
from monitor.support.wording import printable

_OF_THE_COMMAND = ("as_of", "time_unit")


class Listed(NamedTuple):
    """This tuple pairs a path or an Arrow table with its flags from a data list. They are None if no list names it."""

    path: Any
    flags: dict[str, Any] | None = None


def expanded(paths: Sequence[Any]) -> list[Listed]:
    """Return the paths with each data list replaced by its tables."""
    files = []
    for path in paths:
        files += _read(path) if isinstance(path, str) and path.lower().endswith(".toml") else [Listed(path)]
    return files


def with_listed_flags(paths: Sequence[Any], layout: Layout) -> Layout:
    """Return a layout with the flags of the listed tables that a fit needs and remembers.

    Those flags are the conditions, attributes and answers of any table, and the other flags that all the tables share.
    """
    files = expanded(paths)
    layouts = [layout.completed_with(file.flags or {}) for file in files] or [layout]
    shared = {
        key: value
        for key, value in layouts[0].remembered().items()
        if all(getattr(table_layout, key) == value for table_layout in layouts)
    }
    joined = replace(layout, **shared)
    for table_layout in layouts:
        joined = joined.completed_with(
            {key: getattr(table_layout, key) for key in ANSWERS if getattr(table_layout, key)}
        )
    conditions = dict.fromkeys(name for table_layout in (layout, *layouts) for name in table_layout.conditions)
    attributes = dict.fromkeys(name for table_layout in (layout, *layouts) for name in table_layout.names("attributes"))
    return replace(joined, conditions=tuple(conditions), attributes=",".join(attributes) or None)


def example_list(headers: Mapping[str, Sequence[str]]) -> str:
    """Return a data list to start from, given some files and their columns."""
    lines = ["format = 1"]
    for path, header in headers.items():
        lines += ["", "[[table]]", f"path = {tomlkit.item(path).as_string()}  # columns: {', '.join(header[:20])}"]
        if header:
            lines += ['# unit = "COLUMN"', '# time = "COLUMN"']
    advice = (
        "Files that need different flags go in a data list. Save this as data.toml, give each its flags (also"
        " every_row, event_column, words, component and code), and name that in their place:"
    )
    return "\n".join([advice, "", *lines])


def list_text(tables: Sequence[tuple[Listed, Sequence[tuple[str, str]]]], comments: Sequence[str], folder: Path) -> str:
    """Return a data list for some files, each with its flags and its columns' meanings, to be kept in a folder."""
    document = tomlkit.document()
    for line in (line for comment in comments for line in textwrap.wrap(printable(comment), 110)):
        document.add(tomlkit.comment(line))
    document["format"] = 1
    document["table"] = listed = tomlkit.aot()
    for file, columns in tables:
        table = tomlkit.table().add("path", Path(os.path.relpath(file.path, folder)).as_posix())
        for key, value in (file.flags or {}).items():
            if value and key not in _OF_THE_COMMAND:
                table["event_column" if key == "repairs" else key] = value
        if unused := [heading for heading, meaning in columns if not meaning]:
            table.add(tomlkit.comment(printable(f"Not used: {', '.join(unused[:20])}")))
        listed.append(table)
    return tomlkit.dumps(document)


def _read(path: str) -> list[Listed]:
    try:
        document = read_document(path)
    except InputError as error:
        raise InputError(str(error).replace("the model file", "the data list")) from None
    tables = document.get("table")
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path} is no data list: it needs a [[table]] for each file. Is it meant for --model?")
    if document.get("format") != 1:
        raise InputError(f"{path} should begin with format = 1, which is the one that this version reads")
    if others := document.keys() - {"format", "name", "table"}:
        raise InputError(f"{path}: {min(others)} is not a known key here; put it under each [[table]] that needs it")
    return [_table(table, f"{path}, table {number}", Path(path).parent) for number, table in enumerate(tables, 1)]


def _table(table: dict[str, Any], place: str, folder: Path) -> Listed:
    if not isinstance(name := table.pop("path", None), str):
        raise InputError(f'{place}: path is missing; add path = "FILE"')
    known = ["event_column", *(field.name for field in fields(Layout) if field.name not in _OF_THE_COMMAND)]
    flags = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in flags.items():
        if key not in known:
            raise InputError(f"{place}: {key} is not a table flag; {choices(key, known)}")
        is_switch = key in ("sort", "run_to_failure")
        if not isinstance(value, bool if is_switch else str | list | dict):
            raise InputError(
                f"{place}: {key} should be {'true or false' if is_switch else 'text'}, not {excerpt(value)}"
            )
    return Listed(os.path.normpath(folder / name.replace("\\", "/")), flag_values(flags))
