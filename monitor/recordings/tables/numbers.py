"""This module reads numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow
from pyarrow import compute

from monitor.recordings.findings import Findings
from monitor.recordings.tables.cells import Cells, CodedColumn, Objects, is_text, matches, text_of
from monitor.support.arrays import Floats, Indices
from monitor.support.errors import EventError, excerpt
from monitor.support.limits import LARGEST_NUMBER

_MISSING = re.compile(
    r"|[-–—?.]|--+|n\.?/?a\.?|nan|nat|null|none|nil|missing|\\n|#[a-z/0 ]+[!?]?|bad.*|i/o timeout|no (data|sample"
    r"|value)"
    r"|comm fail|calc failed|not connect(ed)?|pt created|shutdown|scan off|intf shut|out of serv(ice)?|configure"
    r"|error|invalid|(over|under)[ -]?(range|flow)|arc off-?line|scan timeout|time ?out|\(?(null|none|empty|blank)\)?"
    r"|unavailable|unknown|undefined|off-?line|unit down|no result|-?1\.#(qnan|snan|ind|inf)0*|[-+]?nan|doubtful"
    r"|0+[-./]0+[-./]0+( [0:]+)?",
    re.IGNORECASE,
)
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
# This table maps the minus sign, and full-width marks and digits, to ASCII. Unicode's own folding is no use, since it
# would read 10² as 102.
_PLAIN = {0x2212: "-"} | {ord(plain) + 0xFEE0: plain for plain in "+-.,0123456789"}
_SHAPES = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_WITH_MEASURE = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\W\d_²³¹]|[%°‰])((?:[^\W_]|[/%°²³·*^]){0,11})")
_PLAIN_NUMBER = r"^-?\d+(\{}\d+)?([eE][-+]?\d+)?$"
_DOUBTFUL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}($|[^\d.,])"
_ENOUGH_VOTES = 20


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or says that it has no value."""
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return (
        len(cell) < 400
        and any(map(str.isdigit, cell))
        and any(shape.fullmatch(_tidied(cell)) for shape in _SHAPES.values())
    )


def split_measure(cell: str) -> tuple[str, str]:
    """Return a cell without its unit of measure, and that unit.

    >>> split_measure("2.15 mm/s"), split_measure("1e5")
    (('2.15', 'mm/s'), ('1e5', ''))
    """
    match = _WITH_MEASURE.fullmatch(_tidied(cell))
    return (match[1], match[2] + match[3]) if match and not looks_numeric(cell) else (cell, "")


def plainly(cell: str, decimal: str) -> str:
    """Return a number with a decimal point and no separators, or "" if the cell is no number under this mark."""
    text = _tidied(cell)
    return text.replace(".,"[decimal == "."], "").replace(",", ".") if _SHAPES[decimal].fullmatch(text) else ""


def number(cell: str, decimal: str, column: str) -> float | None:
    """Return a cell's number, or None if it is missing. Raise `EventError` for anything else."""
    if is_missing(cell):
        return None
    value = math.nan
    with suppress(ValueError):
        value = float(plainly(cell, decimal))
    if abs(value) <= LARGEST_NUMBER:
        return value
    if math.isfinite(value):
        raise EventError(f"{column} is {excerpt(value)}, too large for a measurement")
    mark = f" with {decimal!r} as its decimal mark" if looks_numeric(cell) else ""
    raise EventError(f"{column} is {excerpt(cell)}, not a finite number{mark}")


class Numbers(NamedTuple):
    """This tuple holds a column's numbers, with NaN for other cells. `rows` lists the cells that Arrow cannot read."""

    values: Floats
    rows: Indices
    measures: Objects
    """Each cell in `rows` has its unit of measure here, or an empty string."""
    errors: Objects
    """Each cell in `rows` has the reason why it is no number here, or an empty string."""


def read_numbers(cells: Cells, decimal: str, column: str) -> Numbers:
    """Read a column of numbers."""
    decimal = decimal if is_text(cells) else "."
    if not (pyarrow.types.is_float64(cells.type) or pyarrow.types.is_integer(cells.type)):
        # By way of text, a 32-bit float keeps the digits that it was given.
        cells = text_of(cells)
    try:
        plain = cells if decimal == "." else _plain(cells, decimal)
        values = plain.cast("float64", safe=False).to_numpy(zero_copy_only=False, writable=True)
    except pyarrow.ArrowInvalid:
        values = _plain(cells, decimal).cast("float64").to_numpy(zero_copy_only=False, writable=True)
    rows = np.flatnonzero(~(abs(values) <= LARGEST_NUMBER))

    def read(cell: str) -> tuple[float | None, str, str]:
        text, measure = split_measure(cell)
        try:
            return number(text, decimal, column), measure, ""
        except EventError as error:
            return None, "", str(error)

    others = CodedColumn.of(cells.take(rows)).each(read, [("value", float), ("measure", object), ("error", object)])
    values[rows] = others["value"]
    return Numbers(values, rows, others["measure"], others["error"])


def _plain(cells: Cells, decimal: str) -> Cells:
    """Return the cells that are plain numbers, with decimal points, and null for the others."""
    return compute.replace_substring(
        compute.if_else(matches(cells, _PLAIN_NUMBER.format(decimal)), cells, None), ",", "."
    )


class DecimalMarks:
    """This class finds the decimal mark of each column of a table, from the cells that can be read in only one way."""

    def __init__(self, table: str, given: str | None, delimiter: str | None, findings: Findings) -> None:
        self._table = table
        self._given = given
        self._delimiter = delimiter
        self._findings = findings
        self._votes: dict[str, Counter[str]] = defaultdict(Counter)
        self._all_votes = Counter[str]()
        self._doubtful: dict[str, str] = {}

    def see(self, column: str, cells: Cells) -> None:
        """Take the evidence of some of a column's cells."""
        if self._given or not is_text(cells) or self._votes[column].total() >= _ENOUGH_VOTES:
            return
        for part in (cells[:100], cells[100:]):
            if self._votes[column].total() < _ENOUGH_VOTES:
                marked = part.filter(matches(part, "[.,．，]"))
                is_doubtful = matches(marked, _DOUBTFUL)
                for cell in marked.filter(is_doubtful)[:1].to_pylist() + marked.filter(~is_doubtful)[:200].to_pylist():
                    text = _tidied(split_measure(cell)[0])
                    marks = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
                    if len(marks) == 2:
                        self._doubtful.setdefault(column, text)
                    else:
                        self._votes[column].update(marks)
                        self._all_votes.update(marks)

    def of(self, column: str) -> str:
        """Return a column's mark, as its own cells show it, or else as the other columns' cells do."""
        everywhere = self._all_votes
        example = self._doubtful.get(column, "")
        if self._given or self._votes[column] or len(everywhere) == 1:
            return self._given or (self._votes[column] or everywhere).most_common(1)[0][0]
        if "," in example or (example and (everywhere or self._delimiter == ";")):
            self._findings.ask(
                f"{self._table}: {column} has {example!r}, which may have decimals or thousands; settle it with"
                " --decimal . or --decimal ,"
            )
        return "."


def _tidied(cell: str) -> str:
    return _SPACES.sub("", cell if cell.isascii() else cell.translate(_PLAIN))
