"""A unit's failure mode. Its own signal wears, and the other one follows from the line on which the two part."""

from __future__ import annotations

import numpy as np

from monitor.model.schema import Modes


class FailureMode:
    """With x the signals' weighted mean, the second less the first is offset + slope · x."""

    def __init__(self, modes: Modes, random: np.random.Generator) -> None:
        laws, self._modes, self._random = list(modes.signals.values()), modes, random
        self.index = int(random.random() * sum(law.share for law in laws) >= laws[0].share)
        law = laws[self.index]
        self._offset, self._slope = (random.normal(part.mean, part.sd) for part in (law.offset, law.slope))

    def readings(self, level: float, noise: float) -> list[float]:
        """Of both signals, when the unit's own one has this level and this sd of noise."""
        difference = (self._offset + self._slope * level) / (1 - self._slope * (self._modes.weight - self.index))
        own, difference = self._random.normal([level, difference], [noise, self._modes.noise]).tolist()
        return [own - difference, own] if self.index else [own, own + difference]
