"""Learning thresholds from the levels at which units failed, and at which others still ran."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from monitor.compiled import Floats
from monitor.errors import InputError
from monitor.fitting.documents import assign
from monitor.fitting.estimates import Estimate
from monitor.fitting.likelihood import Sample
from monitor.fitting.spec import is_sd, kind_of
from monitor.model import Model
from monitor.model.files import Document, dotted, fit_markers
from monitor.posterior.estimates import LEVEL, estimates
from monitor.posterior.mixture import mixture


def fit_thresholds(spec: Document, document: Document, sample: Sample) -> list[Estimate]:
    """Write the spec's open thresholds into a document whose other values are fitted."""
    paths = [path for path in fit_markers(spec) if kind_of(path) == "threshold"]
    if not paths:
        return []
    failed = np.array([life.failure is not None for life in sample.lives])
    if failed.sum() < (needed := 3 if any(map(is_sd, paths)) else 1):
        raise InputError(
            f"{dotted(paths[0])} is learned from failures, and the data has {failed.sum()} of the {needed} that"
            " it takes;"
            f" add --run-to-failure if every unit failed at its last row, or give --threshold {paths[0][1]}=VALUE"
        )
    model = Model.model_validate(document)
    result, names = sample.evaluate(model), list(model.signals)
    ends = [
        estimates(result.arrays, result.units, slot, mixture(result.arrays, result.units, slot))
        for slot in range(len(failed))
    ]
    levels, doubts = np.array(ends)[:, :, LEVEL].transpose(2, 0, 1)
    initials = np.array([signal.initial.mean for signal in model.signals.values()])
    distances = levels[failed].mean(axis=0) - initials
    known = [
        np.nan if ("signals", name) in {path[:2] for path in paths if not is_sd(path)} else signal.failure_level
        for name, signal in model.signals.items()
    ]
    rises = _Rises((levels - initials) / distances, abs(doubts / distances), failed, sample.weights)
    means, sds = rises.thresholds((known - initials) / distances)

    found = []
    for path in paths:
        j = names.index(str(path[1]))
        signal, mean = model.signals[names[j]], initials[j] + means[j] * distances[j]
        slope = abs(
            distances[j]
            * (signal.as_reading(mean + 1e-6 * distances[j]) - signal.as_reading(mean))
            / (1e-6 * distances[j])
        )
        scatter = slope * np.sqrt((sds[j] ** 2 + np.mean(rises.doubts[failed, j] ** 2)) / failed.sum())
        if is_sd(path):
            value = slope * sds[j] if sds[j] > 2 * _LEAST_SD else 0.0
            found.append(
                Estimate.around(
                    dotted(path),
                    float(value),
                    scatter**2 * failed.sum() ** 0.5 / (2**0.5 * value or 1),
                    "log",
                    failed.sum() - 1,
                )
            )
        else:
            found.append(
                Estimate.around(dotted(path), float(signal.as_reading(mean)), scatter, "linear", failed.sum() - 1)
            )
        assign(document, path, found[-1].value)
    return found


_LEAST_SD = 5e-4


class _Rises:
    """Final levels, scaled so that failures average 1. A failure is one signal at its threshold and the rest short."""

    def __init__(self, levels: Floats, doubts: Floats, failed: Floats, weights: Floats) -> None:
        self.levels, self.doubts, self.failed, self.weights = levels, doubts, failed, weights

    def thresholds(self, known: Floats) -> tuple[Floats, Floats]:
        """The likeliest mean and sd for each signal; a mean that is not NaN is held."""
        count, failures = len(known), self.levels[self.failed.astype(bool)]
        means = np.where(np.isnan(known), np.quantile(failures, 0.5 if count == 1 else 0.8, axis=0), known)
        bounds = [(0.01, 2 * self.levels.max()) if np.isnan(mean) else (mean, mean) for mean in known]
        start = np.append(means, np.log(failures.std(axis=0) / count + 2 * _LEAST_SD))
        best = optimize.minimize(self._misfit, start, bounds=bounds + [(np.log(_LEAST_SD), 1)] * count).x
        return best[:count], np.exp(best[count:])

    def _misfit(self, parameters: Floats) -> float:
        means, log_sds = np.split(parameters, 2)
        spreads = np.hypot(np.exp(log_sds), self.doubts)
        deviates = (self.levels - means) / spreads
        short = special.log_ndtr(-deviates)
        hazards = special.logsumexp(-0.5 * deviates**2 - np.log(spreads) - short, axis=1)
        return -float((short.sum(axis=1) + np.where(self.failed, hazards, 0)) @ self.weights)
