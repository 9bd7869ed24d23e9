"""monitor restore"""

import logging
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.support.errors import InputError, ServiceError, StateError
from monitor.support.safe_writing import replacement
from monitor.support.state_folder import FILE_NAME, UNFINISHED_RESTORE
from monitor.support.wording import counted

if TYPE_CHECKING:
    from monitor.service.backups import Contents
    from monitor.service.kafka.connection import Connection

_log = logging.getLogger(__name__)


@kafka_flags.with_connection
def restore(
    connection: "Connection | None",
    backup: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="What monitor backup wrote.")],
    state_dir: Annotated[Path | None, typer.Option(help="An empty folder for the embedded service.")] = None,
    group: kafka_flags.Group = "condition-monitor",
    input_topic: Annotated[
        str, kafka_flags.flag("input-topic", "The service's; it sets the partitions.")
    ] = "monitor.events",
    output_topic: Annotated[str, kafka_flags.flag("output-topic", "The service's.")] = "monitor.predictions",
    partitions: kafka_flags.Partitions = 4,
) -> None:
    """Put a backup into an empty --state-dir, or a new --group. Then start the service on it."""
    try:
        if state_dir:
            contents = _into_folder(backup, state_dir)
        elif connection:
            inputs = kafka_flags.topic_names([input_topic], "")
            contents = _into_group(backup, connection, group, inputs, output_topic, partitions)
        else:
            raise InputError("say where to restore to: --state-dir, or --kafka and --group")
    except (OSError, sqlite3.Error) as error:
        raise ServiceError(f"{backup} was not restored ({error}). Mend that, and restore it again") from None
    _log.info("Restored %s.", counted(len(contents.units), "unit"))
    if contents.damaged:
        _log.warning("In this backup, %s. The service will name them as damaged.", contents.damage)


def _into_folder(backup: Path, folder: Path) -> "Contents":
    """Restore through a subfolder, whose presence keeps a service from starting with no units."""
    if any(folder.glob(f"{FILE_NAME}*")):
        raise InputError(f"{folder} has a store already; restore into an empty folder")
    scratch = folder / UNFINISHED_RESTORE
    was_unfinished = scratch.exists()
    scratch.mkdir(parents=True, exist_ok=True)
    for leftover in scratch.iterdir():
        leftover.unlink()
    try:
        contents = _checked_copy(backup, scratch)
    except InputError:
        if not was_unfinished:
            shutil.rmtree(scratch)
        raise
    with replacement(folder / FILE_NAME) as partial:
        (scratch / FILE_NAME).replace(partial)
    shutil.rmtree(scratch)
    return contents


def _into_group(
    backup: Path, connection: "Connection", group: str, inputs: list[str], output: str, partitions: int
) -> "Contents":
    from monitor.service.kafka.restore import fill_group
    from monitor.service.kafka.topics import Topics
    from monitor.service.sqlite import Store

    with TemporaryDirectory() as scratch:
        contents = _checked_copy(backup, Path(scratch))
        with closing(Store(Path(scratch))) as store:
            connection.run(
                fill_group(connection, Topics(group, inputs, output, f"{group}.rejected", partitions), store)
            )
    return contents


def _checked_copy(backup: Path, folder: Path) -> "Contents":
    """Copy a backup into a folder as its store, and return what it holds."""
    from monitor.service.backups import Contents, is_database
    from monitor.service.sqlite import Store

    if not is_database(backup):
        raise InputError(f"{backup} cannot be restored: it is not a backup")
    shutil.copyfile(backup, folder / FILE_NAME)
    try:
        with closing(Store(folder)) as store:
            contents = Contents.of(store)
    except StateError as error:
        cause = str(error).replace(f"in {folder}", "in it").partition(". Restore")[0]
        raise InputError(f"{backup} cannot be restored: {cause}") from None
    if not contents.units:
        raise InputError(f"{backup} cannot be restored: it has no whole unit")
    return contents
