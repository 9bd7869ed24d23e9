"""This module defines the interface that every method of forecasting has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from monitor.model import Model
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.wear.query import Query, Setting

Served = tuple[list[int], Lives]
"""This type holds the places of some units among those that were asked about, and their lives."""


class Method(ABC):
    """A method forecasts the units of one model. It keeps nothing of a unit, so that any thread may call it."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._arrays = setting.arrays
        self._end = float(setting.marks[-1])

    @staticmethod
    @abstractmethod
    def serves(model: Model) -> bool:
        """Return whether the method can forecast at least some units of a model."""

    @abstractmethod
    def life(self, query: Query) -> LifeDistribution | None:
        """Return a unit's life, or None if the method cannot serve the unit as accurately as the sampler can."""

    def lives(self, queries: Sequence[Query]) -> Served | None:
        """Return the lives of those units that the method serves, or None if it serves none."""
        served = {place: life for place, query in enumerate(queries) if (life := self.life(query))}
        return (list(served), Lives.of(list(served.values()))) if served else None


def is_left_open(model: Model) -> bool:
    """Return whether a model leaves the choice of method open. A model that sets `samples` asks for the sampler."""
    return model.forecast.method == "auto" and model.forecast.samples is None
