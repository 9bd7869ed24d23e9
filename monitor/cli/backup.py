"""monitor backup"""

import logging
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.support.errors import InputError
from monitor.support.wording import counted

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection
    from monitor.service.sqlite import Store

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
    from monitor.cli.journal_sources import download, stopped_store
    from monitor.service.kafka.backup import save_group
    from monitor.service.sqlite import FILE_NAME, Store

    if not source and not connection:
        raise InputError("say what to back up: a service's address, its --state-dir, or --kafka and --group")
    if not output.parent.is_dir() or output.name == FILE_NAME:
        raise InputError(f"cannot write {output}: its folder has to exist, and its name not be {FILE_NAME}")
    with TemporaryDirectory(dir=output.parent) as scratch:
        folder = Path(scratch)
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
            units = checked_units(store)
            store.copy_to(folder / "backup")
        (folder / "backup").replace(output)
    _log.info("Saved %s in %s.", counted(units, "unit"), output)


def checked_units(store: "Store") -> int:
    """How many are whole. The others are named."""
    units = len(store.load())
    if store.journal.damaged:
        _log.warning("These units are damaged, and cannot be restored: %s.", ", ".join(sorted(store.journal.damaged)))
    return units
