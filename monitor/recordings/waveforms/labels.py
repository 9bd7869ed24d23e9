"""This module tells from a file's path whose waveform the file holds, and when the waveform was taken."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from monitor.support.errors import InputError

Labels = dict[str, str]
"""Labels have some of the keys unit, time and rpm."""

_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_.T ]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?(Z|\+\d\d:?\d\d)?)?(?!\d)"
)
_LAST_NUMBER = re.compile(r"\d+(\.\d+)?(?=\D*$)")
_PLACEHOLDERS = {"{unit}": "(?P<unit>[^/]+?)", "{time}": "(?P<time>[^/]+?)", "{rpm}": r"(?P<rpm>[\d.]+)", "*": "[^/]*?"}


def labels_by_pattern(path: Path, pattern: str) -> Labels | None:
    """Return a path's labels, or None if its end does not fit the pattern. The pattern may leave the extension out.

    >>> labels_by_pattern(Path("rig/p7/acc_2026-03-01_08-00.csv"), "{unit}/acc_{time}")
    {'unit': 'p7', 'time': '2026-03-01T08:00:00'}
    >>> labels_by_pattern(Path("12.CSV"), "{time}.csv")
    {'time': '12'}
    """
    parts = re.split(r"(\{[^{}]*\}|\*)", pattern)
    named = [part for part in parts if part.startswith("{")]
    if not named or len(set(named)) < len(named) or not set(named) <= _PLACEHOLDERS.keys():
        raise InputError(f"--pattern takes {{unit}}, {{time}} and {{rpm}}, each at most once, and *; not {pattern!r}")
    expression = re.compile("(?:.*/)?" + "".join(_PLACEHOLDERS.get(part) or re.escape(part) for part in parts))
    whole = path.absolute()
    spellings = whole.with_name(stem(whole)), whole, whole.with_suffix(whole.suffix.lower())
    match = next(filter(None, (expression.fullmatch(spelling.as_posix()) for spelling in spellings)), None)
    return match and {key: tidy_time(text) if key == "time" else text for key, text in match.groupdict().items()}


def guess_labels(paths: Sequence[Path]) -> dict[Path, Labels]:
    """Guess each file's unit and time from its path.

    The time is a date in the name, or else the name's last number. The unit is the folder, or else the rest of the
    name.

    If the guesses do not tell the files apart, each file is a unit of its own, named by its path, at time 0.
    """
    has_many_folders = len({path.absolute().parent for path in paths}) > 1
    labels = {}
    for path in paths:
        name = stem(path)
        folder = path.absolute().parent.name
        if match := _STAMP.search(name) or _LAST_NUMBER.search(name):
            rest = (name[: match.start()] + name[match.end() :]).strip("-_. ")
            labels[path] = {"unit": folder if has_many_folders or not rest else rest, "time": tidy_time(match[0])}
        else:
            labels[path] = {"unit": name, "time": "0"}
    if len({tuple(guess.values()) for guess in labels.values()}) < len(labels):
        return {path: {"unit": str(path), "time": "0"} for path in paths}
    return labels


def stem(path: Path) -> str:
    """Return a file's name without its extensions. The last part of 2003.10.22.12.06.24 is not an extension."""
    return re.sub(r"(?i)(\.[a-z]\w*)?(\.gz)?$", "", path.name, count=1)


def tidy_time(text: str) -> str:
    """Turn a file name's timestamp into ISO 8601, or strip a number's leading zeros. Other text stays as it is."""
    if match := _STAMP.fullmatch(text):
        try:
            return datetime(*(int(part or 0) for part in match.groups()[:6])).isoformat() + (match[7] or "")  # type: ignore[arg-type]
        except ValueError:
            pass
    return re.sub(r"^0+(?=\d+(\.\d+)?$)", "", text)
