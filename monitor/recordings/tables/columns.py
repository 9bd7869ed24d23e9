"""This module finds which column of a table holds what."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import filterfalse, islice
from typing import NamedTuple

from monitor.recordings.findings import Findings
from monitor.recordings.layout import ANSWERS, Layout, columns_in
from monitor.recordings.tables import numbers, words, work_orders
from monitor.recordings.tables.roles import Role, Roles
from monitor.recordings.tables.sheets import Sheet
from monitor.recordings.tags import is_good
from monitor.support.errors import InputError, choices
from monitor.support.names import folded

TIME_NAMES = (
    "time", "timestamp", "_time", "datetime", "date time", "date_time", "date/time", "time stamp", "date and time",
)  # fmt: skip
_EVERY_ROW_TYPES = ("reading", "install", "failure", "repair", "inspection", "alarm")
_QUALITY_COLUMNS = ("quality", "status", "qual", "quality code", "validity")
_MEASURE_COLUMNS = (
    "uom", "unit of measure", "units of measure", "engineering unit", "engineering units", "eng units", "eu",
)  # fmt: skip
_MOST_CODES = 6
_MEANINGS = {
    "repairs": "work", "failed": "failures", "censored": "lives that go on", "component": "parts", "code": "alarms",
    "tag": "tags", "value": "values", "measure": "units of measure", "duration": "age at the end",
    "entry": "age at entry", "count": "counts", "last_good": "age when last sound", "mode": "failure modes",
    "found": "what inspections found",
}  # fmt: skip
_SINGLE_COLUMNS = (
    "failed", "censored", "count", "age", "component", "code", "quality", "duration", "entry", "last_good", "mode",
)  # fmt: skip


class Field(NamedTuple):
    """A field is a wide table's column of values. Its heading may name its unit, and it may have a quality column."""

    position: int
    owner: str | None
    role: Role
    quality: int | None


class Columns:
    """This class finds the positions of a table's columns, from the flags or else from the headings and first rows."""

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        # A flag that names a column outranks an --ignore, which a model may have remembered.
        named = columns_in(*(value for flag, value in vars(layout).items() if flag not in ANSWERS))
        ignored = set(map(folded, layout.names("ignore"))) - set(map(folded, named))
        self.header = ["" if folded(heading) in ignored else heading for heading in sheet.header]
        self.layout = layout
        self._sheet = sheet
        self._sample = sheet.sample
        self._positions: dict[str, list[int]] = {}
        for position, heading in enumerate(self.header):
            self._positions.setdefault(folded(heading), []).append(position)
        self.absent: dict[str, str] = {}
        """This has a message for each column that a flag names and the table lacks.

        Another file may have the column.
        """
        self.of: dict[str, int] = {}
        """This holds the position of each single column, under the name of its flag."""
        for flag in _SINGLE_COLUMNS:
            self._take(flag, self.named(getattr(layout, flag), f"--{flag.replace('_', '-')}"))
        self._take("repairs", self.named(layout.repairs, "--event-column or --repairs"))
        self._take("measure", *self.any_of(_MEASURE_COLUMNS))
        self.unit = [] if layout.unit_name else self._several(layout.unit or "unit", layout.unit and "--unit")
        self.attributes = {name: at for name in layout.names("attributes") if (at := self.named(name)) is not None}
        self.where: dict[int, set[str]] = {}
        """A row counts only if its folded cell in each of these columns is among that column's values."""
        for column, value in layout.pairs("where"):
            if (at := self.named(column, "--where")) is not None:
                self.where.setdefault(at, set()).add(folded(value))
        self.time: list[int] = []
        self.fields: list[Field] = []
        self.statuses: list[int] = []
        self.actual_dates: list[int] = []
        self.planned_dates: list[int] = []

    def named(self, name: str | None, flag: str | None = None) -> int | None:
        """Return the position of a column, or None. If a flag names a column that is missing, note that in `absent`."""
        positions = self._positions.get(folded(name), []) if name else []
        positions = [position for position in positions if self.header[position] == name] or positions
        if len(positions) > 1:
            raise InputError(f"{len(positions)} columns are named {name!r}; rename all but one")
        if name and flag and not positions and folded(name) not in map(folded, self._sheet.header):
            self.absent[name] = f"no column is named {name!r}; name it with {flag} ({choices(name, self.header)})"
        return positions[0] if positions else None

    def any_of(self, names: Sequence[str]) -> Iterator[int]:
        return (position for name in names for position in self._positions.get(folded(name), ())[:1])

    def check_none_absent(self) -> None:
        """Raise `InputError` for the first missing column that a flag names."""
        if not any(self._sheet.header):
            raise InputError("the table has no header; name its columns with --columns unit,time,...")
        for message in self.absent.values():
            raise InputError(message)

    def words_in(self, position: int) -> set[str]:
        """Return the folded words in a column's first rows."""
        return {folded(cell) for cell in {row[position] for row in self._sample} if cell}

    def meanings(self) -> dict[int, str]:
        """Return what each column that is used holds, in words."""
        meanings = {at: "ignored" for at, heading in enumerate(self._sheet.header) if heading != self.header[at]}
        meanings |= dict.fromkeys(self.where, "choice of rows") | dict.fromkeys(self.statuses, "status of orders")
        meanings |= dict.fromkeys([*self.actual_dates, *self.planned_dates, *self.time], "time")
        meanings |= {at: f"attribute {name}" for name, at in self.attributes.items()}
        meanings |= {field.quality: "quality" for field in self.fields if field.quality is not None}
        meanings |= {field.position: " ".join(dict.fromkeys(field.role)) for field in self.fields}
        return (
            meanings | dict.fromkeys(self.unit, "unit") | {at: _MEANINGS.get(key, key) for key, at in self.of.items()}
        )

    def unused(self) -> list[int]:
        """Return the columns that have a heading, and of which nothing is read."""
        used = self.meanings()
        return [position for position, heading in enumerate(self.header) if heading and position not in used]

    def described(self) -> list[tuple[str, str]]:
        """Return each heading with its meaning."""
        meanings = self.meanings()
        return [(heading, meanings.get(at, "")) for at, heading in enumerate(self._sheet.header) if heading]

    def as_flags(self) -> dict[str, str]:
        """Return the flags that would name the columns that were found. A flag that names an absent column is empty."""
        positions = {"unit": self.unit, "time": [] if self.planned_dates[:1] == self.time[:1] else self.time}
        positions |= {flag: [position] for flag, position in self.of.items() if flag not in ("measure", "found")}
        lacking = {flag: "" for flag, value in vars(self.layout).items() if columns_in(value) & self.absent.keys()}
        return lacking | {
            flag: ",".join(self.header[at] for at in places) for flag, places in positions.items() if places
        }

    def find_failures(self, roles: Roles) -> None:
        """Take a column of marks that is named failure or breakdown, unless a flag names one."""
        for position in self.any_of(words.FAILED_COLUMNS):
            cells = self.words_in(position)
            others = {cell for cell in cells if not words.marks_an_end(cell)}
            # Other numbers would mean that the column is a count, and only other words that it is a description.
            is_marks = not others or (others != cells and not any(map(numbers.looks_numeric, others)))
            if is_marks and "censored" not in self.of and self._is_free(position, roles):
                self._take("failed", position)

    def find_events(self, roles: Roles, given_words: dict[str, str], findings: Findings) -> None:
        """Find the rest of the columns of a table whose rows have times."""
        layout = self.layout
        if layout.every_row not in (None, *_EVERY_ROW_TYPES):
            kinds = choices(layout.every_row or "", _EVERY_ROW_TYPES)
            raise InputError(f"--every-row {layout.every_row} is no kind of row; {kinds}")
        if layout.every_row == "alarm" and not layout.code:
            raise InputError("--every-row alarm needs --code, which names the column of codes")
        if roles.takes_parts:
            self._take("component", *self.any_of(["component"]))
        self._find_work(roles, given_words, findings)
        self.find_failures(roles)
        if "repairs" in self.of or layout.every_row == "inspection":
            self._take("found", *(position for position in self.any_of(["found"]) if self._is_free(position, roles)))
        work = [folded(row[self.of["repairs"]]) for row in self._sample] if "repairs" in self.of else []
        is_log = bool(work) and all(words.is_work(word, given_words) for word in set(work))
        is_log = layout.every_row != "reading" if layout.every_row or layout.code else is_log
        self._find_time(bool(work or layout.every_row))
        if not self.unit and is_log and not layout.unit_name:
            self.unit = list(self.any_of(work_orders.UNIT_COLUMNS))[:1]
        tag = self.named(layout.tag, "--tag") if layout.tag else next(self.any_of(["tag", "_field"]), None)
        value = self.named(layout.value) if layout.value else next(self.any_of(["value", "_value"]), None)
        if tag is not None and (layout.tag or value is not None):
            self.of |= {
                "tag": tag,
                "value": self._required(layout.value or "value", "--value") if value is None else value,
            }
            self._take("quality", *self.any_of(["quality"]), self._quality(_QUALITY_COLUMNS, roles))
            return
        self._take("quality", self._quality(_QUALITY_COLUMNS, roles))
        if (work or layout.every_row) and layout.every_row not in ("reading", "alarm"):
            self.statuses = [
                position
                for position in self.unused()
                if self._holds_statuses(position, is_log and roles.is_free(self.header[position]))
            ]
        self._find_fields(roles, is_log)
        if not (self.fields or self.of.keys() & {"repairs", "age", "code"} or layout.every_row):
            self._require_work_or_failures(roles)

    def _take(self, flag: str, *positions: int | None) -> None:
        if flag not in self.of and positions and positions[0] is not None:
            self.of[flag] = positions[0]

    def _is_free(self, position: int, roles: Roles) -> bool:
        return bool(self.header[position]) and position not in self.of.values() and roles.is_free(self.header[position])

    def _several(self, names: str, flag: str | None) -> list[int]:
        parts = [names] if self.named(names) is not None else [part.strip() for part in names.split(",")]
        positions = [self.named(part, flag) for part in parts]
        return [] if None in positions else positions  # type: ignore[return-value]

    def _required(self, name: str, flag: str) -> int:
        if (position := self.named(name, flag)) is None:
            self.absent = {name: self.absent.get(name, f"--ignore names {name!r}, which is needed")}
            self.check_none_absent()
        return position or 0

    def _find_work(self, roles: Roles, given_words: dict[str, str], findings: Findings) -> None:
        """Take the column with the plant's words for work, or else a column that has a usual name and usual words."""
        failed = self.of.get("failed", self.of.get("censored"))
        ends = set() if failed is None else set(map(words.key_of, self.words_in(failed)))
        wanted = {word for word, meaning in given_words.items() if meaning in (*words.WORK, "stop", "start")}
        usual = [position for position in self.any_of(words.WORK_COLUMNS) if self._is_free(position, roles)]
        if any(given_words[word] != "failure" for word in wanted & ends):
            self._take("repairs", failed)
        others = [
            position for position, heading in enumerate(self.header) if heading and position not in self.of.values()
        ]
        for position in (*usual, *others) if wanted - ends else ():
            if (wanted - ends) & set(map(words.key_of, self.words_in(position))):
                self._take("repairs", position)
        for position in () if "repairs" in self.of else usual:
            cells = {words.key_of(cell) for cell in self.words_in(position)}
            # Short words and numbers could mean anything.
            work = {cell for cell in cells if len(cell) > 5 and words.WORK_WORDS.get(cell) in words.WORK}
            if "code" in self.of and any(
                words.key_of(row[position]) in work and row[self.of["code"]] for row in self._sample
            ):
                heading = shlex.quote(self.header[position])
                findings.ask(
                    f"{self._sheet.name}: rows of alarms have {min(work)!r} in the column {self.header[position]!r}. If"
                    f" that is only a class of alarm, give --ignore {heading}; if it is work, give"
                    f" --event-column {heading}"
                )
            elif work or not cells:
                self._take("repairs", position)

    def _find_time(self, may_be_orders: bool) -> None:
        """Find the column of times.

        A work order's dates count only if no other column is the time, or if the time is itself one of the actual
        dates.
        """
        given = self.layout.time
        named = list(self.any_of([given.split(",")[0]] if given else TIME_NAMES))[:1]
        actual = list(self.any_of(work_orders.ACTUAL_DATES))
        if may_be_orders and set(named) <= set(actual):
            self.actual_dates = named or actual
            self.planned_dates = list(self.any_of(work_orders.PLANNED_DATES))
        if (dates := self.actual_dates + self.planned_dates) and not given:
            has_clock = any(re.search(r":(?!00:00)\d\d", cell) for cell in self.words_in(dates[0]))
            self.time = [dates[0], *([] if has_clock else self.any_of(work_orders.CLOCKS))][:2]
            return
        name = given or next((name for name in TIME_NAMES if self.named(name) is not None), "time")
        self.time = self._several(name, None) or [self._required(part.strip(), "--time") for part in name.split(",")]
        clocks = sum(bool(re.match(r"\d\d?:\d\d", row[self.time[0]])) for row in self._sample)
        if len(self.time) == 1 and clocks > len(self._sample) / 3:
            self.time = [*self.any_of(["date"]), *self.time]

    def _holds_statuses(self, position: int, is_log: bool) -> bool:
        """Return whether a column holds the status of orders, as its heading or most of its rows show."""
        if is_log and work_orders.STATUS_HEADING.search(words.key_of(self.header[position])):
            # A column of dates, such as STATUSDATE, holds no statuses.
            return not any(re.match(r"\d+[-/.]\d", cell) for cell in self.words_in(position))
        counts = Counter(row[position] for row in self._sample if row[position])
        known = {word: meaning for word in counts if (meaning := work_orders.status_of(folded(word)))}
        return bool(set(known.values()) - {"open"}) and 2 * sum(counts[word] for word in known) > counts.total()

    def _quality(self, names: Sequence[str], roles: Roles) -> int | None:
        """Return the position of a column with a few codes, of which some mean good or bad.

        A column named status may well hold operating states, so all its codes have to be words for quality.
        """
        for position in self.any_of(names):
            codes = self.words_in(position)
            is_words = all(code.startswith(("good", "bad", "uncertain", "ok")) for code in codes)
            is_few = len(codes) <= _MOST_CODES or not any(map(numbers.looks_numeric, codes))
            is_telling = any(is_good(code, self.layout.good_quality) or code.startswith("bad") for code in codes)
            is_status = folded(self.header[position]).endswith("status")
            if is_telling and (is_words if is_status else is_few) and self._is_free(position, roles):
                return position
        return None

    def _find_fields(self, roles: Roles, is_log: bool) -> None:
        layout = self.layout
        pattern = layout.tags
        qualities = {
            position: self._quality([f"{heading}{mark}{word}" for mark in " _." for word in _QUALITY_COLUMNS], roles)
            for position, heading in enumerate(self.header)
            if heading
        }
        for position in sorted(set(self.unused()) - set(qualities.values())):
            owner, name = pattern.split(self.header[position]) or (None, self.header[position])
            role = roles.of(name)
            if role == ("state", "state") and "code" in self.of and not layout.state:
                # The column may well hold the state of the alarm.
                continue
            # A log's numbers are such things as costs and order numbers.
            if role and not (
                roles.takes_any_signal and role[0] == "signal" and (is_log or not self._is_numeric(position))
            ):
                self.fields.append(Field(position, owner, role, qualities[position]))
        for (_, role), count in Counter((field.owner, field.role) for field in self.fields).items():
            if count > 1:
                raise InputError(f"{count} columns are named {role[1]!r}; rename all but one")
        flagged = {layout.state: "--state", layout.running: "--running"}
        for column, flag in () if layout.tag_pattern else (*roles.stated.items(), *flagged.items()):
            self.named(column, flag)

    def _is_numeric(self, position: int) -> bool:
        filled = list(islice(filterfalse(numbers.is_missing, (row[position] for row in self._sample)), 300))
        return sum(numbers.looks_numeric(numbers.split_measure(cell)[0]) for cell in filled) >= len(filled) / 2

    def _require_work_or_failures(self, roles: Roles) -> None:
        """Require the table to be a log of work or of failures, since it has nothing else to read."""
        failed = self.of.get("failed")
        self._take("repairs", *(position for position in self.any_of(words.WORK_COLUMNS) if position != failed))
        if "repairs" in self.of:
            return
        if failed is None:
            self.check_none_absent()
            signals = roles.wanted
            wanted = f"a signal of the model ({', '.join(signals)})" if signals else "numbers"
            near = (
                f" ({choices(signals[0], self.header)})" if signals else f"; the columns are {', '.join(self.header)}"
            )
            raise InputError(f"no column holds {wanted}; name one with --signals NAME=COLUMN, or see --tag{near}")
        if any(words.says_running(cell) for cell in self.words_in(failed)):
            raise InputError(
                f"some rows are no failure by {self.header[failed]!r}, and nothing says what they are; give --every-row"
                " install if each row is a replacement, or --every-row reading if it shows a running unit"
            )
