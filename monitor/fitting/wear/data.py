"""This module holds what all forms of wear share: a history's tidy lives, signals, states, covariates and attributes.

A *form* is one candidate's shape, such as exponential growth with an onset. Its *spec* is a model file that says "fit"
for each unknown number.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from monitor.cleaning.mends import begins_past_threshold, survey_mends
from monitor.cleaning.survey import survey, with_intake_keys
from monitor.cleaning.tidy import tidy, with_one_sensor_scale
from monitor.events import Install, Repair
from monitor.fitting.bends import Bends, find_bends
from monitor.fitting.documents import ignoring, without
from monitor.fitting.ranges import with_room_for_readings
from monitor.fitting.request import Request
from monitor.fitting.wear.attributes import attribute_covariates
from monitor.fitting.wear.covariate_futures import covariate_futures
from monitor.fitting.wear.fleet_duty import fleet_duty
from monitor.fitting.wear.form import Form
from monitor.fitting.wear.running_in import running_in_age
from monitor.fitting.wear.signals import SignalFinder
from monitor.fitting.wear.states import find_states
from monitor.fitting.wear.uncertainty import LIVES_FOR_UNIT_EFFECTS
from monitor.model.files import Document
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.support.arrays import Mask, opens, without_nan
from monitor.support.errors import InputError
from monitor.support.wording import counted, span

_STRESS = "state_stress"
"""This covariate is made up for states that have no numbers of their own. Its value in each state is fitted."""
_MANY_LIVES = 8
"""It takes this many lives to fit how a curve or a diffusion differs between units, or each signal's correlation."""


class WearData:
    """This class holds a tidy history, and builds the spec of any form.

    `account` says in plain words what was found.
    """

    def __init__(self, recorded: History, recorded_table: ReadingTable, request: Request) -> None:
        self.request = request
        self.time_unit = request.time_unit
        sensors = list(request.thresholds or request.signals)
        self._rules = survey(recorded_table, sensors, are_joined=not request.thresholds and len(sensors) > 1)
        tidied, self.account = tidy(recorded, self._rules, self.time_unit, sensors)
        self.mends = survey_mends(tidied.lives(self.time_unit), request.thresholds)
        """This says how a mend shows in each signal. It is empty unless the history is a sparse panel."""
        if self.mends:
            tidied, self.account = tidy(recorded, self._rules, self.time_unit, sensors, self.mends)
        self._installs = {(event.unit, event.time) for event in recorded.events() if isinstance(event, Install)}
        self._duty = fleet_duty(tidied, self.time_unit)
        self.history = with_one_sensor_scale(tidied, self.time_unit)
        self.lives = self.history.lives(self.time_unit)
        if self.mends:
            self._keep_sound_lives()
        if not self.lives:
            raise InputError("too little data: there are no readings")
        self.table = table = ReadingTable.of(self.lives)
        self.failures = sum(life.failed for life in self.lives)
        self.has_many_lives = len(self.lives) >= _MANY_LIVES
        self.has_repairs = any(isinstance(event, Repair) for life in self.lives for event in life.events)

        self._covariates = {
            name: float(np.nanmean(values))
            for name, values in table.covariates.items()
            if name not in request.conditions and len(np.unique(without_nan(values))) > 1
        }
        """This maps each covariate that varies to its reference value."""
        self._states = states = find_states(self.lives, table, request.conditions, list(self._covariates))
        if request.conditions:
            shown = "no distinct operating states"
            if states.conditions and not states.are_covariate_levels:
                shown = f"{states.number} operating states, told apart by {', '.join(states.conditions)}"
            self.account.append(f"The conditions show {shown}.")
        self.signals = SignalFinder(self.lives, table, states, request)
        self.account += self.signals.account
        columns = [table.column(self.signals.values(name)) for name in self.signals.tables]
        self._running_in = max(map(running_in_age, columns)) if self.knows_ages else 0.0
        if self._running_in:
            self.account.append(
                f"Units run in for about {span(self._running_in, self.time_unit)}. Until then, fast wear moves a"
                " unit's level, and is not taken to last."
            )
        if not self.knows_ages:
            self.account.append("Units are first seen at unknown ages, so only forms that ignore age are tried.")
        self.attributes = attribute_covariates(self.lives, table, self.signals.values(next(iter(self.signals.tables))))
        """These are the [covariates] entries of the attributes by which units wear faster or slower."""

    @property
    def drivers(self) -> str:
        """Return in words what could drive the wear, such as "load and make". It is empty if nothing could."""
        load = ["load"] if self._covariates or self._states.environment else []
        return " and ".join([*load, *self.attributes])

    @cached_property
    def can_be_transformed(self) -> bool:
        """Return whether every signal is one sensor that stays above zero."""
        return not self.signals.is_index and all(
            min(np.nanmin(self.signals.values(name)), self.request.thresholds.get(name, 1)) > 0
            for name in self.signals.tables
        )

    @cached_property
    def knows_ages(self) -> bool:
        """Return whether ages count from new, so that a form may depend on age.

        Ages in a sparse panel do not, if most lives begin with no install or hour meter, and at very different levels.
        """
        known = sum(life.is_metered or (life.unit, life.events[0].time) in self._installs for life in self.lives)
        if known > len(self.lives) / 2:
            return True
        for name in self.mends:
            lives, _, values = self.table.column(self.table.sensors[name])
            low, high = np.quantile(values[opens(lives)], [0.1, 0.9])
            if high - low > self.mends[name].least:
                return False
        return True

    def bends(self, name: str, has_slope: bool) -> Bends:
        """Return where a signal bends in each life. A signal that can be transformed is taken by its logarithm."""
        lives, ages, values = self.table.column(self.signals.values(name))
        return find_bends(lives, ages, np.log(values) if self.can_be_transformed else values, has_slope)

    def completed(self, document: Document) -> Document:
        """Return a fitted document with the keys that the tidying found."""
        return with_room_for_readings(with_intake_keys(document, self._rules), self.table) | self._duty

    def spec(self, form: Form, lives: Mask | None = None) -> Document:
        """Return the spec of a form. A health index is built from the given lives, or else from all."""
        spec = self.request.heading | self.signals.tables_for(form, lives)
        keys = form.signal_keys(has_unit_effects=len(self.lives) >= LIVES_FOR_UNIT_EFFECTS)
        states = self._states
        used = {name for signal, table in spec["signals"].items() for name in table.get("sensors", [signal])}
        used.update(states.conditions)
        correlations: Document = {}
        if states.environment:
            spec["environment"] = states.environment | {"states": self._states_under(form)}
        if form.effects:
            used.update(self._covariates)
            futures, correlations = self._futures
            reported = {n: {"reference": value} | futures.get(n, {}) for n, value in self._covariates.items()}
            spec["covariates"] = reported | self.attributes
            keys[form.effects] = dict.fromkeys(spec["covariates"], "fit")
            if states.environment and not states.are_covariate_levels:
                keys[form.effects][_STRESS] = 1.0
        if self.mends:  # No reading of a sparse panel can wait for later readings to confirm it.
            keys = without(keys, "outliers")
        if self.mends and not self.failures and not form.onset:
            # A unit fails by its reading alone, so the reading is its level, and any noise is part of the path.
            keys = without(keys, "noise")
        spec["signals"] = {name: table | keys | self._found_keys(name) for name, table in spec["signals"].items()}
        spec |= form.other_keys(list(spec["signals"]))
        spec["correlation"] = self._correlations(form, used) | correlations
        return ignoring(spec, self.table.numbers, used)

    def _keep_sound_lives(self) -> None:
        """Leave out the lives that begin past a threshold, since they do not show how a unit nears it."""
        count = len(self.lives)
        thresholds = self.request.thresholds
        self.lives = [life for life in self.lives if not begins_past_threshold(life, self.mends, thresholds)]
        self.account.append(
            "The readings are far apart, so none is set aside as a spike."
            + ("" if self.history.failures else " One reading past the threshold counts as a failure.")
        )
        if left_out := count - len(self.lives):
            self.account.append(
                f"Left out of the fit as past the threshold at the first reading: {counted(left_out, 'life', 'lives')}."
            )

    def _found_keys(self, name: str) -> Document:
        """Return the keys of a signal that are the same in every form, and that the likelihood does not decide."""
        keys: Document = {}
        if name in self.mends and "sensors" not in self.signals.tables[name]:
            keys["least_mend"] = self.mends[name].least
        if self._running_in:
            keys["running_in"] = self._running_in
        return keys

    @cached_property
    def _futures(self) -> tuple[Document, Document]:
        smooth = {name: value for name, value in self._covariates.items() if name not in self._states.conditions}
        return covariate_futures(self.lives, smooth)

    def _correlations(self, form: Form, used: set[str]) -> Document:
        count = len(self.signals.tables)
        is_new = self.table.ages == 0
        same_start = all(len(np.unique(self.table.sensors[n][is_new])) == 1 for n in used & self.table.sensors.keys())
        keys = {"diffusion": "fit"} if count > 1 else {}
        if len(self.lives) < _MANY_LIVES * count or (count == 1 and (same_start or form.onset)):
            return keys
        if not self.knows_ages:  # A level at an unknown age is no lasting trait of a unit.
            return keys
        return keys | {"units": "fit-by-signal" if form.two_modes else "fit" if count == 1 else "fit-by-kind"}

    def _states_under(self, form: Form) -> Document:
        """Return the states, with the stresses that a form's effects act on. The first state's stress is 0."""
        states = dict(self._states.environment["states"])
        for number, (name, keys) in enumerate(states.items() if form.effects else ()):
            stresses = keys["conditions"] if self._states.are_covariate_levels else {_STRESS: "fit" if number else 0.0}
            states[name] = keys | {"covariates": stresses}
        return states
