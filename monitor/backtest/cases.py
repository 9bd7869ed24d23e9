"""Forecasts beside what happened, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Floats
from monitor.forecast.corrections import age_weights, stage_factor

PROBABILITIES = np.arange(1, 200) / 200
"""At which a forecast's quantiles are kept."""
LOW, MEDIAN, HIGH = 9, 99, 189
_OFFSET_SHARE = 0.02
_LEAST_SHARE = 1e-3
"""A forecast of no life left counts as this share of the life, since its logarithm would be infinite."""


@dataclass(frozen=True)
class _Rows:
    units: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.units)

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> Self:
        """From one tuple for each case."""
        return cls(*(np.array([row[index] for row in rows]) for index in range(len(fields(cls)))))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the cases of several sets."""
        parts = [part for part in parts if len(part)] or parts[:1]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        """Some of the cases."""
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class LifeCases(_Rows):
    """Forecasts of remaining life, each made at a fraction of a life."""

    fractions: Floats
    ages: Floats
    spans: Floats
    """The length of the life. Weighting by it counts every moment of running time alike."""
    truths: Floats
    failed: NDArray[np.bool_]
    """Where false, the truth is only a lower bound."""
    quantiles: Floats
    """[case, probability], cut at the horizon."""

    @property
    def durations(self) -> Floats:
        """The running time for which each forecast stands in: from halfway to the one before, to halfway to the next.

        Scores that count every life once favour forecasts that are too short, since each moment of a short life then
        counts for more. Weighted by these, the true distribution scores best.
        """
        same_life = (np.diff(self.fractions) > 0) & (self.units[1:] == self.units[:-1])
        halfway = (self.fractions[1:] + self.fractions[:-1]) / 2
        return self.spans * (
            np.append(np.where(same_life, halfway, 1), 1) - np.append(0, np.where(same_life, halfway, 0))
        )

    def lead_over(self, other: LifeCases) -> float:
        """By how many standard errors these forecasts of the same cases are better, over all running time."""
        gains = (other.losses() - self.losses()) * self.durations
        return float(gains.mean()) / (paired_error(self.units, gains) or 1.0)

    def spread_by(self, factor: float) -> LifeCases:
        """The forecasts as the model key `spread` would make them."""
        medians = self.quantiles[:, MEDIAN, None]
        return replace(self, quantiles=medians * (self.quantiles / np.maximum(medians, 1e-300)) ** factor)

    def by_stage(self, life_factors: Sequence[float], spread_factors: Sequence[float]) -> LifeCases:
        """The forecasts as the model keys of these names would make them."""
        medians = np.maximum(self.quantiles[:, MEDIAN], 1e-12 * self.spans)
        factors, spreads = (stage_factor(self.ages, medians, own)[:, None] for own in (life_factors, spread_factors))
        return replace(self, quantiles=factors * medians[:, None] * (self.quantiles / medians[:, None]) ** spreads)

    def leaning_on(self, lives: Floats, log_sds: Floats, weight: float) -> LifeCases:
        """The forecasts as the model key `age_prior` would make them, with a prior for each case."""
        weights = age_weights(self.ages[:, None] + self.quantiles, lives[:, None], log_sds[:, None], weight)
        reached = (weights.cumsum(axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
        rows = zip(reached, self.quantiles, strict=True)
        return replace(self, quantiles=np.array([np.interp(PROBABILITIES, *row) for row in rows]))

    def coverage(self, nominal: float = 0.9) -> float:
        """The share of truths inside the central interval.

        A unit that was still running counts by the chance, under its forecast, that it would end inside.
        """
        low, high = (1 - nominal) / 2, (1 + nominal) / 2
        return self.share_below(high) - self.share_below(low)

    def share_below(self, probability: float) -> float:
        """The share of truths below their forecasts' quantile of this probability."""
        ranks = (self.quantiles < self.truths[:, None]).sum(axis=1) / 200
        below = np.where(self.failed, ranks < probability - 1e-9, ((probability - ranks) / (1 - ranks)).clip(0))
        return float(np.average(below, weights=self.spans))

    def crps(self, offset: float | None = None) -> Floats:
        """Each case's continuous ranked probability score, up to where its truth is known.

        With an offset, it is on the scale of log(life + offset), where late forecasts count as early ones do.
        """
        truths = self.truths[:, None]
        quantiles = np.where(self.failed[:, None], self.quantiles, np.minimum(self.quantiles, truths))
        errors = truths - quantiles if offset is None else np.log((truths + offset) / (quantiles + offset))
        return 2 * (errors * (PROBABILITIES - (errors < 0))).mean(axis=1)

    def pinball_losses(self) -> Floats:
        """By case, the mean pinball loss of the logarithm of the life left, at the 5, 50 and 95 % quantiles.

        For a unit that was still running, forecast and truth are both cut off at its last age.
        """
        truths, chosen = self.truths[:, None], [LOW, MEDIAN, HIGH]
        quantiles = np.maximum(self.quantiles[:, chosen], _LEAST_SHARE * self.spans[:, None])
        errors = np.log(truths / np.where(self.failed[:, None], quantiles, np.minimum(quantiles, truths)))
        return (errors * (PROBABILITIES[chosen] - (errors < 0))).mean(axis=1)

    def losses(self) -> Floats:
        """By case, the score by which candidate models are compared."""
        return self.crps(self.log_offset)

    @property
    def log_offset(self) -> float:
        """What is added to a life before its logarithm is taken, so that the last moments do not outweigh the rest."""
        return _OFFSET_SHARE * float(np.median(self.spans))

    def coverage_by_third(self) -> list[float | None]:
        """That of the 90 % intervals, in each third of life."""
        thirds = np.minimum(self.fractions * 3, 2).astype(int)
        return [self.where(thirds == third).coverage() if (thirds == third).any() else None for third in range(3)]


@dataclass(frozen=True)
class LevelCases(_Rows):
    """Forecasts of a later reading, as shares of the distance from new to failed."""

    truths: Floats
    bands: Floats
    """[case, 5 % or 50 % or 95 %]"""
    latest: Floats
    """The reading from which the forecast was made."""

    def spread_by(self, factor: float) -> LevelCases:
        """The forecasts as the model key `spread` would make them."""
        return replace(self, bands=self.bands[:, 1:2] + factor * (self.bands - self.bands[:, 1:2]))

    def coverage(self) -> float:
        """The share of readings inside their 90 % bands."""
        return float(np.mean((self.bands[:, 0] <= self.truths) & (self.truths <= self.bands[:, 2])))

    def losses(self) -> Floats:
        """By case, the mean pinball loss of the three quantiles."""
        errors = self.truths[:, None] - self.bands
        return (errors * (np.array([0.05, 0.5, 0.95]) - (errors < 0))).mean(axis=1)


def paired_error(units: NDArray[np.str_], differences: Floats) -> float:
    """The standard error of the mean of some differences between cases. A unit's cases go together."""
    owners = np.unique(units, return_inverse=True)[1]
    return float(np.linalg.norm(np.bincount(owners, differences - differences.mean()))) / len(differences)
