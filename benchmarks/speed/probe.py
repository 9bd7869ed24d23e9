"""Times forecasts in whichever release runs it. For each line "MODEL EVENTS UNIT" it answers with the best seconds."""

import sys
import timeit
from functools import cache, partial

from monitor import load_model, read_events
from monitor.fleet.core import FleetCore


@cache
def forecast(model_file: str, events_file: str, unit: str) -> partial[bytes]:
    """With its advice and its JSON."""
    fleet = FleetCore([model := load_model(model_file)])
    for event in read_events(events_file, model):
        fleet.accept(event)
    return partial(fleet.report_json, unit)


for line in sys.stdin:
    print(min(timeit.repeat(forecast(*line.split()), number=5, repeat=5)) / 5, flush=True)
