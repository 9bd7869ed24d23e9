"""This module gives the log-likelihood over the free coordinates, with its slope and curvature."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from monitor.fitting.likelihood import Sample
from monitor.fitting.threads import POOL
from monitor.fitting.unknowns import Unknowns
from monitor.model.arrays import to_arrays
from monitor.posterior.readings import ERROR, LOG_DENSITY, VARIANCE
from monitor.support.arrays import Floats

IMPOSSIBLE = -1e100
_LIVES_PER_UNKNOWN = 4
"""With this many lives for each unknown, the spread of their scores is a fair estimate of the information."""
_JUMP = 0.01
"""A reading's result that changes this much in one small step has jumped, as the filter chose another way to merge."""


class Local(NamedTuple):
    """This holds the surface's height, slope and information at one point."""

    log_likelihood: float
    slope: Floats
    information: Floats


class _Point(NamedTuple):
    by_life: Floats
    errors: Floats
    variances: Floats
    log_densities: Floats


class Surface:
    """A surface is the log-likelihood of a sample, as a function of the free coordinates."""

    def __init__(self, sample: Sample, unknowns: Unknowns, start: Floats) -> None:
        self.sample = sample
        self.unknowns = unknowns
        arrays = to_arrays(unknowns.model(start))
        self.nodes = len(arrays.nodes)
        self._has_onset = bool(len(arrays.onset))
        self._is_worth_threads = sample.is_worth_threads(arrays)
        self._last_tried: dict[bytes, _Point | None] = {}
        """This keeps the best of the last points by its coordinates, since a search asks for the slope there next."""

    def log_likelihoods(self, points: Sequence[Floats]) -> Floats:
        """Return the log-likelihood at several points."""
        results = self._evaluate(points)
        values = np.array([IMPOSSIBLE if point is None else point.by_life @ self.sample.weights for point in results])
        best = int(values.argmax())
        self._last_tried = {points[best].tobytes(): results[best]}
        return values

    def local(self, coordinates: Floats) -> Local:
        """Return the log-likelihood, its slope and Fisher information at a point.

        One filter's innovations are independent normals, whose information follows from the derivatives of their means
        and variances. A bank's innovations are not, so its information comes from the lives' scores, as far as there
        are lives enough. With an onset, the information comes from the readings' scores (Berndt, Hall, Hall and
        Hausman).
        """
        size = 1e-6 if self.nodes == 1 else 1e-4
        weights = self.sample.weights
        shifted = coordinates + size * np.eye(len(coordinates))
        here = self._last_tried.pop(coordinates.tobytes(), None) or self._point(coordinates)
        if here is None:
            return Local(IMPOSSIBLE, np.zeros(len(coordinates)), np.eye(len(coordinates)))
        moved = [point or here for point in self._evaluate([*shifted])]
        scores = np.array([point.by_life - here.by_life for point in moved]) / size
        used = here.variances > 0
        variances = here.variances[used]
        counts = np.broadcast_to(weights[self.sample.slots, None], used.shape)[used]
        log_likelihood = float(here.by_life @ weights)
        if self._has_onset:
            by_reading = np.array([(point.log_densities - here.log_densities)[used] for point in moved]) / size
            counts = counts * (abs(by_reading).max(axis=0) < _JUMP / size)
            return Local(log_likelihood, by_reading @ counts, (by_reading * counts) @ by_reading.T)
        means = np.array([(point.errors - here.errors)[used] for point in moved]) / (size * np.sqrt(variances))
        spreads = np.array([point.variances[used] / variances - 1 for point in moved]) / size
        # A reading at which the likeliest node changed has no derivative.
        if self.nodes > 1:
            counts = counts * (np.maximum(abs(means), abs(spreads)).max(axis=0) < _JUMP / size)
        information = (means * counts) @ means.T + (spreads * counts) @ spreads.T / 2
        trust = min(len(weights) / (_LIVES_PER_UNKNOWN * len(coordinates)), 1.0) if self.nodes > 1 else 0.0
        return Local(
            log_likelihood, scores @ weights, trust * (scores * weights) @ scores.T + (1 - trust) * information
        )

    def observed_information(self, coordinates: Floats, axes: Floats) -> Floats:
        """Return minus the second derivatives, by differences along axes that are each about a standard error long."""
        count = len(coordinates)
        steps = 0.1 * axes.T
        pairs = list(combinations_with_replacement(range(count), 2))
        heights = self.log_likelihoods(
            [coordinates, *(coordinates + steps), *(coordinates + steps[i] + steps[k] for i, k in pairs)]
        )
        curvature = np.zeros((count, count))
        for (i, k), height in zip(pairs, heights[1 + count :], strict=True):
            curvature[i, k] = curvature[k, i] = heights[1 + i] + heights[1 + k] - height - heights[0]
        inverse = np.linalg.inv(steps)
        return inverse @ curvature @ inverse.T

    def _evaluate(self, points: Sequence[Floats]) -> list[_Point | None]:
        if len(points) > 1 and self._is_worth_threads:
            return [*POOL.map(partial(self._point, shares_cores=True), points)]
        return [*map(self._point, points)]

    def _point(self, coordinates: Floats, shares_cores: bool = False) -> _Point | None:
        try:
            result = self.sample.evaluate(self.unknowns.model(coordinates), shares_cores=shares_cores)
        except (ValueError, ArithmeticError):
            return None
        if not (abs(result.by_life) < -IMPOSSIBLE).all():
            return None
        return _Point(result.by_life, *(result.trace[..., part] for part in (ERROR, VARIANCE, LOG_DENSITY)))
