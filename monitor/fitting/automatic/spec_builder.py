"""What all the candidate models of a history share: its signals, states, covariates and time unit.

A *form* is one candidate's shape, such as exponential growth with an onset. Its *spec* is a model file that says "fit"
for each unknown number.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from monitor.events import Repair
from monitor.fitting.automatic.attributes import attribute_covariates
from monitor.fitting.automatic.covariate_futures import covariate_futures
from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.signals import SignalFinder
from monitor.fitting.automatic.states import find_states
from monitor.fitting.bends import Bends, find_bends
from monitor.fitting.documents import copied
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable

_STRESS = "state_stress"
"""A covariate that is made up for states with no numbers of their own, and whose value in each is fitted."""
_LIVES_FOR_UNIT_EFFECTS = 4
_MANY_LIVES = 8
"""It takes so many to fit how a curve or a diffusion differs between units; and, for each signal, a correlation."""


class SpecBuilder:
    """Builds the spec of any form. `account` says in plain words what was found."""

    def __init__(self, history: History, request: Request) -> None:
        self.request, self.account = request, list[str]()
        self.time_unit = request.time_unit or request.time_label
        self.lives = history.lives(self.time_unit)
        self.table = table = ReadingTable.of(self.lives)
        self.failures = sum(life.failure is not None for life in self.lives)
        self.has_many_lives = len(self.lives) >= _MANY_LIVES
        self.has_repairs = any(isinstance(event, Repair) for life in self.lives for event in life.events)
        known = table.sensors | table.covariates
        varying = [n for n in dict.fromkeys([*table.covariates, *request.conditions]) if _varies(known[n])]
        self.covariates = [name for name in varying if name not in request.conditions]
        self.states = find_states(self.lives, table, request.conditions, self.covariates)
        self._references = {name: float(np.nanmean(known[name])) for name in varying}
        self._smooth = [name for name in varying if name not in self.states.environment.get("conditions", ())]
        self.signals = SignalFinder(self.lives, table, self.states, request)
        if request.conditions:
            self.account.append(f"The conditions show {self._states_in_words()}.")
        self.account += self.signals.account
        self.attributes = attribute_covariates(self.lives, table, self.signals.values(next(iter(self.signals.tables))))
        """The [covariates] entries of the attributes by which units wear faster or slower."""

    @property
    def can_be_stressed(self) -> bool:
        """Whether anything could drive the rate."""
        return bool(self.covariates or self.attributes or self.states.environment)

    @cached_property
    def can_be_transformed(self) -> bool:
        """Whether every signal is one sensor that stays above zero."""
        return not self.signals.is_index and all(
            min(np.nanmin(self.signals.values(name)), self.request.thresholds.get(name, 1)) > 0
            for name in self.signals.tables
        )

    def bends(self, name: str, has_slope: bool) -> Bends:
        """Where a signal's slope changes in each life. One that can be transformed is taken by its logarithm."""
        values = self.signals.values(name)
        present = ~np.isnan(values)
        levels = np.log(values[present]) if self.can_be_transformed else values[present]
        return find_bends(self.table.lives[present], self.table.ages[present], levels, has_slope)

    def spec(self, form: Form, lives: NDArray[np.bool_] | None = None) -> Document:
        """The spec of a form. A health index is built from the given lives, or from all."""
        spec: Document = {"format": 1, "name": self.request.name, "time_unit": self.time_unit}
        spec |= self.signals.from_lives(np.ones(len(self.lives), bool) if lives is None else lives, form)
        environment = self.states.environment
        by_state = bool(form.effects and environment and not self.states.are_covariate_levels)
        keys = form.signal(
            len(self.lives) >= _LIVES_FOR_UNIT_EFFECTS,
            [*self.covariates, *self.attributes],
            _STRESS if by_state else None,
        )
        signals = spec["signals"] = {name: own | keys for name, own in spec["signals"].items()}
        covariates = self.covariates if form.effects else []
        used = {name for name, own in signals.items() for name in own.get("sensors", [name])}
        used |= {*covariates, *environment.get("conditions", ())}
        if ignored := [name for name in self.table.sensors | self.table.covariates if name not in used]:
            spec["ignored"] = ignored
        if environment:
            spec["environment"] = environment | {"states": self._states_under(form, by_state)}
        if form.onset:
            spec["onset"] = form.onset_table()
        if form.sample_period:
            spec["sample_period"] = form.sample_period
        if form.sudden:
            spec["hazard"] = {"scale": "fit", "shape": "fit"}
        futures, correlation = self._futures if form.effects else ({}, [])
        if covariates:
            spec["covariates"] = {n: {"reference": self._references[n]} | futures.get(n, {}) for n in covariates}
        if form.effects and self.attributes:
            spec["covariates"] = spec.get("covariates", {}) | copied(self.attributes)
        if correlations := self._correlations(form, used) | ({"covariates": correlation} if correlation else {}):
            spec["correlation"] = correlations
        if form.repair:
            each = "fit" if len(signals) == 1 else dict.fromkeys(signals, "fit")
            spec["repair"] = {"effect": form.repair, "efficiency": each, "noise": each}
        return spec

    @cached_property
    def _futures(self) -> tuple[Document, list[list[float]]]:
        names = [name for name in self.covariates if name in self._smooth]
        return covariate_futures(self.lives, {name: self._references[name] for name in names})

    def _correlations(self, form: Form, used: set[str]) -> Document:
        count, starts = len(self.signals.tables), self.table.ages == 0
        same_start = all(len(np.unique(self.table.sensors[n][starts])) == 1 for n in used & self.table.sensors.keys())
        keys = {"diffusion": "fit"} if count > 1 else {}
        if len(self.lives) < _MANY_LIVES * count or (count == 1 and (same_start or form.onset)):
            return keys
        return keys | {"units": "fit-by-signal" if form.two_modes else "fit" if count == 1 else "fit-by-kind"}

    def _states_under(self, form: Form, by_state: bool) -> Document:
        states = {}
        for number, (name, keys) in enumerate(self.states.environment["states"].items()):
            stresses = {_STRESS: "fit" if number else 0.0} if by_state else keys["conditions"] if form.effects else None
            states[name] = keys | ({"covariates": stresses} if stresses else {})
        return states

    def _states_in_words(self) -> str:
        conditions = self.states.environment.get("conditions")
        if not conditions or self.states.are_covariate_levels:
            return "no distinct operating states"
        return f"{self.states.number} operating states, told apart by {', '.join(conditions)}"


def _varies(values: NDArray[np.float64]) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1
