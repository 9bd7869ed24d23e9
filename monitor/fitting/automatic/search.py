"""The order in which forms are tried, and which one wins."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from monitor.backtest.baseline import by_age_alone
from monitor.backtest.cases import LifeCases, paired_error
from monitor.errors import InputError
from monitor.fitting.automatic.forms import COARSE, Form, Shape
from monitor.fitting.automatic.groundwork import Groundwork, Request
from monitor.fitting.automatic.trial import Bench, Trial
from monitor.recordings.history import History

Progress = Callable[[str], None]
STEPS = 20
"""About how many times a search reports progress."""

_SHAPES: tuple[Shape, ...] = ("straight", "power", "exponential")
_LIVES_FOR_SHAPES = 8
_NOTABLE_GAIN = 2.0
"""In log-likelihood for each added parameter, below which an addition is not tried on forecasts."""


@dataclass(frozen=True)
class Choice:
    """The chosen model, and the evidence."""

    winner: Trial
    trials: list[Trial]
    ground: Groundwork
    age_only: LifeCases | None
    left_out: bool
    ahead: float


def choose_model(history: History, request: Request, progress: Progress = lambda doing: None) -> Choice:
    """Find the form whose forecasts for left-out units are best, correct their coverage, and fit it to all."""
    progress("Looking at the sensors and states")
    ground = Groundwork(history, request)
    supple = Form("power", ground.can_be_transformed, wander=True, repair="ard_inf" if ground.has_repairs else None)
    bench = Bench(history, ground, supple)
    progress("Finding what drives the wear")
    if ground.has_repairs:
        supple = _likeliest(
            bench, [replace(supple, repair=effect) for effect in ("ard_inf", "ard1", "ara_inf", "ara1")]
        )
    if ground.can_be_stressed:
        supple = _likeliest(
            bench, [supple, replace(supple, effects="time_effects"), replace(supple, effects="rate_effects")]
        )

    search = _Search(bench, progress)
    search.run(replace(supple, transform=False, wander=False), ground)
    progress("Fitting the best to all the data")
    winner = bench.finish(search.leader())
    age_only = by_age_alone(winner.cases, bench.outcomes, bench.folds) if isinstance(winner.cases, LifeCases) else None
    return Choice(winner, list(search.trials.values()), ground, age_only, len(bench.folds) > 1, bench.ahead)


class _Search:
    """Tries the plain shapes, and then one change at a time to whichever leads."""

    def __init__(self, bench: Bench, progress: Progress) -> None:
        self._bench, self._progress = bench, progress
        self.trials: dict[Form, Trial] = {}

    def run(self, base: Form, ground: Groundwork) -> None:
        for transform, shape in product((False, True)[: 1 + ground.can_be_transformed], _SHAPES):
            self._attempt(replace(base, shape=shape, transform=transform))
        if self._bench.readings_per_life > 2 * COARSE:
            for form in sorted(self.trials, key=lambda form: self.trials[form].loss)[
                : 2 + 2 * ground.can_be_transformed
            ]:
                self._attempt(replace(form, readings=COARSE))
        if len(ground.lives) >= _LIVES_FOR_SHAPES:
            for shape in _SHAPES[1:]:
                self._attempt(replace(base, shape=shape, own_shape=True), replace(base, shape=shape))
        leader = self.leader().form
        for effects in (None, "rate_effects", "time_effects") if base.effects else ():
            self._attempt(replace(leader, effects=effects))
        leader = self.leader().form
        self._attempt(replace(leader, wander=True), leader)
        leader = self.leader().form
        if len(ground.lives) >= _LIVES_FOR_SHAPES and not leader.own_shape:
            self._attempt(replace(leader, own_diffusion=True), leader)

    def leader(self) -> Trial:
        """Of the forms near the best, the best of those with the fewest parameters.

        Near is half a standard error, and more where there are so few units that the error is itself unsure.
        """
        if not self.trials:
            raise InputError("too little data: no model could be checked on left-out units; write a model file to fit")
        best = min(self.trials.values(), key=lambda trial: trial.loss)
        near = 0.5 + 6 / len(np.unique(best.cases.units))
        close = [
            trial for trial in self.trials.values() if trial.loss - best.loss <= near * _standard_error(trial, best)
        ]
        return min(close, key=lambda trial: (trial.fit.parameters, trial.loss))

    def _attempt(self, form: Form, simpler: Form | None = None) -> None:
        if form in self.trials:
            return
        self._progress(f"Trying {form}")
        before = self.trials[simpler].fit if simpler in self.trials else None
        fit = self._bench.fit(form, before.guesses if before else {})
        if fit and before:
            gain = fit.summit.local.height - before.summit.local.height
            fit = fit if gain > _NOTABLE_GAIN * (fit.parameters - before.parameters) else None
        if fit and (trial := self._bench.trial(form, fit)):
            self.trials[form] = trial


def _standard_error(one: Trial, other: Trial) -> float:
    """Of the difference in loss. A unit's cases go together."""
    if not np.array_equal(one.cases.units, other.cases.units):
        return 0.0
    return paired_error(one.cases.units, one.cases.losses() - other.cases.losses())


def _likeliest(bench: Bench, forms: Iterable[Form]) -> Form:
    """By Schwarz's criterion."""
    fits = {form: fit for form in forms if (fit := bench.fit(form, bench.first.guesses))}
    if not fits:
        raise InputError("no model could be fitted to this data; write a model file to fit")
    return min(
        fits,
        key=lambda form: fits[form].parameters * math.log(fits[form].readings) - 2 * fits[form].summit.local.height,
    )
