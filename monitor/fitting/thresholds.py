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
from monitor.model.files import Document, KeyPath, dotted, fit_markers
from monitor.posterior.agreement import IGNORE
from monitor.posterior.components import posterior_of
from monitor.posterior.estimates import LEVEL, estimates

_LEAST_SD = 5e-4


def fit_thresholds(spec: Document, document: Document, sample: Sample) -> list[Estimate]:
    """Write the spec's open thresholds into a document whose other values are fitted."""
    paths = [path for path in fit_markers(spec) if kind_of(path) == "threshold"]
    if not paths:
        return []
    failed = np.array([life.failure is not None for life in sample.lives])
    if failed.sum() < (needed := 3 if any(map(is_sd, paths)) else 1):
        raise InputError(
            f"{dotted(paths[0])} takes {needed} or more failures to learn, and the data has {failed.sum()};"
            f" add --run-to-failure if every unit failed at its last row, or give --threshold {paths[0][1]}=VALUE"
        )
    model, found = Model.model_validate(document), dict[KeyPath, Estimate]()
    for names in [[name] for name in model.signals] if model.modes else [list(model.failing_signals)]:
        ends = _Ends(model, names, sample)
        means, sds = ends.likeliest({str(path[1]) for path in paths if not is_sd(path)})
        found |= {path: ends.estimate(path, means, sds) for path in paths if path[1] in names}
    for path, estimate in found.items():
        assign(document, path, estimate.value)
    return list(found.values())


class _Ends:
    """Each life's last levels, as [life, signal], scaled to 0 when new and to 1 at the mean failure.

    A failure is one of the named signals at its threshold and the rest short of theirs. Lives in which all their
    readings are ignored, being of another failure mode, are left out.
    """

    def __init__(self, model: Model, names: list[str], sample: Sample) -> None:
        columns = [list(model.signals).index(name) for name in names]
        used = (sample.verdicts[:, columns] != IGNORE).any(axis=1)
        sample = sample.weighted(sample.weights * (np.bincount(sample.slots, used) > 0))
        failed = np.array([life.failure is not None for life in sample.lives])
        if not failed.any():
            raise InputError(f"too little data: no life fails by {names[0]}")
        _, _, arrays, units = sample.evaluate(model)
        present = [
            estimates(arrays, units, slot, posterior_of(model, arrays, units, slot)) for slot in range(len(failed))
        ]
        levels, doubts = np.array(present)[:, columns, LEVEL].transpose(2, 0, 1)
        self._signals = {name: model.signals[name] for name in names}
        self._failed, self._weights = failed, sample.weights
        self._origins = np.array([signal.initial.mean for signal in self._signals.values()])
        self._scales = levels[failed].mean(axis=0) - self._origins
        self._levels, self._doubts = (levels - self._origins) / self._scales, abs(doubts / self._scales)

    def likeliest(self, open_means: set[str]) -> tuple[Floats, Floats]:
        """Each signal's mean threshold and its sd. The means of the signals that are not named are held."""
        count, failures = len(self._origins), self._levels[self._failed]
        given = (np.array([s.failure_level for s in self._signals.values()]) - self._origins) / self._scales
        free = [name in open_means for name in self._signals]
        means = np.where(free, np.quantile(failures, 0.5 if count == 1 else 0.8, axis=0), given)
        bounds = [
            (0.01, 2 * self._levels.max()) if own else (mean, mean) for own, mean in zip(free, given, strict=True)
        ]
        start = np.append(means, np.log(failures.std(axis=0) / count + 2 * _LEAST_SD))
        best = optimize.minimize(self._misfit, start, bounds=bounds + [(np.log(_LEAST_SD), 1)] * count).x
        return best[:count], np.exp(best[count:])

    def estimate(self, path: KeyPath, means: Floats, sds: Floats) -> Estimate:
        """A mean or an sd, on the reading's scale."""
        j, count = list(self._signals).index(str(path[1])), int(self._failed.sum())
        levels = self._origins[j] + self._scales[j] * (means[j] + np.array([0, 1e-6]))
        mean, beyond = self._signals[str(path[1])].as_reading(levels)
        slope = abs(beyond - mean) / 1e-6
        variance = slope**2 * (sds[j] ** 2 + np.mean(self._doubts[self._failed, j] ** 2))
        if not is_sd(path):
            return Estimate.around(dotted(path), mean, np.sqrt(variance / count), "linear", count - 1)
        sd = slope * sds[j] if sds[j] > 2 * _LEAST_SD else 0.0
        return Estimate.around(dotted(path), sd, variance / (np.sqrt(2 * count) * sd or 1), "log", count - 1)

    def _misfit(self, parameters: Floats) -> float:
        means, log_sds = np.split(parameters, 2)
        spreads = np.hypot(np.exp(log_sds), self._doubts)
        deviates = (self._levels - means) / spreads
        short = special.log_ndtr(-deviates)
        hazards = np.logaddexp.reduce(-0.5 * deviates**2 - np.log(spreads) - short, axis=1)
        return -float((short.sum(axis=1) + np.where(self._failed, hazards, 0)) @ self._weights)
