"""monitor publish"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import options
from monitor.cli.table_flags import with_layout

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
def publish(
    data: options.Data,
    layout: "Layout",
    kafka: Annotated[str, typer.Option(envvar="MONITOR_KAFKA", metavar="HOST:PORT", help="The broker.")],
    topic: Annotated[str, typer.Option(help="The topic to send to.")],
    speed: Annotated[
        float | None, typer.Option(min=1e-9, metavar="X", help="Pace the events at X times real time.")
    ] = None,
    model: Annotated[list[Path] | None, typer.Option(help="A model, to say which columns of a table to send.")] = None,
) -> None:
    """Send a recording to Kafka, keyed by unit."""
    import asyncio

    from aiokafka import AIOKafkaProducer

    from monitor.recordings import read_entries
    from monitor.recordings.tally import Tally
    from monitor.service.kafka import publisher

    tally = Tally()
    entries = tally.feed(read_entries(data, layout, options.load_models(model or [])), lambda event: None)

    async def send() -> None:
        async with AIOKafkaProducer(bootstrap_servers=kafka, enable_idempotence=True) as producer:
            await publisher.publish(producer, topic, (event for entry in entries for event in entry.events), speed)

    asyncio.run(send())
    tally.finish()
