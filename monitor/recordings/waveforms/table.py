"""This module turns many waveform files into one table of features."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from monitor.recordings.waveforms.extraction import Extraction, Request, extract
from monitor.recordings.waveforms.files import SUFFIXES
from monitor.recordings.waveforms.labels import guess_labels, labels_by_pattern
from monitor.support.compiled import available_cores
from monitor.support.errors import InputError
from monitor.support.wording import counted

_log = logging.getLogger(__name__)


def waveform_files(given: Sequence[Path], output: Path | None = None) -> list[Path]:
    """Return the given files, and the files within the given folders. The output of an earlier run is left out."""
    paths = []
    for path in given:
        if not path.exists():
            raise InputError(f"cannot read {path}: there is no such file or folder")
        within = (file for file in sorted(path.rglob("*")) if file.is_file() and not file.name.startswith("."))
        paths += [file for file in within if _may_be_a_waveform(file, output)] if path.is_dir() else [path]
    if not paths:
        raise InputError(f"{given[0]} has no file that ends in {', '.join(SUFFIXES)}")
    return list(dict.fromkeys(paths))


def feature_rows(
    paths: Sequence[Path], pattern: str | None, request: Request, progress: Callable[[str], None] = lambda doing: None
) -> list[dict[str, Any]]:
    """Return the features in order of unit and time.

    Reading and transforms release the GIL, so threads use all cores.
    """
    guessed = guess_labels(paths)
    from_pattern = {path: labels_by_pattern(path, pattern) if pattern else {} for path in paths}

    def work(path: Path) -> Extraction:
        if (labels := from_pattern[path]) is None:
            return Extraction([], [f"{path}: its path does not fit --pattern {pattern}"], set())
        return extract(path, guessed[path] | labels, request)

    rows = []
    remarks = set()
    left_out = 0
    is_guessed = False
    with ThreadPoolExecutor(available_cores()) as pool:
        for result in pool.map(work, paths):
            progress("Working out features")
            for problem in result.left_out:
                _log.warning("Left out %s.", problem)
            rows += result.rows
            remarks |= result.remarks
            left_out += len(result.left_out)
            is_guessed |= bool(result.rows) and not result.labelled_by_columns
    if not rows:
        raise InputError("no waveform could be used")
    rows.sort(key=_order)
    if is_guessed and not (pattern and "{unit}" in pattern and "{time}" in pattern):
        first = rows[0]
        remarks.add(
            f"{first['file']} is taken for unit {first['unit']} at time {first['time']}; --pattern changes that."
        )
    (unit, time), count = Counter((row["unit"], row["time"]) for row in rows).most_common(1)[0]
    if count > 1:
        _log.warning("%d waveforms are all of %s at %s. Is --pattern right?", count, unit, time)
    for remark in sorted(remarks):
        _log.info("%s", remark)
    units = counted(len({row["unit"] for row in rows}), "unit")
    _log.info("%s of %s; %d left out.", counted(len(rows), "waveform"), units, left_out)
    return rows


def _may_be_a_waveform(path: Path, output: Path | None) -> bool:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    is_output = output is not None and path.resolve() == output.resolve()
    return (suffix in SUFFIXES or suffix[1:].isdigit()) and not is_output


def _order(row: dict[str, Any]) -> tuple[str, float, str]:
    try:
        return row["unit"], float(row["time"]), ""
    except ValueError:
        return row["unit"], 0.0, row["time"]
