"""This module simulates one machine's life as events, by Bian's procedure with repairs and covariates added."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from monitor.model import Model
from monitor.support.errors import ModelError
from simulators import scales
from simulators.modes import FailureMode
from simulators.phases import PhasedProcess
from simulators.process import Process
from simulators.scales import Array
from simulators.scenario import Scenario
from simulators.sudden import Alarms, SuddenFailure, draw_alarms, draw_attributes
from simulators.traits import draw_traits
from simulators.wang import WangProcess

Message = dict[str, Any]
"""A message is an event in the form of its JSON object."""


_OUT_OF_REACH = 1e100
_MOST_FIXES = 1000


def time_of(event: Message) -> float:
    """Return an event's time, as a key for sorting."""
    return event["time"]


def alarm_events(unit: str, alarms: Alarms, until: float) -> list[Message]:
    """Return an event for each alarm before `until`, in time order."""
    found = sorted((time, code) for code, times in alarms.items() for time in times[times < until].tolist())
    return [{"type": "alarm", "unit": unit, "time": time, "code": code} for time, code in found]


class Surroundings(NamedTuple):
    """The attributes, alarms and conditions that a part shares with its machine, timed by the part's age."""

    attributes: Mapping[str, str | float]
    alarms: Alarms
    environments: Sequence[Message]
    """The first of these events is at age 0."""


class Machine:
    """A new unit. Once `events` is exhausted, `truth` tells how its life went."""

    def __init__(
        self,
        name: str,
        model: Model,
        scenario: Scenario,
        random: np.random.Generator,
        shared: Surroundings | None = None,
    ) -> None:
        if scenario.repair_every < math.inf and not model.repair:
            raise ModelError("the model does not say what a repair does; add a [repair] table to it")
        self.name = name
        self._model = model
        self._scenario = scenario
        self._random = random
        self.traits = draw_traits(model, random)
        if model.onset and scenario.construction == "wang":
            raise ModelError("Wang's construction has no healthy phase; leave out --construction, or [onset]")
        self._mode = FailureMode(model.modes, random) if model.modes else None
        kind = WangProcess if scenario.construction == "wang" else PhasedProcess if model.onset else Process
        self._process = kind(model, self.traits, random)
        self._directions = np.sign(
            [scales.to_level(s, s.threshold.mean) - s.initial.mean for s in model.signals.values()]
        )
        can_fail = [signal.can_fail for signal in model.signals.values()]
        if self._mode:
            can_fail[1 - self._mode.index] = False
        self._thresholds = np.where(can_fail, self.traits.threshold, self._directions * _OUT_OF_REACH)
        self._states = list(model.states.items())
        self._state = int(random.integers(len(self._states))) if self._states else 0
        self._covariates: dict[str, float] = {}
        self._is_part = shared is not None
        self._environments = list(reversed(shared.environments if shared else ()))
        if self._environments:
            self._follow_machine()
        self._first_severity = self._severity
        self._age = 0.0
        self._ordered = math.inf
        self._drawn = Surroundings({}, {}, [])
        hazard = model.hazard
        if not shared:
            drawn = draw_attributes(model, scenario.attributes.get(name, {}), random)
            self._drawn = Surroundings(drawn, draw_alarms(hazard.alarms, scenario.until, random) if hazard else {}, [])
        attributes, alarms, _ = shared or self._drawn
        self._fixed_covariates = {
            key: law.values.get(str(attributes[key]), law.reference) if law.values else float(attributes[key])
            for key, law in model.attribute_covariates.items()
        }
        self._sudden = SuddenFailure(model, hazard, attributes, alarms, random) if hazard else None
        self.failure_time: float | None = None
        self.failed_signal: str | None = None

    def events(self) -> Iterator[Message]:
        """Yield every event from age 0 until the unit fails or the scenario ends."""
        if not self._drawn.alarms:
            return self._events()
        events = list(self._events())
        return heapq.merge(events, alarm_events(self.name, self._drawn.alarms, self._age), key=time_of)

    def _events(self) -> Iterator[Message]:
        scenario = self._scenario
        repairs = 1
        redraws = 1
        has_environment = not self._is_part and (self._states or scenario.covariates)
        first = self._environment(redraw=True) if has_environment else self._event("install")
        yield first | ({"attributes": self._drawn.attributes} if self._drawn.attributes else {})
        struck_at = self._sudden.age if self._sudden else math.inf
        if not self._model.signals:
            yield from self._without_signals(struck_at)
            return
        if scenario.reading_times is None or 0 in scenario.reading_times:
            yield self._reading(0.0, self._levels)
        switch_at = self._next_switch()
        while self._age < scenario.until and not self._has_failed():
            repair_at, redraw_at = (
                time if time <= scenario.steady_after else math.inf
                for time in (repairs * scenario.repair_every, redraws * scenario.covariates_every)
            )
            repair_at = min(repair_at, self._ordered)
            stop = min(
                scenario.until, switch_at, repair_at, redraw_at, self._age + scenario.readings_at_once * scenario.every
            )
            stop = min(stop, self._process.phase_ends, struck_at)
            yield from self._run(stop, read_at_stop=stop != repair_at)
            if stop == struck_at and self.failure_time is None:
                self.failure_time = stop
            if self.failure_time is not None:
                break
            if stop == self._process.phase_ends and isinstance(self._process, PhasedProcess):
                self._process.change_phase()
            if stop == switch_at and self._is_part:
                self._follow_machine()
                switch_at = self._next_switch()
            elif stop == switch_at:
                rates = self.traits.transition_rates[self._state]
                self._state = int(self._random.choice(len(rates), p=rates / rates.sum()))
                switch_at = self._next_switch()
                yield self._environment(redraw=False)
            if stop == redraw_at:
                redraws += 1
                yield self._environment(redraw=True)
            if stop == repair_at:
                if stop != self._ordered:
                    repairs += 1
                self._ordered = math.inf
                yield from self._repair()
        if self._has_failed():
            yield self._event("failure")

    def order_repair(self, age: float) -> None:
        """Order a repair for an age, which must be at least `readings_at_once` readings after the last event."""
        self._ordered = max(age, self._age)

    def truth(self) -> Message:
        """Return the unit's true parameters, and its failure if it had one. A sudden failure has no `failed_signal`."""
        keys = ("initial", "rate", "rate_per_severity", "jump_per_severity", "diffusion")
        return {
            "format": 1,
            "unit": self.name,
            "failure_time": self.failure_time,
            "failed_signal": self.failed_signal,
            "onset_time": self._process.first_onset if isinstance(self._process, PhasedProcess) else None,
            "signals": {
                name: {key: float(getattr(self.traits, key)[j]) for key in keys}
                for j, name in enumerate(self._model.signals)
            },
            "transition_rates": self.traits.transition_rates.tolist(),
        }

    @property
    def _severity(self) -> float:
        return self._states[self._state][1].severity if self._states else 0.0

    @property
    def _offset(self) -> Array:
        return self.traits.jump_per_severity * (self._severity - self._first_severity)

    @property
    def _levels(self) -> Array:
        return self._process.levels + self._offset

    def _without_signals(self, struck_at: float) -> Iterator[Message]:
        """Yield the events of a unit with no signals, which is read only if its hazard has counters or levels."""
        until = self._scenario.until
        hazard = self._model.hazard
        fixes: list[Message] = []
        while self._sudden and hazard and hazard.is_mended and struck_at < until and len(fixes) < _MOST_FIXES:
            kinds = ["failure", "repair"] if hazard.repairs_are_logged else ["failure"]
            fixes += [{"type": kind, "unit": self.name, "time": struck_at} for kind in kinds]
            self._sudden.mend()
            struck_at = self._sudden.age
        end = min(struck_at, until)
        ages = [0.0, *self._readings_due(end).tolist()] if self._model.sensors else []
        yield from heapq.merge((self._reading(age, np.zeros(0)) for age in ages), fixes, key=time_of)
        self._age = end
        if struck_at == end:
            self.failure_time = end
            yield self._event("failure") | ({"mode": self._sudden.mode} if self._sudden and self._sudden.mode else {})

    def _follow_machine(self) -> None:
        event = self._environments.pop()
        names = [name for name, _ in self._states]
        self._state = names.index(event["state"]) if event.get("state") in names else self._state
        self._covariates = event.get("covariates", self._covariates)

    def _next_switch(self) -> float:
        if self._is_part:
            return self._environments[-1]["time"] if self._environments else math.inf
        rate = float(self.traits.transition_rates[self._state].sum()) if self._states else 0.0
        if rate <= 1e-300:
            return math.inf
        stages = self._states[self._state][1].stages
        return self._age + float(self._random.exponential(size=stages).mean()) / rate

    def _has_failed(self) -> bool:
        """Return whether the unit has failed. A jump, a repair or the first draw can put a level past its threshold."""
        excess = self._directions * (self._levels - self._thresholds)
        if self.failure_time is None and excess.max() >= 0:
            self._fail(self._age, int(excess.argmax()))
        return self.failure_time is not None

    def _fail(self, time: float, signal: int) -> None:
        self._age = self.failure_time = time
        self.failed_signal = list(self._model.signals)[signal]

    def _run(self, stop: float, read_at_stop: bool) -> Iterator[Message]:
        """Yield the readings under steady conditions, up to `stop` or a failure."""
        start = self._age
        if stop == start:
            return
        due = self._readings_due(stop)
        due = due if read_at_stop else due[~np.isclose(due, stop, rtol=1e-12, atol=0)]
        steps = math.ceil((stop - start) / self._scenario.every * self._scenario.substeps)
        times = np.union1d(np.linspace(start, stop, steps + 2), due)
        before = self._levels
        levels, variances = self._process.advance(times[1:] - start, self._severity, self._covariates_now())
        levels = levels + self._offset
        self._age = stop

        gaps = self._directions * (self._thresholds - np.vstack([before, levels]))
        crossed = 2 * gaps[:-1] * gaps[1:] <= variances * self._random.exponential(size=variances.shape)
        if crossed.any():
            step = int(crossed.any(axis=1).argmax())
            shares = np.where(crossed[step], gaps[step] / (gaps[step] + abs(gaps[step + 1]) + 1e-300), np.inf)
            self._fail(float(times[step] + shares.min() * (times[step + 1] - times[step])), int(shares.argmin()))
            due = due[due < self._age]
        for time, level in zip(due.tolist(), levels[times.searchsorted(due) - 1], strict=True):
            yield self._reading(time, level)

    def _readings_due(self, stop: float) -> Array:
        scenario = self._scenario
        if scenario.reading_times is None:
            times = scenario.every * np.arange(self._age // scenario.every, stop // scenario.every + 2)
        else:
            times = np.array(scenario.reading_times, dtype=float)
        return times[(times > self._age) & (times <= min(stop, scenario.steady_after))]

    def _repair(self) -> Iterator[Message]:
        if self._scenario.scheme in ("both", "before"):
            yield self._reading(self._age, self._levels)
        self._process.repair()
        yield self._event("repair")
        if self._scenario.scheme in ("both", "after"):
            yield self._reading(self._age, self._levels)

    def _covariates_now(self) -> dict[str, float]:
        by_state = self._states[self._state][1].covariates if self._states else {}
        return self._fixed_covariates | self._covariates | by_state

    def _environment(self, redraw: bool) -> Message:
        event = self._event("environment")
        if self._states:
            event["state"] = self._states[self._state][0]
        if redraw and self._scenario.covariates:
            self._covariates = {name: self._random.uniform(*span) for name, span in self._scenario.covariates.items()}
            event["covariates"] = self._covariates
        return event

    def _reading(self, time: float, levels: Array) -> Message:
        values: dict[str, float | None] = {}
        for (name, signal), level in zip(self._model.signals.items(), levels.tolist(), strict=True):
            noise = (signal.healthy_noise or signal.noise) if self._process.is_healthy else signal.noise
            if signal.spike_chance and self._random.random() < signal.spike_chance:
                noise = math.hypot(noise, signal.spike_sd)
            if signal.sensors:
                shifts = scales.sensor_shifts(self._model, signal, self._covariates_now())
                values = scales.to_sensors(signal, level, noise, shifts, self._state, self._random) | values
                if not signal.can_fail:
                    index = level + noise * self._random.standard_normal()
                    values |= scales.moved_to_index(self._model, signal, values, index, shifts, self._state)
            else:
                values[name] = scales.to_reading(signal, level + noise * self._random.standard_normal())
        if self._mode:
            values |= self._in_mode(self._mode, levels, values)
        counters = self._sudden.readings(time) if self._sudden else {}
        return {"type": "reading", "unit": self.name, "time": time, "values": values | counters}

    def _in_mode(self, mode: FailureMode, levels: Array, values: Message) -> Message:
        """Return the values, moved so that both signals read as they do in the unit's failure mode."""
        model = self._model
        moved = dict(values)
        readings = mode.readings(levels[mode.index], list(model.signals.values())[mode.index].noise)
        for (name, signal), level in zip(model.signals.items(), readings, strict=True):
            if signal.sensors:
                shifts = scales.sensor_shifts(model, signal, self._covariates_now())
                moved |= scales.moved_to_index(model, signal, moved, level, shifts, self._state)
            else:
                moved[name] = scales.to_reading(signal, level)
        return moved

    def _event(self, kind: str) -> Message:
        return {"type": kind, "unit": self.name, "time": self._age}
