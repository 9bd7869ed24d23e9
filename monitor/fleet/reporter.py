"""Writing a unit's outlook as a prediction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from monitor.advice.adviser import Adviser
from monitor.advice.situation import Prices, Situation
from monitor.events import SECONDS_IN, Order
from monitor.fleet.doubts import Examiner, Finding, first_disagreement
from monitor.fleet.hazard_words import hazard_state
from monitor.fleet.orders import needs_date
from monitor.intake.duty import Duty
from monitor.intake.stages import Intake
from monitor.model import Model, defaults
from monitor.model.arrays import ModelArrays
from monitor.model.digest import fit_digest
from monitor.posterior.environment import transition_posterior
from monitor.posterior.state import UNKNOWN_STATE, LifeFacts, Units
from monitor.predictions import Doubt, LevelBand, order_urgency
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.forecaster import Forecaster, Outlook
from monitor.support.compiled import Floats
from monitor.support.times import Time, moment_of, time_after

_ONSET_DATED_FROM = 0.5


class UnitForecast(NamedTuple):
    """A unit at the time of its last event, or at the present if it has no sensor.

    The outlook's life is on the calendar.
    """

    time: Time
    units: Units
    slot: int
    outlook: Outlook
    running_life: LifeDistribution
    duty: Duty | None
    intake: Intake | None
    orders: Mapping[str, Order]
    last_reading: Time | None
    facts: LifeFacts
    members: Mapping[str, UnitForecast] = {}
    anomaly: dict[str, Any] | None = None
    """What is abnormal, in the shape of a prediction's `anomaly`."""
    screened: Sequence[Finding] = ()
    """What the checks of sensors and normal behaviour have found."""


def _with_causes_on_the_calendar(outlook: Outlook, duty: Duty | None) -> Outlook:
    if not duty or not (causes := outlook.causes):
        return outlook
    wear = causes.wear and duty.on_the_calendar(causes.wear)
    return outlook._replace(causes=causes._replace(wear=wear, hazard=duty.on_the_calendar(causes.hazard)))


class Reporter:
    """Forecasts and advises by one model, and names the numbers."""

    def __init__(self, model: Model, arrays: ModelArrays) -> None:
        self._arrays = arrays
        self.members: dict[str, Reporter] = {}
        self.model, self.forecaster = model, Forecaster(model, arrays)
        self._horizon, self._adviser, self._examiner = defaults.horizon(model), Adviser(model), Examiner(model, arrays)
        self._states, self.fit = list(model.states), fit_digest(model)
        self._transitions = list(permutations(enumerate(self._states), 2))
        self._quantiles, self._within = model.forecast.quantiles, model.forecast.within
        self._chances, self._spans = np.array([0.5, *self._quantiles]), np.array([*self._within, self._horizon])
        self._ends = {name: (own.initial.mean, own.failure_level) for name, own in model.failing_signals.items()}

    def prediction(
        self, unit: str, group: str | None, sequence: int, forecast: UnitForecast, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """As plain data in the shape of `Prediction`. `doubts` are those about the unit's journal."""
        time, units, slot, outlook, running_life, _, intake, _, last_reading, facts, _, anomaly, _ = forecast
        findings, orders = self.findings(forecast), self.open_orders(forecast)
        remaining, hazard = self._remaining_life(outlook.life), self.model.hazard
        return {
            "unit": unit,
            "time": time,
            "age": facts.age,
            "since_reading": facts.age - facts.read_at,
            "last_reading": last_reading,
            "reading_interval": facts.cadence,
            "sequence": sequence,
            "model": self.model.name,
            "fit": self.fit,
            "time_unit": self.model.time_unit,
            "status": outlook.status,
            "running": not (intake and intake.stop),
            "group": group,
            "remaining_life": remaining,
            "remaining_running_time": remaining if running_life is outlook.life else self._remaining_life(running_life),
            "signals": self.signals(forecast),
            "onset": self._onset(forecast) if self.model.onset else None,
            "hazard": hazard_state(hazard, outlook.causes, self.model.time_unit) if hazard and outlook.causes else None,
            "anomaly": anomaly,
            "components": {},
            "environment": self._environment(units, slot, facts.state),
            "recommendation": self.advice(forecast, first_disagreement(findings), orders),
            "order": orders[0] if orders else None,
            "orders": orders,
            **self.doubts_in_words(doubts, findings),
            "verdict": self.model.fitted.verdict if self.model.fitted else None,
        }

    def parts(self, forecast: UnitForecast) -> dict[str, UnitForecast]:
        """Those of a machine that has several."""
        return {}

    def advice(
        self, forecast: UnitForecast, doubt: str | None = None, orders: Sequence[Mapping[str, Any]] = ()
    ) -> dict[str, Any]:
        """The recommendation. A stopped unit is advised as if it started again now, since a stop mends nothing."""
        outlook, duty = forecast.outlook, forecast.duty
        if duty and (restarted := duty.from_restart()) is not duty:
            outlook = outlook._replace(life=restarted.on_the_calendar(forecast.running_life))
        outlook = _with_causes_on_the_calendar(outlook, duty.from_restart()) if duty else outlook
        advice = self._adviser.advise(outlook, forecast.units, forecast.slot, doubt, duty.share if duty else 1.0)
        return self._adviser.given_orders(advice, outlook.life, orders) if orders else advice

    @staticmethod
    def doubts_in_words(doubts: list[Doubt], findings: list[Finding]) -> dict[str, Any]:
        """The three keys of a prediction that tell of them."""
        if not doubts and not findings:
            return {"model_disagrees": False, "disagreements": [], "doubts": []}
        disagreements = [{"signal": finding.signal, "kind": finding.kind} for finding in findings if finding.disagrees]
        return {
            "model_disagrees": bool(disagreements),
            "disagreements": disagreements,
            "doubts": [*(doubt.model_dump() for doubt in doubts), *(finding.as_doubt() for finding in findings)],
        }

    def findings(self, forecast: UnitForecast) -> list[Finding]:
        """What the forecast ignores, doubts or infers."""
        time_at = partial(self._time_at, forecast)
        found = self._examiner.findings(
            forecast.units, forecast.slot, forecast.facts, forecast.outlook, forecast.intake, time_at
        )
        if forecast.intake:
            found += self._examiner.of_long_stop(forecast.intake, forecast.time)
        return [*found, *forecast.screened] if forecast.screened else found

    def open_orders(self, forecast: UnitForecast) -> list[dict[str, Any]]:
        """In the shape of a prediction's `orders`."""
        if not forecast.orders:
            return []
        orders = [self._order(name, order, forecast) for name, order in forecast.orders.items()]
        return sorted(orders, key=order_urgency)

    def prices(self, forecast: UnitForecast) -> Prices:
        """What a schedule weighs."""
        wait, duty = forecast.facts.cadence, forecast.duty.share if forecast.duty else 1.0
        outlook = _with_causes_on_the_calendar(forecast.outlook, forecast.duty)
        return self._adviser.prices(Situation(outlook, forecast.units, forecast.slot, wait, duty))

    def bands(self, after: Floats, quantiles: Floats) -> dict[str, LevelBand]:
        """Each signal's band, on the reading's scale, from three quantiles of its level."""
        bands = {}
        for j, (name, signal) in enumerate(self.model.signals.items()):
            low, median, high = signal.as_reading(quantiles[..., j]).tolist()
            bands[name] = LevelBand(after=after.tolist(), low=low, median=median, high=high)
        return bands

    def _remaining_life(self, life: LifeDistribution) -> dict[str, Any]:
        horizon, count = self._horizon, len(self._chances)
        found = life.summary(self._chances, self._spans, horizon)
        lives = [None if value > horizon else value for value in found[:count]]
        return {
            "median": lives[0],
            "mean": found[-1],
            "horizon": horizon,
            "beyond_horizon": 1.0 - found[-2],
            "quantiles": [{"probability": p, "life": lives[k]} for k, p in enumerate(self._quantiles, 1)],
            "failure_probability": [{"within": w, "probability": found[k]} for k, w in enumerate(self._within, count)],
        }

    def signals(self, forecast: UnitForecast) -> dict[str, Any]:
        """In the shape of a prediction's `signals`."""
        outlook = forecast.outlook
        rows = zip(self.model.signals, outlook.estimates.tolist(), outlook.life.fails_first.tolist(), strict=True)
        return {
            name: {
                "level": {"mean": level[0], "sd": level[1]},
                "rate": {"mean": rate[0], "sd": rate[1]},
                "diffusion": {"mean": diffusion[0], "sd": diffusion[1]},
                "health": self._health(name, level[0]),
                "fails_first": share,
            }
            for name, (level, rate, diffusion), share in rows
        }

    def _health(self, signal: str, level: float) -> float:
        if signal not in self._ends:
            return 1.0
        new, failed = self._ends[signal]
        return min(max((failed - level) / (failed - new), 0.0), 1.0)

    def _onset(self, forecast: UnitForecast) -> dict[str, Any]:
        posterior, now = forecast.outlook.query.posterior, forecast.time
        has_begun = posterior.onset_ages < np.inf
        probability = min(float(posterior.weights @ has_begun), 1.0)
        if probability < _ONSET_DATED_FROM:
            return {"probability": probability, "time": None}
        ago = posterior.age - float(np.average(posterior.onset_ages[has_begun], weights=posterior.weights[has_begun]))
        ago /= forecast.duty.share if forecast.duty else 1.0
        return {"probability": probability, "time": time_after(now, -ago * self._scale(now))}

    def _scale(self, time: Time) -> float:
        return 1.0 if isinstance(time, float) else SECONDS_IN[self.model.time_unit]

    def _time_at(self, forecast: UnitForecast, age: float) -> Time:
        now, intake = forecast.time, forecast.intake
        running = (forecast.facts.age - age) * self._scale(now)
        if intake and intake.clock:
            return time_after(now, intake.clock.moment_before(moment_of(now), running) - moment_of(now))
        return time_after(now, -running / (forecast.duty.share if forecast.duty else 1.0))

    def _order(self, name: str, order: Order, forecast: UnitForecast) -> dict[str, Any]:
        """With no planned time, it is due one lead time after it was placed."""
        now, scale = forecast.time, self._scale(forecast.time)
        due_in = (moment_of(order.time if order.planned is None else order.planned) - moment_of(now)) / scale
        due_in += defaults.lead_time(self.model) * (order.planned is None)
        lacks_date = needs_date(order, now)
        risk = forecast.outlook.life.failure_probability(self._adviser.wait_for(due_in, lacks_date))
        return {
            "id": name,
            "action": order.action,
            "time": order.time,
            "planned": order.planned,
            "reference": order.reference,
            "component": order.component,
            "due_in": due_in,
            "risk": risk,
            "at_risk": self._adviser.is_too_risky(risk),
            "needs_date": lacks_date,
        }

    def _environment(self, units: Units, slot: int, state: int) -> dict[str, Any]:
        if not self._states:
            return {"state": None, "rates": []}
        shape, exposure = transition_posterior(self._arrays, units, slot).tolist()
        rates = [
            {"from": left, "to": entered, "shape": shape[i][k], "scale": 1 / exposure[i][k]}
            for (i, left), (k, entered) in self._transitions
        ]
        return {"state": None if state == UNKNOWN_STATE else self._states[state], "rates": rates}
