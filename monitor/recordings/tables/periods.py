"""This module reads tables that have a column for each year or date, as inspection records often do."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow

from monitor.recordings.tables.cells import Block, is_filled, text_of
from monitor.recordings.tables.numbers import looks_numeric
from monitor.recordings.tables.times import numeric_date

_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_PERIOD = re.compile(
    r"(?<![\d.])(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T][\d:]+)?)"
    rf"|(?<![a-z])(?P<month_name>{'|'.join(_MONTHS)})[a-z]*[ -](?P<its_year>(?:19|20)?\d\d)"
    r"|(?:Q(?P<first_quarter>[1-4])[ /-]?)?(?P<year>(?:19|20)\d\d)(?:[-/](?P<more>\d\d)|[ /-]?Q(?P<quarter>[1-4]))?"
    r")(?![\d.])",
    re.IGNORECASE,
)


def periods_in(headings: Sequence[str], as_dates: bool = True) -> dict[int, tuple[str, str]]:
    """Return the name and the time in each heading of a series of periods. A period is dated at its middle.

    >>> periods_in(["bridge", "built 1965", "BCI 2004", "BCI_2006-03"])
    {2: ('BCI', '2004-07-01'), 3: ('BCI', '2006-03-15')}
    """
    matches = {position: match for position, heading in enumerate(headings) if (match := _PERIOD.search(heading))}
    are_fiscal = all(
        int(match["more"]) == (int(match["year"]) + 1) % 100 for match in matches.values() if match["more"]
    )
    periods = {
        position: (match.string.replace(match[0], "").strip(" _-()[]"), _middle(match, are_fiscal, as_dates))
        for position, match in matches.items()
    }
    counts = Counter(name for name, _ in set(periods.values()))
    return {position: period for position, period in periods.items() if counts[period[0]] > 1}


def _middle(period: re.Match[str], is_fiscal: bool, as_date: bool) -> str:
    """Return the middle of a period as a date. A fiscal year, such as 2010/11, is dated at its turn of the year."""
    if period["month_name"]:
        day = numeric_date([period["its_year"], str(_MONTHS[period["month_name"].lower()]), "15"], "year-first")
        return day.isoformat()
    if quarter := period["quarter"] or period["first_quarter"]:
        return f"{period['year']}-{3 * int(quarter) - 1:02}-15"
    if period["more"]:
        return f"{int(period['year']) + 1}-01-01" if is_fiscal else f"{period['year']}-{period['more']}-15"
    return period["date"] or (f"{period['year']}-07-01" if as_date else period["year"])


def heads_periods(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Return whether a row has years or dates above columns of other numbers."""
    periods = periods_in(cells)
    if not periods or any(looks_numeric(cell) for position, cell in enumerate(cells) if position not in periods):
        return False
    values = [row[position] for row in below for position in periods if position < len(row) and row[position]]
    return 2 * sum(looks_numeric(cell) and not _PERIOD.search(cell) for cell in values) > len(values)


def stacked(blocks: Iterable[Block], others: Sequence[int], periods: dict[int, tuple[str, str]]) -> Iterator[Block]:
    """Yield blocks that have a row for each original row and period with a value.

    Each new row has the original row's other columns, the period's time, and a column for each name.
    """
    positions = {period: position for position, period in periods.items()}
    names, times = (list(dict.fromkeys(part)) for part in zip(*periods.values(), strict=True))
    for block in blocks:
        values = [
            pyarrow.concat_arrays([text_of(block[positions.get((name, time), -1)]) for time in times]) for name in names
        ]
        has_value = np.any([is_filled(cells) for cells in values], axis=0).reshape(len(times), len(block)).T
        has_value &= block.usable[:, None]
        # A row with no value is kept once, so that it is still counted.
        has_value[~has_value.any(axis=1), -1] = True
        rows, columns = np.nonzero(has_value)
        repeated = block.take(rows)
        added = [pyarrow.array(times).take(columns), *(cells.take(columns * len(block) + rows) for cells in values)]
        yield Block(repeated.lines, [*(repeated[position] for position in others), *added], repeated.problems)
