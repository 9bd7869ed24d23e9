"""This module learns thresholds from the levels at which units failed, and at which others still ran.

A log seldom says why a part failed. So beside a hazard, each failure is weighed between the two causes: it adds

    log( Σ over signals (the threshold's hazard at the level) · (the level's rate) + h0(age) )

and a sudden failure at a low level does not drag the threshold down.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from monitor.fitting.documents import assign
from monitor.fitting.estimates import Estimate
from monitor.fitting.likelihood import Sample
from monitor.fitting.spec import is_sd, paths_of
from monitor.model import Model
from monitor.model.files import Document, KeyPath, dotted
from monitor.model.hazard import Hazard
from monitor.posterior.agreement import IGNORE
from monitor.posterior.components import posterior_of
from monitor.posterior.estimates import LEVEL, MEAN, RATE, estimates
from monitor.risks.hazard.law import cumulative_hazard
from monitor.support.arrays import Floats
from monitor.support.errors import InputError

LifeKey = tuple[str, int]
"""A life is known by its unit, and by the position of its first event."""
_LEAST_SD = 5e-4
_LEAST_RATE = 0.02
"""A level's rate counts as at least this share of the way to failure in a usual life."""
_SHAPE_SD = 0.5
"""The logarithm of a sudden hazard's shape has a normal prior with this sd. The signals are to explain wearing out."""
_SUDDEN_SHARES = (0.1, 0.4)
"""The search starts from each of these shares of sudden failures, since the likelihood may have two peaks."""


def fit_thresholds(spec: Document, document: Document, sample: Sample) -> list[Estimate]:
    """Write the spec's open thresholds, and its hazard's open law, into a document whose other values are fitted."""
    paths = paths_of(spec, "threshold")
    open_law = [str(path[1]) for path in paths_of(spec, "hazard_scale", "hazard_shape")]
    if not paths and not open_law:
        return []
    failed = sample.failed
    if not paths and not failed.any():
        raise InputError("the data has no failure at all, so hazard cannot be fitted")
    if failed.sum() < (needed := 3 if any(map(is_sd, paths)) else 1):
        raise InputError(
            f"{dotted(paths[0])} takes {needed} or more failures to learn, and the data has {failed.sum()};"
            f" add --run-to-failure if every unit failed at its last row, or give --threshold {paths[0][1]}=VALUE"
        )
    model = Model.model_validate(document)
    estimates_by_path: dict[KeyPath, Estimate] = {}
    for names in [[name] for name in model.signals] if model.modes else [list(model.failing_signals)]:
        ends = _Ends(model, names, sample)
        best = ends.likeliest({str(path[1]) for path in paths if not is_sd(path)}, model.hazard, open_law)
        estimates_by_path |= {path: ends.estimate(path, best) for path in paths if path[1] in names}
        estimates_by_path |= {("hazard", key): Estimate(f"hazard.{key}", getattr(best.hazard, key)) for key in open_law}
        if open_law:
            document["hazard"]["failures"] = max(best.sudden_failures, 1.0)
    for path, estimate in estimates_by_path.items():
        assign(document, path, estimate.value)
    return list(estimates_by_path.values())


def gain_from_sudden_failures(model: Model, sample: Sample, has_open_thresholds: bool) -> float:
    """Return what the log-likelihood of the lives' ends gains if some failures may be a hazard's.

    One odd life gains nothing.
    """
    ends = _Ends(model, list(model.failing_signals), sample)
    open_means = set(model.failing_signals) if has_open_thresholds else set()
    with_hazard = ends.likeliest(open_means, Hazard(scale=1, shape=1), ["scale", "shape"])
    if round(with_hazard.sudden_failures) < 2:
        return 0.0
    return with_hazard.log_likelihood - ends.likeliest(open_means).log_likelihood


def chances_of_sudden_failure(model: Model, sample: Sample) -> dict[LifeKey, float]:
    """Return the chance that each life was ended by the model's hazard, by the life's unit and first position."""
    ends = _Ends(model, list(model.failing_signals), sample)
    chances = ends.likeliest(set(), model.hazard).sudden_chances.tolist()
    return {(life.unit, life.first): chance for life, chance in zip(ends.lives, chances, strict=True)}


class _Weighed(NamedTuple):
    """This holds some thresholds and a hazard, and how well they explain the lives' ends."""

    means: Floats
    sds: Floats
    hazard: Hazard | None
    sudden_failures: float
    sudden_chances: Floats
    log_likelihood: float


class _Ends:
    """This holds each life's last levels, as [life, signal], scaled to 0 when new and to 1 at the mean failure.

    At a failure, one of the named signals is at its threshold and the rest are short of theirs. A life is left out if
    all its readings of these signals are ignored, since it belongs to another failure mode.
    """

    def __init__(self, model: Model, names: list[str], sample: Sample) -> None:
        columns = [list(model.signals).index(name) for name in names]
        used = (sample.verdicts[:, columns] != IGNORE).any(axis=1)
        sample = sample.weighted(sample.weights * (np.bincount(sample.slots, used) > 0))
        failed = sample.failed
        if not failed.any():
            raise InputError(f"too little data: no life fails by {names[0]}")
        _, _, arrays, units = sample.evaluate(model)
        present = np.array(
            [estimates(arrays, units, slot, posterior_of(model, arrays, units, slot)) for slot in range(len(failed))]
        )
        levels, doubts = present[:, columns, LEVEL].transpose(2, 0, 1)
        self._signals = {name: model.signals[name] for name in names}
        self.lives = sample.lives
        self._failed = failed
        self._weights = sample.weights
        self._origins = np.array([signal.initial.mean for signal in self._signals.values()])
        self._scales = levels[failed].mean(axis=0) - self._origins
        self._levels = (levels - self._origins) / self._scales
        self._doubts = abs(doubts / self._scales)
        self._first_ages, self._last_ages = np.array([life.ages[[0, -1]] for life in sample.lives]).T
        self._usual_life = float(self._last_ages[failed].mean()) or 1.0
        rates = present[:, columns, RATE, MEAN] / self._scales
        self._log_rates = np.log(np.maximum(rates, _LEAST_RATE / self._usual_life))

    def likeliest(self, open_means: set[str], hazard: Hazard | None = None, open_law: Sequence[str] = ()) -> _Weighed:
        """Fit the thresholds' sds, the open means, and the open keys of a hazard."""
        count = len(self._origins)
        failures = self._levels[self._failed]
        given = (np.array([s.failure_level for s in self._signals.values()]) - self._origins) / self._scales
        free = [name in open_means for name in self._signals]
        means = np.where(free, np.quantile(failures, 0.5 if count == 1 and not hazard else 0.8, axis=0), given)
        bounds = [(0.01, 2 * self._levels.max()) if free[j] else (mean, mean) for j, mean in enumerate(given)]
        bounds += [(np.log(_LEAST_SD), 1)] * count
        narrowing = count + 3 if hazard else count
        log_sds = np.log(failures.std(axis=0) / narrowing + 2 * _LEAST_SD)
        constant_life = self._weights @ (self._last_ages - self._first_ages) / (self._weights @ self._failed) or 1.0
        limits = {"scale": (np.log(constant_life) - 3, np.log(constant_life) + 12), "shape": (-1.5, 1.5)}
        bounds += [limits[key] for key in open_law]

        def weighed(parameters: Floats) -> _Weighed:
            law = dict(zip(open_law, np.exp(parameters[2 * count :]).tolist(), strict=True))
            sds = np.exp(parameters[count : 2 * count])
            return self._weigh(parameters[:count], sds, hazard and hazard.model_copy(update=law))

        def misfit(parameters: Floats) -> float:
            candidate = weighed(parameters)
            prior = (
                (np.log(candidate.hazard.shape) / _SHAPE_SD) ** 2 / 2
                if candidate.hazard and "shape" in open_law
                else 0.0
            )
            return prior - candidate.log_likelihood

        results = []
        for share in _SUDDEN_SHARES if open_law else _SUDDEN_SHARES[:1]:
            log_law = [np.log(constant_life / share) if key == "scale" else 0.0 for key in open_law]
            results.append(optimize.minimize(misfit, [*means, *log_sds, *log_law], bounds=bounds))
        return weighed(min(results, key=lambda result: result.fun).x)

    def estimate(self, path: KeyPath, best: _Weighed) -> Estimate:
        """Return a threshold's mean or sd, on the reading's scale."""
        j = list(self._signals).index(str(path[1]))
        means = best.means
        sds = best.sds
        count = max(int(self._failed.sum()) - round(best.sudden_failures), 1)
        levels = self._origins[j] + self._scales[j] * (means[j] + np.array([0, 1e-6]))
        mean, beyond = self._signals[str(path[1])].as_reading(levels)
        slope = abs(beyond - mean) / 1e-6
        variance = slope**2 * (sds[j] ** 2 + np.mean(self._doubts[self._failed, j] ** 2))
        if not is_sd(path):
            return Estimate.around(dotted(path), mean, np.sqrt(variance / count), "linear", count - 1)
        sd = slope * sds[j] if sds[j] > 2 * _LEAST_SD else 0.0
        return Estimate.around(dotted(path), sd, variance / (np.sqrt(2 * count) * sd or 1), "log", count - 1)

    def _weigh(self, means: Floats, sds: Floats, hazard: Hazard | None) -> _Weighed:
        spreads = np.hypot(sds, self._doubts)
        deviates = (self._levels - means) / spreads
        short = special.log_ndtr(-deviates)
        by_wear = -0.5 * deviates**2 - np.log(spreads * np.sqrt(2 * np.pi)) - short + self._log_rates
        log_hazards = np.logaddexp.reduce(by_wear, axis=1)
        log_survivals = short.sum(axis=1)
        sudden = np.zeros(len(log_hazards))
        if hazard:
            step = 1e-4 * self._usual_life
            at_first, at_last, later = (
                cumulative_hazard(hazard, ages) for ages in (self._first_ages, self._last_ages, self._last_ages + step)
            )
            by_hazard = np.log((later - at_last) / step + 1e-300)
            log_hazards = np.logaddexp(log_hazards, by_hazard)
            log_survivals = log_survivals - at_last + at_first
            sudden = np.exp(by_hazard - log_hazards) * self._failed
        log_likelihood = (log_survivals + np.where(self._failed, log_hazards, 0)) @ self._weights
        return _Weighed(means, sds, hazard, float(sudden @ self._weights), sudden, log_likelihood)
