"""This module fetches a service's journal as a recording, or its whole state as a backup, wherever they are kept."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, BinaryIO
from urllib.error import HTTPError
from urllib.request import Request

from aiokafka import TopicPartition

from monitor.events import parse_event
from monitor.journal.store import JournalStore
from monitor.model import Model
from monitor.service import export
from monitor.service.address import opener_for
from monitor.service.backups import Contents
from monitor.service.kafka import topics
from monitor.service.kafka.backup import save_group
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.journal_topic import LocalJournal
from monitor.service.kafka.state_topic import read_state
from monitor.service.secrets import check_has_no_login, token
from monitor.service.sqlite import Store
from monitor.service.stored import Stored
from monitor.support.errors import EventError, InputError, ServiceError
from monitor.support.state_folder import FILE_NAME

_log = logging.getLogger(__name__)
_PATIENCE = 600
"""A service has this many seconds to answer, since it may first have to read other workers' journals from Kafka."""


def saved_journals(
    sources: Sequence[str], connection: Connection | None, group: str, model: Model, folder: Path
) -> list[str]:
    """Return the path of a recording for each source.

    A source that is already a recording keeps its path. For an address, a state folder or a Kafka group, the journal of
    the units that the model covers is first saved in `folder`.
    """
    paths = []
    for number, source in enumerate(sources):
        if not source.startswith(("http://", "https://")) and not Path(source).is_dir():
            paths.append(source)
            continue
        paths.append(str(path := folder / f"journal-{number + 1}.jsonl"))
        with path.open("wb") as stream:
            if Path(source).is_dir():
                with closing(_stopped_store(Path(source))) as store:
                    stream.writelines(_lines(store.journal, store.load(), model))
            else:
                _download_journal(source, model, stream)
    if connection:
        paths.append(str(path := folder / "journal.jsonl"))
        with path.open("wb") as stream:
            connection.run(_save_group_journal(connection, group, model, stream))
    return paths


def copy_state(source: str | None, connection: Connection | None, group: str, folder: Path) -> Contents:
    """Copy a service's state into a store in an empty folder, and return what the copy holds."""
    if source and source.startswith(("http://", "https://")):
        with (folder / FILE_NAME).open("wb") as stream:
            _download(f"{source.rstrip('/')}/api/backup", stream)
    elif source:
        with closing(_stopped_store(Path(source))) as original:
            original.load()
            original.copy_to(folder / FILE_NAME)
    with closing(Store(folder)) as store:
        if connection and not source:
            connection.run(save_group(connection, group, store))
        contents = Contents.of(store)
        store.become_one_file()
    return contents


def _download(url: str, stream: IO[bytes]) -> None:
    """Copy a service's answer to a stream, sending the user's token.

    Raise `ServiceError` if the answer is cut short.
    """
    check_has_no_login(url, "MONITOR_READ_TOKEN")
    request = Request(url)
    if bearer_token := token("MONITOR_READ_TOKEN") or token("MONITOR_TOKEN"):
        request.add_unredirected_header("Authorization", f"Bearer {bearer_token}".encode().decode("latin-1"))
    stream.writelines(_chunks(request))


def _chunks(request: Request) -> Iterator[bytes]:
    url = request.full_url
    try:
        with opener_for(url).open(request, timeout=_PATIENCE) as answer:
            yield from iter(lambda: answer.read(1 << 20), b"")
            if answer.length:
                raise HTTPException("the answer was cut short")
    except HTTPError as error:
        if error.code == 401:
            hint = "; set MONITOR_READ_TOKEN or MONITOR_TOKEN"
        else:
            hint = f": {error.read(200).decode(errors='replace')}"
        raise InputError(f"{url} answers {error.code} {error.reason}{hint}") from None
    except (OSError, HTTPException) as error:
        raise ServiceError(f"cannot read {url}: {getattr(error, 'reason', error)}") from None


def _stopped_store(folder: Path) -> Store:
    """Open the store of a service that is not running."""
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} has no {FILE_NAME}, so it is not a service's --state-dir")
    return Store(folder, in_use="give that service's address instead")


def _download_journal(address: str, model: Model, stream: BinaryIO) -> None:
    url = address if "/api/events" in address else f"{address.rstrip('/')}/api/events"
    with TemporaryFile() as downloaded:
        _download(url, downloaded)
        downloaded.seek(0)
        try:
            stream.writelines(line for line in downloaded if model.covers(parse_event(line).unit))
        except EventError as error:
            raise InputError(f"{url} is not a journal: {error}") from None


async def _save_group_journal(connection: Connection, group: str, model: Model, stream: BinaryIO) -> None:
    names = topics.Topics(group)
    partitions = await topics.partitions_of(connection, names.journal)
    if not partitions:
        raise InputError(f"there is no topic {names.journal}; is --group the service's?")
    for partition in range(partitions):
        state = await read_state(connection, TopicPartition(names.state, partition))
        journal = LocalJournal(connection, TopicPartition(names.journal, partition))
        await journal.catch_up()
        stream.writelines(_lines(journal.store, state.units, model))


def _lines(store: JournalStore, records: Mapping[str, Stored | None], model: Model) -> Iterable[bytes]:
    if store.damaged:
        _log.warning("These units are damaged, and are left out: %s.", ", ".join(sorted(store.damaged)))
    for unit, record in records.items():
        if record and model.covers(unit) and unit not in store.damaged:
            yield from export.unit_lines(store, unit, record.snapshot)
