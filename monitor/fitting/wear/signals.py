"""This module makes signals of a history's sensors: those with a threshold, or a health index for each failure mode."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from monitor.fitting.request import Request
from monitor.fitting.stuck import stuck_after
from monitor.fitting.wear import failure_modes, index
from monitor.fitting.wear.form import VARYING, Form
from monitor.fitting.wear.states import States
from monitor.model.files import Document
from monitor.recordings.history import Life
from monitor.recordings.reading_table import Column, ReadingTable
from monitor.support.arrays import Floats, Indices, Mask, split_by, steps_within
from monitor.support.errors import InputError
from monitor.support.wording import counted

FAILURES_FOR_INDEX = 3
_FAILURES_FOR_THRESHOLD_SD = 5
_FAILURES_FOR_SECOND_INDEX = 30
"""A second index adds a signal's parameters, and five correlations between units' levels and rates."""
_MANYFOLD = 3.0
"""A positive sensor that usually ends at this many times its median goes into an index by its logarithm."""
_SHIFT_STANDARD_ERRORS = 4.0
_LEAST_SHIFT = 0.3
"""A shift with the state counts when it is beyond chance, and also at least this share of the noise."""


class SignalFinder:
    """A finder makes the signals.

    `tables` has each signal's threshold and sensors, and `account` says what was found.
    """

    def __init__(self, lives: Sequence[Life], table: ReadingTable, states: States, request: Request) -> None:
        self._failures = sum(life.failed for life in lives)
        self._life_count = len(lives)
        self._learned = VARYING if self._failures >= _FAILURES_FOR_THRESHOLD_SD else "fit"
        self._built: dict[tuple[bytes, bool, bool], Document] = {}
        self.account: list[str] = []
        self.is_index = not request.thresholds and len(request.signals) > 1
        if not request.thresholds:
            self._check_failures(request.signals[0])

        values = {name: table.sensors[name] for name in request.thresholds or request.signals}
        self._keys: dict[str, Document] = {n: {"stuck_after": stuck_after(table.lives, values[n])} for n in values}
        for name, keys in self._keys.items():
            if self.is_index and _grows_manyfold(table.column(values[name])):
                keys["log"] = True
                values[name] = np.log(values[name])
        ends = np.array([np.nan if life.failure is None else life.ages[life.failure] or np.nan for life in lives])
        progress = table.ages / ends[table.lives]
        self._readings = index.Readings(
            list(values), np.column_stack([*values.values()]), table.lives, states.labels, progress, states.number
        )
        self._values = values

        if self.is_index:
            names = (request.index_name, f"{request.index_name}_index", f"fused_{request.index_name}_index")
            self.tables = {next(name for name in names if name not in table.sensors): self._health_index()}
        else:
            if others := [name for name in request.signals if name not in values]:
                self.account.append(f"Left out, having no threshold: {', '.join(others)}.")
            self.tables = {n: {"threshold": request.thresholds.get(n, self._learned)} | self._plain(n) for n in values}

    def values(self, name: str) -> Floats:
        """Return a signal's value at each reading."""
        sensors = self.tables[name].get("sensors")
        return index.index_values(self._readings, sensors) if sensors else self._values[name]

    def tables_for(self, form: Form, lives: Mask | None) -> Document:
        """Return a form's keys `signals` and `modes`. Any health index is built anew from these lives, or from all."""
        if not self.is_index:
            return {"signals": self.tables}
        lives = np.ones(self._life_count, bool) if lives is None else lives
        key = (lives.tobytes(), form.two_modes, form.second_index)
        if key not in self._built:
            self._built[key] = self._build(form, self._readings.only(lives[self._readings.lives]))
        return self._built[key]

    @property
    def may_have_second_index(self) -> bool:
        """Return whether there are sensors and failures enough for a second index. Two failure modes rule it out."""
        return self.is_index and self._failures >= _FAILURES_FOR_SECOND_INDEX and self.modes is None

    @cached_property
    def modes(self) -> Indices | None:
        """Return each life's failure mode, if there are two."""
        # The sensors may change in the lives that failed, but not clearly in all the lives.
        with suppress(InputError):
            if self.is_index:
                return failure_modes.find_modes(self._readings, self._life_count)
        return None

    def _build(self, form: Form, readings: index.Readings) -> Document:
        ((name, table),) = self.tables.items()
        if form.two_modes and self.modes is not None:
            readings = readings.of_sensors(self._sensors_of_modes)
            commoner, rarer = self._by_mode(readings)
            signals = {
                f"{name}_1": self._index_of(commoner, other_mode=rarer),
                f"{name}_2": self._index_of(rarer, other_mode=commoner),
            }
            indices = {name: index.index_values(readings, signal["sensors"]) for name, signal in signals.items()}
            return {"signals": signals, "modes": failure_modes.modes_table(indices, readings, self.modes)}
        signals = {name: self._index_of(readings.of_sensors(list(table["sensors"])))}
        if form.second_index:
            if not (sensors := index.build_second_index(readings, signals[name]["sensors"])):
                raise InputError("the units' sensors all change in the same proportions")
            second = {"threshold": 1.0, "can_fail": False, "sensors": self._with_keys(sensors)}
            signals[second_index_name(name)] = second
        return {"signals": signals}

    def _by_mode(self, readings: index.Readings) -> list[index.Readings]:
        assert self.modes is not None
        return [readings.only(self.modes[readings.lives] == mode) for mode in (0, 1)]

    @cached_property
    def _sensors_of_modes(self) -> list[str]:
        used = {name for part in self._by_mode(self._readings) for name in index.build_index(part, prune=True)}
        return [name for name in self._values if name in used]

    def _check_failures(self, sensor: str) -> None:
        if not self._failures:
            raise InputError(
                "the data has no failures from which to learn a threshold; add --run-to-failure if every unit failed"
                f" at its last row, or give one, such as --threshold {sensor}=VALUE"
            )
        if self.is_index and self._failures < FAILURES_FOR_INDEX:
            raise InputError(
                f"too little data: a health index takes {FAILURES_FOR_INDEX} failures, and the data has"
                f" {self._failures}; choose one of --signals"
            )

    def _with_keys(self, sensors: Document) -> Document:
        return {name: keys | self._keys[name] for name, keys in sensors.items()}

    def _index_of(
        self, readings: index.Readings, prune: bool = False, other_mode: index.Readings | None = None
    ) -> Document:
        return {"threshold": self._learned, "sensors": self._with_keys(index.build_index(readings, prune, other_mode))}

    def _health_index(self) -> Document:
        signal = self._index_of(self._readings, prune=True)
        words = (
            f"No sensor has a threshold, so {counted(len(signal['sensors']), 'sensor')} went into one health index:"
            " 0 when new, about 1 at failure."
        )
        if left_out := [name for name in self._values if name not in signal["sensors"]]:
            words += f" Left out of the index, as dead or unrelated to wear: {', '.join(left_out)}."
        self.account.append(words)
        return signal

    def _plain(self, name: str) -> Document:
        """Return the keys of a signal that is one sensor, less any shift that it has with the state."""
        readings = self._readings
        if not (shifts := readings.state_count > 1 and _state_shifts(self._values[name], readings)):
            return self._keys[name]
        self.account.append(
            f"{name} shifts with the state. That is not wear, so it is counted as in the commonest state."
        )
        return {"sensors": self._with_keys({name: {"baseline": shifts, "weight": 1.0, "share": 1.0}})}


def second_index_name(first: str) -> str:
    """Return the name of the signal that goes with a health index, and cannot fail."""
    return f"{first}_pattern"


def _grows_manyfold(column: Column) -> bool:
    lives, _, values = column
    if not len(values) or values.min() <= 0:
        return False
    return bool(np.median([part[-3:].mean() / np.median(part) for part in split_by(lives, values)]) > _MANYFOLD)


def _state_shifts(values: Floats, readings: index.Readings) -> list[float] | None:
    """Return how far a sensor reads higher in each state than in the commonest, if that is more than its noise."""
    present = ~np.isnan(values) & (readings.states >= 0)
    lives = readings.lives[present]
    states = readings.states[present]
    usual = np.bincount(states).argmax()
    moves = steps_within(lives, np.eye(readings.state_count)[states])
    steps = steps_within(lives, values[present])
    # The usual state's column takes up the drift.
    moves[:, usual] = 1.0
    shifts = np.linalg.lstsq(moves, steps)[0]
    noise = (steps - moves @ shifts).std()
    switches = np.maximum(abs(moves).sum(axis=0), 1)
    shifts[usual] = 0.0
    least = noise * np.maximum(_SHIFT_STANDARD_ERRORS / np.sqrt(switches), _LEAST_SHIFT)
    return shifts.tolist() if (abs(shifts) > least).any() else None
