"""This module gives SurPyval's degradation models the same signal, threshold and units as ours.

Those models take only one signal.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from surpyval.degradation import DegradationAnalysis, WienerProcess

from monitor.fitting.likelihood import Sample
from monitor.fitting.series import extract
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.compiled import Floats

Path = tuple[Floats, Floats]
Rival = Callable[[Floats, Floats], Sequence[float]]
"""A rival takes a unit's ages and readings so far, and returns the 5, 50 and 95 % points of the remaining life."""

warnings.filterwarnings("ignore")


def signal_paths(model: Model, history: History) -> tuple[dict[str, Path], float]:
    """Return each unit's path of its signal or health index, and the threshold.

    Both are turned so that the paths rise from above zero, as SurPyval needs. Where two failure modes each have an
    index, the higher index is taken.
    """
    sample, (signal, *_) = Sample.of(model, history.lives(model.time_unit)), model.signals.values()
    series, *others = (
        signal_series for name, signal_series in extract(sample, model).items() if name in model.failing_signals
    )
    start = float(signal.as_reading(np.float64(signal.initial.mean)))
    lift = 0.0 if signal.transform else 2 * abs(signal.threshold.mean - start) - signal.direction * start
    values = signal.direction * np.max([signal_series.values for signal_series in (series, *others)], axis=0) + lift
    paths = {
        life.unit: (series.ages[series.lives == i], values[series.lives == i]) for i, life in enumerate(sample.lives)
    }
    return paths, signal.direction * signal.threshold.mean + lift


def rivals(paths: Sequence[Path], threshold: float) -> Iterator[tuple[str, Rival]]:
    """Yield the name and forecast function of each SurPyval model that can be fitted to these paths."""
    ages, values = (np.concatenate(part) for part in zip(*paths, strict=True))
    units = np.repeat(np.arange(len(paths)), [len(path[0]) for path in paths])
    tick = 1e-6 * ages.max()
    with suppress(ValueError):
        wiener = WienerProcess.fit(ages, values, units, threshold)
        yield "SurPyval Wiener", lambda x, y: _points(wiener.predict_rul(y[-1], alpha_ci=0.1))
    for shape in ("linear", "quadratic", "exponential", "offset-exponential"):
        with suppress(ValueError, RuntimeError, np.linalg.LinAlgError):
            fitted = DegradationAnalysis.fit(ages + tick, values, units, threshold, shape)
            yield (
                f"SurPyval {shape}",
                lambda x, y, m=fitted: _points(
                    m.predict_rul(x + tick, y, alpha_ci=0.1, n_samples=1000, random_state=0)
                ),
            )


def forecast(rival: Rival, path: Path, age: float, longest: float) -> Floats:
    """Return a forecast from the readings up to an age, cut to a sensible range, or NaN if the rival gives none."""
    try:
        return np.clip(rival(path[0][path[0] <= age], path[1][path[0] <= age]), 0, longest)
    except (ValueError, RuntimeError, np.linalg.LinAlgError):
        return np.full(3, np.nan)


def final_forecasts(model: Model, trained: History, tested: History) -> Iterator[tuple[str, Floats]]:
    """Yield each rival's name, and its forecasts at the last reading of every test unit."""
    (paths, threshold), (tests, _) = signal_paths(model, trained), signal_paths(model, tested)
    longest = max(ages[-1] for ages, _ in paths.values())
    for label, rival in rivals(list(paths.values()), threshold):
        yield label, np.array([forecast(rival, path, np.inf, longest) for path in tests.values()])


def _points(prediction: object) -> list[float]:
    return [prediction.rul_interval[0], prediction.rul, prediction.rul_interval[1]]
