"""The schedule: which unit is worked on in which window. docs/concepts/advice.md explains it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.compiled import Floats, Integers
from monitor.errors import InputError
from monitor.events import Time, format_time, moment_of
from monitor.model.assets import is_in_group
from monitor.planning import spares
from monitor.planning.assignment import NO_WINDOW, assign
from monitor.planning.candidates import CHANCES, Candidate
from monitor.planning.costs import cost_of_watching, expected_costs, failure_chances, usual_cycle
from monitor.planning.windows import Window
from monitor.wording import counted

_ASSUMED_COSTS = "A model has no [costs], so a failure is taken to cost ten replacements. Savings are in replacements."
_NEARLY_CERTAIN, _WISH_FOR_EARLY = 0.99, 0.01
"""Work gains nothing for a unit that will have failed by then. It still gets the first window with room to spare."""
_LATER_WINDOWS: Floats = np.unique(np.append(np.arange(1, 60), np.geomspace(60, 1e6, 200).round()))
"""After the last window, more are assumed at the usual spacing for ever, with room for all. These of them are
priced."""
_LONE_SPACING = 0.25
"""With one window, that spacing is this share of a life."""


def schedule_work(
    candidates: Sequence[Candidate], windows: Sequence[Window], time_unit: str, as_of: Time | None = None
) -> dict[str, Any]:
    """The schedule as of a time; by default, the newest event's."""
    times = [own.time for own in candidates if type(own.time) is type(windows[0].time)]
    now = max(times or [own.time for own in candidates] or [windows[0].time], key=moment_of)
    return Scheduler(candidates, windows, now if as_of is None else as_of).report(time_unit)


class Scheduler:
    """One problem. Only the first windows' orders are firm: the rest are planned again as readings come."""

    def __init__(self, candidates: Sequence[Candidate], windows: Sequence[Window], now: Time) -> None:
        if any(type(window.time) is not type(now) for window in windows):
            raise InputError(
                f"the windows' times should be of the same kind as the events', such as {format_time(now)}"
            )
        self._candidates = [own for own in candidates if type(own.time) is type(now)]
        self._left_out = len(candidates) - len(self._candidates)
        self._now, self.windows = now, [window for window in windows if moment_of(window.time) >= moment_of(now)]
        self._spans = np.array([moment_of(window.time) - moment_of(now) for window in self.windows])
        self._lives = [own.lives_from(moment_of(now)) for own in self._candidates]
        self._served = {
            group: np.array([is_in_group(group, window.group) for window in self.windows], bool)
            for group in {own.group for own in self._candidates}
        }
        gaps = {group: np.diff(np.unique(self._spans[served])) for group, served in self._served.items()}
        self._spacings = {group: float(np.median(own)) for group, own in gaps.items() if len(own)}
        count = len(self._candidates)
        self.costs, self.otherwise = np.full((count, len(self.windows)), np.inf), np.zeros(count)
        self._later, self._unattended = np.zeros(count), np.zeros(count)
        self.capacities = np.array([window.capacity for window in self.windows], np.int64)
        self._ordered: dict[int, int] = {}
        for number, candidate in enumerate(self._candidates):
            self._price(number, candidate)

    def report(self, time_unit: str) -> dict[str, Any]:
        """The least costly schedule, as `monitor schedule --json` writes it."""
        chosen = assign(self.costs, self.otherwise, self.capacities.clip(0))
        for number, window in self._ordered.items():
            chosen[number] = window
        planned = np.where(chosen == NO_WINDOW, self._later, np.append(self._spans, 0)[chosen])
        orders = [
            self._order(number, int(chosen[number]), planned[number])
            for number in np.flatnonzero(chosen != NO_WINDOW).tolist()
        ]
        end, used = self._spans.max(initial=0), np.bincount(chosen[chosen != NO_WINDOW], minlength=len(self.windows))
        with_plan, without = (
            sum(
                float(failure_chances(lives, np.array(min(span, end))))
                for lives, span in zip(self._lives, own, strict=True)
            )
            for own in (planned.tolist(), [end] * len(planned))
        )
        return {
            "now": self._now,
            "orders": sorted(orders, key=lambda order: (moment_of(order["time"]), -order["saving"])),
            "windows": [
                window._asdict() | {"used": count} for window, count in zip(self.windows, used.tolist(), strict=True)
            ],
            "saving": sum(order["saving"] for order in orders),
            "expected_failures": with_plan,
            "expected_failures_without_work": without,
            "at_risk": self._at_risk(chosen),
            "spares": self._spares(planned, spares.months(self._now, moment_of(self._now) + end, time_unit)),
            "notes": self._notes(),
        }

    def _spacing(self, candidate: Candidate) -> float:
        return self._spacings.get(candidate.group, _LONE_SPACING * candidate.prices.mean_life)

    def _open(self, candidate: Candidate) -> np.ndarray:
        return self._served[candidate.group] & (self._spans >= candidate.prices.lead_time * (1 - 1e-9))

    def _price(self, number: int, candidate: Candidate) -> None:
        """Fill in a unit's costs. Work that is ordered for a time stays there, and takes its window's room."""
        served, spacing, order = self._served[candidate.group], self._spacing(candidate), candidate.order
        later = max(self._spans[served].max(initial=0), candidate.prices.lead_time) + spacing * _LATER_WINDOWS
        costs = expected_costs(
            self._lives[number], np.concatenate([self._spans, later, [np.inf]]), candidate.prices, spacing
        )
        if failure_chances(self._lives[number], self._spans[served][:1]).sum() > _NEARLY_CERTAIN:
            waits = np.concatenate([self._spans, later, later[-1:]]) / candidate.prices.mean_life
            costs += _WISH_FOR_EARLY * candidate.prices.replace * waits
        beyond, self._unattended[number] = costs[len(self._spans) :], costs[-1]
        self.otherwise[number], self._later[number] = beyond.min(), np.append(later, np.inf)[beyond.argmin()]
        if candidate.prices.is_foretold:
            watching = cost_of_watching(self._lives[number], float(later[0]), candidate.prices, spacing)
            if watching < self.otherwise[number]:
                median = float(np.interp(0.5, CHANCES, self._lives[number]))
                self.otherwise[number], self._later[number] = watching, max(later[0], median - spacing)
        if order and order.action != "inspect" and order.planned is not None and order.planned >= self._now:  # type: ignore[operator]
            self._later[number] = moment_of(order.planned) - moment_of(self._now)
            distances = np.where(served, abs(self._spans - self._later[number]), np.inf)
            if distances.min(initial=np.inf) <= spacing / 20:
                self._ordered[number] = int(distances.argmin())
                self.capacities[self._ordered[number]] -= 1
        else:
            self.costs[number] = np.where(self._open(candidate), costs[: len(self._spans)], np.inf)

    def _order(self, number: int, window: int, span: float) -> dict[str, Any]:
        candidate, lives = self._candidates[number], self._lives[number]
        cost = expected_costs(lives, np.array([span]), candidate.prices, self._spacing(candidate))[0]
        return {
            "unit": candidate.unit,
            "action": candidate.order.action
            if number in self._ordered and candidate.order
            else candidate.prices.action,
            "time": self.windows[window].time,
            "group": candidate.group,
            "risk": float(failure_chances(lives, np.array(span))),
            "saving": float(self._unattended[number] - cost) if lives[-1] else 0.0,
            "ordered": number in self._ordered,
        }

    def _at_risk(self, chosen: Integers) -> list[dict[str, Any]]:
        """The units that may well fail before the first window that is open to them, or before their own."""
        found = []
        for number, (candidate, lives) in enumerate(zip(self._candidates, self._lives, strict=True)):
            first = self._spans[self._open(candidate)].min(initial=np.inf)
            first = min(first, self._spans[chosen[number]]) if chosen[number] != NO_WINDOW else first
            span = first if first < np.inf else max(self._spans.max(initial=0), candidate.prices.lead_time)
            risk = 1.0 if candidate.status == "failed" else float(failure_chances(lives, np.array(span)))
            if risk > candidate.prices.risk_limit:
                before = self.windows[int(self._spans.searchsorted(first))].time if first < np.inf else None
                found.append({"unit": candidate.unit, "group": candidate.group, "risk": risk, "first_window": before})
        return sorted(found, key=lambda entry: -entry["risk"])

    def _spares(self, planned: Floats, edges: list[Time]) -> list[dict[str, Any]]:
        by_model: dict[str, list[int]] = {}
        for number, candidate in enumerate(self._candidates):
            by_model.setdefault(candidate.model, []).append(number)
        rows = []
        for model, numbers in by_model.items():
            own = [self._candidates[number] for number in numbers]
            cycles = np.array([usual_cycle(candidate.prices, self._spacing(candidate)) for candidate in own])
            are_repairs, lives = [c.prices.action == "repair" for c in own], [self._lives[number] for number in numbers]
            successors = [
                None if c.next_lives is None else spares.Successor(c.next_lives, c.prices.replacement_age) for c in own
            ]
            needs = spares.spares(lives, planned[numbers], are_repairs, cycles, edges, successors)
            rows += [{"model": model} | row for row in needs]
        return rows

    def _notes(self) -> list[str]:
        unserved = sum(not self._served[candidate.group].any() for candidate in self._candidates)
        is_used = np.any([np.zeros(len(self.windows), bool), *self._served.values()], axis=0)
        unknown = {window.group for window, used in zip(self.windows, is_used, strict=True) if not used}
        notes = {
            _ASSUMED_COSTS: any(candidate.prices.are_assumed for candidate in self._candidates),
            f"No window lies after the newest event, at {format_time(self._now)}.": not self.windows,
            f"No window serves {counted(unserved, 'unit')}.": unserved and self.windows,
            f"No unit is in these windows' groups: {', '.join(sorted(filter(None, unknown)))}.": any(unknown),
            f"Left out, for having another kind of time: {counted(self._left_out, 'unit')}.": self._left_out,
            "More work is ordered for a window than it has room for.": (self.capacities < 0).any(),
        }
        return [note for note, applies in notes.items() if applies]
