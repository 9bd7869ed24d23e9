"""This module asks about columns that nothing reads, but that seem to change what the rows mean."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator

import numpy as np

from monitor.recordings.findings import with_counts
from monitor.recordings.tables import numbers, times, words
from monitor.recordings.tables.cells import Block, CodedColumn
from monitor.recordings.tables.life_table import LifeRecording
from monitor.recordings.tables.rows import Rows, series_of
from monitor.recordings.tables.table import TableRecording
from monitor.support.arrays import Floats, Indices
from monitor.support.names import folded

_MEASURES = re.compile(
    r"(m|c|µ|μ|u|k|n)?(m|in|g|s|pa|w|a|v|l|hz|n)(/(s|min|h)[²2]?)?"
    r"|ips|mils?|m?bar|psi|rpm|db|ppm|%|°?[cfk]|deg ?[cf]|m3/h",
    re.IGNORECASE,
)
_MACHINES = re.compile(r"asset|machine|equipment|device|serial|pump|motor|engine|bearing|turbine|(^|[ _])id$")
_SITES = re.compile(r"site|plant|werk|standort|facility|factory|^org|^(location|station|depot|line|area|farm|vessel)\b")
_COUNTS = re.compile(
    r"count\b|quantit|qty|freq|anzahl|menge|cantidad|^(n|pcs|pieces|stück|weights?|units|failures)$"
    r"|^(number|num|no|n|#)\W* (of|in) "
)
_ALARM_ENDS = re.compile(
    r"^(clear|ack|return|rtn|reset|gone|going|inactive|ended|out$|off$|normal$|resolved|gegangen|quitt)"
)
_WITHDRAWN = re.compile(r"cancel|void|delet|storn|reject|duplicate|^(is ?)?(completed?|done|closed|finished)\W*$")
_MOST_ROWS = 200_000
_MOST_REPEATS = 0.2
"""If more than this share of rows repeat a unit's time, a column that tells machines apart is looked for."""


def questions_on_lives(table: LifeRecording) -> Iterator[str]:
    """Yield a question about each unused column of counts.

    A column is taken for counts if its heading says so, or if its numbers look like the sizes of groups of lives.
    """
    columns = table.columns
    is_read = table.block.usable
    for position in () if "count" in columns.of else columns.unused():
        values = numbers.read_numbers(table.block[position][:2000], ".", "").values[is_read[:2000]]
        if not _are_counts(values):
            continue
        # Grouped lives have no ties, many single failures, and large groups that still run.
        failed = table.failed[:2000][is_read[:2000]]
        lives = set(zip(table.ends[:2000][is_read[:2000]].tolist(), failed.tolist(), strict=True))
        is_grouped = len(lives) == len(values) and 0 < failed.sum() < len(failed) and values.min() == 1
        is_grouped = (
            is_grouped and values[~failed].mean() > 3 * values[failed].mean() and (values[failed] == 1).sum() > 1
        )
        if is_grouped or _COUNTS.search(words.key_of(columns.header[position])):
            yield _count_question(table.sheet.name, columns.header[position], "lives")


def questions_on_events(table: TableRecording) -> Iterator[str]:
    """Yield questions about unused columns that tell machines or sites apart, count failures, or qualify a row."""
    columns = table.columns
    layout = columns.layout
    name = table.sheet.name
    order = table.scan.order
    is_repeated = order.repeats > _MOST_REPEATS * (order.forward + order.backward + order.repeats / 2)
    block, rows = _first_rows(table) if columns.unused() else (Block.of((), ()), np.zeros(0, table.reader.dtype))
    unused = {columns.header[position]: block.words(position) for position in columns.unused()} if len(rows) else {}
    units = ",".join(columns.header[position] for position in columns.unit)
    is_unnamed = not table.names_units or all(map(_is_measure, table.survey.names["unit"]))
    may_be_merged = not (layout.unit or layout.unit_name) and (is_unnamed or is_repeated)
    sites = [
        heading
        for heading in unused
        if units and _SITES.search(words.key_of(heading)) and _are_sites(unused[heading], rows)
    ]
    machines = _machine_column(unused, rows, is_repeated or order.restarts > 0) if may_be_merged else None
    if sites:
        yield (
            f"{name}: units of one name are in several places by the column {sites[0]!r}. If they are different"
            f" machines, give --unit {shlex.quote(f'{sites[0]},{units}')}; if a machine moves, give"
            f" --ignore {shlex.quote(sites[0])}"
        )
    elif machines:
        yield (
            f"{name}: the rows seem to be of several machines, which the column {machines!r} tells apart; give --unit"
            f" {shlex.quote(machines)}. If they are of one, give --unit-name NAME"
        )
    elif table.unit_of_file and order.restarts > 1 and not layout.sort:
        yield (
            f"{name}: time starts again and again, and no column is named 'unit'; name it with --unit"
            f" (of {', '.join(columns.header)})"
        )
    elif may_be_merged and is_repeated:
        table.findings.remark(f"{name}: {order.repeats:,} rows repeat a unit's time. Does it hold several machines?")
    for heading, cells in unused.items():
        if layout.every_row == "failure" and "count" not in columns.of and _COUNTS.search(words.key_of(heading)):
            if _are_counts(cells.each(lambda cell: float(cell) if cell.isdecimal() else np.nan, float)):
                yield _count_question(name, heading, "failures")
        elif table.survey.logged and _WITHDRAWN.search(words.key_of(heading)) and _are_marks(cells):
            example = shlex.quote(f"{heading}={cells.counts().most_common(1)[0][0]}")
            yield (
                f"{name}: the column {heading!r} has {with_counts(cells.counts())}. If it says which rows count, choose"
                f" them, as with --where {example}; if not, give --ignore {shlex.quote(heading)}"
            )
        elif "code" in columns.of and (ends := _ends_of_alarms(heading, cells)):
            start = next((word for word in cells.distinct if word not in ends), "Active")
            yield (
                f"{name}: the column {heading!r} has {with_counts(cells.counts())}. If only some of those rows raise an"
                f" alarm, choose them, as with --where {shlex.quote(f'{heading}={start}')}; if all do, give --ignore"
                f" {shlex.quote(heading)}"
            )
        elif (
            not table.survey.is_dated
            and None not in (sizes := set(map(times.seconds_in_unit, cells.distinct)))
            and len(sizes) > 1
        ):
            yield (
                f"{name}: the column {heading!r} has several units of time: {with_counts(cells.counts())}. Export the"
                f" times in one unit; or, if the column is not about them, give --ignore {shlex.quote(heading)}"
            )


def _first_rows(table: TableRecording) -> tuple[Block, Rows]:
    """Return the usable rows among a table's first rows, both as cells and as they were read."""
    block = table.sheet.whole(_MOST_ROWS)
    rows = table.reader.read(block, {})[:: len(table.reader.fields_by_owner)]
    return block.take(rows["problem"] == 0), rows[rows["problem"] == 0]


def _are_counts(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    return bool(len(values) and (values % 1 == 0).all() and values.min() >= 0 and values.max() > 1)


def _are_marks(cells: CodedColumn) -> bool:
    return len(cells.distinct) == 2 and any(map(words.is_mark, cells.distinct))


def _count_question(table: str, heading: str, things: str) -> str:
    quoted = shlex.quote(heading)
    return (
        f"{table}: does the column {heading!r} say for how many {things} each row stands? Give --count {quoted}, or"
        f" --ignore {quoted}"
    )


def _ends_of_alarms(heading: str, cells: CodedColumn) -> set[str]:
    """Return the words by which a column seems to tell an alarm's end or acknowledgement from its start."""
    if (
        len(cells.distinct) == 1
        or len(cells.distinct) > 8
        or re.search(r"prio|sever|class|level|ack|quitt", folded(heading))
    ):
        return set()
    ends = {word for word in cells.distinct if _ALARM_ENDS.search(folded(word))}
    if re.search(r"status|state|transition|zustand|active", folded(heading)):
        return ends or set(cells.distinct[1:])
    return ends


def _is_measure(cell: str) -> bool:
    """Return whether a cell names a unit of measure, such as mm/s. A lone capital more likely names a machine."""
    return bool(_MEASURES.fullmatch(cell)) and not (len(cell) == 1 and cell.isupper())


def _are_sites(cells: CodedColumn, rows: Rows) -> bool:
    """Return whether a column names sites, because some unit returns to a place or many units are in several.

    A few units in several places prove nothing, since they may have been moved for good.
    """
    is_filled = cells.each(bool, bool)
    units = rows["unit"][is_filled]
    places = cells.each(folded)[is_filled]
    order = np.lexsort([rows["moment"][is_filled], units])
    units = units[order]
    places = places[order]
    moved = units[1:][(np.diff(units) == 0) & (places[1:] != places[:-1])]
    stays = len(set(zip(units.tolist(), places, strict=True)))
    return len(moved) > stays - len(set(units)) or 2 * len(set(moved)) >= len(set(units)) > 1


def _machine_column(unused: dict[str, CodedColumn], rows: Rows, is_needed: bool) -> str | None:
    """Return the heading of a column under whose values each series' times are in strict order.

    Unless such a column `is_needed`, a column counts only if it is named like a machine.
    """
    named = [heading for heading in unused if _MACHINES.search(folded(heading))]
    for heading in sorted(
        unused if is_needed else named, key=lambda heading: (heading not in named, len(unused[heading].distinct))
    ):
        cells = unused[heading]
        if 1 < len(cells.distinct) <= len(rows) / 2 and not any(
            "." in cell and numbers.looks_numeric(cell) for cell in cells.distinct
        ):
            steps = _steps(cells.codes, series_of(rows), rows["moment"])
            if max((steps > 0).sum(), (steps < 0).sum()) >= 0.95 * len(steps) > 0:
                return heading
    return None


def _steps(codes: Indices, series: Indices, moments: Floats) -> Floats:
    order = np.lexsort([codes, series])
    return np.diff(moments[order])[(np.diff(codes[order]) == 0) & (np.diff(series[order]) == 0)]
