"""Tables with a column for each year or date, as inspection records often are."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow

from monitor.recordings.tables.cells import Block, is_filled, text_of
from monitor.recordings.tables.numbers import looks_numeric

_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_PERIOD = re.compile(
    r"(?<![\d.])(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T][\d:]+)?)"
    rf"|(?:(?<![a-z])(?P<month_name>{'|'.join(_MONTHS)})[a-z]*[ -])?"
    r"(?P<year>(?:19|20)\d\d)(?:-(?P<month>[01]\d))?)(?![\d.])",
    re.IGNORECASE,
)


def periods_in(headings: Sequence[str], as_dates: bool = True) -> dict[int, tuple[str, str]]:
    """Return the name and the time in each heading of a series of periods. A year or a month is dated at its middle.

    >>> periods_in(["bridge", "built 1965", "BCI 2004", "BCI_2006-03"])
    {2: ('BCI', '2004-07-01'), 3: ('BCI', '2006-03-15')}
    """
    periods = {}
    for position, heading in enumerate(headings):
        if found := _PERIOD.search(heading):
            month = int(found["month"] or _MONTHS.get((found["month_name"] or "").lower(), 0))
            middle = f"-{month:02}-15" if month else "-07-01" if as_dates else ""
            name = (heading[: found.start()] + heading[found.end() :]).strip(" _-()[]")
            periods[position] = name, found["date"] or found["year"] + middle
    counts = Counter(name for name, _ in set(periods.values()))
    return {position: period for position, period in periods.items() if counts[period[0]] > 1}


def heads_periods(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Return whether a row has years or dates above columns of other numbers."""
    periods = periods_in(cells)
    if not periods or any(looks_numeric(cell) for position, cell in enumerate(cells) if position not in periods):
        return False
    values = [row[position] for row in below for position in periods if position < len(row) and row[position]]
    return 2 * sum(looks_numeric(cell) and not _PERIOD.search(cell) for cell in values) > len(values)


def stacked(blocks: Iterable[Block], others: Sequence[int], periods: dict[int, tuple[str, str]]) -> Iterator[Block]:
    """Yield a row for each row and period that has a value: its other columns, the time, and a column for each name."""
    positions = {period: position for position, period in periods.items()}
    names, times = (list(dict.fromkeys(part)) for part in zip(*periods.values(), strict=True))
    for block in blocks:
        values = [
            pyarrow.concat_arrays([text_of(block[positions.get((name, time), -1)]) for time in times]) for name in names
        ]
        has_value = np.any([is_filled(cells) for cells in values], axis=0).reshape(len(times), len(block)).T
        has_value &= block.usable[:, None]
        has_value[~has_value.any(axis=1), -1] = True  # Such a row is still counted, once.
        rows, columns = np.nonzero(has_value)
        repeated = block.take(rows)
        added = [pyarrow.array(times).take(columns), *(cells.take(columns * len(block) + rows) for cells in values)]
        yield Block(repeated.lines, [*(repeated[position] for position in others), *added], repeated.problems)
