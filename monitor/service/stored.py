"""This module defines what is stored of a unit, in Kafka's state topic or in SQLite.

A unit's whole record holds its state, its prediction and its scores. Between whole records, a smaller *update* holds
the new prediction and the *tail*, which is the events that have been appended since the last whole record.

docs/reference/stored-formats.md gives the format.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import orjson

from monitor.evaluation.run_scores import RunScore, RunTotals, Score
from monitor.events import INVALID_DATA
from monitor.fleet import checkpoint
from monitor.fleet.snapshot import with_tail
from monitor.support.errors import DamageError, StateError

FORMAT = 4
"""This is the format of the record around the snapshot.

Format 1 had no checksum of its own, format 2 had no totals, and format 3 did not weigh their errors by length.
"""
_CHECKSUM_BYTES = 4


class Update(NamedTuple):
    """An update is far smaller than a `Stored`.

    An update is enough for a unit whose events have only been appended since its last whole record.
    """

    prediction: bytes
    tail: bytes

    def to_bytes(self) -> bytes:
        """Return the prediction's line, and then the tail."""
        return b"\n".join(self)

    @classmethod
    def from_bytes(cls, content: bytes) -> Update:
        """Read what `to_bytes` wrote."""
        return cls(*content.split(b"\n", 1))


class Scale(NamedTuple):
    """A scale names the model and the kind of time that a unit's scores are in."""

    model: str
    time_unit: str
    has_timestamps: bool


class Stored(NamedTuple):
    """This record holds a unit's state with its latest prediction, so that a restore needs no forecast."""

    models: str
    """This is the digest of the models under which the prediction was made."""
    prediction: bytes
    """The prediction is empty for a retired unit, and where no forecast could be made."""
    snapshot: bytes
    scores: Sequence[Score] = ()
    scale: Scale | None = None
    """The scale is given only if there is no prediction from which to read it."""

    def updated(self, update: Update) -> Stored:
        """Return the unit as it is after an update."""
        return self._replace(prediction=update.prediction, snapshot=with_tail(self.snapshot, update.tail))

    def to_bytes(self) -> bytes:
        """Return a line with the version and the scores, the prediction's line, the snapshot, and their CRC-32."""
        header = {"format": FORMAT, "models": self.models, "scores": _rows(self.scores, RunScore)}
        if totals := _rows(self.scores, RunTotals):
            header["totals"] = totals
        if self.scale:
            header["scale"] = list(self.scale)
        content = b"\n".join((orjson.dumps(header), self.prediction, self.snapshot))
        return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")

    @classmethod
    def from_bytes(cls, unit: str, record: bytes) -> Stored:
        """Read a unit's record, or raise `StateError`."""
        try:
            first, prediction, snapshot = record.split(b"\n", 2)
            header = orjson.loads(first)
            if header["format"] == 1:
                _check_earlier(unit, prediction, snapshot)
            elif zlib.crc32(record[:-_CHECKSUM_BYTES]) != int.from_bytes(record[-_CHECKSUM_BYTES:], "little"):
                raise DamageError(unit)
            else:
                snapshot = snapshot[:-_CHECKSUM_BYTES]
            if header["format"] > FORMAT:
                raise StateError(f"a stored state has format {header['format']}; upgrade condition-monitor to read it")
            totals = msgspec.convert(header["totals"], list[RunTotals]) if "totals" in header else ()
            runs = (RunScore(*map(_frozen, row)) for row in header.get("scores", ()))
            scale = Scale(*header["scale"]) if "scale" in header else None
            return cls(header["models"], prediction, snapshot, (*totals, *runs), scale)
        except StateError:
            raise
        except (*INVALID_DATA, LookupError, TypeError, AttributeError):
            raise DamageError(unit) from None


def _rows(scores: Sequence[Score], kind: type[Score]) -> list[list[object]]:
    return [list(score) for score in scores if isinstance(score, kind)]


def _frozen(field: Any) -> Any:
    return tuple(field) if isinstance(field, list) else field


def _check_earlier(unit: str, prediction: bytes, snapshot: bytes) -> None:
    orjson.loads(prediction or b"{}")
    try:
        checkpoint.unpack(snapshot)
    except StateError:
        raise DamageError(unit) from None
