"""This part times the commands and the library on every kind of model, and puts the furthest from their floor first.

The floor of any work is the cost of reading its input, which is a loop of `json.loads`. The commands run in this
process, so their times leave out the start of Python. `fit`, `backtest` and `outlook` do little but call `fit_model`,
`backtest_model` and `fleet_outlook`, so they stand for those.
"""

from __future__ import annotations

import io
import json
import logging
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.kinds import KINDS
from benchmarks.speed.timing import costs, seconds
from monitor import Fleet, InputError, forecast_table, load_model, new_unit_life, read_events
from monitor.cli import app
from tests.support.commands import MONITOR, serving

SMALL_FLEET = 20
LARGE_FLEET = 400
"""A usual fleet has 40 units, each with 150 readings."""
_COSTS = "\n[costs]\nreplace = 1000\nfailure = 10000\n"
_LIVE_REQUESTS = 20


class Timing(NamedTuple):
    """The seconds that some work took for one fleet, and those that reading its input takes."""

    taken: float
    floor: float


def parse(lines: Sequence[str]) -> None:
    """Read some events, and do nothing with them."""
    deque(map(json.loads, lines), 0)


def run(*arguments: object) -> None:
    """Run a command in this process, and drop what it prints."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app([*map(str, arguments)], standalone_mode=False)


def commands(events: Path, flags: Sequence[str], units: int) -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield the commands that read a recording. The first writes the model that the others use."""
    model = events.with_suffix(".toml")
    yield "`fit`", partial(run, "fit", events, "--time-unit", "d", *flags, "-o", model)
    yield "`check`", partial(run, "check", events)
    given = events, "--model", model
    for form, suffix in {"JSON Lines": ".out.jsonl", "Parquet": ".parquet", "CSV": ".csv"}.items():
        yield f"`replay` to {form}", partial(run, "replay", *given, "-o", events.with_suffix(suffix))
    yield "`replay --last`", partial(run, "replay", *given, "--last")
    yield "`backtest`", partial(run, "backtest", *given)
    if units == SMALL_FLEET:  # A refit is five or six fits, so the large fleet would show nothing new.
        yield "`refit`", partial(run, "refit", *given, "-o", events.with_suffix(".new.toml"))
    if load_model(model).knows_no_life:
        return
    priced = events.with_suffix(".priced.toml")
    priced.write_text(model.read_text() + _COSTS)
    windows = events.with_suffix(".windows.csv")
    windows.write_text("time,capacity\n" + "".join(f"{160 + 14 * number},{units // 10}\n" for number in range(6)))
    yield "`schedule`", partial(run, "schedule", events, "--model", priced, "--windows", windows)
    yield "`outlook`", partial(run, "outlook", events, "--model", priced)
    yield "`simulate`", partial(run, "simulate", "--model", model, "--units", units)


def library_calls(events: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield the calls that no command stands for."""
    path = events.with_suffix(".toml")
    model = load_model(path)
    fleet = Fleet(model)
    lines = events.read_text().splitlines()

    def restore_all() -> None:
        restored = Fleet(model)
        for unit in fleet:
            restored.restore(fleet.snapshot(unit))

    yield "`load_model` and `new_unit_life`", lambda: model.knows_no_life or new_unit_life(load_model(path))
    yield "`read_events`", lambda: deque(read_events(events, model), 0)
    yield "`forecast_table`", partial(forecast_table, events, model)
    yield "`Fleet.apply`", lambda: deque(map(fleet.apply, lines), 0)
    yield "`Fleet.predict`, once for each unit", lambda: deque(map(fleet.predict, fleet), 0)
    yield "`Fleet.snapshot` and `restore`", restore_all


def live(events: Path, command: Sequence[str] = MONITOR) -> Timing:
    """Time the last requests to a service with a store. Each has one event of a unit at most, so each is forecast."""
    requests: list[dict[str, str]] = [{}]
    for line in events.read_text().splitlines(True):
        unit = json.loads(line)["unit"]
        if unit in requests[-1]:
            requests.append({})
        requests[-1][unit] = line
    bodies = ["".join(request.values()) for request in requests]
    timed = bodies[-_LIVE_REQUESTS:]
    state = tempfile.mkdtemp(dir=events.parent)
    arguments = "serve", "--model", events.with_suffix(".toml"), "--state-dir", state
    with serving(events.parent, *arguments, command=command) as server:
        server.ready().request("/events", "".join(bodies[:-_LIVE_REQUESTS]).encode())
        taken = seconds(lambda: [server.request("/events", body.encode()) for body in timed], 1)
    return Timing(taken, seconds(partial(parse, "".join(timed).splitlines()), 3))


def timings(kind: str, units: int, folder: Path) -> dict[str, Timing]:
    """Time all the work on one fleet, apart from work that refuses this kind of model."""
    events = KINDS[kind].write(units, folder / f"{kind}-{units}.jsonl")
    floor = seconds(partial(parse, events.read_text().splitlines()), 3)
    found = {}
    for works in (commands(events, KINDS[kind].flags, units), library_calls(events)):
        for name, work in works:
            with suppress(InputError):
                found[name] = Timing(seconds(work, 1), floor)
    return found | {"`serve`, with a forecast for each event": live(events)}


def rows() -> Iterator[list[str]]:
    """Yield a row for each work and kind, with the large fleets first, and then by the distance from the floor."""
    logging.disable(logging.WARNING)
    ranked = []
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            timings(kind, SMALL_FLEET, Path(tempfile.mkdtemp(dir=folder)))  # This turn compiles and imports.
            for units in (SMALL_FLEET, LARGE_FLEET):
                for name, (taken, floor) in timings(kind, units, Path(folder)).items():
                    ranked.append(
                        (units, taken / floor, costs(f"{name}, {kind}, {units} units", taken, "Reading", floor))
                    )
    yield from (cells for *_, cells in sorted(ranked, reverse=True))
