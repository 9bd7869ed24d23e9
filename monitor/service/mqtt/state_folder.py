"""This module keeps an MQTT bridge's rejected messages, and the births of Sparkplug's edge nodes, on disk."""

from __future__ import annotations

import logging
import os
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import orjson

from monitor.events import INVALID_DATA
from monitor.recordings.messages.sparkplug import Node
from monitor.service.messages import Rejection
from monitor.support.errors import InputError, StateError
from monitor.support.state_folder import state_home

_log = logging.getLogger(__name__)
FORMAT = 1


class _Session(msgspec.Struct):
    format: int
    nodes: dict[str, Node]


def default_folder(client_id: str) -> Path:
    """Return the default folder, for a bridge that was given no --state-dir."""
    return state_home() / client_id.replace("/", "_")


class _Identity(msgspec.Struct):
    format: int
    client_id: str
    filters: list[str]
    route: str


def session_of(filters: Sequence[str], route: str, new_id: str, folder: Path | None) -> str:
    """Return the client id of an earlier bridge on this route whose filters are all among these, or else the new id.

    The broker queues messages under the client id, so adding a filter must not change the id. The id is saved for the
    next start.
    """
    earlier = [folder / "client.json"] if folder else sorted(default_folder(new_id).parent.glob("*/client.json"))
    identities = list[_Identity]()
    client_id = new_id
    for path in earlier:
        with suppress(OSError, *INVALID_DATA):
            identities.append(msgspec.json.decode(path.read_bytes(), type=_Identity))
    if all(session.client_id != new_id for session in identities):
        others = [session for session in identities if session.route == route]
        client_id = next((session.client_id for session in others if {*session.filters} <= {*filters}), new_id)
        if client_id == new_id:
            for session in others:
                _log.warning(
                    "This is a new session. Messages queued for %s are not taken;"
                    " --mqtt-client-id %s resumes that one.",
                    ",".join(session.filters),
                    session.client_id,
                )
    # `StateFolder` reports whatever is wrong with the folder.
    with suppress(OSError):
        (folder := folder or default_folder(client_id)).mkdir(parents=True, exist_ok=True)
        _write(folder / "client.json", "wb", msgspec.json.encode(_Identity(FORMAT, client_id, [*filters], route)))
    return client_id


class StateFolder:
    """This class manages the folder of a bridge's files. Every write reaches the disk before its method returns."""

    def __init__(self, folder: Path) -> None:
        self.rejected = folder / "rejected.jsonl"
        self._session = folder / "session.json"
        self._saved = b""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.rejected.touch()
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --state-dir") from None

    def load_nodes(self) -> dict[str, Node] | None:
        """Return the saved edge nodes, or None if no message has been taken yet."""
        if not self._session.exists():
            return None
        try:
            session = msgspec.json.decode(self._session.read_bytes(), type=_Session)
        except INVALID_DATA as error:
            raise StateError(f"{self._session} is damaged ({error}); delete it, and births are asked for") from None
        if session.format > FORMAT:
            raise StateError(f"{self._session} has format {session.format}; upgrade condition-monitor to read it")
        return session.nodes

    def save_nodes(self, nodes: dict[str, Node]) -> None:
        """Save the edge nodes, if they have changed."""
        if (content := msgspec.json.encode(_Session(FORMAT, nodes))) != self._saved:
            _write(partial := self._session.with_suffix(".partial"), "wb", content)
            partial.replace(self._session)
            self._saved = content

    def keep(self, rejections: Sequence[Rejection]) -> None:
        """Append a line of JSON for each rejection. A payload that is not text goes in `payload_base64`."""
        lines = []
        for message, reason in rejections:
            record = {"format": FORMAT, "time": datetime.fromtimestamp(message.arrived, UTC), "topic": message.topic}
            try:
                payload = {"payload": message.content.decode()}
            except UnicodeError:
                payload = {"payload_base64": b64encode(message.content).decode()}
            lines.append(orjson.dumps(record | {"reason": reason} | payload, option=orjson.OPT_APPEND_NEWLINE))
        if lines:
            _write(self.rejected, "ab", b"".join(lines))


def _write(path: Path, mode: str, content: bytes) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
