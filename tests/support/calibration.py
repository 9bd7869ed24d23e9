"""Where simulated units' true lives fall in their own forecasts."""

import numpy as np

from monitor import Fleet
from monitor.model.files import with_forecast
from simulators import plant


def ranks(model, scenario, units, seed, samples=512):
    """For each unit that outlives `steady_after`: its forecast's probability of failing sooner than it did."""
    fleet, result, age = Fleet(with_forecast(model, samples=samples)), [], scenario.steady_after
    for machine, events in plant.simulate(model, scenario, units, seed):
        for event in events:
            if event["time"] <= age:
                fleet.apply(event)
        if machine.failure_time is None or machine.failure_time > age:
            fleet.apply({"type": "environment", "unit": machine.name, "time": age})
            life = fleet.life(machine.name)
            if machine.failure_time is None:  # it is somewhere in the part of the distribution that is left
                result.append(
                    np.random.default_rng(len(result)).uniform(life.failure_probability(scenario.until - age), 1)
                )
            else:
                result.append(life.failure_probability(machine.failure_time - age))
    return np.array(result)


def coverage(ranks):
    return np.mean((ranks > 0.05) & (ranks < 0.95))
