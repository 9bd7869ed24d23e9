"""This method gives the exact distribution for one signal of known level and diffusion, under steady conditions."""

from __future__ import annotations

import math

import numpy as np

from monitor.model import Model
from monitor.model.arrays import ModelArrays
from monitor.posterior.estimates import rate_moments
from monitor.posterior.mixture import Mixture
from monitor.posterior.time_scale import transformed_time_gained
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.draws import normal_cdf
from monitor.risks.wear.future import Future
from monitor.risks.wear.methods.method import Method
from monitor.risks.wear.query import Query
from monitor.support.compiled import Floats, Record, inline_kernel, kernel

_MOST_ROWS = 4096


class ClosedForm(Method):
    """This method averages the inverse Gaussian law over a normal rate."""

    @staticmethod
    def serves(model: Model) -> bool:
        """Return whether the model has one signal, whose diffusion, curve and threshold are the same for all units."""
        if len(model.signals) != 1 or model.onset:
            return False
        (signal,) = model.signals.values()
        varies = signal.diffusion.sd or signal.time_scale.log_sd or signal.wander or signal.threshold.sd
        return signal.diffusion.mean > 0 and not varies

    def life(self, query: Query) -> LifeDistribution | None:
        """Return the life, or None if the level is uncertain or the conditions may change."""
        if query.units.covariance[query.slot, 0, 0] or len(query.future.conditions.severities) > 1:
            return None
        posterior = query.posterior
        if posterior.covariances[0, 0, 0]:
            return None
        times, chances = _tabulate(self._arrays, posterior, query.future, self._setting.marks)
        return LifeDistribution(times, chances, np.array([float(chances[-1] > 0)]))


@kernel
def _tabulate(model: ModelArrays, posterior: Mixture, future: Future, marks: Floats) -> Floats:
    """Return a table as [time or probability, row], with rows at the sorted `marks` and wherever the curve bends."""
    signal = model.signals[0]
    scale = posterior.variants[0, 0]
    conditions = future.conditions
    mean, variance = rate_moments(signal, posterior.means[0], posterior.covariances[0], conditions.severities[0])
    acceleration = conditions.accelerations[0, 0]
    clock = posterior.clocks[0, 0]
    gap = signal.direction * (signal.threshold - posterior.means[0, 0])
    law = (gap, signal.direction * acceleration * mean, acceleration**2 * variance, signal.diffusion**2)

    table = np.zeros((2, _MOST_ROWS + len(marks)))
    rows = 1
    pending = [(mark, _at(scale, clock, conditions.speeds[0, 0] * mark, law)) for mark in marks[::-1]]
    while pending:
        earlier = table[0, rows - 1]
        below = table[1, rows - 1]
        (later, above) = pending[-1]
        middle = 0.5 * (earlier + later)
        between = _at(scale, clock, conditions.speeds[0, 0] * middle, law)
        tolerance = 1e-9 + min(2e-5, 1e-3 * min(above, 1.0 - below))
        bends = abs(between - 0.5 * (below + above)) > tolerance or above - below > 0.05
        if bends and earlier < middle < later and rows + len(pending) < _MOST_ROWS:
            pending.append((middle, between))
        else:
            table[0, rows] = later
            table[1, rows] = max(pending.pop()[1], below)
            rows += 1
    return table[:, :rows].copy()


@inline_kernel
def _at(scale: Record, clock: float, advance: float, law: tuple[float, float, float, float]) -> float:
    """Return the chance of having failed once the clock has advanced by `advance`."""
    return first_passage(transformed_time_gained(scale, clock, advance), law[0], law[1], law[2], law[3])


@inline_kernel
def first_passage(
    transformed: float, gap: float, rate: float, rate_variance: float, diffusion_variance: float
) -> float:
    """Return the inverse Gaussian distribution function, averaged over a normal rate."""
    if transformed <= 0.0:
        return 0.0
    spread = math.sqrt(transformed * (diffusion_variance + rate_variance * transformed))
    tilted_rate = rate + 2.0 * rate_variance * gap / diffusion_variance
    direct = (rate * transformed - gap) / spread
    reflected = (tilted_rate * transformed + gap) / spread
    if reflected < 25.0:
        returned = math.exp(gap * (rate + tilted_rate) / diffusion_variance) * normal_cdf(-reflected)
    else:  # The exponential would overflow and the normal tail would vanish, so Mills' ratio joins them.
        mills = (1.0 - reflected**-2 + 3.0 * reflected**-4) / reflected
        returned = math.exp(-0.5 * direct * direct) / math.sqrt(2.0 * math.pi) * mills
    return min(normal_cdf(direct) + returned, 1.0)
