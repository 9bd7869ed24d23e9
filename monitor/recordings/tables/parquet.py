"""This module reads Parquet files, folders of such files, and Arrow tables, as blocks that keep their types."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow
from pyarrow import parquet

from monitor.recordings.source import opened
from monitor.recordings.tables.cells import Block
from monitor.support.errors import InputError
from monitor.support.extras import optional_module

BATCH_ROWS = 1 << 16
_OTHER_LAKES = {".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def file_batches(path: str, name: str) -> Iterator[Any]:
    """Yield a file's record batches. Folders on its path that are named KEY=VALUE add columns, as in Hive."""
    pairs = [unquote(folder).partition("=") for folder in Path(path).parent.parts if "=" in folder]
    keys = {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, _, value in pairs}
    with opened(path, name) as stream:
        try:
            file = parquet.ParquetFile(stream)
            no_rows = [pyarrow.RecordBatch.from_pylist([], file.schema_arrow)]
            for batch in file.iter_batches(BATCH_ROWS) if file.metadata.num_rows else no_rows:
                for key in (key for key in keys if key not in batch.schema.names):
                    batch = batch.append_column(key, pyarrow.repeat(keys[key], len(batch)))
                yield batch
        except pyarrow.ArrowException as error:
            raise InputError(f"{name} cannot be read as a Parquet table: {error}") from None


def folder_batches(folder: str) -> Iterator[Any]:
    """Yield the record batches of a folder. A data lake's folder also holds deleted rows, so its log has to be read."""
    if Path(folder, "_delta_log").is_dir():
        deltalake = optional_module("deltalake", "delta", "a Delta table")
        try:
            yield from deltalake.DeltaTable(folder).to_pyarrow_dataset().to_batches()
        except deltalake.exceptions.DeltaError as error:
            raise InputError(f"{folder} cannot be read as a Delta table: {error}") from None
        return
    for pattern, lake in _OTHER_LAKES.items():
        if any(Path(folder).glob(pattern)):
            raise InputError(f"{folder} is a table of {lake}, whose files also hold deleted rows; export it as Parquet")
    if not (files := files_in(folder)[0]):
        raise InputError(f"{folder} is a folder with no Parquet file; name the files to read, as in {folder}/*.csv")
    for path in files:
        yield from file_batches(str(path), str(path))


def files_in(folder: str) -> tuple[list[Path], list[Path]]:
    """Return a folder's Parquet files and its other files.

    Names that begin with . or _ belong to the program that wrote the folder, and are left out.
    """
    paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    paths = [path for path in paths if not any(part[0] in "._" for part in path.relative_to(folder).parts)]
    tables = [path for path in paths if path.suffix.lower() in (".parquet", ".pq", ".parq")]
    return tables, sorted(set(paths) - set(tables))


def named_blocks(batches: Iterable[Any]) -> Iterator[tuple[list[str], Block]]:
    """Yield each batch's headings and its block. Lines are counted as if one header stood above all the rows."""
    line = 2
    for batch in batches:
        yield batch.schema.names, Block.of(range(line, line := line + len(batch)), batch.columns)
