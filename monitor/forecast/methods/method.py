"""What every method of forecasting has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from monitor.forecast.query import Query, Setting
from monitor.model import Model
from monitor.support.distribution import LifeDistribution


class Method(ABC):
    """For the units of one model. It keeps nothing of a unit, so that any thread may call it."""

    gives_estimates = False
    """If it does, it may also be asked about a unit that is past its threshold, since only those tell."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._arrays, self._end = setting, setting.arrays, float(setting.marks[-1])

    @staticmethod
    @abstractmethod
    def serves(model: Model) -> bool:
        """Whether it can forecast any unit of a model."""

    @abstractmethod
    def life(self, query: Query) -> LifeDistribution | None:
        """None for a unit that it cannot serve, or would serve less accurately than the sampler."""

    def lives(self, queries: Sequence[Query]) -> list[LifeDistribution | None]:
        """The same for several units, which share their arrays."""
        return [self.life(query) for query in queries]


def is_left_open(model: Model) -> bool:
    """Whether a model leaves the method to be chosen. One that sets `samples` asks for the sampler."""
    return model.forecast.method == "auto" and model.forecast.samples is None
