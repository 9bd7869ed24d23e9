"""Forecasts for simulated units that are run as in a real plant, beside what became of them."""

from typing import NamedTuple

import numpy as np

from monitor import Fleet
from monitor.events import parse_event
from monitor.model.files import with_forecast
from monitor.recordings.history import History
from simulators import plant
from simulators.scenario import Operation, Scenario
from tests.support.build import model, normal

PUMP = {"threshold": 7, "initial": normal(2, 0.2), "rate": normal(0.004, 0.0007), "diffusion": 0.01, "noise": 0.08}
PUMP_MODEL = model(PUMP | {"outliers": 5})


class Case(NamedTuple):
    prediction: object
    life_left: float

    @property
    def is_held(self):
        low, _, high = (quantile.life for quantile in self.prediction.remaining_life.quantiles)
        return low <= self.life_left <= (high or np.inf)


def scenario(every=12, **operation):
    return Scenario(every=every, until=1e5, operation=Operation(**operation))


def history(true_model, run, units, seed):
    return History(parse_event(event) for _, events in plant.simulate(true_model, run, units, seed) for event in events)


def cases(fitted, true_model, run, share=2 / 3, units=200, seed=1):
    """Each unit's forecast when it has this share of its last life's running time behind it."""
    fleet, found = Fleet(with_forecast(fitted, samples=512)), []
    for machine, stream in plant.simulate(true_model, run, units, seed):
        events = list(stream)
        running = [index for index, event in enumerate(events) if any(event.get("values", {}).values())]
        last = running[-int((1 - share) * machine.failure_time / run.every) - 1]
        for event in events[: last + 1]:
            fleet.apply(event)
        found.append(Case(fleet.predict(machine.name), events[-1]["time"] - events[last]["time"]))
    return found


def held(found):
    return np.mean([case.is_held for case in found])


def flagged(found):
    return np.mean([case.prediction.model_disagrees for case in found])
