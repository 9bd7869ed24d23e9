"""This module reads a waveform file's columns, whichever kind of file it is."""

from __future__ import annotations

import io
import re
import string
import tempfile
import warnings
from collections.abc import Collection, Iterable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.recordings.findings import Findings
from monitor.recordings.layout import Layout
from monitor.recordings.source import opened
from monitor.recordings.tables.cells import CodedColumn, text_of
from monitor.recordings.tables.numbers import DecimalMarks, looks_numeric, read_numbers
from monitor.recordings.tables.sheets import open_sheets
from monitor.support.errors import InputError, ServiceError, excerpt
from monitor.support.extras import optional_module
from monitor.support.names import folded

SUFFIXES = (".csv", ".tsv", ".txt", ".wav", ".npy", ".mat", ".uff", ".unv", ".tdms")


class WaveformFile(NamedTuple):
    """This tuple holds a file's columns, each of floats or of text.

    Some kinds of file also state their sample rate and their units of measure.
    """

    columns: dict[str, NDArray[Any]]
    sample_rate: float | None = None
    measures: Mapping[str, str] = {}


def read_file(path: Path, text_columns: Collection[str] = (), decimal: str | None = None) -> WaveformFile:
    """Read a waveform file, or raise `InputError`. Columns with no name are called a, b, c and so on."""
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
        if content.startswith(b"TDSm"):
            return _tdms(content)
        if re.match(rb"\s*-1\s+\d+b?\s", content[:200]) and (
            path.suffix.lower() in (".uff", ".unv") or b"NONE" in content[:2000]
        ):
            return _uff(content)
        return _text(path, text_columns, decimal)
    except (InputError, ServiceError):
        raise
    # The libraries may raise any kind of error on a damaged file.
    except Exception as error:
        raise InputError(f"it cannot be read: {excerpt(str(error), 200)[1:-1]}") from None


def _channels(array: NDArray[Any], prefix: str = "") -> dict[str, NDArray[Any]]:
    """Split an array into channels. Its longer axis is time."""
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
    """Read a WAV file. Whole numbers are scaled so that the full range is from −1 to 1."""
    from scipy.io import wavfile

    # The warnings are about chunks that hold no samples.
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        sample_rate, samples = wavfile.read(io.BytesIO(content))
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    return WaveformFile(_channels(samples), sample_rate)


def _mat(content: bytes) -> WaveformFile:
    """Read each numeric variable of a MATLAB file, or field of a struct, under its own name."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file; save it with -v7")
    waiting = list(loadmat(io.BytesIO(content), simplify_cells=True).items())
    columns = {}
    for name, value in waiting:
        if isinstance(value, dict):
            waiting += [(f"{name}_{key}", item) for key, item in value.items()]
        elif not name.startswith("__") and np.asarray(value).dtype.kind in "fiu":
            columns.update(_channels(np.asarray(value), name))
    return WaveformFile(columns)


def _tdms(content: bytes) -> WaveformFile:
    """Read National Instruments' format. If there are several groups, a channel's name begins with its group's."""
    groups = optional_module("nptdms", "waveforms", "TDMS").TdmsFile.read(io.BytesIO(content)).groups()
    channels = {
        f"{group.name}_{channel.name}" if len(groups) > 1 else channel.name: channel
        for group in groups
        for channel in group.channels()
    }
    channels = {name: channel for name, channel in channels.items() if channel.dtype.kind in "fiu"}
    return WaveformFile(
        {name: channel[:].astype(float) for name, channel in channels.items()},
        _one_rate(channel.properties.get("wf_increment") for channel in channels.values()),
        {name: channel.properties.get("unit_string", "") for name, channel in channels.items()},
    )


def _uff(content: bytes) -> WaveformFile:
    """Read the universal file format's data sets 58, and name each after its point."""
    # The library reads a file only by its name, and cannot unzip it.
    with tempfile.NamedTemporaryFile(suffix=".uff") as copy:
        copy.write(content)
        copy.flush()
        data_sets = optional_module("pyuff", "waveforms", "UFF").UFF(copy.name).read_sets()
    functions = [entry for entry in (data_sets if isinstance(data_sets, list) else [data_sets]) if entry["type"] == 58]
    if not functions or any(
        function["func_type"] not in (0, 1) or function["abscissa_spec_data_type"] == 18 for function in functions
    ):
        raise InputError("it has to hold time responses as data sets 58, and no spectra")
    named = {
        _letter(place) if len(functions) == 1 else f"{function['rsp_node']}_{function['rsp_dir']}": function
        for place, function in enumerate(functions)
    }
    if len(named) < len(functions):
        raise InputError("it has several time responses of one point and direction; export one to a file")
    return WaveformFile(
        {name: np.asarray(function["data"], float) for name, function in named.items()},
        _one_rate(function["abscissa_inc"] for function in functions),
        {name: _uff_measure(function) for name, function in named.items()},
    )


def _uff_measure(function: dict[str, Any]) -> str:
    """Return a function's unit. The label is free text, so the function's stated quantity outranks it."""
    quantity = {8: "displacement", 11: "velocity", 13: "force", 15: "pressure"}.get(function["ordinate_spec_data_type"])
    return quantity or function["ordinate_axis_units_lab"].strip()


def _one_rate(steps: Iterable[float | None]) -> float | None:
    if len(stated := {step for step in steps if step}) > 1:
        raise InputError("its channels have different sample rates; export each rate to a file of its own")
    return 1 / stated.pop() if stated else None


def _text(path: Path, text_columns: Collection[str], decimal: str | None) -> WaveformFile:
    """Read a table. A column holds samples if its last rows do. Rows of units may stand above the first sample."""
    findings = Findings()
    sheet = open_sheets(str(path), "it", Layout(decimal=decimal), findings, keys=())[0]
    block = sheet.whole()
    for row in np.flatnonzero(~block.usable):
        if block.problems[row].is_error:
            raise InputError(f"on line {block.lines[row]}, {block.problems[row].reason}")
    block = block.take(block.usable)
    names = [heading or _letter(position) for position, heading in enumerate(sheet.header)]
    if len(set(names)) < len(names):
        raise InputError("two of its columns have the same name")
    above = list(takewhile(lambda row: not any(map(looks_numeric, row)), block.take(np.arange(len(block))[:5]).rows()))
    marks = DecimalMarks("its column", decimal, sheet.delimiter, findings)
    columns = {}
    for position, name in enumerate(names if len(block) > len(above) else ()):
        cells = block[position][len(above) :]
        if folded(name) in text_columns or not any(map(looks_numeric, text_of(cells[-3:]).to_pylist())):
            columns[name] = CodedColumn.of(cells).each(str)
            continue
        marks.see(name, cells)
        read = read_numbers(cells, marks.of(name), name)
        if (is_wrong := (read.errors != "") | (read.measures != "")).any():
            wrong = cells[int(read.rows[is_wrong][0])].as_py()
            raise InputError(f"its column {name} has {excerpt(wrong)} among its numbers")
        columns[name] = read.values
    findings.deliver()
    return WaveformFile(columns, None, dict(zip(names, above[-1], strict=True)) if above else {})
