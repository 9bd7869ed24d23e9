"""This module implements the EM algorithm of Fang and Pan (2023) for correlated initial levels and rates.

Each signal Y is a Wiener process in the transformed time Λ, which is held fixed here. A life's initial levels and rates
are random effects with a joint normal distribution. Fang and Pan's model M0 leaves their covariance unrestricted.
docs/papers.md says what the project takes from the paper.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from monitor.support.arrays import Floats


class Totals(NamedTuple):
    """These totals are the sufficient statistics of noise-free readings. Each array is indexed by [life, signal]."""

    initials: Floats
    rises: Floats
    wear: Floats
    """These are the sums Σ ΔΛ, that is, the transformed time over which each signal rose."""
    squares: Floats
    """These are the sums Σ ΔY² / ΔΛ."""
    counts: Floats
    """These are the numbers of increments."""


class Hierarchy(NamedTuple):
    """A hierarchy holds the mean and covariance of the initials and then the rates, and each signal's squared
    diffusion.
    """

    mean: Floats
    covariance: Floats
    diffusion_variances: Floats


def estimate(totals: Totals, iterations: int = 200) -> Hierarchy:
    """Maximise the likelihood of Fang and Pan's model M0, treating each life's rates as the missing data."""
    initials, rises, transformed_times, squares, counts = totals
    lives, count = initials.shape
    rates = rises / transformed_times
    uncertainty = np.zeros((lives, count, count))
    for _ in range(iterations):
        # The M-step finds the mean, the covariance and the diffusions, given the rates.
        both = np.hstack([initials, rates])
        mean = both.mean(axis=0)
        covariance = np.cov(both, rowvar=False, bias=True)
        covariance[count:, count:] += uncertainty.mean(axis=0)
        second_moments = rates**2 + uncertainty.diagonal(axis1=1, axis2=2)
        variances = (squares - 2 * rates * rises + second_moments * transformed_times).sum(axis=0) / counts.sum(axis=0)

        # The E-step finds the rates given the initial levels, and then given the increments too.
        regression = covariance[count:, :count] @ np.linalg.pinv(covariance[:count, :count], hermitian=True)
        expected = mean[count:] + (initials - mean[:count]) @ regression.T
        spread = covariance[count:, count:] - regression @ covariance[:count, count:]
        gains = spread @ np.linalg.pinv(
            spread + np.eye(count) * (variances / transformed_times)[:, None], hermitian=True
        )
        previous = rates
        rates = expected + (gains @ (rises / transformed_times - expected)[..., None])[..., 0]
        uncertainty = spread - gains @ spread
        if np.allclose(rates, previous, rtol=1e-6, atol=0):
            break
    return Hierarchy(mean, covariance, variances)
