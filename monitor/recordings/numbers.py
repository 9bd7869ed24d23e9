"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from monitor.support.errors import EventError, InputError, excerpt

_MISSING = re.compile(
    r"|[-–—?.]|--+|n\.?/?a\.?|nan|nat|null|none|nil|missing|\\n|#[a-z/0 ]+[!?]?|bad.*|i/o timeout|no (data|sample"
    r"|value)"
    r"|comm fail|calc failed|not connect(ed)?|pt created|shutdown|scan off|intf shut|out of serv(ice)?|configure"
    r"|error|invalid|(over|under)[ -]?(range|flow)|arc off-?line|scan timeout|time ?out|\(?(null|none|empty|blank)\)?"
    r"|unavailable|unknown|undefined|off-?line|unit down|no result|-?1\.#(qnan|snan|ind|inf)0*|[-+]?nan|doubtful",
    re.IGNORECASE,
)
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
# The minus sign, and full-width marks and digits. Unicode's own folding is no use: it would read 10² as 102.
_PLAIN = {0x2212: "-"} | {ord(plain) + 0xFEE0: plain for plain in "+-.,0123456789"}
_SHAPES = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_WITH_MEASURE = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\W\d_]|[%°‰])((?:[^\W_]|[/%°²³·*^]){0,11})")
_STRAY_SHARE = 0.1
"""If under this share of cells have another unit of measure than the rest, they are just bad cells."""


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


def starts_with_number(cell: str) -> bool:
    """Return whether a cell is a number, perhaps with a unit of measure."""
    return looks_numeric(cell) or bool(_WITH_MEASURE.fullmatch(cell))


def number(cell: str, decimal: str, column: str) -> float | None:
    """Return a cell's number, or None if it is missing. Raise `EventError` for anything else."""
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
    mark = f" with {decimal!r} as its decimal mark" if looks_numeric(cell) else ""
    raise EventError(f"{column} is {excerpt(cell)}, not a finite number{mark}")


class DecimalMarks:
    """Finds each column's decimal mark from the cells that can be read in only one way."""

    def __init__(self, positions: Iterable[int]) -> None:
        self._open = set(positions)
        self._votes: dict[int, Counter[str]] = defaultdict(Counter)
        self._doubtful: dict[int, str] = {}

    def see(self, row: Sequence[str]) -> None:
        """Take a row's evidence."""
        for position in [position for position in self._open if position < len(row)]:
            found = _WITH_MEASURE.fullmatch(row[position])
            text = _tidied(found[1] if found else row[position])
            if "." in text or "," in text:
                marks = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
                if len(marks) == 2:
                    self._doubtful.setdefault(position, text)
                elif marks:
                    self._votes[position][marks[0]] += 1
                    if self._votes[position][marks[0]] >= 20:
                        self._open.remove(position)

    def of(self, position: int, column: str, delimiter: str | None) -> str:
        """Return a column's mark, as its own cells show it, or else as the other columns' cells do."""
        everywhere = sum(self._votes.values(), Counter[str]())
        example = self._doubtful.get(position, "")
        if self._votes[position] or len(everywhere) == 1:
            return (self._votes[position] or everywhere).most_common(1)[0][0]
        if "," in example or (example and (everywhere or delimiter == ";")):
            raise InputError(
                f"{column} has {example!r}, which may have decimals or thousands; settle it with --decimal ."
                " or --decimal ,"
            )
        return "."


class Measures:
    """Finds the unit of measure that each column or tag has in its cells, as in "2.15 mm/s"."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._stated: dict[str, dict[str, None]] = defaultdict(dict)
        self.of: dict[str, str] = {}

    def see(self, name: str, cell: str, stated: str = "") -> None:
        """Take a cell's evidence, and that of its row's column of units."""
        if stated and looks_numeric(cell):
            self._stated[name][stated] = None
        if cell[-1:].isdigit() and " " not in cell:
            self._counts[name][""] += 1
        elif (found := _WITH_MEASURE.fullmatch(cell)) and not looks_numeric(cell):
            self._counts[name][found[2] + found[3]] += 1

    def settle(self) -> None:
        """Decide each column's unit of measure. Raise `InputError` if a column mixes units."""
        for name, stated in self._stated.items():
            if len({measure.casefold() for measure in stated}) > 1:
                raise _mixed_measures(name, list(stated)[:3])
        for name, counts in self._counts.items():
            (measure, most), *others = counts.most_common()
            if others and others[0][1] > max(_STRAY_SHARE * most, 1 if "" in (measure, others[0][0]) else 0):
                raise _mixed_measures(name, [measure, others[0][0]])
            if measure:
                self.of[name] = measure

    def without(self, name: str, cell: str) -> str:
        """Return a cell without its column's unit of measure."""
        return cell.removesuffix(self.of[name]).rstrip() if name in self.of else cell


def _mixed_measures(name: str, measures: list[str]) -> InputError:
    mixed = " and ".join(repr(measure) if measure else "none" for measure in measures)
    return InputError(f"{name} mixes units of measure, {mixed}: which is meant? Export it in one unit")


def _tidied(cell: str) -> str:
    return _SPACES.sub("", cell if cell.isascii() else cell.translate(_PLAIN))
