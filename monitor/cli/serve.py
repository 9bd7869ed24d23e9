"""monitor serve"""

from typing import Annotated

import typer

from monitor.cli import options


def serve(
    model: options.Models,
    http: options.Http = "127.0.0.1:8000",
    kafka: Annotated[str | None, typer.Option(envvar="MONITOR_KAFKA", metavar="HOST:PORT", help="The broker.")] = None,
    group: Annotated[str, typer.Option(envvar="MONITOR_GROUP", help="The consumer group.")] = "condition-monitor",
    input_topic: Annotated[list[str] | None, typer.Option(envvar="MONITOR_INPUT_TOPIC", help="Repeatable.")] = None,
    output_topic: Annotated[str, typer.Option(envvar="MONITOR_OUTPUT_TOPIC")] = "monitor.predictions",
    horizon: options.Horizon = None,
    samples: options.Samples = None,
    method: options.Method = None,
) -> None:
    """Run the service, on Kafka or on POST /events."""
    import asyncio

    from monitor.service import runner
    from monitor.service.address import Address
    from monitor.service.api import make_app
    from monitor.service.core import Service
    from monitor.service.embedded import Embedded
    from monitor.service.kafka.worker import Worker

    service = Service(options.load_models(model, horizon=horizon, samples=samples, method=method))
    address = Address.parse(http, "--http")
    if kafka:
        worker = Worker(service, kafka, group, input_topic or ["monitor.events"], output_topic)
        asyncio.run(runner.run(make_app(service, None), address, worker.run))
    else:
        embedded = Embedded(service)
        asyncio.run(runner.run(make_app(service, embedded.ingest), address, embedded.run))
