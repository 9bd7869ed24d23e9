"""This module draws a unit's failure mode. The mode's signal wears, and the other signal follows it along a line."""

from __future__ import annotations

import numpy as np

from monitor.model.schema import Modes


class FailureMode:
    """One unit's mode. With x the signals' weighted mean, the second signal less the first is offset + slope · x."""

    def __init__(self, modes: Modes, random: np.random.Generator) -> None:
        laws = list(modes.signals.values())
        self._modes = modes
        self._random = random
        self.index = int(random.random() * sum(law.share for law in laws) >= laws[0].share)
        law = laws[self.index]
        self._offset, self._slope = (random.normal(part.mean, part.sd) for part in (law.offset, law.slope))

    def readings(self, level: float, noise: float) -> list[float]:
        """Draw a reading of both signals, given the level and the noise's sd of the signal by which the unit fails."""
        difference = (self._offset + self._slope * level) / (1 - self._slope * (self._modes.weight - self.index))
        reading, difference = self._random.normal([level, difference], [noise, self._modes.noise]).tolist()
        return [reading - difference, reading] if self.index else [reading, reading + difference]
