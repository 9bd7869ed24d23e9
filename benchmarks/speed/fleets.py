"""This part measures the cost of many events, of many units, and of starting up."""

from __future__ import annotations

import json
import multiprocessing
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, monitor
from benchmarks.speed.timing import costs, resident, seconds, shown
from monitor import Fleet, load_model
from monitor.cli import app
from monitor.model import validate_model

BEARING = ROOT / "examples/bearing.toml"


def lines(units: int, each: int, start: int = 0) -> Iterator[str]:
    """Yield a state and then readings for every unit, in time order, over about 100 hours."""
    levels = np.full(units, 100.0 * start / each)
    random = np.random.default_rng(start)
    step = 100 / each
    for tick in range(start, start + each):
        levels += random.normal(step, 2 * step**0.5, units)
        for unit, level in enumerate(levels.tolist()):
            body = f'"reading", "values": {{"vibration": {level:.4f}}}' if tick else '"environment", "state": "slow"'
            yield f'{{"type": {body}, "unit": "unit-{unit}", "time": {tick * step:.4f}}}\n'


def replay_time(file: Path) -> float:
    """Time the whole `replay` command in this process, which leaves out Python's own start."""
    arguments = ["replay", str(file), "--model", str(BEARING), "--last", "-o", str(file.with_suffix(".out"))]
    return seconds(lambda: app(arguments, standalone_mode=False), 1)


def parse_time(file: Path) -> float:
    """Time a loop that only parses the file's lines, as a yardstick."""

    def parse() -> None:
        with file.open() as stream:
            for line in stream:
                json.loads(line)

    return seconds(parse, 1)


def fleet_of(units: int) -> Fleet:
    """Return a fleet whose units have had four events each."""
    fleet = Fleet(load_model(BEARING))
    for line in lines(units, 4):
        fleet.apply(line)
    fleet.snapshot("unit-0")
    return fleet


def load_and_restore(units: int) -> float:
    """Return the time to build a fleet, store it, and restore it."""

    def work() -> None:
        fleet = fleet_of(units)
        restored = Fleet(load_model(BEARING))
        for unit in fleet:
            restored.restore(fleet.snapshot(unit))

    return seconds(work, 1)


def machines(parts: int) -> tuple[float, int]:
    """Return the time to read and forecast 100 machines ten times, and the bytes of one machine's state."""
    wear = {"threshold": 100, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 1, "noise": 1}
    tables = {f"part{number}": {"signals": {f"s{number}": wear}} for number in range(parts)}
    fleet = Fleet(validate_model({"format": 1, "name": "m", "time_unit": "h", "components": tables}))

    def work(times: range) -> None:
        for time, unit in product(times, map(str, range(100))):
            values = {f"s{number}": time + number % 3 for number in range(parts)}
            fleet.apply({"type": "reading", "unit": unit, "time": time, "values": values})
            fleet.predict(unit)

    work(range(1))
    return seconds(partial(work, range(1, 11)), 1), len(fleet.snapshot("0"))


def memory(units: int) -> tuple[float, float]:
    """Return the resident bytes for each unit, after 4 events and after 20."""
    fleet_of(1000)
    before = resident()
    fleet = fleet_of(units)
    first = resident()
    for start in range(4, 20, 4):
        for line in lines(units, 4, start):
            fleet.apply(line)
    return (first - before) / units, (resident() - before) / units


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (Path(folder, f"{name}.jsonl") for name in ("tiny", "small", "large"))
        for file, each in ((tiny, 1), (small, 1000), (large, 10_000)):
            file.write_text("".join(lines(100 if each > 1 else 1, each)))
        replay_time(tiny)
        turns = ((replay_time(large), parse_time(large), replay_time(small)) for _ in range(4))
        million, parsing, tenth = map(min, zip(*turns, strict=True))
        yield costs("`replay --last`, a million events of 100 units", million, "a `json.loads` loop", parsing)
        yield costs("The same", million, "a tenth of the events", tenth)
        yield ["`monitor --help`", shown(seconds(lambda: monitor("--help"), 4)), "", "", ""]
        yield [
            "A warm replay's first prediction",
            shown(seconds(lambda: monitor("replay", tiny, "--model", BEARING), 4)),
            "",
            "",
            "",
        ]
    yield costs(
        "100,000 units: apply, store and restore", load_and_restore(100_000), "10,000 units", load_and_restore(10_000)
    )

    many, large = machines(20)
    few, small = machines(2)
    yield costs("Machines of 20 parts: apply and forecast", many, "2 parts", few)
    yield ["The state of one", f"{large:,} bytes", "2 parts", f"{small:,} bytes", f"{large / small:.1f}"]

    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        first, later = fresh.apply(memory, (100_000,))
    yield [
        "Memory for each of 100,000 units",
        f"{later:,.0f} bytes",
        "at a fifth of the events",
        f"{first:,.0f} bytes",
        f"{later / first:.2f}",
    ]
