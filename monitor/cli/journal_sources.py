"""Fetching a service's journal, from wherever it is, as a recording."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, BinaryIO
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import OpenerDirector, ProxyHandler, Request, build_opener

from aiokafka import TopicPartition

from monitor.events import parse_event
from monitor.journal.store import JournalStore
from monitor.model import Model
from monitor.service import export
from monitor.service.http.access import is_loopback
from monitor.service.kafka import topics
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
"""Seconds. A worker may first have to read the other workers' journals from Kafka."""


def saved_journals(
    sources: Sequence[str], connection: Connection | None, group: str, model: Model, folder: Path
) -> list[str]:
    """Paths of recordings. The model's units of each address, state folder or Kafka group are saved into `folder`."""
    paths = []
    for number, source in enumerate(sources):
        if not source.startswith(("http://", "https://")) and not Path(source).is_dir():
            paths.append(source)
            continue
        paths.append(str(path := folder / f"journal-{number + 1}.jsonl"))
        with path.open("wb") as stream:
            _save_folder(Path(source), model, stream) if Path(source).is_dir() else _download(source, model, stream)
    if connection:
        paths.append(str(path := folder / "journal.jsonl"))
        with path.open("wb") as stream:
            connection.run(_save_group(connection, group, model, stream))
    return paths


def download(url: str, stream: IO[bytes]) -> None:
    """Copy a service's answer to a stream, sending the user's token. Raise `ServiceError` if it is cut short."""
    check_has_no_login(url, "MONITOR_READ_TOKEN")
    request = Request(url)
    if given := token("MONITOR_READ_TOKEN") or token("MONITOR_TOKEN"):
        request.add_unredirected_header("Authorization", f"Bearer {given}".encode().decode("latin-1"))
    opener = build_opener(*([ProxyHandler({})] if is_loopback(urlsplit(url).hostname or "") else []))
    stream.writelines(_chunks(opener, request))


def _chunks(opener: OpenerDirector, request: Request) -> Iterator[bytes]:
    url = request.full_url
    try:
        with opener.open(request, timeout=_PATIENCE) as answer:
            yield from iter(lambda: answer.read(1 << 20), b"")
            if answer.length:
                raise HTTPException("the answer was cut short")
    except HTTPError as error:
        hint = (
            "; set MONITOR_READ_TOKEN or MONITOR_TOKEN"
            if error.code == 401
            else f": {error.read(200).decode(errors='replace')}"
        )
        raise InputError(f"{url} answers {error.code} {error.reason}{hint}") from None
    except (OSError, HTTPException) as error:
        raise ServiceError(f"cannot read {url}: {getattr(error, 'reason', error)}") from None


def stopped_store(folder: Path) -> Store:
    """Open the store of a service that is not running."""
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} has no {FILE_NAME}, so it is not a service's --state-dir")
    return Store(folder, in_use="give that service's address instead")


def _download(address: str, model: Model, stream: BinaryIO) -> None:
    url = address if "/api/events" in address else f"{address.rstrip('/')}/api/events"
    with TemporaryFile() as whole:
        download(url, whole)
        whole.seek(0)
        try:
            stream.writelines(line for line in whole if model.covers(parse_event(line).unit))
        except EventError as error:
            raise InputError(f"{url} is not a journal: {error}") from None


def _save_folder(folder: Path, model: Model, stream: BinaryIO) -> None:
    with closing(stopped_store(folder)) as store:
        stream.writelines(_lines(store.journal, store.load(), model))


async def _save_group(connection: Connection, group: str, model: Model, stream: BinaryIO) -> None:
    names = topics.Topics(group, [], "", "")
    async with connection.admin() as admin:
        counts = await topics.partition_counts(admin, [names.journal])
    if not counts:
        raise InputError(f"there is no topic {names.journal}; is --group the service's?")
    for partition in range(counts[names.journal]):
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
