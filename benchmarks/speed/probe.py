"""This script times forecasts in whichever release runs it.

For each line "MODEL EVENTS UNIT" it answers with the best seconds of one forecast. For "MODEL EVENTS", it answers with
the seconds for each unit of the fleet that lie between its forecast and its prediction's JSON.
"""

import sys
import timeit
from collections import deque
from functools import cache
from importlib.util import find_spec

from monitor import load_model, read_events
from monitor.fleet import batches
from monitor.fleet.core import FleetCore

HAS_RISKS = find_spec("monitor.risks") is not None


@cache
def fleet_of(model_file: str, events_file: str) -> FleetCore:
    """Return a fleet with all the events."""
    fleet = FleetCore([model := load_model(model_file)])
    for event in read_events(events_file, model):
        fleet.accept(event)
    return fleet


def one_forecast(fleet: FleetCore, unit: str) -> float:
    """Time a forecast with its advice and its JSON."""
    work = (lambda: fleet.predict(unit).to_json()) if HAS_RISKS else (lambda: fleet.report_json(unit))
    return min(timeit.repeat(work, number=5, repeat=5)) / 5


def publishing(fleet: FleetCore) -> float:
    """Time the service's work on units whose lives have been tabulated: their advice, predictions and JSON."""
    units = list(fleet.units.values())
    if HAS_RISKS:
        from monitor.predictions import as_json

        forecasts = list(batches.in_batches([(unit, unit.capture(lasts="until the next event")) for unit in units]))
        lines = (
            as_json(prediction) for batch, outlooks in forecasts for prediction in batch.reporter.predictions(outlooks)
        )
    else:
        from monitor.fleet.core import as_json

        served = [pair for batch in batches.in_batches(units) for pair in batch]
        lines = (as_json(unit.report(unit.forecast(prepared=query))) for unit, query in served)
    return timeit.timeit(lambda: deque(lines, 0), number=1) / len(units)


for line in sys.stdin:
    model_file, events_file, *unit = line.split()
    fleet = fleet_of(model_file, events_file)
    print(one_forecast(fleet, *unit) if unit else publishing(fleet), flush=True)
