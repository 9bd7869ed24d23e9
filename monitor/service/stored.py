"""What is stored of a unit, in Kafka's state topic or in SQLite. docs/reference/stored-formats.md gives the format."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from monitor.evaluation.scorecard import RunScore
from monitor.fleet import checkpoint
from monitor.fleet.snapshot import with_tail
from monitor.support.errors import DamageError, StateError

FORMAT = 2
"""Of the record around the snapshot. Format 1 has no checksum but the snapshot's own."""
_CHECKSUM_BYTES = 4


class Update(NamedTuple):
    """Far smaller than a `Stored`, and enough for a unit whose events have only been appended since its last one."""

    prediction: bytes
    tail: bytes

    def to_bytes(self) -> bytes:
        """The prediction's line, and then the tail."""
        return b"\n".join(self)

    @classmethod
    def from_bytes(cls, content: bytes) -> Update:
        """The inverse of `to_bytes`."""
        return cls(*content.split(b"\n", 1))


class Stored(NamedTuple):
    """A unit's state with its latest prediction, so that a restore needs no forecast."""

    models: str
    """The digest of the models under which the prediction was made."""
    prediction: bytes
    """Empty if none could be made."""
    snapshot: bytes
    scores: Sequence[RunScore] = ()

    def updated(self, update: Update) -> Stored:
        """The unit as it is after an update."""
        return self._replace(prediction=update.prediction, snapshot=with_tail(self.snapshot, update.tail))

    def to_bytes(self) -> bytes:
        """A line with the version and the scores, the prediction's line, the snapshot, and a CRC-32 of all that."""
        header = {"format": FORMAT, "models": self.models, "scores": [list(score) for score in self.scores]}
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
            rows = (
                (tuple(field) if isinstance(field, list) else field for field in row)
                for row in header.get("scores", ())
            )
            scores = tuple(RunScore(*row) for row in rows)  # type: ignore[arg-type]
            return cls(header["models"], prediction, snapshot, scores)
        except StateError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise DamageError(unit) from None


def _check_earlier(unit: str, prediction: bytes, snapshot: bytes) -> None:
    orjson.loads(prediction or b"{}")
    try:
        checkpoint.unpack(snapshot)
    except StateError:
        raise DamageError(unit) from None
