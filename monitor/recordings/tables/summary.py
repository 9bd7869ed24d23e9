"""This module says in words how a table was understood."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

from monitor.recordings.survey import Survey
from monitor.recordings.tables.row_reader import RowReader
from monitor.recordings.tables.scan import Scan
from monitor.support.errors import excerpt
from monitor.support.times import format_time, time_at
from monitor.support.wording import counted

_MOST_LISTED = 12
_SAID_OTHERWISE = ("signal", "covariate", "state", "running", "time", "tags", "values", "ignored")


def summary_of(reader: RowReader, scan: Scan, survey: Survey, is_named_after_file: bool) -> str:
    """Return the units and the times on one line, and the columns on another."""
    sheet = reader.sheet
    units = counted(len(survey.units), "unit")
    if is_named_after_file:
        units += ", named after the file (see --unit and --unit-name)"
    sentences = [f"Read: {'; '.join(_what_is_read(reader, scan))}."]
    unused = {
        "columns": first_few(sheet.header[position] for position in reader.columns.unused()),
        "tags": first_few(map(excerpt, reader.other_tags)),
    }
    if any(unused.values()):
        sentences.append(f"Not used: {'; '.join(f'{kind} {names}' for kind, names in unused.items() if names)}.")
    if sheet.encoding:
        sentences.append(f"Its text is {sheet.encoding}.")
    if sheet.is_stacked:
        sentences.append("Each cell under a year or a date counts as a row.")
    return f"{units}; {_times(reader, scan)}.\n  {' '.join(sentences)}"


def first_few(names: Iterable[str]) -> str:
    """List some names, or only the first few if there are many."""
    first = list(islice(names, _MOST_LISTED + 1))
    return ", ".join([*first[:_MOST_LISTED], "…"] if len(first) > _MOST_LISTED else first)


def _times(reader: RowReader, scan: Scan) -> str:
    clock = reader.clock
    first, last = (format_time(time_at(moment, clock.is_dated)) for moment in (scan.first, scan.last))
    words = f"{' and '.join(reader.sheet.header[position] for position in reader.columns.time)} from {first} to {last}"
    if not clock.is_dated and reader.time_unit:
        words += f" {reader.time_unit}"
    if clock.is_dated and clock.format != "day-first":
        words += f" ({clock.format})"
    return f"{words}, newest first" if scan.order.is_newest_first else words


def _what_is_read(reader: RowReader, scan: Scan) -> list[str]:
    read = []
    for kind in ("signal", "covariate"):
        if names := [name for role_kind, name in scan.roles if role_kind == kind]:
            read.append(f"{kind if len(names) == 1 else kind + 's'} {first_few(names)}")
    read += [kind for kind, _ in scan.roles if kind in ("state", "running")]
    for heading, meaning in reader.columns.described():
        if meaning and not meaning.startswith(_SAID_OTHERWISE):
            read.append(f"{meaning} from {heading}")
    measures = islice(reader.measures.usual.items(), _MOST_LISTED)
    return read + [f"{name} in {measure}" for name, measure in measures if measure]
