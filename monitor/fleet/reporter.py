"""Writing a unit's outlook as a prediction."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from monitor.compiled import Floats
from monitor.events import SECONDS_IN, Time
from monitor.forecast.distribution import LifeDistribution
from monitor.forecast.forecaster import Outlook
from monitor.maintenance.adviser import Adviser
from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays
from monitor.model.digest import fit_digest
from monitor.posterior.agreement import disagreements
from monitor.posterior.environment import transition_posterior
from monitor.posterior.mixture import Mixture
from monitor.posterior.state import UNKNOWN_STATE, Units
from monitor.predictions import Doubt, LevelBand

_ONSET_DATED_FROM = 0.5
_EARLIEST = datetime.min.replace(tzinfo=UTC)
_AGE_ONLY = (
    "The signals forecast no better than age in the fit, so the life left goes by age unless they are far worse."
)
_ASSUMED_WEAR = "This model has seen no wear. How soon wear begins and how fast it runs are wide assumptions."


class Reporter:
    """Names the numbers of one model's forecasts."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._model, self._arrays = model, arrays
        self._horizon, self.adviser = defaults.horizon(model), Adviser(model)
        self._states, self.fit = list(model.states), fit_digest(model)
        self._lasting_doubts = [Doubt(kind="age_only", message=_AGE_ONLY)] if model.forecast.by_age else []
        if model.onset and model.onset.assumed:
            self._lasting_doubts.append(Doubt(kind="assumed_wear", message=_ASSUMED_WEAR))
        self._ends = {name: (signal.initial.mean, signal.failure_level) for name, signal in model.signals.items()}

    def prediction(
        self, unit: str, time: Time, sequence: int, units: Units, slot: int, outlook: Outlook, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """The prediction for the unit in a slot, as plain data in the shape of `Prediction`."""
        disagreeing = disagreements(self._model, self._arrays, units, slot)
        if self._model.modes:  # the signal of the mode that the unit is not in need not follow its model
            other = list(self._model.signals)[1 - outlook.posterior.failing[outlook.posterior.weights.argmax()]]
            disagreeing = [found for found in disagreeing if found["signal"] != other]
        return {
            "unit": unit,
            "time": time,
            "age": float(units.lives[slot]["age"]),
            "since_reading": float(units.lives[slot]["age"] - units.lives[slot]["read_at"]),
            "sequence": sequence,
            "model": self._model.name,
            "fit": self.fit,
            "time_unit": self._model.time_unit,
            "status": outlook.status,
            "remaining_life": self._remaining_life(outlook.life),
            "signals": self._signals(outlook),
            "onset": self._onset(outlook.posterior, time) if self._model.onset else None,
            "environment": self._environment(units, slot),
            "recommendation": self.adviser.advise(outlook, units, slot, disagreeing),
            "model_disagrees": bool(disagreeing),
            "disagreements": disagreeing,
            "doubts": [doubt.model_dump() for doubt in (*doubts, *self._lasting_doubts)],
        }

    def bands(self, after: Floats, quantiles: Floats) -> dict[str, LevelBand]:
        """Each signal's band, on the reading's scale, from three quantiles of its level."""
        bands = {}
        for j, (name, signal) in enumerate(self._model.signals.items()):
            low, median, high = signal.as_reading(quantiles[..., j]).tolist()
            bands[name] = LevelBand(after=after.tolist(), low=low, median=median, high=high)
        return bands

    def _remaining_life(self, life: LifeDistribution) -> dict[str, Any]:
        def quantile(probability: float) -> float | None:
            value = life.quantile(probability)
            return None if value is None or value > self._horizon else value

        settings = self._model.forecast
        return {
            "median": quantile(0.5),
            "mean": life.mean(self._horizon),
            "horizon": self._horizon,
            "beyond_horizon": 1.0 - life.failure_probability(self._horizon),
            "quantiles": [{"probability": p, "life": quantile(p)} for p in settings.quantiles],
            "failure_probability": [
                {"within": within, "probability": life.failure_probability(within)} for within in settings.within
            ],
        }

    def _signals(self, outlook: Outlook) -> dict[str, Any]:
        rows = zip(self._model.signals, outlook.estimates.tolist(), outlook.life.fails_first.tolist(), strict=True)
        return {
            name: {
                "level": {"mean": level[0], "sd": level[1]},
                "rate": {"mean": rate[0], "sd": rate[1]},
                "diffusion": {"mean": diffusion[0], "sd": diffusion[1]},
                "health": min(
                    max((self._ends[name][1] - level[0]) / (self._ends[name][1] - self._ends[name][0]), 0.0), 1.0
                ),
                "fails_first": share,
            }
            for name, (level, rate, diffusion), share in rows
        }

    def _onset(self, posterior: Mixture, now: Time) -> dict[str, Any]:
        has_begun = np.isfinite(posterior.onset_ages)
        probability = min(float(posterior.weights[has_begun].sum()), 1.0)
        if probability < _ONSET_DATED_FROM:
            return {"probability": probability, "time": None}
        ago = posterior.age - float(np.average(posterior.onset_ages[has_begun], weights=posterior.weights[has_begun]))
        if isinstance(now, float):
            return {"probability": probability, "time": now - ago}
        seconds = min(round(ago * SECONDS_IN[self._model.time_unit]), (now - _EARLIEST).total_seconds())
        return {"probability": probability, "time": now - timedelta(seconds=seconds)}

    def _environment(self, units: Units, slot: int) -> dict[str, Any]:
        state = units.lives[slot]["state"]
        shape, exposure = (matrix.tolist() for matrix in transition_posterior(self._arrays, units, slot))
        rates = [
            {"from": left, "to": entered, "shape": shape[i][k], "scale": 1 / exposure[i][k]}
            for i, left in enumerate(self._states)
            for k, entered in enumerate(self._states)
            if i != k
        ]
        return {"state": None if state == UNKNOWN_STATE else self._states[state], "rates": rates}
