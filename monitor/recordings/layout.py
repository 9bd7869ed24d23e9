"""This module holds the flags by which a user describes a table.

Together these flags are a *layout*. They say which column holds the unit, the time or a signal, how times and numbers
are written, and what the plant's own words mean. Where the data is ambiguous, reading it raises a *question*, which the
user answers with a further flag.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

from monitor.events import SECONDS_IN
from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.model.schema import TableFlags
from monitor.recordings.tables.times import seconds_in_unit
from monitor.recordings.tags import TagPattern
from monitor.support.errors import InputError, choices
from monitor.support.times import Time, parse_time

CHECKS = ("bursts", "separate-files", "spellings", "trips")
"""`--accept` may name these checks of a history, to say that the data is right although the check questions it."""
ANSWERS = ("words", "ignore", "accept", "same_job", "unit_pattern")
"""These flags answer questions, and so they apply to every table."""
_LISTS = ("signals", "covariates", "conditions")


@dataclass(frozen=True)
class Layout:
    """A layout holds the table flags. What the flags leave open is found from the models and from the table itself."""

    unit: str | None = None
    time: str | None = None
    signals: Sequence[str] = ()
    state: str | None = None
    covariates: Sequence[str] = ()
    conditions: Sequence[str] = ()
    repairs: str | None = None
    run_to_failure: bool = False
    tag: str | None = None
    value: str | None = None
    quality: str | None = None
    good_quality: str | None = None
    tag_pattern: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: str | None = None
    sort: bool = False
    running: str | None = None
    unit_name: str | None = None
    time_unit: str | None = None
    """This applies only where there is no model yet."""
    failed: str | None = None
    duration: str | None = None
    entry: str | None = None
    age: str | None = None
    age_unit: str | None = None
    attributes: str | None = None
    every_row: str | None = None
    words: str | None = None
    where: str | None = None
    component: str | None = None
    code: str | None = None
    censored: str | None = None
    count: str | None = None
    last_good: str | None = None
    mode: str | None = None
    ignore: str | None = None
    unit_pattern: str | None = None
    same_job: str | None = None
    accept: str | None = None
    as_of: Time | str | None = None
    """Events after this time are passed over."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal should be . or , and not {self.decimal!r}")
        if self.unit_pattern and self.unit_pattern.count("{unit}") != 1:
            raise InputError(f"--unit-pattern needs {{unit}} once, as in SITE.{{unit}}; not {self.unit_pattern!r}")
        for check in set(self.names("accept")) - set(CHECKS):
            raise InputError(f"--accept {check} names no check; {choices(check, CHECKS)}")

    def names(self, flag: Literal["attributes", "ignore", "accept"]) -> list[str]:
        """Return the entries of a flag that is written A,B."""
        return [name.strip() for name in (getattr(self, flag) or "").split(",") if name.strip()]

    @property
    def present(self) -> Time | None:
        """Return the time that `as_of` gives. A date with no offset is in the table's `timezone`."""
        if self.as_of is None:
            return None
        given = self.as_of.isoformat() if isinstance(self.as_of, date) else self.as_of
        try:
            if isinstance(given, str) and given[4:5] == "-":
                stamp = datetime.fromisoformat(given.strip().upper())
                return parse_time(stamp if stamp.tzinfo else stamp.replace(tzinfo=ZoneInfo(self.timezone or "UTC")))
            return parse_time(float(given))
        except (ValueError, TypeError, KeyError):
            raise InputError(f"--as-of should be a date such as 2026-03-01, or a number, not {given!r}") from None

    def pairs(self, flag: Literal["words", "where"]) -> list[tuple[str, str]]:
        """Return the entries of a flag that is written A=B,C=D. The plant's own words may have commas in them."""
        text = (getattr(self, flag) or "").strip(", ")
        entry = r"([^=]+)=([^,=]*)(?:,|$)" if flag == "words" else r"([^,=]+)=([^=]*)(?:,|$)"
        if not re.fullmatch(f"(?>{entry})*", text):
            example = "PM01=failure,PM02=install" if flag == "words" else "COLUMN=VALUE"
            raise InputError(f"--{flag} should be written as {example}, and is {text!r}")
        return [(name.strip(", "), value.strip()) for name, value in re.findall(entry, text)]

    def age_factor(self, default: str, time_unit: str | None) -> float:
        """Return the factor that turns ages in `age_unit`, or else in the default unit, into the time unit."""
        given = self.age_unit or default
        if not time_unit or given == time_unit or (time_unit not in SECONDS_IN and not self.age_unit):
            return 1.0
        if not (size := seconds_in_unit(given)) or time_unit not in SECONDS_IN:
            raise InputError(f"--age-unit {given} cannot be turned into {time_unit}; both should be s, min, h or d")
        return size / SECONDS_IN[time_unit]

    def remembered(self) -> dict[str, Any]:
        """Return the flags that `fit` stores in the model's [table].

        Signals and covariates are not among them, since a model knows those by their names.
        """
        return {key: value for key in TableFlags.model_fields if (value := getattr(self, key))}

    @property
    def tags(self) -> TagPattern:
        """Return the pattern that splits a tag or a heading into a unit and a signal."""
        return TagPattern(self.tag_pattern or "{signal}")

    def with_commas_in(self, names: Collection[str]) -> Layout:
        """Return the layout with its lists mended, where splitting at commas has cut one of these names in two."""
        with_commas = {_squeezed(name): name for name in names if "," in name}
        lists: dict[str, Any] = {key: _rejoined(getattr(self, key), with_commas) for key in _LISTS}
        return replace(self, **lists)

    def completed_by(self, models: Sequence[Model]) -> Layout:
        """Return the layout with what the models remember, wherever no flag was given."""
        stored = {key: value for model in reversed(models) for key, value in model.table if value}
        attributes = dict.fromkeys(name for model in leaves_of(*models) for name in model.attribute_names)
        stored.setdefault("attributes", ",".join(attributes) or None)
        if self.censored or self.failed:
            stored |= {"failed": None, "censored": None}
        return replace(self, **stored).completed_with(self.remembered())

    def completed_with(self, flags: Mapping[str, Any]) -> Layout:
        """Return the layout with some flags in place of its own. Answers to questions add to the earlier answers."""
        earlier = {key: getattr(self, key) for key in ("words", "ignore", "accept") if flags.get(key)}
        added = {
            key: f"{text},{flags[key]}"
            for key, text in earlier.items()
            if text and f",{text}," not in f",{flags[key]},"
        }
        return replace(self, **{**flags, **added})


def flag_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return flags as `Layout` takes them. A list may be given as text with commas, and pairs as a mapping."""
    flags = {"repairs" if name == "event_column" else name: value for name, value in given.items() if value is not None}
    known = [field.name for field in fields(Layout)]
    for name, value in flags.items():
        if name not in known:
            raise InputError(f"there is no flag {name}; {choices(name, known)}")
        items = [f"{key}={item}" for key, item in value.items()] if isinstance(value, Mapping) else value
        if name in _LISTS:
            entries = items.split(",") if isinstance(items, str) else map(str, items)
            flags[name] = tuple(entry.strip() for entry in entries if entry.strip())
        elif isinstance(items, list | tuple):
            flags[name] = ",".join(map(str, items))
    return flags


def columns_in(*values: Any) -> set[str]:
    """Return whatever in the values of some flags may be the name of a column."""
    texts = [
        ",".join(value) if isinstance(value, tuple) else value for value in values if isinstance(value, str | tuple)
    ]
    return {*texts, *(name.strip() for text in texts for name in re.split("[,=]", text))}


def _squeezed(name: str) -> str:
    return "".join(name.casefold().split())


def _rejoined(entries: Sequence[str], with_commas: dict[str, str]) -> tuple[str, ...]:
    for count in range(min(len(entries), 8), 1, -1):
        name, equals, column = ",".join(entries[:count]).rpartition("=")
        if "," not in name and _squeezed(column) in with_commas:
            return name + equals + with_commas[_squeezed(column)], *_rejoined(entries[count:], with_commas)
    return (entries[0], *_rejoined(entries[1:], with_commas)) if entries and with_commas else tuple(entries)
