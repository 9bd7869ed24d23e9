"""This module recognises the operating state from numeric conditions.

Each operating state has typical values of the conditions. The nearest state is chosen, by Euclidean distance after each
condition is divided by its scale.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from monitor.model.schema import Environment
from monitor.posterior.state import UNKNOWN_STATE
from monitor.support.errors import EventError


def recognise(environment: Environment, numbers: Mapping[str, float | None]) -> int:
    """Return the index of the state nearest to the given conditions, or UNKNOWN_STATE if no condition is given."""
    given = {name: value for name in environment.conditions if (value := numbers.get(name)) is not None}
    if not given:
        return UNKNOWN_STATE
    distances = [
        math.hypot(*[(value - state.conditions[name]) / environment.conditions[name] for name, value in given.items()])
        for state in environment.states.values()
    ]
    nearest = min(distances)
    if nearest > (environment.farthest or math.inf):
        raise EventError(
            f"the conditions {_listing(given)} are like those of no state; fit the model on data that has them"
        )
    if distances.count(nearest) > 1 and len(given) < len(environment.conditions):
        raise EventError(
            f"the conditions {_listing(given)} fit several states; send all of {', '.join(environment.conditions)}"
        )
    return distances.index(nearest)


def _listing(given: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in given.items())
