"""This module defines the command `monitor demo`."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.service.core import Service

_log = logging.getLogger(__name__)
_PAST = timedelta(days=140)
_STRIDE = timedelta(days=20)
_PACE = timedelta(hours=1)
_SECONDS_FOR_AN_HOUR = 3


@dataclass
class _PlantClock:
    """This clock keeps the simulated plant's time, which runs far faster than the wall clock."""

    now: datetime

    def seconds(self) -> float:
        return self.now.timestamp()


def demo(http: options.Http = options.DEFAULT_HTTP) -> None:
    """Run the real service on a simulated plant, with no broker."""
    from monitor.cli.serving import serve_http
    from monitor.model import load_model
    from monitor.precompile import compile_forecast_in_background
    from monitor.service.core import Service
    from monitor.service.embedded import Embedded
    from monitor.service.settings import Settings
    from monitor.service.sqlite import Store
    from simulators.demo_plant import MODEL_FILES, demo_register, demo_windows

    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    clock = _PlantClock(start - _PAST)
    models = [*map(load_model, MODEL_FILES)]
    settings = Settings(models, register=demo_register(), windows=demo_windows(start), clock=clock.seconds)
    compile_forecast_in_background(settings.models)
    service = Service(settings)
    service.troubles["demo"] = "the demo is still sending the plant's past"
    embedded = Embedded(service, Store(None))
    feed = partial(_feed, service, start, clock)
    serve_http(service, http, embedded.journal_lines, feed, embedded.run, open_reading=True)


async def _feed(service: "Service", start: datetime, clock: _PlantClock) -> None:
    """Send the plant's past in a few strides, and then an hour at a time."""
    import asyncio

    from monitor.cli.prediction_table import show_predictions
    from monitor.events import parse_event
    from monitor.service.fleet_view import Selection
    from monitor.service.messages import Message
    from simulators.demo_plant import demo_events

    now = clock.now
    batch: list[Message] = []
    for sent_at, event in demo_events(service.settings.models, start):
        while sent_at > now:
            clock.now = now
            await service.requests.submit(batch)
            if now == start:
                del service.troubles["demo"]
                views, total = service.fleet_view.ranked(8, Selection())
                show_predictions((view.prediction() for view in views), ranked=True)
                _log.info(
                    "These are the most urgent of %d machines. Open the address above; Ctrl-C stops the demo.", total
                )
            await asyncio.sleep(0 if now < start else _SECONDS_FOR_AN_HOUR)
            batch = []
            now += _STRIDE if now < start else _PACE
        batch.append(Message(parse_event(event).to_json().encode(), len(batch) + 1, arrived=now.timestamp()))
