"""The rivals are NASA's ProgPy and plain NumPy, on the same drift and noise. Each is checked before it is timed."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from progpy import LinearModel, predictors, state_estimators
from progpy.uncertain_data import MultivariateNormalDist

from monitor import Fleet
from monitor.posterior.environment import transition_posterior
from monitor.posterior.mixture import bank_mixture
from monitor.support.compiled import Floats

warnings.filterwarnings("ignore")


class Wear(LinearModel):
    """This model has a level and its rate. At a step of 1, ProgPy's process noise is the diffusion."""

    inputs, states, outputs, events = [], ["level", "rate"], ["level"], ["failure"]
    A, C = np.array([[0.0, 1], [0, 0]]), np.array([[1.0, 0]])
    F, G = np.array([[-1 / 350, 0]]), np.array([[1.0]])
    default_parameters = {"x0": {"level": 0.0, "rate": 1.0}}


def progpy_median(level: float, rate: float, rate_sd: float, diffusion: float, paths: int = 1024) -> float:
    """Return ProgPy's median life, in steps of 1. ProgPy has no switching environment to follow, which favours it."""
    model = Wear(process_noise={"level": diffusion, "rate": 0})
    start = MultivariateNormalDist(["level", "rate"], np.array([level, rate]), np.diag([1e-12, rate_sd**2]))
    result = predictors.MonteCarlo(model).predict(
        start, lambda t, x=None: model.InputContainer({}), n_samples=paths, dt=1, save_freq=1e9
    )
    return float(np.median([sample["failure"] for sample in result.time_of_event]))


def progpy_filter(readings: Floats, diffusion: float) -> float:
    """Return the rate that ProgPy's Kalman filter finds.

    The noise is given to the filter itself, and not left to the model.
    """
    model, prior = Wear(), MultivariateNormalDist(["level", "rate"], np.array([0.0, 1.0]), np.diag([1e-12, 0.04]))
    kalman = state_estimators.KalmanFilter(
        model, prior, Q=np.diag([diffusion**2, 0.0]), R=np.array([[1e-9]]), t0=0, dt=1
    )
    for time, reading in enumerate(readings.tolist(), 1):
        kalman.estimate(time, model.InputContainer({}), model.OutputContainer({"level": reading}))
    return float(kalman.x.mean["rate"])


def progpy_unscented(readings: Floats, diffusion: float) -> float:
    """Return the rate that ProgPy's unscented filter finds. That filter zeroes the model's own noise."""
    model, prior = Wear(), MultivariateNormalDist(["level", "rate"], np.array([0.0, 1.0]), np.diag([1e-12, 0.04]))
    unscented = state_estimators.UnscentedKalmanFilter(
        model, prior, Q=np.diag([diffusion**2, 0.0]), R=np.array([[1e-9]]), t0=0, dt=1
    )
    unscented.filter.predict = _with_fresh_points(unscented.filter)
    for time, reading in enumerate(readings.tolist(), 1):
        unscented.estimate(time, model.InputContainer({}), model.OutputContainer({"level": reading}))
    return float(unscented.x.mean["rate"])


def _with_fresh_points(unscented: Any) -> Callable[..., None]:
    """Return a `predict` that redraws the sigma points.

    FilterPy updates with sigma points from before the process noise was added, which loses the diffusion.
    """
    predict = unscented.predict

    def predict_and_redraw(*arguments: object, **keywords: object) -> None:
        predict(*arguments, **keywords)
        unscented.sigmas_f = unscented.points_fn.sigma_points(unscented.x, unscented.P)

    return predict_and_redraw


def numpy_lives(fleet: Fleet, unit: str, paths: int, seed: int) -> Floats:
    """Sample the lives of a unit with two states.

    The paths take steps of 1 with the bridge's correction, and are dropped once they have failed.
    """
    current = fleet._core.current(unit)
    random = np.random.default_rng(seed)
    arrays = current.cohort.arrays
    units = current.cohort.run_filters()
    posterior = bank_mixture(arrays, units, current.state.slot, 0)
    signal = arrays.signals[0]
    chosen = random.choice(len(posterior.weights), paths, p=posterior.weights)
    factors = np.linalg.cholesky(posterior.covariances[:, 1:, 1:])[chosen]
    rate, per_severity, jump = (
        posterior.means[chosen, 1:4] + np.einsum("pij,pj->pi", factors, random.standard_normal((paths, 3)))
    ).T
    shape, exposure = transition_posterior(arrays, units, current.state.slot)
    leaving = -np.expm1(-random.gamma(shape[[0, 1], [1, 0]], 1 / exposure[:, 0], (paths, 2))).T
    gap = signal["threshold"] - posterior.means[chosen, 0]
    state = np.full(paths, float(units.lives[current.state.slot]["state"]))
    table = np.array([gap, state, rate, per_severity, jump, posterior.variants["diffusion"][chosen, 0], *leaving])
    lives = []
    time = 0
    while table.shape[1] and time < 10_000:
        gap, state, rate, per_severity, jump, diffusion, *leaving = table
        after = gap - rate - per_severity * (1 + state) - diffusion * random.standard_normal(len(gap))
        failed = 2 * gap * after < diffusion**2 * random.standard_exponential(len(gap))
        change = (random.random(len(gap)) < np.where(state, leaving[1], leaving[0])) * (1 - 2 * state)
        table[0], table[1], time = after - jump * change, state + change, time + 1
        if (failed := failed | (table[0] <= 0)).any():
            lives.append(time - random.random(failed.sum()))
            table = table[:, ~failed]
    return np.concatenate(lives)
