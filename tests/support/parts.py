"""A machine of three parts, one of which has no sensor."""

import math
import random

from monitor.model import validate_model
from tests.support.build import WEAR, event, reading

LEAK = {"threshold": 60, "initial": 0, "rate": {"mean": 0.7, "sd": 0.1}, "diffusion": 0.7, "noise": 0.5}


def machine(**tables):
    components = {
        "bearing": {"signals": {"wear": WEAR | {"noise": 1}}},
        "seal": {"signals": {"leak": LEAK}},
        "belt": {"hazard": {"scale": 150, "shape": 2.5}},
    }
    frame = {"format": 1, "name": "test", "time_unit": "h", "lateness": math.inf, "components": components}
    return validate_model(frame | tables)


MACHINE = machine()


def machine_history(seed, unit="u"):
    """Each part is replaced now and then, some after a failure."""
    chance, events, installed = random.Random(seed), [], {"bearing": 0, "seal": 0, "belt": 0}
    for time in range(0, 200, 2):
        wear, leak = time - installed["bearing"], 0.7 * (time - installed["seal"])
        events.append(reading(time, unit=unit, wear=wear + chance.random(), leak=leak + chance.random()))
        part = chance.choice(list(installed))
        if time - installed[part] > 50 and time < 190:
            events += [event("failure", time + 0.25, unit, component=part)] * chance.randint(0, 1)
            events.append(event("install", time + 0.5, unit, component=part))
            installed[part] = time + 0.5
    return events
