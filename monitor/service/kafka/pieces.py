"""This module splits a value that is too large for one Kafka message, so that no record can stop its partition.

The pieces have the keys `piece:N:KEY`. They come just before the record under KEY itself, which holds their number
and checksum.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

_LARGEST_VALUE = 512 << 10
"""A broker takes messages of 1 MB by default."""
_PIECE = b"piece:"
_IN_PIECES = b"\xff"
"""No whole value begins with this byte."""
_LAST = struct.Struct("<cII")

Record = tuple[bytes, bytes | None]


def in_pieces(records: Iterable[Record]) -> Iterator[Record]:
    """Yield the keys and values to send for some records."""
    for key, value in records:
        if value is None or len(value) <= _LARGEST_VALUE:
            yield key, value
            continue
        starts = range(0, len(value), _LARGEST_VALUE)
        for number, start in enumerate(starts):
            yield _key_of_piece(number, key), value[start : start + _LARGEST_VALUE]
        yield key, _LAST.pack(_IN_PIECES, len(starts), zlib.crc32(value))


class Assembler:
    """An assembler puts the pieces of one partition's records together again, as they are read in order."""

    def __init__(self) -> None:
        self._pieces: dict[bytes, bytes] = {}

    def whole(self, records: Iterable[Any]) -> Iterator[Any]:
        """Yield the consumer's whole records, including those whose last piece is among these records.

        A record whose pieces have been compacted away is passed over, since a newer record with its key follows.
        """
        for record in records:
            if (record.key or b"").startswith(_PIECE):
                self._pieces[record.key] = record.value or b""
            elif record.value and record.value.startswith(_IN_PIECES) and len(record.value) == _LAST.size:
                _, count, checksum = _LAST.unpack(record.value)
                value = b"".join(self._pieces.get(_key_of_piece(number, record.key), b"") for number in range(count))
                self._pieces.clear()
                if zlib.crc32(value) == checksum:
                    yield replace(record, value=value)
            else:
                yield record


def _key_of_piece(number: int, key: bytes) -> bytes:
    return b"%s%d:%s" % (_PIECE, number, key)
