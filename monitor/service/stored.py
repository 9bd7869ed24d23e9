"""What is stored of a unit, in Kafka's state topic or in SQLite. docs/reference/stored-formats.md gives the format."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import orjson

from monitor.errors import StateError
from monitor.evaluation.scorecard import RunScore
from monitor.fleet.snapshot import with_tail

FORMAT = 2
"""Of the record around the snapshot."""


class Update(NamedTuple):
    """Far smaller than a `Stored`, and enough for a unit whose events have only been appended since its last one."""

    prediction: bytes
    tail: bytes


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
        """A line with the version and the scores, the prediction's line, and the snapshot."""
        header = {"format": FORMAT, "models": self.models, "scores": [list(score) for score in self.scores]}
        return b"\n".join((orjson.dumps(header), self.prediction, self.snapshot))

    @classmethod
    def from_bytes(cls, record: bytes) -> Stored:
        """Read a record, or raise `StateError`."""
        try:
            first, prediction, snapshot = record.split(b"\n", 2)
            header = orjson.loads(first)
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
        except (ValueError, LookupError, TypeError):
            raise StateError("a stored state is damaged, or is not one of condition-monitor's") from None
