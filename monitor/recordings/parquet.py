"""Parquet files, folders of them, and Arrow tables, as rows of text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from monitor.recordings.source import Row, duration_text, opened
from monitor.support.errors import InputError

_BATCH_ROWS = 8192


def file_rows(path: str, name: str) -> Iterator[Row]:
    """Yield a file's header and then its rows. Folders on its path that are named KEY=VALUE add columns, as in Hive."""
    import pyarrow
    from pyarrow import parquet

    with opened(path, name) as stream:
        try:
            file = parquet.ParquetFile(stream)
            keys = {key: value for key, value in _partition(path).items() if key not in file.schema_arrow.names}
            yield 1, [*file.schema_arrow.names, *keys]
            yield from ((line, [*cells, *keys.values()]) for line, cells in arrow_rows(file.iter_batches(_BATCH_ROWS)))
        except pyarrow.ArrowException as error:
            raise InputError(f"{name} cannot be read as a Parquet table: {error}") from None


def files_in(folder: str) -> tuple[list[Path], list[Path]]:
    """Return a folder's Parquet files at any depth, and its other files.

    Names that begin with . or _ belong to the program that wrote the folder, and are left out.
    """
    found = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    found = [path for path in found if not any(part[0] in "._" for part in path.relative_to(folder).parts)]
    tables = [path for path in found if path.suffix.lower() in (".parquet", ".pq", ".parq")]
    if not tables:
        raise InputError(f"{folder} is a folder with no Parquet file; name the files to read, as in {folder}/*.csv")
    return tables, sorted(set(found) - set(tables))


def folder_rows(files: Iterable[Path]) -> Iterator[Row]:
    """Yield files as one table, with every column that any file has. Lines are counted through all the files."""
    header = list(dict.fromkeys(column for path in files for column in next(file_rows(str(path), str(path)))[1]))
    yield (line := 1), header
    for rows in (file_rows(str(path), str(path)) for path in files):
        columns = next(rows)[1]
        for _, cells in rows:
            by_column = dict(zip(columns, cells, strict=True))
            yield (line := line + 1), [by_column.get(column, "") for column in header]


def _partition(path: str) -> dict[str, str]:
    pairs = (unquote(folder).partition("=") for folder in Path(path).parent.parts if "=" in folder)
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, _, value in pairs}


def arrow_rows(batches: Iterable[Any]) -> Iterator[Row]:
    """Yield the rows after the header."""
    rows = (cells for batch in batches for cells in zip(*map(_arrow_texts, batch.columns), strict=True))
    return ((line, [cell or "" for cell in cells]) for line, cells in enumerate(rows, 2))


def _arrow_texts(column: Any) -> list[str | None]:
    """Return a column's cells as text.

    Arrow has no text for UUIDs, bytes and lists, and yet their different values have to stay different.
    """
    import pyarrow

    if pyarrow.types.is_duration(column.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return [
            None if ticks is None else duration_text(ticks / per_second) for ticks in column.cast("int64").to_pylist()
        ]
    try:
        if isinstance(column.type, pyarrow.BaseExtensionType) and column.type.extension_name == "arrow.uuid":
            return [cell and str(cell) for cell in column.to_pylist()]
        return column.cast("string").to_pylist()
    except pyarrow.ArrowException:
        return [
            cell.hex() if isinstance(cell, bytes) else None if cell is None else str(cell)
            for cell in column.to_pylist()
        ]
