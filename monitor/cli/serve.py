"""This module defines the command `monitor serve`."""

import logging
import math
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli import console, kafka_flags, options
from monitor.cli.kafka_flags import flag
from monitor.support.errors import InputError
from monitor.support.state_folder import new_unnamed_folder

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection
    from monitor.service.sqlite import Store

_log = logging.getLogger(__name__)


@kafka_flags.with_connection
def serve(
    model: options.Models,
    connection: "Connection | None",
    http: options.Http = options.DEFAULT_HTTP,
    allowed_host: Annotated[
        list[str] | None,
        typer.Option(
            envvar="MONITOR_ALLOWED_HOST", metavar="NAME", help="The service's name behind a proxy. Repeatable."
        ),
    ] = None,
    open_reading: options.OpenReading = False,
    user_header: Annotated[
        str | None,
        typer.Option(envvar="MONITOR_USER_HEADER", metavar="NAME", help="The header in which a proxy names the user."),
    ] = None,
    assets: options.Assets = None,
    as_of: Annotated[
        str | None,
        typer.Option(envvar="MONITOR_AS_OF", metavar="TIME", help="A fixed present, for old data; else the clock."),
    ] = None,
    windows: Annotated[
        Path | None,
        typer.Option(envvar="MONITOR_WINDOWS", metavar="FILE", help="Shutdowns to schedule work in, as for schedule."),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(envvar="MONITOR_STATE_DIR", help="Without Kafka: where to keep the state.")
    ] = None,
    history: Annotated[
        list[Path] | None,
        typer.Option(envvar="MONITOR_HISTORY", metavar="DATA", help="Recordings from which units with no state start."),
    ] = None,
    max_units: Annotated[
        int, typer.Option(envvar="MONITOR_MAX_UNITS", min=1, help="In the store, or in each partition.")
    ] = 1_000_000,
    exported_units: Annotated[
        int,
        typer.Option(
            envvar="MONITOR_EXPORTED_UNITS", min=0, help="The most urgent units that get metrics of their own."
        ),
    ] = 1000,
    log_format: options.LogFormat = "auto",
    group: kafka_flags.Group = "condition-monitor",
    input_topic: Annotated[list[str] | None, flag("input-topic", "Repeatable; by default monitor.events.")] = None,
    output_topic: Annotated[str, flag("output-topic", "For the predictions.")] = "monitor.predictions",
    dead_letter_topic: kafka_flags.DeadLetters = None,
    partitions: kafka_flags.Partitions = 4,
    session_timeout: kafka_flags.SessionTimeout = 10,
    accept_gap: kafka_flags.AcceptGap = False,
    own_units_only: Annotated[
        bool, flag("own-units-only", "Do not follow the other workers' units for the page.")
    ] = False,
    lateness: options.Lateness = None,
    journal_lives: options.JournalLives = None,
    horizon: options.Horizon = None,
    samples: options.Samples = None,
    method: options.Method = None,
) -> None:
    """Run the service: on Kafka, or by itself."""
    from monitor.cli.serving import Job, serve_http
    from monitor.recordings import Layout
    from monitor.recordings.tables.registers import read_windows
    from monitor.service.core import Service
    from monitor.service.earlier_events import EarlierEvents
    from monitor.service.embedded import Embedded
    from monitor.service.kafka.ingest import Forwarder
    from monitor.service.kafka.topics import Topics
    from monitor.service.kafka.whole_fleet import Journals, follow_others
    from monitor.service.kafka.worker import Worker
    from monitor.service.plant_files import PlantFile
    from monitor.service.settings import Settings
    from monitor.service.sqlite import Store

    forecast: dict[str, Any] = {"lateness": lateness, "horizon": horizon, "samples": samples, "method": method}
    models, _ = options.load_plant(model, None, **forecast)
    files = {}
    if assets:
        files["register"] = PlantFile("register", assets, partial(options.load_register, assets, models, **forecast))
    if windows:
        read = partial(read_windows, windows, models[0].time_unit, Layout().completed_by(models))
        files["windows"] = PlantFile("windows", windows, read)
    register = files["register"].read() if assets else {}
    shutdowns = files["windows"].read() if windows else []
    if connection and state_dir:
        raise InputError("with --kafka the state lives in a topic; leave out --state-dir")
    present = Layout(as_of=as_of).completed_by(models).present if as_of is not None else None
    store = Store(state_dir) if state_dir else None
    earlier = EarlierEvents([str(path) for path in history or []], models, register)
    lives = journal_lives or math.inf
    settings = Settings(models, max_units, lives, earlier, accept_gap, register, shutdowns, present)
    service = Service(settings, exported_units)
    serve_with = partial(
        serve_http, service, http, allowed_hosts=allowed_host or (), open_reading=open_reading, user_header=user_header
    )
    jobs: list[Job] = [partial(file.follow, service) for file in files.values()]
    console.log_to_stderr(log_format)
    if connection is None:
        with nullcontext(store) if store else _unnamed_store() as opened:
            embedded = Embedded(service, opened)
            serve_with(embedded.journal_lines, embedded.run, *jobs)
        return
    inputs = kafka_flags.topic_names(input_topic, "monitor.events")
    topics = Topics(group, inputs, output_topic, dead_letter_topic or f"{group}.rejected", partitions)
    worker = Worker(service, connection, topics, session_timeout)
    jobs += [worker.run, Forwarder(service, connection, inputs[0], worker.prepared).run]
    if not own_units_only:
        jobs.append(partial(follow_others, service, connection, topics, worker.prepared))
    serve_with(Journals(service, connection, topics, worker).lines, *jobs)


@contextmanager
def _unnamed_store() -> Iterator["Store"]:
    """Yield a store in a new folder, so that no event is lost for want of --state-dir. An unused folder is removed."""
    from monitor.service.sqlite import Store

    folder = new_unnamed_folder()
    if folder is None:
        _log.warning("With no --state-dir and no home folder, all that is learned is lost when the service stops.")
    else:
        _log.info("The state is kept in %s. To go on from it after a stop, give it as --state-dir.", folder)
    with closing(Store(folder)) as store:
        try:
            yield store
        finally:
            if folder and not store.journal.bytes_written:
                shutil.rmtree(folder, ignore_errors=True)
