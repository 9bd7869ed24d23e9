"""monitor demo"""

import logging
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.service.core import Service
    from monitor.service.embedded import Embedded

_log = logging.getLogger(__name__)
_PLANT_TIME_PER_SECOND = timedelta(hours=2)


def demo(http: options.Http = "127.0.0.1:8000") -> None:
    """Run the real service on a simulated plant, with no broker."""
    import asyncio

    from monitor.model import load_model
    from monitor.service import runner
    from monitor.service.address import Address
    from monitor.service.api import make_app
    from monitor.service.core import Service
    from monitor.service.embedded import Embedded
    from simulators.demo_plant import MODEL_FILE

    service = Service([load_model(MODEL_FILE)])
    embedded = Embedded(service)
    app = make_app(service, embedded.ingest)
    asyncio.run(runner.run(app, Address.parse(http, "--http"), lambda: _feed(service, embedded), embedded.run))


async def _feed(service: "Service", embedded: "Embedded") -> None:
    """Send the plant's history at once, and then two of its hours every second."""
    import asyncio

    from monitor.cli.prediction_table import show_predictions
    from monitor.events import parse_event
    from monitor.service.engine import Message
    from simulators.demo_plant import demo_events

    start = now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    batch: list[Message] = []
    for event in demo_events(service.models[0], start):
        while event["time"] > now:
            await embedded.ingest(batch)
            if now == start:
                show_predictions(service.board.ranked()[:8], ranked=True)
                _log.info("These are the most urgent of %d pumps. Ctrl-C stops the demo.", len(service.board))
            await asyncio.sleep(1)
            batch, now = [], now + _PLANT_TIME_PER_SECOND
        batch.append(Message(parse_event(event).to_json().encode(), "the simulator"))
