"""Making a backtest's forecasts, with the service's own fleet and nothing from a unit's future."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from monitor.backtest.cases import PROBABILITIES, LevelCases, LifeCases
from monitor.backtest.outcomes import Outcome, outcomes
from monitor.errors import EventError
from monitor.events import Reading, Repair
from monitor.fleet.core import FleetCore
from monitor.forecast.forecaster import Outlook
from monitor.forecast.similar_moments import Course, course_of
from monitor.model import Model, defaults
from monitor.predictions import LevelBand
from monitor.recordings.history import History, Life

FRACTIONS = np.arange(1, 20) / 20


class Player:
    """Plays each unit's events into a fleet, as far as it is told. The history is tidy, and time is running time."""

    def __init__(self, model: Model, history: History) -> None:
        self.fleet = FleetCore(
            [model.model_copy(update={"sample_period": None})], lives=math.inf, register=history.register
        )
        self._history = history
        self._played = dict.fromkeys(history.units, 0)

    def play_through(self, life: Life, position: int) -> None:
        """Apply the unit's events up to this one of a life."""
        for event in self._history.units[life.unit][self._played[life.unit] : life.first + position + 1]:
            with suppress(EventError):  # such as a state that a fit without this unit has never seen
                self.fleet.accept(event)
            self._played[life.unit] += 1

    def outlook(self, name: str) -> Outlook:
        """Its life is the running time that a unit has left."""
        unit = self.fleet.current(name)
        return unit.reporter.forecaster.outlook(*unit.cohort.present(unit.filter))

    def course(self, name: str, outlook: Outlook) -> Course:
        """That of the unit's first signal."""
        unit = self.fleet.current(name)
        return course_of(unit.cohort.model, *unit.cohort.present(unit.filter), outlook.estimates)

    def band(self, name: str, after: float) -> dict[str, LevelBand]:
        """The 90 % bands of a reading that is taken after so much running."""
        unit, times = self.fleet.current(name), np.array([after])
        quantiles = unit.reporter.forecaster.levels(*unit.cohort.present(unit.filter), times, 0.9, True, None)
        return unit.reporter.bands(times, quantiles)


def forecast_lives(
    model: Model,
    history: History,
    known: Sequence[Outcome],
    fractions: Sequence[float],
    courses: list[Course] | None = None,
) -> LifeCases:
    """The forecast that stood at each fraction of each life. `courses` receives the first signal's at each."""
    player, horizon, rows = Player(model, history), defaults.horizon(model), []
    for outcome in known:
        for fraction, position in _moments(outcome, fractions):
            truth, failed = outcome.after(position)
            if truth > 0:
                player.play_through(outcome.life, position)
                life = (outlook := player.outlook(outcome.life.unit)).life
                if courses is not None:
                    courses.append(player.course(outcome.life.unit, outlook))
                quantiles = np.minimum(np.interp(PROBABILITIES, life.probabilities, life.times, left=0), horizon)
                rows.append(
                    (outcome.life.unit, fraction, outcome.life.ages[position], outcome.end, truth, failed, quantiles)
                )
    return LifeCases.of(rows)


def forecast_levels(model: Model, history: History, ahead: float, fractions: Sequence[float]) -> LevelCases:
    """From each fraction of each life, a forecast of the reading about `ahead` later, unless a repair comes first."""
    player, rows = Player(model, history), []
    for life in history.lives(model.time_unit):
        repairs = np.array([p for p, event in enumerate(life.events) if isinstance(event, Repair)] + [len(life.events)])
        series = {name: life.series(name) for name, signal in model.signals.items() if not signal.sensors}
        for _, position in _moments(Outcome(life, life.ages[-1], False), fractions):
            age, next_repair = life.ages[position], repairs[repairs.searchsorted(position, "right")]
            last_age = life.ages[next_repair] if next_repair < len(life.events) else np.inf
            for name, (ages, values) in series.items():
                usable = np.flatnonzero((ages > age) & (ages < last_age) & (abs(ages - age - ahead) <= ahead / 2))
                if len(usable) and ages[0] <= age:
                    target = usable[abs(ages[usable] - age - ahead).argmin()]
                    player.play_through(life, position)
                    band = player.band(life.unit, ages[target] - age)[name]
                    scale = abs(model.signals[name].threshold.mean - np.median(values[:3])) or 1.0
                    latest = values[ages.searchsorted(age, "right") - 1]
                    quantiles = np.array([*band.low, *band.median, *band.high])
                    rows.append((life.unit, values[target] / scale, quantiles / scale, latest / scale))
    return LevelCases.of(rows)


def usual_lead(history: History, model: Model) -> float:
    """How far ahead levels are forecast by default: a tenth of a record, and at least one reading."""
    known = outcomes(history.lives(model.time_unit), model)
    gaps = [float(np.median(gaps)) for outcome in known if len(gaps := np.diff(np.unique(outcome.life.ages)))]
    return defaults.round_number(max(np.median([outcome.end for outcome in known]) / 10, np.median(gaps or [1.0])))


def _moments(outcome: Outcome, fractions: Sequence[float]) -> Iterator[tuple[float, int]]:
    """Each fraction with the position of the last event by then, once there has been a reading."""
    first_reading = next(p for p, event in enumerate(outcome.life.events) if isinstance(event, Reading))
    for fraction in fractions:
        position = int(outcome.life.ages.searchsorted(fraction * outcome.end * (1 + 1e-12), "right")) - 1
        if position >= first_reading:
            yield fraction, position
