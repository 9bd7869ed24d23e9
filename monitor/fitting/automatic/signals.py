"""The signals that a history's sensors make: those with a threshold, or a health index for each failure mode."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from monitor.fitting.automatic import failure_modes, index
from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.request import Request
from monitor.fitting.automatic.states import States
from monitor.model.files import Document
from monitor.model.schema import MOST_SIGNALS
from monitor.recordings.history import Life
from monitor.recordings.reading_table import ReadingTable
from monitor.support.compiled import Floats
from monitor.support.errors import InputError
from monitor.support.wording import counted

FAILURES_FOR_INDEX, _FAILURES_FOR_THRESHOLD_SD = 3, 5
_FAILURES_FOR_SECOND_INDEX = 30
"""It adds a signal's parameters, and five correlations between units' levels and rates."""
_MANYFOLD = 3.0
"""A positive sensor that usually ends at this many times its median goes into an index by its logarithm."""


class SignalFinder:
    """`tables` has each signal's threshold and sensors. `account` says in plain words what was found."""

    def __init__(self, lives: Sequence[Life], table: ReadingTable, states: States, request: Request) -> None:
        self._lives, self._table, self._states, self.account = lives, table, states, list[str]()
        self._failures = sum(life.failure is not None for life in lives)
        self._learned = {"mean": "fit", "sd": "fit"} if self._failures >= _FAILURES_FOR_THRESHOLD_SD else "fit"
        self._names = [name for name in request.signals or table.sensors if name not in request.conditions]
        self._check(request)
        self._index_name = request.index_name
        self.is_index = not request.thresholds and len(self._names) > 1
        self._keys: dict[str, Document] = {}
        self._built: dict[tuple[bytes, bool, bool], Document] = {}
        self._values = {name: self._as_indexed(name) for name in request.thresholds or self._names}
        if self.is_index:
            self.tables = self._health_index()
        else:
            if others := [name for name in self._names if name not in self._values]:
                self.account.append(f"Left out, having no threshold: {', '.join(others)}.")
            thresholds = request.thresholds
            self.tables = {n: {"threshold": thresholds.get(n, self._learned)} | self._plain(n) for n in self._values}

    def values(self, name: str) -> Floats:
        """A signal at each reading."""
        if "sensors" not in self.tables[name]:
            return self._values[name]
        return index.index_values(self._readings, self.tables[name]["sensors"])

    def from_lives(self, lives: NDArray[np.bool_], form: Form) -> Document:
        """The keys `signals` and `modes`, with any health index built anew from some of the lives alone."""
        if not self.is_index:
            return {"signals": self.tables}
        if (key := (lives.tobytes(), form.two_modes, form.second_index)) not in self._built:
            self._built[key] = self._with_second(lives) if form.second_index else self._build(lives, form.two_modes)
        return self._built[key]

    @property
    def may_have_second_index(self) -> bool:
        """Whether there are sensors and failures enough to look for one. With two modes it would not be normal."""
        return self.is_index and self._failures >= _FAILURES_FOR_SECOND_INDEX and self.modes is None

    def _with_second(self, lives: NDArray[np.bool_]) -> Document:
        ((name, first),) = self.from_lives(lives, Form())["signals"].items()
        readings = self._readings.only(lives[self._readings.lives])
        if not (sensors := index.build_second_index(readings, self._states.number, first["sensors"])):
            raise InputError("the units' sensors all change in the same proportions")
        second = {
            "threshold": 1.0,
            "can_fail": False,
            "sensors": {n: own | self._keys[n] for n, own in sensors.items()},
        }
        return {"signals": {name: first, second_index_name(name): second}}

    def _build(self, lives: NDArray[np.bool_], two_modes: bool) -> Document:
        ((name, keys),), readings = self.tables.items(), self._readings.only(lives[self._readings.lives])
        if not two_modes:
            return {"signals": {name: self._index_of(readings.of_sensors(list(keys["sensors"])))}}
        assert self.modes is not None
        readings = readings.of_sensors(self._sensors_of_modes)
        signals = {f"{name}_{m + 1}": self._index_of(readings.only(self.modes[readings.lives] == m)) for m in (0, 1)}
        indices = {own: index.index_values(readings, signal["sensors"]) for own, signal in signals.items()}
        if (table := failure_modes.modes_table(indices, readings, self.modes)) is None:
            raise InputError("the two failure modes cannot be told apart as a unit wears")
        return {"signals": signals, "modes": table}

    @cached_property
    def modes(self) -> NDArray[np.intp] | None:
        """Each life's failure mode, if there are two."""
        with suppress(InputError):
            if self.is_index:
                return failure_modes.find_modes(self._readings, self._states.number, len(self._lives))
        return None

    @cached_property
    def _sensors_of_modes(self) -> list[str]:
        assert self.modes is not None
        parts = (self._readings.only(self.modes[self._readings.lives] == mode) for mode in (0, 1))
        used = {name for part in parts for name in index.build_index(part, self._states.number, prune=True)}
        return [name for name in self._values if name in used]

    @cached_property
    def _readings(self) -> index.Readings:
        table = self._table
        ends = np.array([np.nan if life.failure is None else life.ages[life.failure] or np.nan for life in self._lives])
        values, progress = np.column_stack(list(self._values.values())), table.ages / ends[table.lives]
        return index.Readings(list(self._values), values, table.lives, self._states.labels, progress)

    def _check(self, request: Request) -> None:
        if len(request.thresholds) > MOST_SIGNALS:
            raise InputError(f"a model takes at most {MOST_SIGNALS} signals")
        if not request.thresholds and not self._failures:
            raise InputError(
                "the data has no failures from which to learn a threshold; add --run-to-failure if every unit failed"
                f" at its last row, or give one, such as --threshold {(self._names or ['SIGNAL'])[0]}=VALUE"
            )
        if not request.thresholds and len(self._names) != 1 and self._failures < FAILURES_FOR_INDEX:
            raise InputError(
                f"too little data: a health index takes {FAILURES_FOR_INDEX} failures, and the data has"
                f" {self._failures}; choose one of --signals"
            )

    def _as_indexed(self, name: str) -> Floats:
        """A sensor's values as an index sees them. The keys that make them so are noted."""
        table, values = self._table, self._table.sensors[name]
        keys = self._keys[name] = {"stuck_after": index.stuck_after(values, table.lives)}
        if self.is_index and _grows_manyfold(values, table.lives):
            keys["log"], values = True, np.log(values)
        return values

    def _index_of(self, readings: index.Readings, prune: bool = False) -> Document:
        sensors = index.build_index(readings, self._states.number, prune)
        return {
            "threshold": self._learned,
            "sensors": {name: keys | self._keys[name] for name, keys in sensors.items()},
        }

    def _health_index(self) -> Document:
        signal = self._index_of(self._readings, prune=True)
        left_out = [name for name in self._names if name not in signal["sensors"]]
        self.account.append(
            f"No sensor has a threshold, so {counted(len(signal['sensors']), 'sensor')} went into one health index:"
            " 0 when new, about 1 at failure."
            + (f" Left out as dead or unrelated to wear: {', '.join(left_out)}." if left_out else "")
        )
        names = (self._index_name, f"{self._index_name}_index", f"fused_{self._index_name}_index")
        return {next(name for name in names if name not in self._table.sensors): signal}

    def _plain(self, name: str) -> Document:
        keys, states = self._keys[name], self._states
        shifts = None
        if states.number > 1:
            shifts = index.state_shifts(self._values[name], self._table.lives, states.labels, states.number)
        if shifts:
            self.account.append(
                f"{name} shifts with the state. That is not wear, so it is counted as in the commonest state."
            )
        else:
            return keys
        return {"sensors": {name: {"baseline": shifts or 0.0, "weight": 1.0, "share": 1.0} | keys}}


def second_index_name(first: str) -> str:
    """That of the signal which goes with a health index, and cannot fail."""
    return f"{first}_pattern"


def _grows_manyfold(values: Floats, lives: NDArray[np.intp]) -> bool:
    present = ~np.isnan(values)
    if not present.any() or values[present].min() <= 0:
        return False
    parts = np.split(values[present], np.flatnonzero(np.diff(lives[present])) + 1)
    return bool(np.median([part[-3:].mean() / np.median(part) for part in parts]) > _MANYFOLD)
