"""This module turns one waveform file into its rows of features."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.recordings.tables.columns import TIME_NAMES
from monitor.recordings.waveforms import features
from monitor.recordings.waveforms.files import WaveformFile, read_file
from monitor.recordings.waveforms.labels import Labels, tidy_time
from monitor.support.errors import InputError, choices
from monitor.support.names import folded

Columns = dict[str, NDArray[Any]]
_CLOCK_NAME = re.compile(r"(t|time|timestamp|seconds|secs?)(\W.*|_m?s)?")
_RATE_TOLERANCE = 0.01
_SPECTRUM_AXIS = re.compile(r"freq|hz$|cpm$|orders?$|f\W+hz")
_ACCELERATIONS = {
    **dict.fromkeys(["g", "gs", "g's", "gn"], features.STANDARD_GRAVITY),
    "mg": features.STANDARD_GRAVITY / 1000,
    **{
        f"{length}/s2": size
        for length, size in (("m", 1.0), ("cm", 0.01), ("mm", 0.001), ("in", 0.0254), ("ft", 0.3048))
    },
}
_NO_ACCELERATIONS = re.compile(
    r"(m|cm|mm|μm|um|in|ft)/s|ips|μm|um|mils?|microns?|mv|volts?|counts|velocity|displacement"
)
_NO_UNITS = ("", "none", "eu", "-", "unknown")
_MOST_SETTINGS = 6
_FAR_ABOVE = 10.0


@dataclass(frozen=True)
class Request:
    """A request holds what the user says about the waveforms."""

    sample_rate: float | None = None
    rpm: float | None = None
    bearing: features.Bearing | None = None
    envelope_band: tuple[float, float] | None = None
    scale: float = 1.0
    metres_per_second_squared: float | None = None
    """This is the size of the unit of acceleration, after scaling. The default is the file's own unit, or else g."""
    channels: Mapping[str, str] = field(default_factory=dict)
    """This names each channel's column, and a name may have *. By default every column of samples is a channel."""
    unit_column: str | None = None
    time_column: str | None = None
    decimal: str | None = None


class Extraction(NamedTuple):
    """An extraction holds a row for each waveform of a file, and says what was left out and why.

    Its remarks may hold for many files alike.
    """

    rows: list[dict[str, Any]]
    left_out: list[str]
    remarks: set[str]
    labelled_by_columns: bool = False


def extract(path: Path, labels: Labels, request: Request) -> Extraction:
    """Return the features of a file's waveforms. `labels` come from its path, and its own columns outrank them."""
    try:
        return _extract(path, labels, request)
    except InputError as error:
        return Extraction([], [f"{path}: {error}"], set())


def _extract(path: Path, labels: Labels, request: Request) -> Extraction:
    unit_names = [folded(request.unit_column or "unit")]
    time_names = [folded(request.time_column)] if request.time_column else list(TIME_NAMES)
    file = read_file(path, [*unit_names, *time_names], request.decimal)
    if not file.columns:
        raise InputError("it is empty")
    for axis, values in file.columns.items():
        if _SPECTRUM_AXIS.match(folded(axis)) and _rises(values):
            raise InputError(f"its axis is {axis}, so it is a spectrum; features are taken from waveforms in time")
    sample_rate = _sample_rate(request.sample_rate, file.sample_rate)
    columns = dict(file.columns)
    keys: Columns = {}
    for key, names, flag in (("unit", unit_names, request.unit_column), ("time", time_names, request.time_column)):
        if name := next((name for name in columns if folded(name) in names), None):
            keys[key] = columns.pop(name)
        elif flag:
            raise InputError(f"it has no column {flag!r}; {choices(flag, file.columns)}")
    # A time that changes this often is the time of each sample, and does not label the waveforms.
    if "time" in keys and len(_changes(keys["time"])) > len(keys["time"]) / 16:
        _check_clock(keys.pop("time"), sample_rate)
    speeds = next((columns.pop(name) for name in list(columns) if folded(name).endswith("rpm")), None)
    result = Extraction([], [], set(), "time" in keys)
    chosen = _channel_columns(columns, request, sample_rate, result.remarks)
    channels = {name: columns[column] for name, column in chosen.items()}
    sizes = {name: _unit_size(column, file, request) for name, column in chosen.items()}
    if len(file.columns) == 1 and (skipped := _settings_before(next(iter(channels.values())))):
        result.remarks.add(
            f"A file begins with {skipped} whole numbers far above its samples. They are taken for settings."
        )
        channels = {name: values[skipped:] for name, values in channels.items()}
    for part in _waveforms(keys):
        row_labels = labels | {key: str(values[part][0]).strip() for key, values in keys.items()}
        if "time" in keys:
            row_labels["time"] = tidy_time(row_labels["time"])
        if speeds is not None and not request.rpm:
            row_labels["rpm"] = f"{np.median(speeds[part] if len(speeds) > 1 else speeds):g}"
        origin = f"{path}, {row_labels['unit']} at {row_labels['time']}" if keys else str(path)
        row: dict[str, Any] = {}
        for name, samples in channels.items():
            if reason := features.why_unusable(samples[part], sample_rate):
                channel = f", channel {name}" if len(channels) > 1 else ""
                result.left_out.append(f"{origin}{channel}: {reason}")
            else:
                extracted = _features(
                    request.scale * samples[part], sample_rate, sizes[name], row_labels, request, result.remarks
                )
                row |= {f"{name}_{feature}": value for feature, value in extracted.items()}
        if row:
            result.rows.append(row_labels | row | {"file": str(path)})
    return result


def _rises(values: NDArray[Any]) -> bool:
    return bool(values.dtype == float and len(values) > 1 and (np.diff(values) >= 0).all() and values[-1] > values[0])


def _unit_size(column: str, file: WaveformFile, request: Request) -> float:
    """Return the size of a column's unit in m/s². A scaled sample is no longer in its heading's unit."""
    label = _plain_unit(file.measures.get(column, ""))
    words = re.findall(r"[^\s()\[\]_]+", f"{_plain_unit(column)} {label}")
    stated = next(
        (word for word in reversed(words) if word in _ACCELERATIONS or _NO_ACCELERATIONS.fullmatch(word)), None
    )
    if stated is None and (bracketed := re.search(r"[(\[](v|mm|in|m|pa|n)[)\]]", folded(column))):
        stated = bracketed[1]
    if stated is None and label.strip("[]() ") not in _NO_UNITS and not request.metres_per_second_squared:
        stated = file.measures[column]
    if request.scale != 1 or stated is None:
        return request.metres_per_second_squared or features.STANDARD_GRAVITY
    if stated not in _ACCELERATIONS:
        raise InputError(
            f"{column} is in {stated}, and features are taken from acceleration; see --scale, --channels and"
            " --acceleration-unit"
        )
    if request.metres_per_second_squared not in (None, _ACCELERATIONS[stated]):
        raise InputError(f"{column} is in {stated}, and --acceleration-unit says otherwise")
    return _ACCELERATIONS[stated]


def _plain_unit(text: str) -> str:
    """Spell the units in a text in one way.

    >>> _plain_unit("m/sec^2"), _plain_unit("Inches/s/s"), _plain_unit("m s-2"), _plain_unit("in/sec")
    ('m/s2', 'in/s2', 'm/s2', 'in/s')
    """
    text = re.sub(r"\^|\*\*", "", folded(text).replace("−", "-"))
    text = re.sub(r"\binch(es)?\b", "in", re.sub(r" ?/ ?sec(onds?)?", "/s", text))
    return re.sub(r"/s/s|(?<=m)[ .·*]?s-2", "/s2", text)


def _settings_before(values: NDArray[Any]) -> int:
    """Count the settings before the samples. Some loggers put the sample rate and the count there, with no names."""
    most = _FAR_ABOVE * np.nanmax(abs(values[_MOST_SETTINGS:]), initial=0) or np.inf
    return int(np.append((values[:_MOST_SETTINGS] > most) & (values[:_MOST_SETTINGS] % 1 == 0), False).argmin())


def _sample_rate(given: float | None, stated: float | None) -> float:
    if given and stated and abs(given / stated - 1) > _RATE_TOLERANCE:
        raise InputError(f"it was sampled at {stated:g} Hz, not at --sample-rate {given:g}")
    if not (rate := stated or given):
        raise InputError("it does not state its sample rate; give --sample-rate")
    return rate


def _check_clock(times: NDArray[Any], sample_rate: float) -> None:
    """Refuse a column of the samples' times, in s, ms or µs or as a count, that does not fit the sample rate."""
    try:
        step = (float(str(times[-1]).replace(",", ".")) - float(str(times[0]).replace(",", "."))) / (len(times) - 1)
    except (ValueError, ZeroDivisionError):
        return
    if step > 0 and step != 1 and all(abs(step * sample_rate / unit - 1) > _RATE_TOLERANCE for unit in (1, 1e3, 1e6)):
        raise InputError(f"its times are {step:.4g} apart, which does not fit --sample-rate {sample_rate:g}")


def _channel_columns(columns: Columns, request: Request, sample_rate: float, remarks: set[str]) -> dict[str, str]:
    numeric = {name: values for name, values in columns.items() if values.dtype == float}
    chosen = {}
    for name, pattern in request.channels.items():
        matches = [column for column in numeric if fnmatchcase(folded(column), folded(pattern))]
        if len(matches) != 1:
            raise InputError(f"it has {len(matches)} channels named {pattern!r}; {choices(pattern, numeric)}")
        chosen[name] = matches[0]
    for name, values in () if request.channels else numeric.items():
        if len(numeric) > 1 and (len(values) == 1 or _rises(values)):
            if _CLOCK_NAME.fullmatch(folded(name)):
                _check_clock(values, sample_rate)
            remarks.add(f"{name} is a count or a single number, and is not taken for a channel.")
        else:
            chosen[name] = name
    if not chosen:
        raise InputError("it is empty: no column holds samples")
    return chosen


def _changes(values: NDArray[Any]) -> NDArray[np.intp]:
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def _waveforms(keys: Columns) -> Iterator[slice | NDArray[np.intp]]:
    """Yield the rows of each waveform, which are the rows with the same unit and time."""
    if not keys:
        yield slice(None)
        return
    arrays = list(keys.values())
    edges = sorted({0, len(arrays[0]), *(edge for values in arrays for edge in _changes(values).tolist())})
    runs: dict[tuple[Any, ...], list[NDArray[np.intp]]] = {}
    for start, end in pairwise(edges):
        runs.setdefault(tuple(values[start] for values in arrays), []).append(np.arange(start, end))
    yield from map(np.concatenate, runs.values())


def _features(
    samples: NDArray[Any], sample_rate: float, unit_size: float, labels: Labels, request: Request, remarks: set[str]
) -> Mapping[str, float | None]:
    rpm = request.rpm or float(labels.get("rpm", 0))
    lowest = features.SLOW_BAND_START if 0 < rpm < features.SLOW_RPM else features.VELOCITY_BAND[0]
    overall = features.overall_features(samples, sample_rate, unit_size, lowest)
    if sample_rate < 2 * features.VELOCITY_BAND[1]:
        remarks.add(f"At this sample rate, the velocity covers only {lowest:g} to {sample_rate / 2:g} Hz.")
    if len(samples) < (needed := features.PERIODS_FOR_VELOCITY / lowest) * sample_rate:
        remarks.add(f"A waveform is under {needed:g} s long, so its velocity near {lowest:g} Hz is rough.")
    elif not rpm and features.is_mostly_slow(samples, sample_rate):
        remarks.add("Most of a waveform lies under 10 Hz, which the velocity leaves out. Under 600 r/min, give --rpm.")
    if not request.bearing:
        return overall
    if not rpm > 0:
        raise InputError("--bearing needs its speed: give --rpm, {rpm} in --pattern, or a column rpm above 0")
    frequencies = request.bearing.defect_frequencies(rpm)
    band = request.envelope_band or features.default_envelope_band(sample_rate)
    if band[0] >= sample_rate / 2:
        raise InputError(f"--envelope-band begins above {sample_rate / 2:g} Hz, which is half its sample rate")
    lines = features.envelope_lines(samples, sample_rate, frequencies, band)
    remarks |= {f"{name} is left empty where a waveform cannot resolve it." for name in frequencies.keys() - lines}
    return overall | {name: lines.get(name) for name in frequencies}
