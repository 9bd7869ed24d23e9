"""The coverage of a fitted model on new units, and how far chance alone can move it."""

import math

from scipy import stats

from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator


def coverage_on(model, history):
    """Return the share of 90 % intervals that held. A life's forecasts are alike, so five of each are enough."""
    return held(Evaluator.for_model(model, history, per_run=5).lives(model))


def coverage_tolerance(fitted_lives, tested_lives, sd_between_lives):
    """Return the distance from 0.9 that a right method exceeds once in a hundred times.

    The fit's error: a spread that is estimated from n lives has a relative error of 1 / √(2n). A relative change in
    the spread moves the coverage of a normal interval ±z by 2 z φ(z) times as much.

    The test's error: each tested life holds some share of its intervals, with the standard deviation
    `sd_between_lives`. That deviation is at most 0.3, which it reaches if a life's intervals all hold or all miss.
    """
    z = stats.norm.ppf(0.95)
    fit_error = 2 * z * stats.norm.pdf(z) / math.sqrt(2 * fitted_lives)
    test_error = sd_between_lives / math.sqrt(tested_lives)
    return stats.norm.ppf(0.995) * math.hypot(fit_error, test_error)
