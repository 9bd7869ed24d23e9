"""Predictions in a file: JSON Lines as they are, or flat rows for CSV and Parquet."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from monitor.cli import console
from monitor.model import Model
from monitor.wording import printable

_TEXT = ("unit", "model", "time_unit", "status", "state", "action", "reason")


def write_predictions(
    predictions: Iterator[bytes], models: Sequence[Model], path: Path | None, inputs: Iterable[str | Path], live: bool
) -> None:
    """The path's extension says which form."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix if path else ""
    rows = (_flat(orjson.loads(prediction)) for prediction in predictions)
    if path and extension == ".parquet":
        with console.replacing(path, inputs) as partial:
            _write_parquet(rows, _columns(models), partial)
        return
    with console.output(path, inputs) as stream:
        if extension in (".csv", ".tsv"):
            columns = _columns(models)
            writer = csv.writer(stream, delimiter="," if extension == ".csv" else "\t")
            writer.writerow(map(_inert, columns))
            writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
        else:
            for prediction in predictions:
                print(prediction.decode(), file=stream, flush=live)


def _columns(models: Sequence[Model]) -> list[str]:
    names = ["unit", "time", "age", "sequence", "model", "time_unit", "status", "median", "mean", "beyond_horizon"]
    names += [f"life_{probability:g}" for model in models for probability in model.forecast.quantiles]
    names += [f"fails_within_{within:g}" for model in models for within in model.forecast.within]
    names += ["action", "due_in", "risk", "risk_of_waiting", "reason", "model_disagrees", "state"]
    names += [
        f"{name}.{part}"
        for model in models
        for name in model.signals
        for part in ("level", "rate", "health", "fails_first")
    ]
    return list(dict.fromkeys(names))


def _flat(prediction: dict[str, Any]) -> dict[str, Any]:
    life = prediction["remaining_life"]
    row = prediction | life | prediction["recommendation"] | prediction["environment"]
    row |= {f"life_{quantile['probability']:g}": quantile["life"] for quantile in life["quantiles"]}
    row |= {f"fails_within_{entry['within']:g}": entry["probability"] for entry in life["failure_probability"]}
    for name, signal in prediction["signals"].items():
        row |= {f"{name}.{part}": value["mean"] if isinstance(value, dict) else value for part, value in signal.items()}
    return row


def _inert(value: object) -> object:
    """A cell that no spreadsheet runs as a formula, and no terminal obeys."""
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value) if isinstance(value, str) else value


def _write_parquet(rows: Iterator[dict[str, Any]], columns: list[str], path: Path) -> None:
    """Timestamps go in `timestamp`, and times that are plain numbers in `time`."""
    import pyarrow
    from pyarrow import parquet

    types = dict.fromkeys(_TEXT, "string") | {"sequence": "int64", "model_disagrees": "bool"}
    schema = pyarrow.schema([(name, types.get(name, "float64")) for name in columns])
    schema = schema.insert(2, pyarrow.field("timestamp", pyarrow.timestamp("us", "UTC")))
    with parquet.ParquetWriter(path, schema) as writer:
        while batch := list(islice(rows, 8192)):
            for row in batch:
                if isinstance(row["time"], str):
                    row["timestamp"], row["time"] = datetime.fromisoformat(row["time"]), None
            writer.write_table(pyarrow.Table.from_pylist(batch, schema))
