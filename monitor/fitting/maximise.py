"""This module maximises the likelihood, by Fisher scoring while that gains quickly, and then by BFGS."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from monitor.fitting.surface import Local, Surface
from monitor.support.arrays import Floats

_RIDGE = 0.05
"""This is added to the information, so that a coordinate which the data does not fix moves a few units at most."""


class Effort(NamedTuple):
    """An effort limits a search.

    It gives the log-likelihood that may be left ungained, and the numbers of scoring steps and BFGS runs.
    """

    tolerance: float
    steps: int
    rounds: int


FULL = Effort(1e-3, 25, 4)
ROUGH = Effort(0.05, 12, 1)
REFIT = Effort(0.05, 2, 0)
"""REFIT serves a fit that starts from the result for nearly the same data."""
SCORING_ONLY = Effort(0.05, 10, 0)
FIRST_STEPS = Effort(0.05, 3, 0)
ONE_STEP = Effort(0.05, 1, 0)
"""The last three efforts serve models whose likelihood is costly.

With an onset, the likelihood is also too uneven for BFGS.
"""


class Optimum(NamedTuple):
    """An optimum is the point at which the search for the maximum ended."""

    coordinates: Floats
    local: Local
    converged: bool


def standard_axes(information: Floats) -> Floats:
    """Return columns that are each about one standard error long, and uncorrelated."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(abs(values) + _RIDGE)


def maximise(surface: Surface, start: Floats, effort: Effort) -> Optimum:
    """Return the maximum that is found from a start."""
    tolerance = effort.tolerance
    coordinates, local = _score(surface, start, surface.local(start), effort)
    for _ in range(effort.rounds):
        axes = standard_axes(local.information)
        if ((local.slope @ axes) ** 2).sum() / 2 < tolerance / 10:
            return Optimum(coordinates, local, True)
        before = local.log_likelihood
        coordinates = _polish(surface, coordinates, axes, tolerance)
        local = surface.local(coordinates)
        if local.log_likelihood - before < 10 * tolerance:
            return Optimum(coordinates, local, True)
    return Optimum(coordinates, local, False)


def _score(surface: Surface, coordinates: Floats, local: Local, effort: Effort) -> tuple[Floats, Local]:
    """Step by the information. Each step is damped as Levenberg and Marquardt do, and stretched where that pays."""
    damping = 1.0
    identity = np.eye(len(coordinates))
    for number in range(1, effort.steps + 1):
        for _ in range(8):
            step = np.linalg.solve(local.information + damping * identity, local.slope)
            trials = [coordinates + stretch * step / max(abs(step).max(), 1) for stretch in (1, 2.5)]
            values = surface.log_likelihoods(trials)
            if values.max() > local.log_likelihood:
                break
            damping = 10 * damping + 1e-3 * np.median(local.information.diagonal())
        else:
            break
        gain = values.max() - local.log_likelihood
        coordinates = trials[values.argmax()]
        damping = max(damping / 10, _RIDGE)
        # After the last step, the new slope is needed only if a BFGS search follows.
        if number == effort.steps and not effort.rounds:
            return coordinates, local._replace(log_likelihood=float(values.max()))
        local = surface.local(coordinates)
        if gain < min(30 * effort.tolerance, 0.3):
            break
    return coordinates, local


def _polish(surface: Surface, coordinates: Floats, axes: Floats, tolerance: float) -> Floats:
    size = 1e-5 if surface.nodes == 1 else 1e-3

    def misfit(shift: Floats) -> float:
        return -surface.log_likelihoods([coordinates + axes @ shift])[0]

    def slope(shift: Floats) -> Floats:
        values = surface.log_likelihoods([coordinates + axes @ shift, *(coordinates + axes @ shift + size * axes.T)])
        return np.clip((values[0] - values[1:]) / size, -1e6, 1e6)

    # A failed line search needs no warning, since it shows as no gain.
    with warnings.catch_warnings(action="ignore"):
        options = {"gtol": np.sqrt(tolerance), "maxiter": max(40, 2 * len(coordinates)) if tolerance < 0.01 else 12}
        result = optimize.minimize(misfit, np.zeros(len(coordinates)), jac=slope, method="BFGS", options=options)
    return coordinates + axes @ result.x
