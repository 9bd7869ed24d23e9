"""Short ways to write models and events."""

import json

from monitor import Fleet
from monitor.model import validate_model
from monitor.predictions import as_json
from simulators import plant

WEAR = {"threshold": 100, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 1}


def normal(mean, sd):
    return {"mean": mean, "sd": sd}


def document(wear=None, **tables):
    """A model with one signal, `wear`, with some keys replaced and tables added."""
    return {"format": 1, "name": "test", "time_unit": "h", "signals": {"wear": WEAR | (wear or {})}} | tables


def model(wear=None, **tables):
    return validate_model(document(wear, **tables))


def hazard_model(tables=None, **keys):
    """A model with no signals, and a Weibull hazard with some keys replaced."""
    hazard = {"scale": 100, "shape": 2.5} | keys
    return validate_model({"format": 1, "name": "test", "time_unit": "d", "hazard": hazard} | (tables or {}))


def environment(shape, scale, **states):
    return {"states": states or {"slow": 1, "fast": 2}, "transitions": {"shape": shape, "scale": scale}}


def event(kind, time, unit="u", **keys):
    return {"type": kind, "unit": unit, "time": time} | keys


def reading(time, wear=None, unit="u", **values):
    return event("reading", time, unit, values=({} if values and wear is None else {"wear": wear}) | values)


def fleet_after(model, *events):
    fleet = Fleet(model)
    for item in events:
        fleet.apply(item)
    return fleet


def simulated(model, scenario, units, seed):
    """Every event of a simulated fleet, unit by unit."""
    return [item for _, events in plant.simulate(model, scenario, units, seed) for item in events]


def query_of(fleet, name, schedule=None):
    """The question that the methods of forecasting wear are asked about a unit."""
    unit, capture = fleet._core.capture(name)
    capture.schedule = schedule
    return unit.outlooks(capture).queries[0]


def plain(prediction, *without):
    """A prediction, or a part of one, as its JSON has it."""
    return {key: value for key, value in json.loads(as_json(prediction)).items() if key not in without}
