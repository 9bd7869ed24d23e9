"""What is stored of a unit, in Kafka's state topic or in SQLite. docs/operations.md gives the format."""

from __future__ import annotations

from typing import NamedTuple

import orjson

from monitor.errors import StateError

FORMAT = 1


class Stored(NamedTuple):
    """A unit's state with its latest prediction, so that a restore needs no forecast."""

    models: str
    """The digest of the models under which the prediction was made."""
    prediction: bytes
    """Empty if none could be made."""
    snapshot: bytes

    def to_bytes(self) -> bytes:
        """A line with the version, the prediction's line, and the snapshot."""
        return b"\n".join((orjson.dumps({"format": FORMAT, "models": self.models}), self.prediction, self.snapshot))

    @classmethod
    def from_bytes(cls, record: bytes) -> Stored:
        """Read a record, or raise `StateError`."""
        try:
            first, prediction, snapshot = record.split(b"\n", 2)
            header = orjson.loads(first)
            if header["format"] > FORMAT:
                raise StateError(f"a stored state has format {header['format']}; upgrade condition-monitor to read it")
            return cls(header["models"], prediction, snapshot)
        except StateError:
            raise
        except (ValueError, LookupError, TypeError):
            raise StateError("a stored state is damaged, or is not one of condition-monitor's") from None
