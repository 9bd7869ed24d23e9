"""This module keeps one unit's events in time order, in blocks. Nothing here knows what an event means.

A *block* is a batch of consecutive events that are stored together, as lines of JSON. A *moment* is a time as a float.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from monitor.events import Event, parse_event, parse_lines
from monitor.journal.store import FIRST_BLOCK, JournalStore
from monitor.support.times import moment_of

BLOCK_EVENTS, BLOCK_BYTES = 512, 128 << 10
"""A block ends at the first new time after it reaches either size. A late event replays from its block's start."""
_MOST_PARTS = 32
"""A block has at most this many parts, whose keys are then used again.

The limit matters because each part leaves a tombstone in Kafka once the block is full.
"""


@dataclass(slots=True)
class _LoadedBlock:
    start: float
    end: float
    lines: list[bytes]
    changed: bool = False


class EventLog:
    """A log holds a unit's events. Writes wait in memory until `flush`.

    The events of one time are in one block, in the order in which they came.

    Each flush adds a part to the last block. When that block is full, it is rewritten as one part.
    """

    __slots__ = ("_appended", "_loaded", "last_bytes", "last_count", "last_parts", "last_start", "store", "unit")

    def __init__(self, store: JournalStore, unit: str) -> None:
        self.store = store
        self.unit = unit
        self.last_start = FIRST_BLOCK
        self.last_parts = self.last_count = self.last_bytes = 0
        self._appended: list[bytes] | None = None
        self._loaded: _LoadedBlock | None = None

    def append(self, line: bytes) -> None:
        """Add an event that is no older than any other."""
        if self._appended is None:  # Most logs have nothing waiting, and need no list.
            self._appended = []
        self._appended.append(line)
        self.last_count += 1
        self.last_bytes += len(line)

    def fill(self, lines: list[bytes]) -> int:
        """Append events until the last block has its full size, and return how many were appended."""
        sizes = list(accumulate(map(len, lines), initial=self.last_bytes))
        count = bisect.bisect_left(sizes, BLOCK_BYTES, hi=len(lines))
        self._appended = [*self.unflushed, *lines[:count]]
        self.last_count += count
        self.last_bytes = sizes[count]
        return count

    @property
    def unflushed(self) -> Sequence[bytes]:
        """Return the appended events that wait for `flush`."""
        return self._appended or ()

    def start_block(self, moment: float) -> None:
        """End the last block. The next event to be appended is at this moment."""
        self._load(math.inf).changed = True
        self.flush()
        self.last_start = moment
        self.last_parts = self.last_count = self.last_bytes = 0

    def insert(self, moment: float, line: bytes) -> None:
        """Put an event in its place, after the others of its time."""
        block = self._load(moment)
        block.lines.insert(bisect.bisect_right(block.lines, moment, key=_moment), line)
        block.changed = True

    def lines_at(self, moment: float) -> list[bytes]:
        """Return the events of one time, as lines of JSON."""
        return _lines_at(self._load(moment).lines, moment)

    def archived_lines_at(self, moment: float, first_archive: int) -> Iterator[bytes]:
        """Yield the events of one time from each of the unit's archives, starting with number `first_archive`."""
        for key in self.store.archived_blocks_around(self.unit, moment, first_archive):
            yield from _lines_at(self.store.read(key).splitlines(), moment)

    def newest_blocks_first(self) -> Iterator[list[Event]]:
        """Yield each block's events, starting with the last block."""
        self.flush()
        start = math.inf
        while start > FIRST_BLOCK:
            start, _ = self.store.block_around(self.unit, math.nextafter(start, -math.inf))
            yield parse_lines(self.store.read_block(self.unit, start))

    def last_event(self) -> Event | None:
        """Return the newest event, if there is any."""
        lines = self._load(math.inf).lines
        return parse_event(lines[-1]) if lines else None

    def blocks(self, start: float = FIRST_BLOCK) -> Iterator[tuple[float, list[Event]]]:
        """Yield each block's start and events, from the block that starts at `start` on."""
        return ((block_start, parse_lines(lines)) for block_start, lines in self.texts(start))

    def texts(self, start: float = FIRST_BLOCK) -> Iterator[tuple[float, bytes]]:
        """Yield each block's start and JSON Lines, from the block that starts at `start` on."""
        self.flush()
        for block_start in (start, *self.store.block_starts(self.unit, start)):
            yield block_start, self.store.read_block(self.unit, block_start)

    def cut_from(self, moment: float) -> list[Event]:
        """Remove the events from a moment on, and return them."""
        self.flush()
        start, _ = self.store.block_around(self.unit, math.nextafter(moment, -math.inf))
        removed = [event for _, events in self.blocks(start) for event in events if moment_of(event.time) >= moment]
        self.store.delete_blocks(self.unit, moment)
        lines = self.store.read_block(self.unit, start).splitlines()
        self._write(_LoadedBlock(start, math.inf, lines[: bisect.bisect_left(lines, moment, key=_moment)]))
        return removed

    def replace_before(self, moment: float, line: bytes) -> None:
        """Replace all the events before a moment by the event in `line`, which is at that moment."""
        self.flush()
        start, end = self.store.block_around(self.unit, moment)
        lines = self.store.read_block(self.unit, start).splitlines()
        self.store.delete_blocks(self.unit, FIRST_BLOCK, end)
        self._write(_LoadedBlock(FIRST_BLOCK, end, [line, *lines[bisect.bisect_left(lines, moment, key=_moment) :]]))

    def flush(self) -> None:
        """Write the waiting events to the store, and drop them from memory."""
        if self._appended and self.last_parts >= _MOST_PARTS:
            self._load(math.inf).changed = True
        if self._loaded and self._loaded.changed:
            self._write(self._load(self._loaded.start))
        self._loaded = None
        if self._appended:
            self.store.write_part(self.unit, self.last_start, self.last_parts, _joined(self._appended))
            self.last_parts += 1
            self._appended = None

    def _load(self, moment: float) -> _LoadedBlock:
        """Return the block in which a moment lies.

        One block at a time stays in memory, since late events come in runs.
        """
        block = self._loaded
        if block is None or not (block.start <= moment < block.end or moment == block.end == math.inf):
            if block and block.changed:
                self._write(self._load(block.start))
            if moment >= self.last_start:
                start = self.last_start
                end = math.inf
            else:
                start, end = self.store.block_around(self.unit, moment)
                end = min(end, self.last_start)  # The last block may not be stored yet.
            is_stored = start < self.last_start or self.last_parts
            lines = self.store.read_block(self.unit, start).splitlines() if is_stored else []
            block = self._loaded = _LoadedBlock(start, end, lines)
        if block.end == math.inf and self._appended:
            block.lines += self._appended
            block.changed = True
            self._appended = None
        return block

    def _write(self, block: _LoadedBlock) -> None:
        """Store a block. Split it into several blocks if late events have made it too large."""
        start = block.start
        lines = block.lines
        while (split := _split_position(lines)) < len(lines):
            self.store.write_block(self.unit, start, _joined(lines[:split]))
            start = _moment(lines[split])
            lines = lines[split:]
        self.store.write_block(self.unit, start, _joined(lines))
        if block.end == math.inf:
            self.last_start = start
            self.last_parts = 1
            self.last_count = len(lines)
            self.last_bytes = sum(map(len, lines))
        self._loaded = None


def _lines_at(lines: list[bytes], moment: float) -> list[bytes]:
    first = last = bisect.bisect_left(lines, moment, key=_moment)
    while last < len(lines) and _moment(lines[last]) == moment:
        last += 1
    return lines[first:last]


def _split_position(lines: list[bytes]) -> int:
    """Return where the second block starts if the lines fill more than two blocks, or else the number of lines."""
    head = lines[: 2 * BLOCK_EVENTS + 1]
    size = sum(map(len, head))
    if len(head) <= 2 * BLOCK_EVENTS and size <= 2 * BLOCK_BYTES:
        return len(lines)
    last = min(BLOCK_EVENTS, len(head) * BLOCK_BYTES // size, len(lines) - 1)
    return bisect.bisect_right(lines, _moment(lines[last]), key=_moment)


def _joined(lines: list[bytes]) -> bytes:
    return b"\n".join(lines) + b"\n" if lines else b""


def _moment(line: bytes) -> float:
    return moment_of(parse_event(line).time)
