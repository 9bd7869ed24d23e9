"""This module holds back work that only a few noisy readings call for, while the unit is probably still healthy.

Waiting for one more reading risks a failure, and gains its running time. Where wear may not have begun, it also gains
the chance that the alarm clears, and with it all the healthy life that the work would have thrown away. With c the
price of the work, e the extra cost of a failure, and q the chance that wear runs its course too fast to be caught,

    value of a healthy unit = (c + e · q) · (its mean life left) / (a new unit's mean life) − e · q

The value is c for a new unit, and falls to 0 for a unit so old that replacing it by age pays.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from monitor.advice.situation import Situations
from monitor.model import Model, defaults
from monitor.model.hazard import Hazard
from monitor.model.schema import Onset
from monitor.risks.hazard.law import lives_left

_READINGS_TO_TELL = 2
"""After about this many more readings, a false alarm has cleared or a true alarm is confirmed."""
_LEAST_SPEED_SD = 0.2
"""The sd of the log speed is taken as at least this, since times of wear also differ by units' rates and paths."""
_CHANCES = (np.arange(20) + 0.5) / 20


class FalseAlarms:
    """This class tests whether to wait out a possible false alarm, for a model with an onset."""

    def __init__(self, model: Model, onset: Onset) -> None:
        self._law = Hazard(scale=onset.scale, shape=onset.shape)
        self._speed_sd = max(onset.speed_sd, _LEAST_SPEED_SD)
        self._lead_time = defaults.lead_time(model)
        self._wear_time = defaults.typical_wear_time(model)
        self._new_life = self._mean_life(0.0)

    def pays_to_wait(self, situations: Situations, unit: int, price: float, extra_failure_cost: float) -> bool:
        """Return whether one unit's next few readings are worth the risk of waiting for them."""
        posterior = situations.queries[unit].posterior
        life = situations.lives[unit]
        healthy_chance = float(posterior.weights[posterior.onset_ages == math.inf].sum())
        if not healthy_chance or not situations.waits[unit]:
            return False
        delay = self._lead_time + _READINGS_TO_TELL * situations.waits[unit]
        uncaught = extra_failure_cost * ndtr(
            math.log(delay * situations.duties[unit] / self._wear_time) / self._speed_sd
        )
        value = (price + uncaught) * self._mean_life(posterior.age) / self._new_life - uncaught
        too_late = life.failure_probability(self._lead_time)
        return extra_failure_cost * (life.failure_probability(delay) - too_late) < healthy_chance * value * (
            1 - too_late
        )

    def _mean_life(self, age: float) -> float:
        return float(lives_left(self._law, age, _CHANCES).mean()) + self._wear_time
