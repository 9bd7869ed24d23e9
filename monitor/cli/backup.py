"""This module defines the command `monitor backup`."""

import logging
import sqlite3
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags
from monitor.support.errors import InputError, ServiceError
from monitor.support.state_folder import FILE_NAME
from monitor.support.wording import counted

if TYPE_CHECKING:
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
    from monitor.cli.journal_sources import copy_state
    from monitor.service.backups import check_replaceable, put_in_place

    if not source and not connection:
        raise InputError("say what to back up: a service's address, its --state-dir, or --kafka and --group")
    if not output.parent.is_dir() or output.resolve().name.startswith(FILE_NAME):
        raise InputError(f"cannot write {output}: its folder has to exist, and its name not be {FILE_NAME}")
    check_replaceable(output)
    try:
        with TemporaryDirectory(dir=output.resolve().parent) as scratch:
            contents = copy_state(source, connection, group, Path(scratch))
            put_in_place(Path(scratch, FILE_NAME), contents, output)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ServiceError(f"cannot write {output} ({cause}). Any earlier backup is left as it was") from None
    _log.info("Saved %s in %s.", counted(len(contents.units), "unit"), output)
