"""What all the candidate models of a history share: its signals, states, covariates and time unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError, choices
from monitor.events import Environment, Repair
from monitor.fitting.automatic import index
from monitor.fitting.automatic.forms import Form
from monitor.fitting.automatic.regimes import Regimes, find_regimes
from monitor.fitting.automatic.table import Table
from monitor.fitting.transitions import pooled_prior
from monitor.model.files import Document
from monitor.model.schema import MOST_SIGNALS, MOST_STATES
from monitor.recordings.history import History
from monitor.wording import counted

_STRESS = "state_stress"


@dataclass(frozen=True)
class Request:
    """What the user said."""

    name: str = "fitted"
    time_unit: str | None = None
    time_label: str = "time units"
    """The time unit for plain numbers, unless one is given."""
    signals: Sequence[str] = ()
    conditions: Sequence[str] = ()
    thresholds: Mapping[str, float] = field(default_factory=dict)


class Groundwork:
    """Builds the spec of any form. `account` says in plain words what was found."""

    def __init__(self, history: History, request: Request) -> None:
        self.request, self.account = request, list[str]()
        self.time_unit = request.time_unit or (
            _calendar_unit(history) if history.has_timestamps else request.time_label
        )
        self.lives = history.lives(self.time_unit)
        if not self.lives:
            raise InputError("too little data: there are no readings")
        self._table = table = Table.of(self.lives)
        self.failures = sum(life.failure is not None for life in self.lives)
        self.has_repairs = any(isinstance(event, Repair) for life in self.lives for event in life.events)
        known = table.sensors | table.covariates
        for name in (*request.signals, *request.conditions, *request.thresholds):
            if name not in known:
                raise InputError(f"the data has no values named {name!r}; {choices(name, known)}")
        self._sensors = [name for name in request.signals or table.sensors if name not in request.conditions]
        self.covariates = [n for n, v in table.covariates.items() if n not in request.conditions and np.nanstd(v) > 0]
        self._environment, self._states, self._promoted = self._find_states()
        self._signals = self._find_signals()

    @property
    def can_be_stressed(self) -> bool:
        """Whether anything could drive the rate."""
        return bool(self.covariates or self._environment)

    @property
    def can_be_transformed(self) -> bool:
        """Whether every signal is a plain sensor that stays above zero."""
        plain = all("sensors" not in keys for keys in self._signals.values())
        return plain and all(
            min(np.nanmin(self._table.sensors[n]), self.request.thresholds.get(n, 1)) > 0 for n in self._signals
        )

    def spec(self, form: Form, signals: Document | None = None) -> Document:
        """The spec of a form, perhaps with the signals of `signals_from`."""
        signals = signals or self._signals
        by_state = bool(form.effects and self._environment and not self._promoted)
        unit_effects = len(self.lives) >= 4
        keys = form.signal(unit_effects, self.covariates, _STRESS if by_state else None)
        spec: Document = {"format": 1, "name": self.request.name, "time_unit": self.time_unit}
        spec["signals"] = {name: own | keys for name, own in signals.items()}
        used = {name for name, own in signals.items() for name in own.get("sensors", [name])}
        used |= {*(self.covariates if form.effects else ()), *self._environment.get("conditions", ())}
        if ignored := [name for name in self._table.sensors | self._table.covariates if name not in used]:
            spec["ignored"] = ignored
        if self._environment:
            spec["environment"] = self._environment | {"states": self._states_under(form, by_state)}
        if form.effects and self.covariates:
            spec["covariates"] = {
                name: {"reference": float(np.nanmean(self._table.covariates[name]))} for name in self.covariates
            }
        starts = self._table.ages == 0
        same_start = all(len(np.unique(self._table.sensors[n][starts])) == 1 for n in used if n in self._table.sensors)
        if len(self.lives) >= 8 * len(signals) and not (same_start and len(signals) == 1):
            spec["correlation"] = {"units": "fit" if len(signals) == 1 else "fit-by-kind"}
        if len(signals) > 1:
            spec.setdefault("correlation", {})["diffusion"] = "fit"
        if form.repair:
            each = "fit" if len(signals) == 1 else dict.fromkeys(signals, "fit")
            spec["repair"] = {"effect": form.repair, "efficiency": each, "noise": each}
        return spec

    def signals_from(self, lives: NDArray[np.bool_]) -> Document:
        """The signals, with any health index built anew from some of the lives alone."""
        ((name, keys), *_) = self._signals.items()
        if len(keys.get("sensors", ())) < 2:
            return self._signals
        columns = [self._readings.names.index(sensor) for sensor in keys["sensors"]]
        part = self._readings._replace(names=list(keys["sensors"]), values=self._readings.values[:, columns])
        return {
            name: keys | {"sensors": index.build_index(part.only(lives[part.lives]), self._state_count, prune=False)}
        }

    @property
    def _state_count(self) -> int:
        return len(self._environment.get("states", [None]))

    @cached_property
    def _readings(self) -> index.Readings:
        table = self._table
        ends = np.array([np.nan if life.failure is None else life.ages[life.failure] or np.nan for life in self.lives])
        values = np.column_stack([table.sensors[name] for name in self._sensors])
        return index.Readings(self._sensors, values, table.lives, self._states, table.ages / ends[table.lives])

    def _states_under(self, form: Form, by_state: bool) -> Document:
        states = {}
        for number, (name, keys) in enumerate(self._environment["states"].items()):
            stresses = {_STRESS: "fit" if number else 0.0} if by_state else keys["conditions"] if form.effects else None
            states[name] = keys | ({"covariates": stresses} if stresses else {})
        return states

    def _find_states(self) -> tuple[Document, NDArray[np.intp], bool]:
        """The [environment] table, each reading's state, and whether the states are the levels of covariates."""
        table, known = self._table, self._table.sensors | self._table.covariates
        named = sorted({e.state for life in self.lives for e in life.events if isinstance(e, Environment) and e.state})
        if len(named) > MOST_STATES:
            raise InputError(
                f"the data has {len(named)} states, and a model takes {MOST_STATES}; if they are numbers,"
                " use --conditions"
            )
        if named:
            labels = np.where(table.states == "", -1, np.searchsorted(named, table.states))
            return (
                {"states": {name: {} for name in named}, "transitions": self._transitions(labels, len(named))},
                labels,
                False,
            )
        regimes = find_regimes(table, {name: known[name] for name in self.request.conditions}, bands=True)
        if self.request.conditions:
            found = (
                f"{len(regimes.centres)} operating states, told apart by {', '.join(regimes.scales)}"
                if regimes
                else "one operating state"
            )
            self.account.append(f"The conditions show {found}.")
        if promoted := not regimes:  # a covariate that switches between a few levels has a random future too
            switching = [name for name in self.covariates if np.diff(known[name])[table.continues].any()]
            regimes = find_regimes(table, {name: known[name] for name in switching}, bands=False)
        if not regimes:
            return {}, np.zeros(len(table.ages), np.intp), False
        return (
            self._environment_of(regimes) | ({} if promoted else {"farthest": regimes.farthest}),
            regimes.labels,
            promoted,
        )

    def _environment_of(self, regimes: Regimes) -> Document:
        states = {
            f"state-{number}": {"conditions": dict(zip(regimes.scales, centre.tolist(), strict=True))}
            for number, centre in enumerate(regimes.centres, 1)
        }
        return {
            "states": states,
            "conditions": regimes.scales,
            "transitions": self._transitions(regimes.labels, len(states)),
        }

    def _transitions(self, labels: NDArray[np.intp], count: int) -> Document:
        table = self._table
        steps = table.continues & (labels[:-1] >= 0) & (labels[1:] >= 0)
        lives, left, entered = table.lives[1:][steps], labels[:-1][steps], labels[1:][steps]
        counts, times = np.zeros((len(self.lives), count, count)), np.zeros((len(self.lives), count))
        np.add.at(counts, (lives, left, entered), left != entered)
        np.add.at(times, (lives, left), np.diff(table.ages)[steps])
        return pooled_prior(counts, times)

    def _find_signals(self) -> Document:
        thresholds, table = self.request.thresholds, self._table
        learned = {"mean": "fit", "sd": "fit"} if self.failures >= 5 else "fit"
        if len(thresholds) > MOST_SIGNALS:
            raise InputError(f"a model takes at most {MOST_SIGNALS} signals")
        if not thresholds and not self.failures:
            raise InputError(
                "the data has no failures from which to learn a threshold; add --run-to-failure if every unit failed"
                f" at its last row, or give one, such as --threshold {(self._sensors or ['SIGNAL'])[0]}=VALUE"
            )
        if thresholds or len(self._sensors) == 1:
            if others := [name for name in self._sensors if thresholds and name not in thresholds]:
                self.account.append(f"Left out, having no threshold: {', '.join(others)}.")
            return {
                name: {"threshold": thresholds.get(name, learned)} | self._plain(name)
                for name in thresholds or self._sensors
            }
        if self.failures < 3:
            raise InputError(
                f"too little data: a health index takes 3 failures, and the data has {self.failures};"
                " choose one of --signals"
            )
        sensors = index.build_index(self._readings, self._state_count, prune=True)
        left_out = [name for name in self._sensors if name not in sensors]
        self.account.append(
            f"No sensor has a threshold, so {counted(len(sensors), 'sensor')} went into one health index:"
            " 0 when new, about 1 at failure."
            + (f" Left out as dead or unrelated to wear: {', '.join(left_out)}." if left_out else "")
        )
        name = next(name for name in ("health", "health_index", "fused_health_index") if name not in table.sensors)
        return {name: {"threshold": learned, "sensors": sensors}}

    def _plain(self, name: str) -> Document:
        values, lives = self._table.sensors[name], self._table.lives
        stuck = {"stuck_after": index.stuck_after(values, lives)}
        shifts = index.state_shifts(values, lives, self._states, self._state_count) if self._state_count > 1 else None
        if not shifts:
            return stuck
        self.account.append(
            f"{name} shifts with the state. That is not wear, so it is counted as in the commonest state."
        )
        return {"sensors": {name: {"baseline": shifts, "weight": 1.0, "share": 1.0} | stuck}}


def _calendar_unit(history: History) -> str:
    """The largest time unit of which a typical record has at least sixty."""
    seconds = np.median([life.ages[-1] for life in history.lives("s")] or [0])
    return next((unit for unit, length in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 60 * length), "s")
