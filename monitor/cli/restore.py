"""This module defines the command `monitor restore`."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.support.errors import InputError, ServiceError
from monitor.support.wording import counted

if TYPE_CHECKING:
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
    from monitor.service.backups import checked_copy, restore_into_folder
    from monitor.service.sqlite import Store

    try:
        if state_dir:
            contents = restore_into_folder(backup, state_dir)
        elif connection:
            from monitor.service.kafka.restore import fill_group
            from monitor.service.kafka.topics import Topics

            inputs = kafka_flags.topic_names([input_topic], "")
            topics = Topics(group, inputs, output_topic, f"{group}.rejected", partitions)
            with TemporaryDirectory() as scratch:
                contents = checked_copy(backup, Path(scratch))
                with closing(Store(Path(scratch))) as store:
                    connection.run(fill_group(connection, topics, store))
        else:
            raise InputError("say where to restore to: --state-dir, or --kafka and --group")
    except (OSError, sqlite3.Error) as error:
        raise ServiceError(f"{backup} was not restored ({error}). Mend that, and restore it again") from None
    _log.info("Restored %s.", counted(len(contents.units), "unit"))
    if contents.damaged:
        _log.warning("In this backup, %s. The service will name them as damaged.", contents.damage)
