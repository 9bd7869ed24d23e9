"""The schedule says which unit is worked on in which window. docs/concepts/advice.md explains the method.

A *window* is a time at which work can be done, and may have a limited capacity and budget. A *candidate* is a unit or
part that may need work, with its forecast. A *span* is a time from the present. The scheduler computes the expected
cost of each candidate in each window, and then finds the assignment with the least total cost.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from monitor.events import SECONDS_IN, Order, id_of
from monitor.journal.orders import needs_date
from monitor.model.assets import is_in_group
from monitor.planning.answers import AtRisk, PlannedJob, Schedule, TenthMore, WindowUse
from monitor.planning.assignment import NO_WINDOW
from monitor.planning.candidates import Booking, Candidate
from monitor.planning.costs import Terms, cost_of_watching, expected_costs, mended_costs
from monitor.planning.futures import Intent
from monitor.planning.lives import NEVER, failure_chances, lives_at
from monitor.planning.outlook import ends_life, lives_from, places_by_part, spares_of
from monitor.planning.periods import months
from monitor.planning.reasons import ORDERED, why_scheduled
from monitor.planning.visits import Money, assign_visits
from monitor.planning.windows import Window
from monitor.risks.hazard.risk import Calendar
from monitor.risks.repeats import failures_in_season
from monitor.support.compiled import Floats, Integers
from monitor.support.errors import InputError
from monitor.support.times import Time, format_time, moment_of, time_after
from monitor.support.wording import counted, listed

_ASSUMED_COSTS = "A model has no [costs], so a failure is taken to cost ten replacements. Savings are in replacements."
_NEARLY_CERTAIN = 0.99
"""If a unit's chance of failing before a window exceeds this, the unit is taken to have failed by then."""
_WISH_FOR_EARLY = 0.01
"""Work gains nothing for a unit that fails before its first window. Waiting therefore costs such a unit this share of a
replacement for each mean life, so that the unit still gets an early window if there is room to spare."""
_LATER_WINDOWS: Floats = np.unique(np.append(np.arange(1, 60), np.geomspace(60, 1e6, 200).round()))
"""After the last window, the schedule assumes endless further windows at the usual spacing, with room for every unit.
Only the windows with these numbers are priced."""
CANNOT_WAIT = 0.5
"""A unit cannot wait if its chance of failing before the work could be done is greater than this."""
_LONE_SPACING = 0.25
"""If fewer than two windows serve a unit, their usual spacing is taken to be this share of its mean life."""
_TIE_SHARE = 1e-8
"""Waiting for a unit's median life costs about this share of a replacement. If the risks of two units are too small
for their tables to show, this cost makes the more worn unit go first."""
_PRICED_AT_ONCE = 128
"""This many units are priced together, so that their arrays stay in the processor's cache."""


class Ordered(NamedTuple):
    """An `Ordered` is a repair or replacement that is ordered for a time to come."""

    action: str
    span: float
    window: int
    """This is the window on the order's day, or NO_WINDOW if that day has no window."""
    id: str


class _Plan(NamedTuple):
    """A plan holds each candidate's window, the span until each candidate's work, and the jobs in the windows.

    A candidate that gets no window has NO_WINDOW, but still has a span.
    """

    windows: Integers
    spans: Floats
    orders: list[PlannedJob]

    @property
    def saving(self) -> float:
        return sum(order["saving"] for order in self.orders)


def schedule_work(
    candidates: Sequence[Candidate],
    windows: Sequence[Window],
    time_unit: str,
    as_of: Time | None = None,
    bookings: Sequence[Booking] = (),
) -> dict[str, Any]:
    """Return the schedule as of a given time, which by default is the time of the newest forecast."""
    return dict(scheduler_of(candidates, windows, time_unit, as_of, bookings).report(time_unit))


def scheduler_of(
    candidates: Sequence[Candidate],
    windows: Sequence[Window],
    time_unit: str,
    as_of: Time | None,
    bookings: Sequence[Booking] = (),
) -> Scheduler:
    """Return the scheduler as of a given time, which by default is the time of the newest forecast."""
    times = [candidate.time for candidate in candidates if type(candidate.time) is type(windows[0].time)]
    now = max(times or [candidate.time for candidate in candidates] or [windows[0].time], key=moment_of)
    now = now if as_of is None or (times and type(as_of) is not type(now)) else as_of
    day = SECONDS_IN["d"] / (1.0 if isinstance(now, datetime) else SECONDS_IN.get(time_unit, np.inf))
    return Scheduler(candidates, windows, now, day, bookings)


class Scheduler:
    """A scheduler prices every candidate's work in every window, and reports the cheapest schedule.

    Only the jobs in the first windows are firm, because the later jobs are planned again as readings come. A window
    lasts for one day, and `day` gives that length in moments.
    """

    def __init__(
        self,
        candidates: Sequence[Candidate],
        windows: Sequence[Window],
        now: Time,
        day: float = 0.0,
        bookings: Sequence[Booking] = (),
    ) -> None:
        if any(type(window.time) is not type(now) for window in windows):
            raise InputError(
                f"the windows' times should be of the same kind as the events', such as {format_time(now)}"
            )
        self._candidates = [candidate for candidate in candidates if type(candidate.time) is type(now)]
        self._left_out = len({candidate.unit for candidate in candidates if type(candidate.time) is not type(now)})
        self._now = now
        self._day = day
        ahead = [(window, moment_of(window.time) - moment_of(now)) for window in windows]
        self.windows = [window for window, span in ahead if span >= 0 or span > -day]
        self._starts = np.array([moment_of(window.time) - moment_of(now) for window in self.windows])
        self._spans = self._starts.clip(0)
        count = len(self._candidates)
        self._lives = lives_from(now, self._candidates)
        self._is_mended = np.array([bool(candidate.prices.mended) for candidate in self._candidates], bool)
        self._served = {
            group: np.array([is_in_group(group, window.group) for window in self.windows], bool)
            for group in {candidate.group for candidate in self._candidates} | {booking.group for booking in bookings}
        }
        gaps = {group: np.diff(np.unique(self._starts[served])) for group, served in self._served.items()}
        self._spacings = {group: float(np.median(lengths)) for group, lengths in gaps.items() if len(lengths)}
        prices = [candidate.prices for candidate in self._candidates]
        self._terms = Terms.of(prices, [*map(self._spacing, self._candidates)])
        served = [self._served[candidate.group] for candidate in self._candidates]
        self._serves = np.array(served, bool).reshape(count, len(self.windows))
        self._is_open = self._serves & (self._spans >= self._terms.lead_time * (1 - 1e-9))
        self._first_open = np.where(self._is_open, self._spans, np.inf).min(axis=1, initial=np.inf)
        self._is_down = np.array([candidate.status != "ok" for candidate in self._candidates], bool)
        self.costs = np.full((count, len(self.windows)), np.inf)
        """Each [candidate, window] has a cost, which is infinite if the window is closed to the candidate."""
        self.otherwise = np.zeros(count)
        """This is each candidate's cost if it gets none of the windows."""
        self._later = np.zeros(count)
        """This holds the span after which each candidate is worked on if it gets none of the windows."""
        self._unattended = np.zeros(count)
        """This holds each candidate's cost if it runs to failure."""
        self.capacities = np.array(
            [count + 1 if window.capacity is None else window.capacity for window in self.windows], np.int64
        )
        self._budgets = np.array([np.inf if window.budget is None else window.budget for window in self.windows])
        self._has_budgets = bool(np.isfinite(self._budgets).any())
        if self._has_budgets and any(unit_prices.are_assumed for unit_prices in prices):
            raise InputError("a budget needs the price of the work; give every model [costs], with replace and failure")
        self._ordered: dict[int, Ordered] = {}
        self._booked: dict[str, set[int]] = {}
        """This maps each unit to the windows in which its orders have already taken a place."""
        self._in_windows: dict[tuple[str, str], tuple[Booking | Candidate, Order, int]] = {}
        """For each order that lies in a window, this maps the unit and the order's id to (owner, order, window)."""
        for number, candidate in enumerate(self._candidates):
            self._book_orders(number, candidate)
        for booking in bookings:
            for order in booking.orders:
                self._book(booking, order, self._spacings.get(booking.group, 0.0))
        for first in range(0, count, _PRICED_AT_ONCE):
            self._price(slice(first, first + _PRICED_AT_ONCE))
        self.costs[list(self._ordered)] = np.inf  # Work that is ordered for a time is not moved.
        self._is_unread = np.array([candidate.is_unread for candidate in self._candidates], bool)
        self.costs[self._is_unread] = np.inf  # Such a unit needs a reading first.

    def report(self, time_unit: str) -> Schedule:
        """Return the cheapest schedule, in the form that `monitor schedule --json` writes."""
        plan = self._plan()
        end = self._spans.max(initial=0)
        intents = [
            Intent(span, candidate.prices.action == "repair", spacing)
            for candidate, span, spacing in zip(self._candidates, plan.spans, self._terms.spacing[:, 0], strict=True)
        ]
        return {
            "now": self._now,
            "orders": _by_visit([*plan.orders, *self._other_ordered_jobs()]),
            "windows": self._window_uses(plan),
            "saving": plan.saving,
            "expected_failures": self._failures_by(plan.spans.clip(max=end)),
            "expected_failures_without_work": self._failures_by(np.full(len(plan.spans), end)),
            "at_risk": self._at_risk(plan),
            "spares": spares_of(
                self._candidates, self._lives, intents, months(self._now, moment_of(self._now) + end, time_unit)
            ),
            "tenth_more": self._tenth_more(plan) if self._has_budgets else None,
            "notes": self._notes(),
        }

    def scheduled(self, otherwise: Sequence[Intent]) -> list[Intent]:
        """Return each candidate's work in the cheapest schedule. Any other work waits for a window that has room."""
        plan = self._plan()
        uses = self._window_uses(plan)
        has_room = np.array([use["budget"] is None and use["why_not_full"] is not None for use in uses], bool)
        beyond = self._spans.max(initial=0) + self._terms.spacing
        waits = np.hstack([np.where(self._is_open & has_room, self._spans, beyond), beyond]).min(axis=1).tolist()
        intents = []
        for number, intent in enumerate(otherwise):
            is_fixed = plan.windows[number] != NO_WINDOW or number in self._ordered
            span = plan.spans[number] if is_fixed else max(intent.span, plan.spans[number])
            intents.append(intent._replace(span=span, not_before=waits[number]))
        return intents

    def _plan(self, more: float = 1.0) -> _Plan:
        """Return the cheapest plan, with every budget multiplied by `more`."""
        units = [candidate.unit for candidate in self._candidates]
        stop_costs = [candidate.prices.stop for candidate in self._candidates]
        chosen = np.full(len(units), NO_WINDOW)
        chosen[list(self._ordered)] = [order.window for order in self._ordered.values()]
        money = Money(self._terms.work[:, 0], more * self._budgets - self._spending(chosen))
        room = self.capacities.clip(0)
        limits = money if self._has_budgets else None
        chosen = assign_visits(units, self.costs, self.otherwise, room, self._booked, stop_costs, limits)
        planned = np.where(chosen == NO_WINDOW, self._later, np.append(self._spans, 0)[chosen])
        for number, order in self._ordered.items():
            chosen[number] = order.window
            planned[number] = order.span
        jobs = np.flatnonzero(chosen != NO_WINDOW).tolist()
        risks = self._chances_by(planned).tolist()
        savings = self._savings(planned).tolist()
        orders = [self._order(number, int(chosen[number]), risks[number], savings[number]) for number in jobs]
        stopped = set[tuple[str, int]]()
        for number, job in sorted(zip(jobs, orders, strict=True), key=lambda pair: -pair[1]["saving"]):
            visit = units[number], chosen[number]
            if visit in stopped:  # The visit's first job has already paid for the stop.
                job["saving"] += stop_costs[number]
            stopped.add(visit)
        self._explain(dict(zip(jobs, orders, strict=True)))
        return _Plan(chosen, planned, orders)

    def _explain(self, jobs: dict[int, PlannedJob]) -> None:
        """Give each job that is not yet ordered its reason."""
        pays_alone = {
            number: job["ordered"] or self.costs[number, job["window"]] < self.otherwise[number]
            for number, job in jobs.items()
        }
        leading: dict[tuple[str, int], list[str]] = {}
        for number, job in jobs.items():
            if pays_alone[number] and job["component"]:
                leading.setdefault((job["unit"], job["window"]), []).append(job["component"])
        for number, job in jobs.items():
            if not job["ordered"]:
                others = None if pays_alone[number] else leading.get((job["unit"], job["window"]), [])
                job["reason"] = why_scheduled(self._candidates[number], job["risk"] or 0.0, job["saving"], others)

    def _spending(self, chosen: Integers) -> Floats:
        """Return what each window spends on some jobs. The jobs of one visit share a stop."""
        spent = np.zeros(len(self.windows))
        visits = set[tuple[str, int]]()
        for number in np.flatnonzero(chosen != NO_WINDOW).tolist():
            candidate = self._candidates[number]
            visit = candidate.unit, int(chosen[number])
            spent[visit[1]] += candidate.prices.work - (candidate.prices.stop if visit in visits else 0.0)
            visits.add(visit)
        return spent

    def _window_uses(self, plan: _Plan) -> list[WindowUse]:
        visits = {
            (candidate.unit, window) for candidate, window in zip(self._candidates, plan.windows.tolist(), strict=True)
        }
        visits |= {(unit, window) for unit, windows in self._booked.items() for window in windows}
        used = Counter(window for _, window in visits)
        spent = self._spending(plan.windows).tolist()
        return [
            {
                "time": time,
                "capacity": capacity,
                "group": group,
                "used": used[number],
                "budget": budget,
                "spent": spent[number],
                "why_not_full": self._why_not_full(number, plan)
                if capacity is None or used[number] < capacity
                else None,
                "all_day": all_day,
            }
            for number, (time, capacity, group, budget, all_day) in enumerate(self.windows)
        ]

    def _why_not_full(self, window: int, plan: _Plan) -> str:
        if not self._serves[:, window].any():
            return "It serves no unit."
        if not self._is_open[:, window].any():
            return "It comes before the lead time has passed. If work can be ordered sooner, set advice.lead_time."
        is_waiting = plan.windows == NO_WINDOW
        if np.isfinite(self._budgets[window]) and (self.costs[is_waiting, window] < self.otherwise[is_waiting]).any():
            return "Its budget allows no more."
        return "For every other unit, work then would cost more than it saves, or pays better at another time."

    def _tenth_more(self, plan: _Plan) -> TenthMore:
        richer = self._plan(1.1)
        end = self._spans.max(initial=0)
        before, after = (self._failures_by(option.spans.clip(max=end)) for option in (plan, richer))
        return {
            "spent": float((self._spending(richer.windows) - self._spending(plan.windows)).sum()),
            "jobs": len(richer.orders) - len(plan.orders),
            "saving": richer.saving - plan.saving,
            "failures_avoided": before - after,
        }

    def _failures_by(self, spans: Floats) -> float:
        """Return the number of failures that the present units have within their spans."""
        failures = self._chances_by(spans)
        now = np.array([[self._now.timestamp() if isinstance(self._now, datetime) else np.nan]])
        for numbers in places_by_part(self._candidates, np.flatnonzero(self._is_mended).tolist()).values():
            law = self._candidates[numbers[0]].law
            units = list(filter(None, (self._candidates[number].prices.mended for number in numbers)))
            paces = np.array([unit.pace for unit in units])
            assert law
            standings = [unit.standing for unit in units]
            failures[numbers] = failures_in_season(
                law, standings, paces * spans[numbers], Calendar(now, 1 / paces[:, None])
            )
        return float(failures.sum())

    def _expected_costs(self, units: slice, spans: Floats) -> Floats:
        costs = expected_costs(self._lives[units], spans, self._terms.of_units(units))
        candidates = self._candidates[units]
        for row in np.flatnonzero(self._is_mended[units]).tolist():
            costs[row] = mended_costs(candidates[row].prices, spans[row])
        return costs

    def _spacing(self, candidate: Candidate) -> float:
        return self._spacings.get(candidate.group, _LONE_SPACING * candidate.prices.mean_life)

    def _book_orders(self, number: int, candidate: Candidate) -> None:
        """Take a place in each window on whose day the candidate has an order, and note its earliest ordered work.

        A unit needs only one place in a window, however many jobs it has there.
        """
        for order in candidate.orders or ():
            if order.planned is None:
                continue
            span = moment_of(order.planned) - moment_of(self._now)
            window = self._book(candidate, order, self._spacing(candidate))
            if window == NO_WINDOW and needs_date(order, self._now):
                continue
            if ends_life(order, candidate) and (number not in self._ordered or span < self._ordered[number].span):
                self._ordered[number] = Ordered(order.action, max(span, 0.0), window, id_of(order))

    def _book(self, owner: Booking | Candidate, order: Order, spacing: float) -> int:
        """Take a place for an order in the window on its day, and return that window or NO_WINDOW."""
        if order.planned is None or type(order.planned) is not type(self._now):
            return NO_WINDOW
        span = moment_of(order.planned) - moment_of(self._now)
        distances = np.where(self._served[owner.group], abs(self._starts - span), np.inf)
        # The plant's time zone is unknown, so an order for the window's day may lie before or after its time.
        if not ((nearest := distances.min(initial=np.inf)) < self._day or nearest <= spacing / 20):
            return NO_WINDOW
        window = int(distances.argmin())
        booked = self._booked.setdefault(owner.unit, set())
        self.capacities[window] -= window not in booked
        booked.add(window)
        self._in_windows[owner.unit, id_of(order)] = owner, order, window
        return window

    def _other_ordered_jobs(self) -> Iterator[PlannedJob]:
        """Yield the ordered jobs in windows that end no forecast life, such as inspections."""
        weighed = {(self._candidates[number].unit, order.id) for number, order in self._ordered.items()}
        for key, (owner, order, window) in self._in_windows.items():
            if key not in weighed:
                yield {
                    "unit": owner.unit,
                    "component": order.component,
                    "action": order.action,
                    "time": self.windows[window].time,
                    "group": owner.group,
                    "risk": None,
                    "saving": 0.0,
                    "ordered": True,
                    "window": window,
                    "reason": ORDERED,
                }

    def _chances_by(self, spans: Floats, units: slice = slice(None)) -> Floats:
        """Return the chance that each unit fails within its span."""
        return failure_chances(self._lives[units], spans[:, None])[:, 0]

    def _price(self, units: slice) -> None:
        """Fill in the given units' costs in each window, and their costs if they get no window."""
        lives = self._lives[units]
        terms = self._terms.of_units(units)
        serves = self._serves[units]
        windows = np.tile(self._spans, (len(lives), 1))
        rows = np.arange(len(lives))
        last = np.maximum((windows * serves).max(axis=1, initial=0, keepdims=True), terms.lead_time)
        # Work costs the same at any time after a life's table has ended, so pricing one such time is enough.
        ends = lives.max(axis=1, where=lives < NEVER / 2, initial=0, keepdims=True)
        spacings_to_end = (np.where(self._is_mended[units, None], 2 * terms.mean_life, ends) - last) / terms.spacing
        priced = _LATER_WINDOWS[: _LATER_WINDOWS.searchsorted(spacings_to_end.max(), "right") + 1]
        later = last + terms.spacing * np.append(priced, np.inf)
        spans = np.hstack([windows, later])
        costs = self._expected_costs(units, spans)
        self._unattended[units] = costs[:, -1]
        first_served = np.where(serves, windows, np.inf).min(axis=1, initial=np.inf)
        is_too_late = (
            ~self._is_mended[units] & serves.any(axis=1) & (self._chances_by(first_served, units) > _NEARLY_CERTAIN)
        )
        costs[is_too_late] += (_WISH_FOR_EARLY * terms.replace / terms.mean_life)[is_too_late] * spans[is_too_late]

        in_windows, beyond = np.hsplit(costs, [len(self._spans)])
        best = beyond.argmin(axis=1)
        watching = cost_of_watching(lives, later[:, :1].copy(), terms)[:, 0]
        is_watched = (terms.is_foretold[:, 0] > 0) & ~is_too_late & (watching < beyond[rows, best])
        median = lives_at(lives, np.full((len(lives), 1), 0.5))
        before_median = np.maximum(later[:, :1], median - terms.spacing)
        self.otherwise[units] = np.where(is_watched, watching, beyond[rows, best])
        self._later[units] = np.where(is_watched, before_median[:, 0], later[rows, best])

        first = self._first_open[units]
        is_urgent = self._is_down[units] | (self._chances_by(first, units) > _NEARLY_CERTAIN)
        is_urgent &= ~self._is_mended[units]
        is_open = self._is_open[units] & (~is_urgent[:, None] | (windows == first[:, None]))
        tie_breaker = _TIE_SHARE * terms.replace * windows / (median + terms.spacing)
        self.costs[units] = np.where(is_open, in_windows + tie_breaker, np.inf)

    def _savings(self, planned: Floats) -> Floats:
        costs = self._expected_costs(slice(None), planned[:, None])[:, 0]
        return np.where((self._lives[:, -1] > 0) | self._is_mended, self._unattended - costs, 0.0)

    def _order(self, number: int, window: int, risk: float, saving: float) -> PlannedJob:
        candidate = self._candidates[number]
        return {
            "unit": candidate.unit,
            "component": candidate.component,
            "action": self._ordered[number].action if number in self._ordered else candidate.prices.action,
            "time": self.windows[window].time,
            "group": candidate.group,
            "risk": risk,
            "saving": saving,
            "ordered": number in self._ordered,
            "window": window,
            "reason": ORDERED,
        }

    def _spans_after_lost_place(self, plan: _Plan) -> Floats:
        """Return the span until each unit can be worked on if its best window is full, and would have been in time.

        The span is NaN for the other units.
        """
        if not self.windows:
            return np.full(len(self._candidates), np.nan)
        wanted = self._spans[self.costs.argmin(axis=1)]
        after_all = self._spans.max() + self._terms.spacing[:, 0]
        given = np.where(plan.windows == NO_WINDOW, after_all, plan.spans)
        is_in_time = ~self._is_down & (self._chances_by(wanted) <= CANNOT_WAIT)
        return np.where((self.costs.min(axis=1) < self.otherwise) & (given > wanted) & is_in_time, given, np.nan)

    def _at_risk(self, plan: _Plan) -> list[AtRisk]:
        delayed = self._spans_after_lost_place(plan)
        spans = np.where(np.isnan(delayed), self._first_open, delayed)
        spans[list(self._ordered)] = [order.span for order in self._ordered.values()]
        last = np.maximum(self._spans.max(initial=0), self._terms.lead_time[:, 0])
        risks = np.where(self._is_down, 1.0, self._chances_by(np.where(spans < np.inf, spans, last)))
        ranked = []
        for number in np.flatnonzero(
            (risks > self._terms.risk_limit[:, 0]) & ~self._is_mended & ~self._is_unread
        ).tolist():
            candidate = self._candidates[number]
            order = self._ordered.get(number)
            first = self._first_open[number]
            first = order.span if order and order.window != NO_WINDOW and order.span < first else first
            entry: AtRisk = {
                "unit": candidate.unit,
                "component": candidate.component,
                "group": candidate.group,
                "risk": float(risks[number]),
                "first_window": self.windows[abs(self._spans - first).argmin()].time if first < np.inf else None,
                "ordered_for": time_after(self._now, order.span) if order else None,
                "cannot_wait": bool(risks[number] > CANNOT_WAIT and spans[number] < np.inf),
                "status": candidate.status,
                "lost_place": not np.isnan(delayed[number]),
            }
            ranked.append((-risks[number], number, entry))
        return [entry for *_, entry in sorted(ranked)]

    def _notes(self) -> list[str]:
        unread = sorted({candidate.unit for candidate in self._candidates if candidate.is_unread})
        unserved_groups = {group for group, served in self._served.items() if not served.any()}
        unserved = len({candidate.unit for candidate in self._candidates if candidate.group in unserved_groups})
        is_used = np.any([np.zeros(len(self.windows), bool), *self._served.values()], axis=0)
        unknown = {window.group for window, used in zip(self.windows, is_used, strict=True) if not used}
        now = moment_of(self._now)
        leads = {
            candidate.unit: moment_of(candidate.time) - now - candidate.prices.lead_time
            for candidate in self._candidates
        }
        ahead = [unit for unit, lead in leads.items() if lead > self._day]
        notes = {
            _ASSUMED_COSTS: any(candidate.prices.are_assumed for candidate in self._candidates),
            f"No window lies after the present, at {format_time(self._now)}.": not self.windows,
            f"No window serves {counted(unserved, 'unit')}.": unserved and self.windows,
            f"No unit is in these windows' groups: {', '.join(sorted(filter(None, unknown)))}.": any(unknown),
            f"Left out, for having another kind of time: {counted(self._left_out, 'unit')}.": self._left_out,
            f"Dated after the present, and forecast from then: {listed(ahead, 'units')}. Check the dates.": ahead,
            f"Given no window, since they have gone too long without a reading: {listed(unread, 'units')}.": unread,
            "More work is ordered for a window than it has room for.": (self.capacities < 0).any(),
        }
        return [note for note, applies in notes.items() if applies]


def _by_visit(jobs: list[PlannedJob]) -> list[PlannedJob]:
    """Return jobs by time, and then by what their visit saves, so that the jobs of one visit stand together."""
    savings: dict[tuple[str, int], float] = {}
    for job in jobs:
        visit = job["unit"], job["window"]
        savings[visit] = max(savings.get(visit, -np.inf), job["saving"])
    return sorted(
        jobs,
        key=lambda job: (moment_of(job["time"]), -savings[job["unit"], job["window"]], job["unit"], -job["saving"]),
    )
