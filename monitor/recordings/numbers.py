"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from monitor.errors import EventError, InputError, excerpt

_MISSING = re.compile(
    r"|[-–—?.]|--+|n\.?/?a\.?|nan|nat|null|none|nil|missing|\\n|#[a-z/0 ]+[!?]?|bad.*|i/o timeout|no (data|sample"
    r"|value)"
    r"|comm fail|calc failed|not connect(ed)?|pt created|shutdown|scan off|intf shut|out of serv(ice)?|configure"
    r"|error|invalid",
    re.IGNORECASE,
)
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
# The minus sign, and full-width marks and digits. Unicode's own folding is no use: it would read 10² as 102.
_PLAIN = {0x2212: "-"} | {ord(plain) + 0xFEE0: plain for plain in "+-.,0123456789"}
_SHAPES = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(map(str.isdigit, cell)) and any(shape.fullmatch(_tidied(cell)) for shape in _SHAPES.values())


def number(cell: str, decimal: str, column: str) -> float | None:
    """A cell's number, or None if it is missing."""
    try:
        if decimal == "." and "_" not in cell and math.isfinite(value := float(cell)):
            return value
    except ValueError:
        pass
    if is_missing(cell):
        return None
    text = _tidied(cell)
    try:
        if _SHAPES[decimal].fullmatch(text) and math.isfinite(
            value := float(text.replace(".,"[decimal == "."], "").replace(",", "."))
        ):
            return value
    except ValueError:
        pass
    raise EventError(
        f"{column} is {excerpt(cell)}, not a finite number"
        + f" with {decimal!r} as its decimal mark" * looks_numeric(cell)
    )


class DecimalMarks:
    """Finds each column's decimal mark from the cells that can be read in only one way."""

    def __init__(self, positions: Iterable[int]) -> None:
        self._open = set(positions)
        self._votes: dict[int, Counter[str]] = defaultdict(Counter)
        self._doubtful: dict[int, str] = {}

    def see(self, row: Sequence[str]) -> None:
        """Take a row's evidence."""
        for position in [position for position in self._open if position < len(row)]:
            text = _tidied(row[position])
            if "." in text or "," in text:
                marks = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
                if len(marks) == 2:
                    self._doubtful.setdefault(position, text)
                elif marks:
                    self._votes[position][marks[0]] += 1
                    if self._votes[position][marks[0]] >= 20:
                        self._open.remove(position)

    def of(self, position: int, column: str, delimiter: str | None) -> str:
        """A column's mark: by its own cells, or else by the other columns'."""
        everywhere, example = sum(self._votes.values(), Counter[str]()), self._doubtful.get(position, "")
        if self._votes[position] or len(everywhere) == 1:
            return (self._votes[position] or everywhere).most_common(1)[0][0]
        if "," in example or (example and (everywhere or delimiter == ";")):
            raise InputError(
                f"{column} has {example!r}, which may have decimals or thousands; settle it with --decimal ."
                " or --decimal ,"
            )
        return "."


def _tidied(cell: str) -> str:
    return _SPACES.sub("", cell if cell.isascii() else cell.translate(_PLAIN))
