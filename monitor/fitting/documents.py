"""This module reads and changes a model file's document by key path."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from monitor.model.files import Document, KeyPath


def copied(value: Any) -> Any:
    """Return a deep copy of plain tables and lists."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list) else value


def lookup(document: Any, *path: str | int, default: Any = None) -> Any:
    """Return the value at a path, if there is one."""
    for key in path:
        try:
            document = document[key]
        except (KeyError, IndexError, TypeError):
            return default
    return document


def mean_of(document: Any, *path: str | int, default: Any = None) -> Any:
    """Return a parameter's mean, whether it is written as a number or with an sd."""
    value = lookup(document, *path, default=default)
    return value.get("mean", default) if isinstance(value, dict) else value


def assign(document: Document, path: KeyPath, value: object) -> None:
    """Set the value at a path, making its tables as needed."""
    table: Any = document
    for key in path[:-1]:
        table = table[key] if isinstance(key, int) else table.setdefault(key, {})
    table[path[-1]] = value


def without(document: Document, *keys: str) -> Document:
    """Return a table without some of its keys."""
    return {key: value for key, value in document.items() if key not in keys}


def ignoring(document: Document, names: Iterable[str], used: Collection[str]) -> Document:
    """Return a document that also ignores some names, and that ignores none of those which are `used`."""
    ignored = [name for name in dict.fromkeys([*document.get("ignored", ()), *names]) if name not in used]
    return document | {"ignored": ignored} if ignored else without(document, "ignored")
