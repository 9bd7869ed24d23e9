"""monitor restore"""

import logging
import shutil
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.cli.backup import checked_units
from monitor.support.errors import InputError, StateError
from monitor.support.wording import counted

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection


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
    from monitor.service.kafka.backup import fill_group
    from monitor.service.kafka.topics import Topics
    from monitor.service.sqlite import FILE_NAME, Store

    if not state_dir and not connection:
        raise InputError("say where to restore to: --state-dir, or --kafka and --group")
    if state_dir:
        state_dir.mkdir(parents=True, exist_ok=True)
        if any(state_dir.glob(f"{FILE_NAME}*")):
            raise InputError(f"{state_dir} has a store already; restore into an empty folder")
    with TemporaryDirectory(dir=state_dir) as scratch:
        copy = shutil.copyfile(backup, Path(scratch, FILE_NAME))
        try:
            with closing(Store(copy.parent)) as store:
                units = checked_units(store)
                if connection and not state_dir:
                    inputs = kafka_flags.topic_names([input_topic], "")
                    names = Topics(group, inputs, output_topic, f"{group}.rejected", partitions)
                    connection.run(fill_group(connection, names, store))
        except StateError as error:
            raise InputError(
                f"{backup} cannot be restored: {str(error).replace(f'in {scratch}', 'in it').partition('. Restore')[0]}"
            ) from None
        if state_dir:
            copy.rename(state_dir / FILE_NAME)
    logging.getLogger(__name__).info("Restored %s.", counted(units, "unit"))
