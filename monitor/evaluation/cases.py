"""This module holds forecasts beside what happened, as arrays. A *case* is one forecast with its outcome.

A forecast is kept as quantiles of the remaining life, and its *truth* is the remaining life that was observed, which
may be right-censored. A forecast *stands* until the next forecast replaces it. A *stretch* is a case that lasts only
from one event to the next. A *run* lasts from a unit's start, install or repair until it fails or is censored.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from monitor.model.schema import Calibration
from monitor.risks.calibration import calibrated_times, uncalibrated_times
from monitor.risks.lives import CHANCES as CHANCES
from monitor.risks.lives import LOGITS
from monitor.support.compiled import Floats

LOW, MEDIAN, HIGH = 30, 40, 50
"""These are the places of 5, 50 and 95 % among the `CHANCES`."""
Rule = Literal["pinball", "log", "log by step"]
"""A rule names the score that forecasts are compared by. docs/reference/scores.md says when each rule applies."""
_LIVES = (1e-3, 50.0)
"""The pinball loss clips a remaining life to these multiples of a usual run, since its logarithm is unbounded."""
FAILURE_WINDOW = 0.01
"""The log score uses the chance of failing within this share of the true life left, on either side."""
_LEAST_DENSITY = 1e-3
"""A failure that a forecast ruled out counts as having this share of the usual density."""
_HEDGE = 0.05
"""A stretch's chances are mixed with the fleet's by this share, so that one surprise cannot outweigh many lives."""


@dataclass(frozen=True)
class Scoring:
    """A `Scoring` says how the cases of one evaluation are scored. A forecast usually stands for the time `span`."""

    rule: Rule
    usual_run: float
    span: float
    failed_share: float = 1.0
    resolution: float = 0.0
    """If positive, this is the usual time between readings, and a failure is scored only by its interval."""


@dataclass(frozen=True)
class _Rows:
    units: NDArray[np.str_]
    weights: Floats
    machine_of: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """Where the units are measuring points, this maps each to its machine."""

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def machines(self) -> NDArray[np.str_]:
        """Return each case's machine. The forecasts for one machine err together, so machines are the sample."""
        if not self.machine_of:
            return self.units
        return np.array([self.machine_of.get(unit, unit) for unit in self.units.tolist()], str)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return all the cases of several sets."""
        parts = [part for part in parts if len(part)] or parts[:1]
        names = parts[0]._arrays()
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **arrays)

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """Return some of the cases."""
        arrays: dict[str, Any] = {name: getattr(self, name)[chosen] for name in self._arrays()}
        return replace(self, **arrays)

    def losses(self) -> Floats:
        """Return, for each case, the score by which models are compared. Lower is better."""
        raise NotImplementedError

    def loss(self) -> float:
        """Return the weighted mean of the losses."""
        return float(np.average(self.losses(), weights=self.weights))

    @property
    def loss_unit(self) -> float:
        """Return the change in the loss that is worth one unit of log-likelihood for each outcome."""
        return self.loss()

    def _arrays(self) -> list[str]:
        return [key.name for key in fields(self) if isinstance(getattr(self, key.name), np.ndarray)]


@dataclass(frozen=True)
class LifeCases(_Rows):
    """These cases are forecasts of the life left, with their outcomes."""

    ages: Floats
    truths: Floats
    failed: NDArray[np.bool_]
    """Where a unit did not fail, its truth is only a lower bound."""
    steps: Floats
    """A step is the time for which a forecast stood."""
    quantiles: Floats
    """The quantiles are indexed by [case, chance]. A quantile that the forecast does not reach is infinite."""
    scoring: Scoring
    stretches: LifeCases | None = None
    """These are the same model's forecasts from each event until the next, in which even a short warning counts."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return all the cases of several sets, with their stretches."""
        stretches = [part.stretches for part in parts if part.stretches]
        return replace(super().joined(parts), stretches=LifeCases.joined(stretches) if stretches else None)

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """Return some of the cases, with no stretches."""
        return replace(super().where(chosen), stretches=None)

    def with_forecasts(self, quantiles_for: Callable[[LifeCases], Floats]) -> LifeCases:
        """Return the same outcomes with other forecasts, for the stretches too."""
        stretches = self.stretches and self.stretches.with_forecasts(quantiles_for)
        return replace(self, quantiles=quantiles_for(self), stretches=stretches)

    @property
    def medians(self) -> Floats:
        """Return the medians, clipped to the range that is scored."""
        return self.bounded(self.quantiles[:, MEDIAN])

    @property
    def failed_in_step(self) -> NDArray[np.bool_]:
        """Return whether the unit failed while the forecast stood."""
        return self.failed & (self.truths <= self.steps * (1 + 1e-9))

    def bounded(self, lives: Floats) -> Floats:
        """Return some remaining lives, clipped to the range that is scored."""
        return lives.clip(*np.multiply(_LIVES, self.scoring.usual_run))

    def chances(self, spans: Floats | float) -> Floats:
        """Return each forecast's chance of failing within its span.

        Between quantiles, the log odds are linear in log time.
        """
        spans = np.zeros(len(self)) + spans
        rows = np.arange(len(self))
        after = (self.quantiles <= spans[:, None]).sum(axis=1)
        row = _within(after, 1, len(CHANCES) - 1)
        times = np.array([self.quantiles[rows, row - 1], self.quantiles[rows, row], spans])
        earlier, later, log_spans = np.log(_within(times, 1e-300, 1e300))
        shares = _within((log_spans - earlier) / np.maximum(later - earlier, 1e-12), 0, 1)
        inside = special.expit(LOGITS[row - 1] + shares * (LOGITS[1] - LOGITS[0]))
        return np.where(after == 0, CHANCES[0] * np.exp(np.minimum(log_spans - earlier, 0)), inside)

    def expected_failures(self) -> Floats:
        """Return, for each case, the chance of failing while the forecast stood.

        A forecast that a failure cut short counts for at least the usual span, since it would otherwise have stood on.
        """
        watched = np.minimum(self.steps, self.truths)
        return self.weights * self.chances(
            np.where(self.failed_in_step, np.maximum(watched, self.scoring.span), watched)
        )

    @property
    def loss_unit(self) -> float:
        """Return the change in the loss that is worth one unit of log-likelihood for each outcome.

        Under a log score, only the cases that fail carry much information.
        """
        return self.loss() if self.scoring.rule == "pinball" else self.scoring.failed_share

    @cached_property
    def centres(self) -> Floats:
        """Return each forecast's median life, given a failure within the forecast's horizon.

        A calibration stretches the forecast about this centre.
        """
        reached = np.isfinite(self.quantiles).sum(axis=1)
        halves = CHANCES.searchsorted(CHANCES[np.maximum(reached - 1, 0)] / 2)
        return np.where(reached > 0, self.quantiles[np.arange(len(self)), halves], 1.0)

    def losses(self, calibration: Calibration | None = None) -> Floats:
        """Return the losses by the rule of `scoring`.

        Passing a calibration gives the losses of `calibrated(calibration)`, but more quickly.
        """
        if self.scoring.rule == "pinball":
            return self.pinball_losses(calibration)
        if self.scoring.rule == "log":
            return self._log_losses(self.truths, self.failed, calibration)
        if self.scoring.resolution:
            return self._losses_by_interval()
        return self._log_losses(np.minimum(self.steps, self.truths), self.failed_in_step, calibration)

    def pinball_losses(self, calibration: Calibration | None = None) -> Floats:
        """Return the mean pinball loss of the logarithm of the life left, at 5, 50 and 95 %.

        This loss is valid only if every unit fails.
        """
        chosen = [LOW, MEDIAN, HIGH]
        quantiles = self.quantiles[:, chosen]
        if calibration:
            quantiles = calibrated_times(quantiles, self.centres[:, None], calibration)
        errors = np.log(self.bounded(self.truths)[:, None] / self.bounded(quantiles))
        return (errors * (CHANCES[chosen] - (errors < 0))).mean(axis=1)

    def by_step(self) -> LifeCases:
        """Return the stretches, or else the same forecasts, each scored only for as long as it stood."""
        return self.stretches or replace(self, scoring=replace(self.scoring, rule="log by step"))

    def calibrated(self, calibration: Calibration) -> LifeCases:
        """Return the forecasts as a model with this [calibration] makes them."""
        return self.with_forecasts(lambda part: calibrated_times(part.quantiles, part.centres[:, None], calibration))

    def _log_losses(self, spans: Floats, failed: NDArray[np.bool_], calibration: Calibration | None) -> Floats:
        """Return −log of each forecast's chance of what happened: failing at about a span, or outliving it."""
        before, after = (
            self.chances(uncalibrated_times(ends, self.centres, calibration) if calibration else ends)
            for ends in (np.where(failed, spans * (1 - FAILURE_WINDOW), spans), spans * (1 + FAILURE_WINDOW))
        )
        floor = 2 * FAILURE_WINDOW * _LEAST_DENSITY * self.scoring.failed_share
        return -np.log(np.where(failed, after - before + floor, 1 - before))

    def _losses_by_interval(self) -> Floats:
        """Return −log of each forecast's chance of failing in the right interval between readings, or of outlasting it.

        The intervals end halfway between two readings. Failures are often dated at a reading, and a forecast that is
        right would otherwise fall on either side of an interval's end.
        """
        width = self.scoring.resolution
        ends = width * (np.ceil(self.steps / width - 0.5).clip(1) + 0.5)
        failed = self.failed & (self.truths <= ends)
        starts = np.where(self.steps > 1.5 * width, ends - width, 0.0)
        outlasted = 1 - self.chances(np.where(failed, starts, np.minimum(ends, self.truths)))
        # This holds even if the forecast was that the unit had failed already.
        outlasted[failed & (starts == 0)] = 1.0
        given = np.where(failed, outlasted - (1 - self.chances(ends)), outlasted)
        usual = self.scoring.failed_share
        return -np.log((1 - _HEDGE) * given + _HEDGE * np.where(failed, usual, 1 - usual))


def _within(values: NDArray[Any], low: float, high: float) -> NDArray[Any]:
    """Clip the values. NumPy's `clip` takes several times as long on a few values."""
    return np.minimum(np.maximum(values, low), high)


@dataclass(frozen=True)
class LevelCases(_Rows):
    """These cases are forecasts of a later reading, as shares of the distance from new to failed."""

    truths: Floats
    bands: Floats
    """Each case has a row with its 5 %, 50 % and 95 % quantiles."""
    latest: Floats
    """These are the readings from which the forecasts were made."""

    def calibrated(self, calibration: Calibration) -> LevelCases:
        """Return the forecasts as a model with this [calibration] makes them."""
        medians = self.bands[:, 1:2]
        return replace(self, bands=medians + calibration.reading_spread * (self.bands - medians))

    def coverage(self) -> float:
        """Return the share of readings inside their 90 % bands."""
        return float(np.mean((self.bands[:, 0] <= self.truths) & (self.truths <= self.bands[:, 2])))

    def losses(self) -> Floats:
        """Return the mean pinball loss of the three quantiles."""
        errors = self.truths[:, None] - self.bands
        return (errors * (np.array([0.05, 0.5, 0.95]) - (errors < 0))).mean(axis=1)


Cases = LifeCases | LevelCases
