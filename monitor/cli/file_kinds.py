"""This module tells a file's kind from its content, so that an output replaces only a file of its own kind."""

from __future__ import annotations

import gzip
import re
import tomllib
import zlib
from enum import StrEnum
from pathlib import Path

from monitor.support.text import encoding_of

_SAMPLE_BYTES = 1 << 18
_PLACEHOLDER = re.compile(r"[\w .-]{0,40}")
"""A placeholder is a word or two, such as a script leaves in a file that it means to fill later."""
_MODEL_LINE = re.compile(
    r"^[ \t]*((time_unit|lateness|units)[ \t]*="
    r"|\[(signals\.|components\.|(hazard|normal|costs|advice|inspection|forecast|fitted)\]))",
    re.MULTILINE,
)
_PREDICTION_COLUMNS = {"unit", "sequence", "model", "beyond_horizon"}


class Kind(StrEnum):
    """A kind says what a file holds, in the words that a message uses."""

    MODEL = "a model file"
    EVENTS = "a recording of events"
    PREDICTIONS = "a file of predictions"
    FEATURES = "a table of waveform features"
    TRUTH = "a simulation's true values"
    REPORT = "a report"
    TABLE = "a table of data"
    OTHER_TOML = "a TOML file that is no model"
    DATABASE = "a service's store or another database"
    OTHER = "a file of another kind"


def kind_of(path: Path, name: str | None = None) -> Kind | None:
    """Return the kind of a regular file, or None if it holds nothing to lose.

    If `name` is given, the extension is taken from that name and not from the path.
    """
    suffix = Path((name or path.name).lower().removesuffix(".gz")).suffix
    try:
        start = _start_of(path)
        if start.startswith(b"PAR1"):
            return _kind_of_table(_parquet_columns(path))
    except (OSError, EOFError, ValueError, zlib.error):
        return Kind.OTHER
    if start.startswith(b"SQLite format 3"):
        return Kind.DATABASE
    text = start.decode(encoding_of(start), "replace").strip()
    return Kind.OTHER if "\0" in text else _kind_of_text(text, suffix)


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        start = stream.read(_SAMPLE_BYTES)
    if start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            return unpacked.read(_SAMPLE_BYTES)
    return start


def _parquet_columns(path: Path) -> list[str]:
    from pyarrow import parquet

    with path.open("rb") as stream:
        return parquet.read_schema(stream).names


def _kind_of_text(text: str, suffix: str) -> Kind | None:
    first_line = text.partition("\n")[0].strip()
    if not text:
        return None
    if _MODEL_LINE.search(text) and not first_line.lower().startswith(("{", "<!doctype")):
        return Kind.MODEL if suffix not in (".md", ".py", ".rst") else Kind.OTHER
    if suffix == ".toml" and _is_other_toml(text):
        return Kind.OTHER_TOML
    if first_line.startswith("{"):
        return _kind_of_json(text, first_line, suffix)
    if first_line.lower().startswith("<!doctype html"):
        return Kind.REPORT
    if suffix == ".toml":
        return Kind.MODEL
    if _PLACEHOLDER.fullmatch(text):
        return None
    if suffix in (".jsonl", ".ndjson"):
        return Kind.EVENTS
    columns = re.split("[,;\t]", first_line)
    return _kind_of_table(columns) if len(columns) > 2 or suffix in (".csv", ".tsv") else Kind.OTHER


def _is_other_toml(text: str) -> bool:
    """Return whether text with no line of a model is TOML with keys. A file that does not parse may be a model."""
    try:
        return bool(tomllib.loads(text).keys() - {"format", "name"})
    except (tomllib.TOMLDecodeError, RecursionError):
        return "[[table]]" in text


def _kind_of_json(text: str, first_line: str, suffix: str) -> Kind:
    if first_line == "{":
        return Kind.REPORT if re.match(r'\{\s*"format":', text) else Kind.OTHER
    if '"since_reading"' in first_line and '"sequence"' in first_line:
        return Kind.PREDICTIONS
    if first_line.startswith('{"format":') and '"failure_time"' in first_line:
        return Kind.TRUTH
    return Kind.EVENTS if '"unit"' in text or "\n{" in text or suffix != ".json" else Kind.OTHER


def _kind_of_table(columns: list[str]) -> Kind:
    if _PREDICTION_COLUMNS.issubset(columns):
        return Kind.PREDICTIONS
    if columns[:2] == ["unit", "time"] and columns[-1] == "file" and any("rms" in name for name in columns):
        return Kind.FEATURES
    return Kind.TABLE
