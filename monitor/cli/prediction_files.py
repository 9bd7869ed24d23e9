"""This module writes predictions to a file: whole as JSON Lines, or as flat rows for CSV and Parquet."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from monitor.cli import console
from monitor.model import Model
from monitor.predictions import Prediction
from monitor.recordings.flat_predictions import arrow_table, flat_columns, flat_row
from monitor.support.wording import inert_cell

_ROWS_AT_ONCE = 8192


def write_predictions(
    predictions: Iterator[Prediction], models: Sequence[Model], path: Path | None, live: bool
) -> None:
    """Write predictions in the form that the path's extension names."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix if path else ""
    if path and extension == ".parquet":
        from pyarrow import parquet

        with (
            console.replacing(path) as partial,
            parquet.ParquetWriter(partial, arrow_table([], models).schema) as file,
        ):
            while batch := list(islice(predictions, _ROWS_AT_ONCE)):
                file.write_table(arrow_table(batch, models))
        return
    with console.output(path) as stream:
        if extension in (".csv", ".tsv"):
            columns = flat_columns(models)
            writer = csv.writer(stream, delimiter="," if extension == ".csv" else "\t")
            writer.writerow(map(inert_cell, columns))
            writer.writerows([inert_cell(row.get(column)) for column in columns] for row in map(flat_row, predictions))
        else:
            for prediction in predictions:
                print(prediction.to_json(), file=stream, flush=live)
