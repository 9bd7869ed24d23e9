"""Reading a waveform file's columns, whichever kind it is."""

from __future__ import annotations

import csv
import io
import re
import string
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError, excerpt
from monitor.recordings.columns import folded
from monitor.recordings.numbers import looks_numeric
from monitor.recordings.source import opened
from monitor.text import detect_encoding

SUFFIXES = (".csv", ".tsv", ".txt", ".wav", ".npy", ".mat")
_LINES_SURVEYED = 200


class WaveformFile(NamedTuple):
    """Each column holds floats, or text. Only a WAV file states its sample rate."""

    columns: dict[str, NDArray[Any]]
    sample_rate: float | None = None


def read_file(path: Path, text_columns: Collection[str] = (), decimal: str | None = None) -> WaveformFile:
    """Columns with no name are called a, b, c and so on. Raises `InputError`."""
    with opened(str(path), "it") as stream:
        content = stream.read()
    try:
        if content.startswith((b"RIFF", b"RIFX", b"RF64")):
            return _wav(content)
        if content.startswith(b"\x93NUMPY"):
            array = np.load(io.BytesIO(content), allow_pickle=False)
            return WaveformFile(
                {name: array[name].astype(float) for name in array.dtype.names or ()} or _channels(array)
            )
        if content.startswith(b"MATLAB") or (content and path.suffix.lower() == ".mat"):
            return _mat(content)
        return _text(content, text_columns, decimal)
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever a damaged file leads them into
        raise InputError(f"it cannot be read: {excerpt(str(error), 200)[1:-1]}") from None


def _channels(array: NDArray[Any], prefix: str = "") -> dict[str, NDArray[Any]]:
    """The longer axis is time."""
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2 or array.dtype.kind not in "fiu":
        raise InputError(f"it holds {array.dtype} in {array.ndim} dimensions, not one or more channels of real numbers")
    if array.ndim == 1:
        return {prefix or "a": array.astype(float)}
    rows = array.T if array.shape[0] > array.shape[1] else array
    return {f"{prefix}_{_letter(number)}".lstrip("_"): row.astype(float) for number, row in enumerate(rows)}


def _letter(number: int) -> str:
    return string.ascii_lowercase[number % 26] + (str(number // 26) if number >= 26 else "")


def _wav(content: bytes) -> WaveformFile:
    """Whole numbers are scaled so that the full range is from −1 to 1."""
    from scipy.io import wavfile

    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):  # of chunks that hold no samples
        sample_rate, samples = wavfile.read(io.BytesIO(content))
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    return WaveformFile(_channels(samples), sample_rate)


def _mat(content: bytes) -> WaveformFile:
    """Each numeric variable, or field of a struct, under its own name."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file; save it with -v7")
    waiting, columns = list(loadmat(io.BytesIO(content), simplify_cells=True).items()), dict[str, NDArray[Any]]()
    for name, value in waiting:
        if isinstance(value, dict):
            waiting += [(f"{name}_{key}", item) for key, item in value.items()]
        elif not name.startswith("__") and np.asarray(value).dtype.kind in "fiu":
            columns |= _channels(np.asarray(value), name)
    return WaveformFile(columns)


def _text(content: bytes, text_columns: Collection[str], decimal: str | None) -> WaveformFile:
    """Lines above the header, and those that begin with #, are passed over."""
    from pyarrow import csv as arrow_csv
    from pyarrow import string as arrow_string
    from pyarrow import types

    text = content.decode(detect_encoding(content), "replace").strip("\r\n\x1a ")
    text = re.sub(r"(?m)^#.*\n?", "", text) if "#" in text else text
    if not (text := text[: len(text) - len(_empty_rows_at_end(text))]):
        return WaveformFile({})
    lines = text[:100_000].splitlines()[:_LINES_SURVEYED]
    if not any(character.isdigit() for line in lines[-2:] for character in line):
        return WaveformFile({})
    last = lines[-2 if len(lines) > 2 else -1].strip()  # the very last may be cut short
    delimiter = next((mark for mark in "\t;|," if mark in last), " " if " " in last else ",")
    if delimiter == "," and re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", last) and decimal != ".":
        if "," not in lines[0] or decimal == ",":
            delimiter = ";"
        elif all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line.strip()) for line in lines):
            raise InputError(f"{last!r} may be one number or two; settle it with --decimal , or --decimal .")
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?= |\r?$)", "", text)
        lines = text[:100_000].splitlines()[:_LINES_SURVEYED]
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    usual = rows[-2 if len(rows) > 2 else -1]
    numeric = [position for position, cell in enumerate(usual) if looks_numeric(cell)]
    first = next(
        n for n, row in enumerate(rows) if len(row) == len(usual) and all(looks_numeric(row[p]) for p in numeric)
    )
    # Titles leave cells empty, and a row of units comes after the names.
    above = [row for row in rows[:first] if len(row) == len(usual)]
    header = max(above, key=lambda row: sum(map(bool, row)), default=[""] * len(usual))
    names = [name or _letter(position) for position, name in enumerate(header)]
    if len(set(names)) < len(names):
        raise InputError("two of its columns have the same name")
    has_decimal_commas = delimiter != "," and any("," in row[p] for row in rows[first:-1] if row for p in numeric)
    table = arrow_csv.read_csv(
        io.BytesIO(text.encode() + b"\n"),
        arrow_csv.ReadOptions(column_names=names, skip_rows=first, use_threads=False),
        arrow_csv.ParseOptions(
            delimiter=delimiter, invalid_row_handler=lambda row: "error" if row.text.strip() else "skip"
        ),
        arrow_csv.ConvertOptions(
            decimal_point=decimal or ("," if has_decimal_commas else "."),
            column_types={name: arrow_string() for name in names if folded(name) in text_columns},
        ),
    )
    columns = {}
    for position, (name, column) in enumerate(zip(names, table.columns, strict=True)):
        if types.is_floating(column.type) or types.is_integer(column.type):
            columns[name] = column.to_numpy().astype(float)
        elif position in numeric and folded(name) not in text_columns:
            wrong = next((cell for cell in column.to_pylist() if not looks_numeric(str(cell).strip())), usual[position])
            raise InputError(f"its column {name} has {excerpt(wrong)} among its numbers")
        elif types.is_string(column.type):
            columns[name] = column.to_numpy()
    return WaveformFile(columns)


def _empty_rows_at_end(text: str) -> str:
    """Spreadsheets leave rows of nothing but separators."""
    tail = text[len(text.rstrip(" \t\r\n,;|")) :]
    return tail.lstrip(" \t,;|")
