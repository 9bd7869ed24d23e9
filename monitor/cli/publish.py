"""This module defines the command `monitor publish`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import kafka_flags, options
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.recordings import Layout
    from monitor.service.kafka.connection import Connection


@with_layout
@kafka_flags.with_connection
def publish(
    data: options.Data,
    layout: "Layout",
    connection: "Connection | None",
    topic: Annotated[str, typer.Option(help="The topic to send to.")] = "monitor.events",
    speed: Annotated[
        float | None, typer.Option(min=1e-9, metavar="X", help="Pace the events at X times real time.")
    ] = None,
    model: Annotated[list[Path] | None, typer.Option(help="A model, to say which columns of a table to send.")] = None,
    assets: options.Assets = None,
    partitions: kafka_flags.Partitions = 4,
) -> None:
    """Send a recording to Kafka, keyed by unit."""
    from monitor.model.assets import with_own_models
    from monitor.recordings import read_entries
    from monitor.recordings.tally import Tally
    from monitor.service.kafka import publisher

    kafka = kafka_flags.required(connection)
    tally = Tally()
    models = options.load_models(model or [])
    entries = tally.feed(
        read_entries(data, layout, with_own_models(models, options.load_register(assets, models, layout))),
        lambda event: None,
    )
    kafka.run(
        publisher.publish(kafka, topic, partitions, (event for entry in entries for event in entry.events), speed)
    )
    tally.finish()
