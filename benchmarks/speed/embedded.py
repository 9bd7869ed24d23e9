"""This part times the service without Kafka, beside the release: live events, the work list, and a unit's history."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

from benchmarks import release
from benchmarks.speed.fleets import BEARING, lines
from benchmarks.speed.timing import costs, faster, seconds, shown
from tests.support.commands import MONITOR, Server, serving

Command = Sequence[str]
_LIVE_EVENTS = 60
_EARLIER_EVENTS = 40
"""Each unit has this many events before its live events. The units are then in the first third of their lives."""


@contextmanager
def _service(command: Command, *more: object) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = "serve", "--model", BEARING, "--state-dir", Path(folder, "state"), *more
        with serving(Path(folder), *arguments, command=command) as server:
            yield server.ready()


def _post(server: Server, source: Iterator[str], count: int, at_once: int) -> float:
    bodies = ["".join(islice(source, at_once)).encode() for _ in range(count // at_once)]
    started = time.perf_counter()
    statuses = {server.request("/events", body)[0] for body in bodies}
    assert statuses == {200}
    return time.perf_counter() - started


def live_rates(*commands: Command) -> list[float]:
    """Return each command's events a second, in requests that have an event for each of 1,000 units.

    The services take turns, so that a busy spell on a shared machine hits them alike.
    """
    with ExitStack() as stack:
        services = [(stack.enter_context(_service(command)), lines(1000, 100)) for command in commands]
        for server, source in services:
            _post(server, source, 1000 * _EARLIER_EVENTS, 20_000)
        turns = [[_post(server, source, 1000, 1000) for server, source in services] for _ in range(_LIVE_EVENTS)]
        return [1000 * _LIVE_EVENTS / sum(taken) for taken in zip(*turns, strict=True)]


def work_lists(*cases: tuple[Command, int]) -> list[float]:
    """Time the first request for the work list after every unit has had an event.

    Each case is a command and its number of units.

    The best of three turns counts. Twelve windows have room for a third of the units.
    """
    with ExitStack() as stack:
        services = []
        for command, units in cases:
            windows = Path(stack.enter_context(tempfile.TemporaryDirectory()), "windows.csv")
            windows.write_text("time,capacity\n" + "".join(f"{120 + 24 * day},{units // 36}\n" for day in range(12)))
            server = stack.enter_context(_service(command, "--windows", windows))
            source = lines(units, 8)
            _post(server, source, 4 * units, 2 * units)
            assert server.get("/api/work")["windows"]
            services.append((server, source, units))

        def after_events(server: Server, source: Iterator[str], units: int) -> float:
            _post(server, source, units, units)
            return seconds(lambda: server.request("/api/work"), 1)

        return [*map(min, zip(*([after_events(*service) for service in services] for _ in range(3)), strict=True))]


def wait_behind_history(command: Command, readings: int) -> tuple[float, float]:
    """Return the longest wait of another request while a unit's history is drawn, and the time to draw it."""
    with _service(command) as server, ThreadPoolExecutor(1) as pool:
        _post(server, lines(1, readings), readings, 20_000)
        assert server.get("/page/history?unit=unit-0")
        drawn = pool.submit(seconds, lambda: server.request("/page/history?unit=unit-0"), 1)
        waits = []
        while not drawn.done():
            event = [{"type": "reading", "unit": "other", "time": len(waits), "values": {"vibration": 1}}]
            waits += [seconds(lambda event=event: server.post(event), 1), seconds(lambda: server.get("/page/rows"), 1)]
            time.sleep(0.05)
        return max(waits), drawn.result()


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    both = MONITOR, release.command()
    ours, theirs = live_rates(*both)
    yield [
        "Live events a second, by HTTP",
        f"{ours:,.0f}",
        "the release",
        f"{theirs:,.0f}",
        f"{ours / theirs:.1f} times",
    ]
    ours, theirs, smaller = work_lists(*((command, 20_000) for command in both), (MONITOR, 2000))
    yield faster("`/api/work` at 20,000 units", ours, "the release", theirs)
    yield costs("The same", ours, "2,000 units", smaller)
    (ours, taken), (theirs, _) = (wait_behind_history(command, 400_000) for command in both)
    yield ["The longest wait behind a history of 400,000 readings", shown(ours), "the release", shown(theirs), ""]
    yield costs("Drawing that history", taken, "40,000 readings", wait_behind_history(MONITOR, 40_000)[1])
