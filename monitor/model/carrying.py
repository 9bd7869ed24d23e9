"""This module carries the user's settings and comments from an old model file into a newly fitted file."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from monitor.events import SECONDS_IN
from monitor.model.annotated_file import AnnotatedFile, Comments, mark
from monitor.model.files import Document, KeyPath, dotted, validate_model, within_part
from monitor.model.parts import leaves_of, names_in
from monitor.model.settings import WHOLE_TABLES, may_come_from_fit, power_of_time, settings_of
from monitor.support.errors import ModelError

Settings = dict[KeyPath, Any]

_OPTIONAL_TABLES = [(name,) for name in (*WHOLE_TABLES, "forecast", "table")]
_TIME_WORDS = {"second": "s", "sec": "s", "minute": "min", "hour": "h", "hr": "h", "day": "d"}
"""A fit with no --time-unit takes the heading of the time column for its unit."""


@dataclass
class Carried:
    """This class holds the new file with the user's part of the old file, and an account of what was carried."""

    file: AnnotatedFile
    kept: list[str] = field(default_factory=list)
    """This list names the settings and tables that the new file has from the old file."""
    converted: list[str] = field(default_factory=list)
    """This list has a sentence for each setting that was converted to the new time unit."""
    lost: list[str] = field(default_factory=list)
    """This list has a sentence for each thing that the user wrote and the new file lacks."""


def carry(old: AnnotatedFile, new: AnnotatedFile, default_name: str) -> Carried:
    """Return the new file with every setting and comment of the old file that suits the new model.

    Where both files state a setting, the value that has changed since the old fit wins. If both values have changed, or
    if that cannot be known, the new value wins. A new name that equals `default_name` counts as not stated, since
    nobody chose it.
    """
    result = Carried(replace(new, document=copy.deepcopy(new.document), comments=dict(new.comments)))
    _carry_time_unit(old, result)
    groups: dict[KeyPath, Settings] = {}
    for path, value in _wanted(old, result, default_name):
        groups.setdefault(_group_of(path), {})[path] = value
    _apply(groups, result)
    result.lost += _changed_thresholds(old, new)
    _carry_comments(old, result)
    result.kept = list(dict.fromkeys(result.kept))
    return result


def users_marks(file: AnnotatedFile) -> set[str]:
    """Return the marks of the settings that the user wrote into a file."""
    marks = {mark(path, value) for path, value in settings_of(file.document).items() if not _is_unsure(file, path)}
    return marks - (file.supplied or set())


def _is_unsure(file: AnnotatedFile, path: KeyPath) -> bool:
    """Return whether a fit that left no checksums may have written this setting, and a stale value would do harm."""
    is_unmarked_fit = file.supplied is None and "fitted" in file.document
    return is_unmarked_fit and within_part(path)[0] in ("table", "sample_period")


def _carry_time_unit(old: AnnotatedFile, result: Carried) -> None:
    """Keep the time unit that the user wrote in place of a column's heading, if the new fit took the same heading."""
    label = result.file.document["time_unit"]
    unit = old.document.get("time_unit")
    if old.supplied is None or old.is_as_fitted or label in SECONDS_IN or not (unit and isinstance(unit, str)):
        return
    as_fitted = replace(old, document=old.document | {"time_unit": label})
    if unit != label and as_fitted.checksum() == old.stated_checksum:
        result.file.document["time_unit"] = unit
        result.kept.append("time_unit")


def _wanted(old: AnnotatedFile, result: Carried, default_name: str) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the old settings that the new file should take, in its time unit."""
    supplied = old.supplied or set()
    defaults: Settings = {("name",): default_name, ("lateness",): math.inf}
    stated = {path: value for path, value in settings_of(result.file.document).items() if value != defaults.get(path)}
    old_unit = old.document.get("time_unit")
    new_unit = result.file.document["time_unit"]
    for path, written in settings_of(old.document).items():
        is_users = mark(path, written) not in supplied
        if not is_users and (path in stated or may_come_from_fit(path)):
            continue
        if path not in stated and written == defaults.get(path):
            continue
        value = _converted(path, written, old_unit, new_unit)
        if value is None:
            result.lost.append(f"{dotted(path)} = {written!r} counts in {old_unit}, and the new model in {new_unit}.")
        elif value == stated.get(path):
            if not may_come_from_fit(path):
                result.kept.append(_label(path))
        elif path == ("ignored",) and isinstance(value, list):
            if names := _still_ignored(value, result.file.document):
                yield path, [*stated.get(path, ()), *names]
        elif path in stated and mark(path, stated[path]) not in supplied:
            result.lost.append(f"{dotted(path)} was {written!r}, and this fit was given {stated[path]!r}.")
        elif _is_unsure(old, path):
            result.lost.append(f"{dotted(path)} was {written!r}, and this fit did not use it.")
        else:
            if value != written:
                result.converted.append(f"{dotted(path)} was {written} with times in {old_unit}, and is now {value}.")
            yield path, value


def _converted(path: KeyPath, value: Any, old_unit: Any, new_unit: str) -> Any:
    """Return a setting in the new time unit, or None if the units cannot be converted."""
    power = power_of_time(path)
    if not power or old_unit in (None, new_unit):
        return value
    if isinstance(value, list):
        values = [_converted(path, item, old_unit, new_unit) for item in value]
        return None if None in values else values
    if type(value) not in (int, float) or value in (0, math.inf):
        return value
    old_seconds = _seconds_in(str(old_unit))
    new_seconds = _seconds_in(new_unit)
    if not (old_seconds and new_seconds):
        return None
    number = float(f"{value * (old_seconds / new_seconds) ** power:.12g}")
    return int(number) if number.is_integer() and number < 2**53 else number


def _seconds_in(unit: str) -> float | None:
    return SECONDS_IN.get(unit) or SECONDS_IN.get(_TIME_WORDS.get(unit.lower().removesuffix("s"), ""))


def _still_ignored(names: list[Any], document: Document) -> list[Any]:
    """Return the names that the new model neither uses nor ignores already."""
    model = validate_model(document)
    known = [*model.ignored, *model.components, *model.points, *model.normal_names]
    known += [name for leaf in leaves_of(model) for name in names_in(leaf)]
    return [name for name in names if name not in known]


def _group_of(path: KeyPath) -> KeyPath:
    """Return the path of the table that is carried or lost whole with a setting, or else the setting's own path."""
    inner = within_part(path)
    return path[: len(path) - len(inner) + 1] if inner[0] in WHOLE_TABLES else path


def _label(path: KeyPath) -> str:
    group = _group_of(path)
    return f"[{dotted(group)}]" if within_part(path)[0] in WHOLE_TABLES else dotted(path)


def _apply(groups: dict[KeyPath, Settings], result: Carried) -> None:
    """Put all the groups of settings into the new file at once, or else each group that leaves the model valid.

    The machine's groups go before its parts' groups, and costs go before the rest, because a later group may need an
    earlier group.
    """
    problems: dict[KeyPath, str] = {}
    if _try({path: value for group in groups.values() for path, value in group.items()}, result):
        for path in sorted(groups, key=lambda path: (len(path), path[-1] != "costs")):
            problems[path] = _try(groups[path], result)
    for path in groups:
        if problem := problems.get(path):
            result.lost.append(f"{_label(path)} does not suit the new model: {problem}.")
            result.converted = [sentence for sentence in result.converted if not sentence.startswith(dotted(path))]
        else:
            result.kept.append(_label(path))


def _try(settings: Settings, result: Carried) -> str:
    """Put the settings into the new file, unless they would make it invalid. Return the reason if they would."""
    document = copy.deepcopy(result.file.document)
    for path, value in settings.items():
        table: Any = document
        for depth, key in enumerate(path[:-1], 1):
            if key not in table and within_part(path[:depth]) not in _OPTIONAL_TABLES:
                return f"it has no {dotted(path[:depth])}"
            table = table.setdefault(key, {})
        if value != {} or path[-1] not in table:
            table[path[-1]] = value
    try:
        validate_model(document, "")
    except ModelError as error:
        return str(error).removeprefix(": ").replace("\n  ", "; ")
    result.file.document = document
    return ""


def _changed_thresholds(old: AnnotatedFile, new: AnnotatedFile) -> list[str]:
    """Name each threshold that the user may have chosen, and that the new model lacks.

    A threshold is not carried, because the rest of a fit, such as its calibration, rests on the level that it had.
    """
    levels = {path: level for path, level, _ in _thresholds(new.document)}
    is_as_fitted = old.is_as_fitted
    return [
        f"{dotted(path)} was {level!r}, and is now {levels.get(path, 'gone')}; to fit with that level, give"
        f" monitor fit --threshold {path[-2]}={level}."
        for path, level, is_learned in _thresholds(old.document)
        if level != levels.get(path) and not (is_learned and is_as_fitted)
    ]


def _thresholds(document: Document) -> Iterator[tuple[KeyPath, float, bool]]:
    """Yield the path and level of each threshold that is on a sensor's own scale, and whether a fit learned it."""
    for part in [(), *(("components", name) for name in _table_at(document, ("components",)))]:
        learned = _table_at(document, (*part, "fitted", "keys"))
        for name in _table_at(document, (*part, "signals")):
            signal = _table_at(document, (*part, "signals", name))
            level = _table_at(signal, ("threshold",)).get("mean", signal.get("threshold"))
            if isinstance(level, int | float) and name in (_table_at(signal, ("sensors",)) or [name]):
                key = f"signals.{name}.threshold"
                yield (*part, "signals", name, "threshold"), level, key in learned or f"{key}.mean" in learned


def _table_at(document: Document, path: KeyPath) -> Document:
    table: Any = document
    for key in path:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _carry_comments(old: AnnotatedFile, result: Carried) -> None:
    new = result.file
    orphans = []
    for path, comments in old.comments.items():
        if not path or path[-1] in _table_at(new.document, path[:-1]):
            new.comments[path] = new.comments.get(path, Comments()).joined(comments)
        else:
            orphans.append(dotted(path))
    if len(orphans) < len(old.comments):
        result.kept.append("your comments")
    if orphans:
        result.lost.append(f"The comments on {', '.join(orphans)} have no key to go with in the new file.")
