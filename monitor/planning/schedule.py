"""The schedule: which unit is worked on in which window. docs/concepts/advice.md explains it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.errors import InputError
from monitor.events import SECONDS_IN, Time, format_time, moment_of, time_after
from monitor.fleet.orders import needs_date
from monitor.model.assets import is_in_group
from monitor.planning import spares
from monitor.planning.assignment import NO_WINDOW
from monitor.planning.candidates import CHANCES, Candidate
from monitor.planning.costs import cost_of_watching, expected_costs, failure_chances, usual_cycle
from monitor.planning.visits import assign_visits
from monitor.planning.windows import Window
from monitor.wording import counted, listed

_ASSUMED_COSTS = "A model has no [costs], so a failure is taken to cost ten replacements. Savings are in replacements."
_NEARLY_CERTAIN, _WISH_FOR_EARLY = 0.99, 0.01
"""Work gains nothing for a unit that will have failed by then. It still gets the first window with room to spare."""
_LATER_WINDOWS: Floats = np.unique(np.append(np.arange(1, 60), np.geomspace(60, 1e6, 200).round()))
"""After the last window, more are assumed at the usual spacing for ever, with room for all. These of them are
priced."""
CANNOT_WAIT = 0.5
"""A unit that is likelier than this to fail before its work could be done cannot wait for it."""
_LONE_SPACING = 0.25
"""With one window, that spacing is this share of a life."""


class Ordered(NamedTuple):
    """A repair or replacement that is ordered for a time to come."""

    action: str
    span: float
    window: int
    """NO_WINDOW if none is on its day."""


def schedule_work(
    candidates: Sequence[Candidate], windows: Sequence[Window], time_unit: str, as_of: Time | None = None
) -> dict[str, Any]:
    """The schedule as of a time; by default, the newest forecast's."""
    times = [one.time for one in candidates if type(one.time) is type(windows[0].time)]
    now = max(times or [one.time for one in candidates] or [windows[0].time], key=moment_of)
    now = now if as_of is None or (times and type(as_of) is not type(now)) else as_of
    day = SECONDS_IN["d"] / (1.0 if isinstance(now, datetime) else SECONDS_IN.get(time_unit, np.inf))
    return Scheduler(candidates, windows, now, day).report(time_unit)


class Scheduler:
    """One problem. Only the first windows' orders are firm: the rest are planned again as readings come.

    A window lasts for a `day`, which is in moments.
    """

    def __init__(self, candidates: Sequence[Candidate], windows: Sequence[Window], now: Time, day: float = 0.0) -> None:
        if any(type(window.time) is not type(now) for window in windows):
            raise InputError(
                f"the windows' times should be of the same kind as the events', such as {format_time(now)}"
            )
        self._candidates = [one for one in candidates if type(one.time) is type(now)]
        self._left_out, self._now, self._day = len(candidates) - len(self._candidates), now, day
        ahead = [(window, moment_of(window.time) - moment_of(now)) for window in windows]
        self.windows = [window for window, span in ahead if span >= 0 or span > -day]
        self._starts = np.array([moment_of(window.time) - moment_of(now) for window in self.windows])
        self._spans = self._starts.clip(0)
        self._lives = [one.lives_from(moment_of(now)) for one in self._candidates]
        self._served = {
            group: np.array([is_in_group(group, window.group) for window in self.windows], bool)
            for group in {one.group for one in self._candidates}
        }
        gaps = {group: np.diff(np.unique(self._starts[served])) for group, served in self._served.items()}
        self._spacings = {group: float(np.median(lengths)) for group, lengths in gaps.items() if len(lengths)}
        count = len(self._candidates)
        self.costs, self.otherwise = np.full((count, len(self.windows)), np.inf), np.zeros(count)
        self._later, self._unattended = np.zeros(count), np.zeros(count)
        self.capacities = np.array([window.capacity for window in self.windows], np.int64)
        self._ordered: dict[int, Ordered] = {}
        self._booked: dict[str, set[int]] = {}
        """The windows in which each unit has a place already, by its orders."""
        for number, candidate in enumerate(self._candidates):
            self._book_orders(number, candidate)
            self._price(number, candidate)

    def report(self, time_unit: str) -> dict[str, Any]:
        """The least costly schedule, as `monitor schedule --json` writes it."""
        units, stop_costs = [one.unit for one in self._candidates], [one.prices.stop for one in self._candidates]
        chosen = assign_visits(units, self.costs, self.otherwise, self.capacities.clip(0), self._booked, stop_costs)
        planned = np.where(chosen == NO_WINDOW, self._later, np.append(self._spans, 0)[chosen])
        for number, order in self._ordered.items():
            chosen[number], planned[number] = order.window, order.span
        visits = {(unit, window) for unit, window in zip(units, chosen.tolist(), strict=True) if window != NO_WINDOW}
        visits |= {(unit, window) for unit, windows in self._booked.items() for window in windows}
        jobs = np.flatnonzero(chosen != NO_WINDOW).tolist()
        orders = [self._order(number, int(chosen[number]), planned[number]) for number in jobs]
        stopped = set[tuple[str, int]]()
        for number, job in sorted(zip(jobs, orders, strict=True), key=lambda pair: -pair[1]["saving"]):
            job["saving"] += stop_costs[number] * ((visit := (units[number], chosen[number])) in stopped)
            stopped.add(visit)  # its first job has paid for the stop
        end, used = self._spans.max(initial=0), Counter(window for _, window in visits)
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
            "windows": [window._asdict() | {"used": used[number]} for number, window in enumerate(self.windows)],
            "saving": sum(order["saving"] for order in orders),
            "expected_failures": with_plan,
            "expected_failures_without_work": without,
            "at_risk": self._at_risk(),
            "spares": self._spares(planned, spares.months(self._now, moment_of(self._now) + end, time_unit)),
            "notes": self._notes(),
        }

    def _spacing(self, candidate: Candidate) -> float:
        return self._spacings.get(candidate.group, _LONE_SPACING * candidate.prices.mean_life)

    def _open(self, candidate: Candidate) -> np.ndarray:
        return self._served[candidate.group] & (self._spans >= candidate.prices.lead_time * (1 - 1e-9))

    def _book_orders(self, number: int, candidate: Candidate) -> None:
        """An order for a window's day takes a place in it. A unit needs only one there, for any number of jobs."""
        for order in candidate.orders or ():
            if order.planned is None:
                continue
            span, window = moment_of(order.planned) - moment_of(self._now), NO_WINDOW
            distances = np.where(self._served[candidate.group], abs(self._starts - span), np.inf)
            # By anyone's clock, the window's day may begin before its time as well as end after it.
            if (nearest := distances.min(initial=np.inf)) < self._day or nearest <= self._spacing(candidate) / 20:
                window, booked = int(distances.argmin()), self._booked.setdefault(candidate.unit, set())
                self.capacities[window] -= window not in booked
                booked.add(window)
            if window == NO_WINDOW and needs_date(order, self._now):
                continue
            if order.action != "inspect" and (number not in self._ordered or span < self._ordered[number].span):
                self._ordered[number] = Ordered(order.action, max(span, 0.0), window)

    def _first_open(self, candidate: Candidate) -> float:
        return float(self._spans[self._open(candidate)].min(initial=np.inf))

    def _risk_before(self, number: int, span: float) -> float:
        is_down = self._candidates[number].status != "ok"
        return 1.0 if is_down else float(failure_chances(self._lives[number], np.array(span)))

    def _price(self, number: int, candidate: Candidate) -> None:
        """Fill in a unit's costs. Work that is ordered for a time stays there."""
        served, spacing = self._served[candidate.group], self._spacing(candidate)
        later = max(self._spans[served].max(initial=0), candidate.prices.lead_time) + spacing * _LATER_WINDOWS
        costs = expected_costs(
            self._lives[number], np.concatenate([self._spans, later, [np.inf]]), candidate.prices, spacing
        )
        if is_too_late := failure_chances(self._lives[number], self._spans[served][:1]).sum() > _NEARLY_CERTAIN:
            waits = np.concatenate([self._spans, later, later[-1:]]) / candidate.prices.mean_life
            costs += _WISH_FOR_EARLY * candidate.prices.replace * waits
        beyond, self._unattended[number] = costs[len(self._spans) :], costs[-1]
        self.otherwise[number], self._later[number] = beyond.min(), np.append(later, np.inf)[beyond.argmin()]
        if candidate.prices.is_foretold and not is_too_late:
            watching = cost_of_watching(self._lives[number], float(later[0]), candidate.prices, spacing)
            if watching < self.otherwise[number]:
                median = float(np.interp(0.5, CHANCES, self._lives[number]))
                self.otherwise[number], self._later[number] = watching, max(later[0], median - spacing)
        if number not in self._ordered:
            is_open, first = self._open(candidate), self._first_open(candidate)
            if first < np.inf and self._risk_before(number, first) > _NEARLY_CERTAIN:
                is_open &= self._spans == first
            self.costs[number] = np.where(is_open, costs[: len(self._spans)], np.inf)

    def _order(self, number: int, window: int, span: float) -> dict[str, Any]:
        candidate, lives = self._candidates[number], self._lives[number]
        cost = expected_costs(lives, np.array([span]), candidate.prices, self._spacing(candidate))[0]
        return {
            "unit": candidate.unit,
            "component": candidate.component,
            "action": self._ordered[number].action if number in self._ordered else candidate.prices.action,
            "time": self.windows[window].time,
            "group": candidate.group,
            "risk": float(failure_chances(lives, np.array(span))),
            "saving": float(self._unattended[number] - cost) if lives[-1] else 0.0,
            "ordered": number in self._ordered,
        }

    def _at_risk(self) -> list[dict[str, Any]]:
        """The units that may well fail before their ordered work; or, with none, before the first window open to
        them."""
        found = []
        for number, candidate in enumerate(self._candidates):
            first, order = self._first_open(candidate), self._ordered.get(number)
            span = order.span if order else first
            last = max(self._spans.max(initial=0), candidate.prices.lead_time)
            if (risk := self._risk_before(number, span if span < np.inf else last)) > candidate.prices.risk_limit:
                first = order.span if order and order.window != NO_WINDOW and order.span < first else first
                entry: dict[str, Any] = {
                    "unit": candidate.unit,
                    "component": candidate.component,
                    "group": candidate.group,
                    "risk": risk,
                }
                entry["first_window"] = self.windows[abs(self._spans - first).argmin()].time if first < np.inf else None
                entry["ordered_for"] = time_after(self._now, order.span) if order else None
                found.append(entry | {"cannot_wait": risk > CANNOT_WAIT and span < np.inf})
        return sorted(found, key=lambda entry: -entry["risk"])

    def _spares(self, planned: Floats, edges: list[Time]) -> list[dict[str, Any]]:
        by_model: dict[tuple[str, str | None], list[int]] = {}
        for number, candidate in enumerate(self._candidates):
            by_model.setdefault((candidate.model, candidate.component), []).append(number)
        rows = []
        for (model, component), numbers in by_model.items():
            own = [self._candidates[number] for number in numbers]
            cycles = np.array([usual_cycle(candidate.prices, self._spacing(candidate)) for candidate in own])
            are_repairs, lives = [c.prices.action == "repair" for c in own], [self._lives[number] for number in numbers]
            successors = [
                None if c.next_lives is None else spares.Successor(c.next_lives, c.prices.replacement_age) for c in own
            ]
            needs = spares.spares(lives, planned[numbers], are_repairs, cycles, edges, successors)
            rows += [{"model": model, "component": component} | row for row in needs]
        return rows

    def _notes(self) -> list[str]:
        unserved = len({one.unit for one in self._candidates if not self._served[one.group].any()})
        is_used = np.any([np.zeros(len(self.windows), bool), *self._served.values()], axis=0)
        unknown = {window.group for window, used in zip(self.windows, is_used, strict=True) if not used}
        leads = {
            one.unit: moment_of(one.time) - moment_of(self._now) - one.prices.lead_time for one in self._candidates
        }
        ahead = [unit for unit, lead in leads.items() if lead > self._day]
        notes = {
            _ASSUMED_COSTS: any(candidate.prices.are_assumed for candidate in self._candidates),
            f"No window lies after the present, at {format_time(self._now)}.": not self.windows,
            f"No window serves {counted(unserved, 'unit')}.": unserved and self.windows,
            f"No unit is in these windows' groups: {', '.join(sorted(filter(None, unknown)))}.": any(unknown),
            f"Left out, for having another kind of time: {counted(self._left_out, 'unit')}.": self._left_out,
            f"Dated after the present, and forecast from then: {listed(ahead, 'units')}. Check the dates.": ahead,
            "More work is ordered for a window than it has room for.": (self.capacities < 0).any(),
        }
        return [note for note, applies in notes.items() if applies]
