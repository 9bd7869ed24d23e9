"""Times forecasts in whichever release runs it. For each line "MODEL EVENTS UNIT" it answers with the best seconds."""

import sys
import timeit
from functools import cache, partial

from monitor import load_model, read_events

try:
    from monitor.fleet.core import FleetCore
except ImportError:
    from monitor.fleet.working import WorkingFleet

    def new_fleet(model: object) -> object:
        """Of the first release."""
        return WorkingFleet(model)

else:

    def new_fleet(model: object) -> object:
        """Of this one."""
        return FleetCore([model])


@cache
def forecast(model_file: str, events_file: str, unit: str) -> partial[bytes]:
    """With its advice and its JSON."""
    fleet = new_fleet(model := load_model(model_file))
    for event in read_events(events_file, model):
        fleet.accept(event)
    return partial(fleet.report_json, unit)


for line in sys.stdin:
    print(min(timeit.repeat(forecast(*line.split()), number=5, repeat=5)) / 5, flush=True)
