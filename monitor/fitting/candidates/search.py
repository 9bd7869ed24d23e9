"""This module defines a candidate, and the search that all the candidates for one history share.

A *row* is an entry in the list `CANDIDATES`: a function that looks at the search so far, and returns the candidates to
try next. A *form* is one structure for the wear model, such as exponential growth with an onset. A *fold* is one group
of units in the cross-validation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import losses_by_machine
from monitor.evaluation.evaluator import Evaluator, Folds
from monitor.evaluation.verdict import ENOUGH_FAILURES
from monitor.fitting.blending import can_be_weighed
from monitor.fitting.hazard.data import HazardData
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.wear import cold_start
from monitor.fitting.wear.data import WearData
from monitor.fitting.wear.form_search import FOLDS, FormSearch
from monitor.fitting.wear.signs import sensors_that_may_wear
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.support.errors import InputError, choices

WEAR = "wear to a threshold"
HAZARD = "a hazard with factors"
FOREST = "a survival forest"
AGE = "age alone"
_FAILURES_FOR_AGE_LAW = 3
"""With fewer failures, a history that no form of wear suits is refused."""


class Candidate(NamedTuple):
    """A candidate is one way to fit a risk to a history."""

    name: str
    try_out: Callable[[Evaluator, Folds], Result | None]
    """This fits the candidate without each fold, and has the evaluator forecast that fold's units.

    A finalist returns its fit to all the units, with those forecasts as its `cases`.
    """
    is_screened: bool = False
    """A form of wear is scored at fewer moments, and only the form that leads at the end becomes a finalist."""


Row = Callable[["Search"], Iterable[Candidate]]
"""A row of the list looks at the search so far, and gives the candidates that it then finds worth trying."""


class Search:
    """A search holds one history's data, and the results of the candidates so far."""

    def __init__(self, recorded: History, request: Request) -> None:
        request.progress("Looking at the sensors and states")
        self.recorded = recorded
        self.request = request
        self.finalists: dict[str, Result] = {}
        self.unfitted: dict[str, str] = {}
        """This says why each candidate that failed could not be fitted."""
        self.forms: FormSearch | None = None
        """The forms of wear are screened here, unless the history shows no wear to fit."""

        lives = recorded.lives(request.time_unit)
        table = ReadingTable.of(lives)
        for name in (*request.signals, *request.conditions, *request.thresholds):
            if name not in table.numbers:
                raise InputError(f"the data has no values named {name!r}; {choices(name, table.numbers)}")
        self.sensors = request.sensors_in(table)
        if wearing := sensors_that_may_wear(recorded, lives, table, request):
            with self.attempting(WEAR):
                data = WearData(recorded, table, replace(request, signals=wearing))
                if cold_start.shows_too_little_wear(data):  # No forecast could be checked, so no other form is tried.
                    self.finalists[WEAR] = cold_start.fit_cold_start(data)
                else:
                    self.forms = FormSearch(recorded, data, self.unfitted)
        elif self.sensors:
            self.unfitted[WEAR] = "no sensor is unusually high or low at most of the failures"

    @contextmanager
    def attempting(self, name: str) -> Iterator[None]:
        """Note why a candidate cannot be fitted, and go on. If wear fails where only wear would do, refuse the fit."""
        try:
            with numerical_errors_named():
                yield
        except InputError as error:
            if name == WEAR:
                if self.request.thresholds or self.recorded.failures < _FAILURES_FOR_AGE_LAW:
                    raise
                self.forms = None
            self.unfitted[name] = str(error)

    @property
    def folds(self) -> Folds:
        """Return the groups of units that are left out in turn."""
        return self.forms.folds if self.forms else self.recorded.folds(FOLDS)

    def evaluator_for(self, candidate: Candidate) -> Evaluator:
        """Return the evaluator of a candidate. All the finalists share one evaluator."""
        return self.forms.screening_evaluator if self.forms and candidate.is_screened else self.final_evaluator

    @property
    def final_evaluator(self) -> Evaluator:
        """Return the evaluator of the finalists."""
        return self.forms.final_evaluator if self.forms else self._hazard_evaluator

    @property
    def age_only(self) -> LifeCases | None:
        """Return the forecasts from age alone, once they have been made. Every other finalist has to beat them."""
        if AGE in self.finalists:
            return self.finalists[AGE].cases
        return self.finalists[WEAR].age_only if WEAR in self.finalists else None

    @property
    def can_weigh(self) -> bool:
        """Return whether the finalists' forecasts show enough to give each a weight."""
        if not self.age_only or (WEAR in self.finalists and not self.forms):
            return False
        return can_be_weighed(self.finalists[WEAR].cases if self.forms else self.age_only, self.final_evaluator)

    @property
    def models(self) -> list[str]:
        """Return the names of the finalists that use more than age, and that do not build on another finalist."""
        others = (name for name, result in self.finalists.items() if not result.model.goes_by_age_alone)
        return [name for name in others if name != FOREST]

    def beats_age(self, name: str) -> bool:
        """Return whether the named finalist exists and forecasts left-out machines better than age alone."""
        if name not in self.finalists:
            return False
        loss, by_age = losses_by_machine(filter(None, [self.finalists[name].cases, self.age_only])).sum(axis=1)
        return bool(loss < by_age)

    @cached_property
    def leader(self) -> str:
        """Return the first finalist that forecasts better than age alone, which a forest is then to be blended with.

        Wear comes first, since it tells the most: it follows a threshold, and answers what other conditions would do.
        A model of wear that loses to age is not fit to tell those things, whatever weight a blend might give it.
        """
        for name in self.models:
            if AGE not in self.finalists or self.beats_age(name):
                return name
        return AGE

    @cached_property
    def hazard(self) -> HazardData:
        """Return the history as a model with no signals sees it."""
        data = HazardData(self.recorded, self.request.time_unit, self.sensors)
        data.require(self.request.attributes)
        return data

    @property
    def is_wear_unopposed(self) -> bool:
        """Return whether wear has been fitted, and no model without it could be compared fairly.

        Where parts are changed at an alarm, a hazard would learn that worn units seldom fail.
        """
        if WEAR not in self.finalists:
            return False
        cases = self.finalists[WEAR].cases
        if not cases or not self.forms or len(cases) < len(self.forms.final_evaluator.moments):
            return True
        is_alarmed = cases.scoring.rule == "log by step"
        return is_alarmed or self.forms.data.has_repairs or self.recorded.failures < ENOUGH_FAILURES

    @cached_property
    def _hazard_evaluator(self) -> Evaluator:
        return Evaluator(self.recorded, self.hazard.runs)
