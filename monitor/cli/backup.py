"""monitor backup"""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.support.errors import InputError, ServiceError
from monitor.support.state_folder import FILE_NAME
from monitor.support.wording import counted

if TYPE_CHECKING:
    from monitor.service.backups import Contents
    from monitor.service.kafka.connection import Connection

_log = logging.getLogger(__name__)


@kafka_flags.with_connection
def backup(
    connection: "Connection | None",
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    source: Annotated[
        str | None, typer.Argument(help="A running service's address, or a stopped one's --state-dir; or give --kafka.")
    ] = None,
    group: kafka_flags.Group = "condition-monitor",
) -> None:
    """Save all that a service knows in one file."""
    from monitor.service.backups import check_replaceable, put_in_place

    if not source and not connection:
        raise InputError("say what to back up: a service's address, its --state-dir, or --kafka and --group")
    if not output.parent.is_dir() or output.resolve().name.startswith(FILE_NAME):
        raise InputError(f"cannot write {output}: its folder has to exist, and its name not be {FILE_NAME}")
    check_replaceable(output)
    try:
        with TemporaryDirectory(dir=output.resolve().parent) as scratch:
            contents = _fetch(source, connection, group, Path(scratch))
            put_in_place(Path(scratch, FILE_NAME), contents, output)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ServiceError(f"cannot write {output} ({cause}). Any earlier backup is left as it was") from None
    _log.info("Saved %s in %s.", counted(len(contents.units), "unit"), output)


def _fetch(source: str | None, connection: "Connection | None", group: str, folder: Path) -> "Contents":
    """Copy a service's state into a store in an empty folder, and return what the copy holds."""
    from monitor.cli.journal_sources import download, stopped_store
    from monitor.service.backups import Contents
    from monitor.service.kafka.backup import save_group
    from monitor.service.sqlite import Store

    if source and source.startswith(("http://", "https://")):
        with (folder / FILE_NAME).open("wb") as stream:
            download(f"{source.rstrip('/')}/api/backup", stream)
    elif source:
        with closing(stopped_store(Path(source))) as original:
            original.load()
            original.copy_to(folder / FILE_NAME)
    with closing(Store(folder)) as store:
        if connection and not source:
            connection.run(save_group(connection, group, store))
        contents = Contents.of(store)
        store.become_one_file()
    return contents
