"""This module makes events from the columns of a table's rows."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import chain, compress, repeat
from typing import Any

import numpy as np

from monitor.events import EVENT_CLASSES, Alarm, Environment, Event, Failure, Reading
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.survey import ATTRIBUTE, Survey
from monitor.recordings.tables.cells import Problem
from monitor.recordings.tables.row_reader import RowReader
from monitor.recordings.tables.rows import Codebook, Earlier, Rows
from monitor.recordings.tables.words import FINDINGS
from monitor.support.arrays import Indices, Mask, closes
from monitor.support.errors import EventError

_USUAL_AT_ONCE = 256


class EventMaker:
    """This class makes events from the rows of one table, which it takes in time order.

    In a long table, rows that share a unit and a time make one entry.
    """

    def __init__(self, reader: RowReader, survey: Survey) -> None:
        self._reader = reader
        self._book: Codebook = reader.book
        self._survey = survey
        self._earlier: dict[str, Earlier] = defaultdict(Earlier)
        self._starts: dict[int, float] = {}
        """If a unit's first row made no event, this holds its time, which still shows that the life had begun."""
        self._begun: set[int] = set()

    def entries(self, rows: Rows, consume: Consumer | None) -> Iterator[Entry]:
        """Yield the entries of some rows. If events go to `consume`, one last entry counts the rows that it took."""
        name = self._survey.name
        items = self._book.items
        yield from self._unused(rows[rows["problem"] > 0])
        rows = rows.compress(rows["problem"] == 0)
        self._respell(rows)
        groups = _groups(rows) if "tag" in self._reader.columns.of else np.arange(len(rows))
        values = self._numbers(rows, groups, "signal")
        covariates = self._numbers(rows, groups, "covariate")
        bad_cells = defaultdict(list)
        for row, place in zip(*np.nonzero(rows["bad_cells"]), strict=True):
            bad_cells[int(groups[row])].append(items[rows["bad_cells"][row, place]])
        rows = _merged(rows, groups)
        said_running = rows["running"] != 0
        events, owners = self._events(rows, values, covariates)

        is_empty = np.bincount(owners, minlength=len(rows)) == 0
        rows["problem"][is_empty] = self._book(Problem("it has no values", False))
        rows["problem"][is_empty & (rows["is_poor"] > 0)] = self._book(
            Problem("its quality is not among --good-quality", False)
        )
        rows["problem"][is_empty & said_running] = self._book(
            Problem("it only says again whether the unit runs", False)
        )
        for row in [row for row in bad_cells if is_empty[row]]:
            rows["problem"][row] = self._book(Problem(bad_cells.pop(row)[0]))
        if consume is None:
            edges = np.searchsorted(owners, np.arange(len(rows) + 1)).tolist()
            for row, (line, weight) in enumerate(zip(rows["line"].tolist(), rows["weight"].tolist(), strict=True)):
                if made := events[edges[row] : edges[row + 1]]:
                    yield Entry(name, line, made, None, weight, True, bad_cells.get(row, ()))
        else:
            for row, error in _consumed(events, owners.tolist(), rows["unit"][owners], consume):
                rows["problem"][row] = self._book(Problem(error))
            yield from (Entry(name, int(rows["line"][row]), (), None, 0, True, bad) for row, bad in bad_cells.items())
            yield Entry(name, 0, (), rows=int(rows["weight"][rows["problem"] == 0].sum()))
        yield from self._unused(rows[rows["problem"] > 0])

    def _unused(self, rows: Rows) -> Iterator[Entry]:
        """Yield an entry for each row that is an error, and an entry for each reason why rows were passed over."""
        passed_over = Counter[str]()
        for line, code, weight in rows[["line", "problem", "weight"]].tolist():
            if not (problem := self._book.items[code]).is_error:
                passed_over[problem.reason] += weight
            elif weight:
                yield Entry(self._survey.name, line, (), problem.reason, weight)
        yield from (Entry(self._survey.name, 0, (), reason, count, False) for reason, count in (+passed_over).items())

    def _respell(self, rows: Rows) -> None:
        columns = {kind: rows[kind] for kind in ("unit", "state", "component", "code", "mode")}
        columns |= {
            ATTRIBUTE + name: rows["attributes"][:, at] for at, name in enumerate(self._reader.columns.attributes)
        }
        for kind, codes in columns.items():
            if spellings := self._survey.spellings[kind]:
                distinct, places = np.unique(codes, return_inverse=True)
                names = [self._book.items[code] for code in distinct.tolist()]
                codes[:] = np.array([self._book(spellings.get(name, name)) for name in names], int)[places]

    def _numbers(self, rows: Rows, groups: Indices, kind: str) -> list[dict[str, float]]:
        """Return each group's values of one kind, by name."""
        roles = {code: role for code in np.unique(rows["roles"]).tolist() if (role := self._book.items[code])}
        names = {code: name for code, (role_kind, name) in roles.items() if role_kind == kind}
        is_there = ~np.isnan(rows["values"]) & np.isin(rows["roles"], list(names))
        by_group: list[dict[str, float]] = [{} for _ in range(groups.max(initial=-1) + 1)] if names else []
        cells = groups[np.nonzero(is_there)[0]], rows["roles"][is_there], rows["values"][is_there]
        for group, role, value in zip(*(part.tolist() for part in cells), strict=True):
            by_group[group][names[role]] = value
        return by_group

    def _drop_repeats(self, rows: Rows, key: str, has_it: Any) -> None:
        """Clear what only repeats the unit's previous row, since only a change needs an event."""
        stated = rows[has_it]
        earlier = self._earlier[key].before(stated)
        is_same = (earlier[key] == stated[key]).reshape(len(stated), -1 if len(stated) else 0).all(axis=1)
        is_new_life = stated["work"] == (self._book("install") if key == "attributes" else -1)
        rows[key][np.flatnonzero(has_it)[is_same & (earlier["moment"] < stated["moment"]) & ~is_new_life]] = 0

    def _events(self, rows: Rows, values: list[Any], covariates: list[Any]) -> tuple[list[Event], Indices]:
        """Return the events, and the row of each.

        A row's environment comes first, and its reading comes after its work but before its failure.
        """
        items = self._book.items
        self._drop_repeats(rows, "running", rows["running"] != 0)
        self._drop_repeats(rows, "attributes", rows["attributes"].any(axis=1))
        units = [*map(items.__getitem__, rows["unit"].tolist())]
        times = self._times(rows["moment"].tolist())
        has_values, has_covariates = (
            np.fromiter(map(bool, part or repeat(0)), bool, len(rows)) for part in (values, covariates)
        )
        is_install = rows["work"] == self._book("install")
        has_environment = (rows["state"] > 0) | (rows["running"] != 0) | has_covariates
        has_environment |= rows["is_sighting"] & (rows["work"] + rows["failures"] == 0)
        has_environment |= rows["attributes"].any(axis=1) & ~is_install
        has_reading = has_values | ~np.isnan(rows["age"]) | (self._reader.columns.layout.every_row == "reading")
        is_last = (rows["failures"] > 0) | (rows["work"] == self._book("retire"))
        made: list[tuple[Any, list[Any]]] = []

        def add(chosen: Mask, keys: list[str], make: Any) -> None:
            places = np.flatnonzero(chosen)
            made.append((places, [*map(make, places.tolist(), *(rows[key][places].tolist() for key in keys))]))

        def attributes(codes: list[int]) -> Any:
            return {
                name: items[code] for name, code in zip(self._reader.columns.attributes, codes, strict=True) if code
            } or None

        def environment(row: int, state: int, running: int, codes: list[int]) -> Event:
            return Environment(
                unit=units[row],
                time=times[row],
                state=items[state],
                covariates=covariates[row] if has_covariates[row] else None,
                running=running > 0 if running else None,
                attributes=None if is_install[row] else attributes(codes),
            )

        def work(row: int, kind: int, component: int, found: int, codes: list[int]) -> Event:
            keys = {"component": items[component]} if items[kind] in ("install", "repair", "inspection") else {}
            keys |= {"attributes": attributes(codes)} if is_install[row] else {}
            keys |= {"found": FINDINGS[found - 1]} if found else {}
            return EVENT_CLASSES[items[kind]](unit=units[row], time=times[row], **keys)

        def failure(count: int, row: int, part: int, mode: int, line: int) -> Event:
            count += self._survey.earlier_failures.get(line, 0)
            number = count + 1 if count else None
            return Failure(unit=units[row], time=times[row], component=items[part], mode=items[mode], number=number)

        has_events = has_environment | has_reading | (rows["code"] > 0) | (rows["work"] > 0) | is_last
        starts = self._starts_before(rows, has_events)
        made.append((list(starts), [Environment(unit=units[row], time=time) for row, time in starts.items()]))
        add(has_environment, ["state", "running", "attributes"], environment)
        add(rows["code"] > 0, ["code"], lambda row, code: Alarm(unit=units[row], time=times[row], code=items[code]))
        add((rows["work"] > 0) & ~is_last, ["work", "component", "found", "attributes"], work)
        read = np.flatnonzero(has_reading)
        ages = np.where(rows["age"] >= 0, rows["age"], None)  # type: ignore[call-overload]
        readings = compress(
            zip(units, times, values or [{} for _ in units], ages.tolist(), strict=True), has_reading.tolist()
        )
        made.append(
            (read, [Reading(unit=unit, time=time, values=cells, age=age) for unit, time, cells, age in readings])
        )
        for count in range(rows["failures"].max(initial=0)):
            add(rows["failures"] > count, ["component", "mode", "line"], partial(failure, count))
        add((rows["work"] > 0) & is_last, ["work", "component", "found", "attributes"], work)
        owners = np.concatenate([places for places, _ in made]).astype(np.intp)
        events = [*chain.from_iterable(batch for _, batch in made)]
        if (np.diff(owners) >= 0).all():
            return events, owners
        order = np.argsort(owners, kind="stable")
        return [*map(events.__getitem__, order.tolist())], owners[order]

    def _times(self, moments: list[float]) -> list[Any]:
        return [*map(datetime.fromtimestamp, moments, repeat(UTC))] if self._survey.is_dated else moments

    def _starts_before(self, rows: Rows, has_events: Mask) -> dict[int, Any]:
        """Return when each unit's life had begun, if that was before its first event.

        The keys are those events' rows.
        """
        starts = {}
        for chosen in (~has_events, has_events):
            units, firsts = np.unique(rows["unit"][chosen], return_index=True)
            for unit, row in zip(units.tolist(), np.flatnonzero(chosen)[firsts].tolist(), strict=True):
                if unit not in self._begun and not has_events[row]:
                    self._starts.setdefault(unit, float(rows["moment"][row]))
                elif unit not in self._begun:
                    self._begun.add(unit)
                    if self._starts.get(unit, math.inf) < rows["moment"][row]:
                        starts[row] = self._times([self._starts[unit]])[0]
        return starts


def _consumed(events: list[Event], rows: list[int], units: Indices, consume: Consumer) -> Iterator[tuple[int, str]]:
    """Give events to a consumer, unit by unit. Yield each row that it refuses, and skip that row's other events."""
    refused = -1
    place = 0
    for end in (np.flatnonzero(closes(units)) + 1).tolist():
        singly = 1
        while place < end:
            if rows[place] != refused and (taken := consume.usual(events[place : min(end, place + _USUAL_AT_ONCE)])):
                place += taken
                singly = 1
            else:
                # While no event is usual, ever more events go singly between the attempts.
                singly *= 2
            for event, row in zip(events[place : (stop := min(end, place + singly))], rows[place:stop], strict=True):
                try:
                    if row != refused:
                        consume.one(event)
                except EventError as error:
                    refused = row
                    yield row, str(error)
            place = stop


def _groups(rows: Rows) -> Indices:
    """Number the rows of a long table by unit and time. A tag that comes again starts a new group, and so does work."""
    places = np.arange(len(rows))
    order = np.lexsort([rows["roles"][:, 0], rows["unit"], rows["moment"]])
    is_new = _changes(rows["moment"][order], rows["unit"][order], rows["roles"][order, 0])
    turns = np.empty_like(places)
    turns[order] = places - np.maximum.accumulate(places * is_new)
    turns = np.where((rows["work"] > 0) | (rows["failures"] > 0) | (rows["code"] > 0), -1 - places, turns)
    order = np.lexsort([turns, rows["unit"], rows["moment"]])
    is_new = _changes(rows["moment"][order], rows["unit"][order], turns[order])
    leaders = np.empty_like(places)
    leaders[order] = order[np.maximum.accumulate(places * is_new)]
    return (np.cumsum(leaders == places) - 1)[leaders]


def _changes(*columns: np.ndarray) -> Mask:
    return np.any([np.diff(column, prepend=math.nan) != 0 for column in columns], axis=0)


def _merged(rows: Rows, groups: Indices) -> Rows:
    """Return one row for each group."""
    if groups.max(initial=-1) + 1 == len(rows):
        return rows
    merged = rows[np.unique(groups, return_index=True)[1]]
    merged["weight"] = np.bincount(groups, rows["weight"])
    for key, has_it in (("state", rows["state"] > 0), ("running", rows["running"] != 0), ("age", rows["age"] >= 0)):
        merged[key][groups[has_it]] = rows[key][has_it]
    filled, places = np.nonzero(rows["attributes"])
    merged["attributes"][groups[filled], places] = rows["attributes"][filled, places]
    return merged
