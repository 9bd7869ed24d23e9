"""This module defines the command `monitor record`."""

import logging
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, kafka_flags, options
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.support.errors import InputError
from monitor.support.times import parse_time
from monitor.support.wording import counted

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection


@kafka_flags.with_connection
@writes(output=(Kind.EVENTS, Kind.PREDICTIONS))
def record(
    connection: "Connection | None",
    topic: Annotated[list[str] | None, typer.Option(help="Repeatable; by default monitor.events.")] = None,
    output: options.Output = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only messages that Kafka got from then on.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Only those that it got before then.")] = None,
) -> None:
    """Save a range of the input topics as a recording that replay reads."""
    from monitor.service.kafka import recorder

    kafka = kafka_flags.required(connection)
    names = kafka_flags.topic_names(topic, "monitor.events")
    times = _timestamp(since, "--since"), _timestamp(until, "--until")
    with console.output(output) as stream:
        count = kafka.run(recorder.record(kafka, names, *times, stream.write))
    logging.getLogger(__name__).info("Saved %s.", counted(count, "message"))


def _timestamp(text: str | None, flag: str) -> datetime | None:
    try:
        return None if text is None else parse_time(text)  # type: ignore[return-value]
    except ValueError:
        raise InputError(f"{flag} should be a time such as 2026-03-01T08:00:00Z, not {text!r}") from None
