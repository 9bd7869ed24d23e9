"""Beside the first release: forecasts, the first start, and a replay on two cores."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import release, turbofans
from benchmarks.common import SHARED
from benchmarks.speed.fleets import BEARING, lines
from benchmarks.speed.timing import costs, faster, seconds
from monitor import load_model, read_events
from monitor.model import validate_model
from tests.support.commands import MONITOR

REFERENCE = SHARED / "reference/forecast"
_TURNS = 40


def cases(folder: Path) -> dict[str, str]:
    """Each as a line for the probe. The turbofan model is the first release's own fit, which both can read."""
    train, fitted, engine = turbofans.as_table("train_FD001", folder), folder / "fan.toml", folder / "fan.jsonl"
    fit = "fit", train, "--conditions", ",".join(turbofans.CONDITIONS), "--run-to-failure", "-o", fitted
    subprocess.run([*release.command(), *fit], check=True, capture_output=True)
    events = (event for event in read_events(train, load_model(fitted)) if event.unit == "1" and event.time <= 120)
    engine.write_text("".join(event.to_json() + "\n" for event in events))
    two = REFERENCE / "two-states"
    three, correlation = REFERENCE / "unit-effects-with-gaps", {"diffusion": (0.5 + 0.5 * np.eye(3)).tolist()}
    document = load_model(three / "model.toml").model_dump() | {"correlation": correlation}
    validate_model(document).save(folder / "three.toml")
    return {
        "A forecast with advice and JSON, two states": f"{two}/model.toml {two}/events.jsonl unit-1",
        "The fitted turbofan model": f"{fitted} {engine} 1",
        "Three correlated signals": f"{folder}/three.toml {three}/events.jsonl unit-1",
    }


def onset_cases(folder: Path) -> dict[str, tuple[str, str]]:
    """The two-state model with noise, with onset and without, for a healthy unit and a worn one."""
    document, found = load_model(REFERENCE / "two-states/model.toml").model_dump(), {}
    document["signals"]["vibration"] |= {"noise": 2.0, "diffusion": 2.0}
    validate_model(document).save(folder / "plain.toml")
    validate_model(document | {"onset": {"scale": 100.0, "shape": 2.0, "speed_sd": 0.3}}).save(folder / "onset.toml")
    for name, rate in (("healthy", 0), ("worn", 1)):
        events = [{"type": "environment", "time": 0, "state": "s1"}]
        events += [{"type": "reading", "time": t, "values": {"vibration": rate * t + t % 3}} for t in range(0, 100, 4)]
        (file := folder / f"{name}.jsonl").write_text("".join(json.dumps(e | {"unit": "u"}) + "\n" for e in events))
        found[f"With onset, a {name} unit"] = f"{folder}/onset.toml {file} u", f"{folder}/plain.toml {file} u"
    return found


def forecast_rows(folder: Path) -> Iterator[list[str]]:
    """Two processes take turns."""
    with ExitStack() as stack:
        probe, pipes = Path(__file__).with_name("probe.py"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        ours, theirs = (
            stack.enter_context(subprocess.Popen([python, mode, probe], text=True, **pipes))
            for python, mode in ((sys.executable, "-P"), (release.python(), "-I"))
        )

        def best(*asked: tuple[subprocess.Popen[str], str]) -> list[float]:
            turns = [
                [print(line, file=own.stdin, flush=True) or own.stdout.readline() for own, line in asked]
                for _ in range(_TURNS)
            ]
            return np.array(turns, float).min(axis=0).tolist()

        for work, line in cases(folder).items():
            taken, before = best((ours, line), (theirs, line))
            yield faster(work, taken, "the first release", before)
        for work, (with_onset, without) in onset_cases(folder).items():
            taken, plain = best((ours, with_onset), (ours, without))
            yield costs(work, taken, "the same without", plain)


def first_forecast(folder: Path, command: list[str]) -> float:
    """With an empty kernel cache."""
    (file := folder / "few.jsonl").write_text("".join(lines(1, 5)))
    environment = os.environ | {"MONITOR_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
    arguments = [*command, "replay", file, "--model", BEARING]
    return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True, env=environment), 1)


def replay_on(cores: int, file: Path) -> float:
    """The whole command, with a prediction for every event."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    arguments = [*MONITOR, "replay", file, "--model", BEARING, "-o", file.with_suffix(".out")]
    options = {"check": True, "capture_output": True, "preexec_fn": lambda: os.sched_setaffinity(0, allowed)}
    return seconds(lambda: subprocess.run(arguments, **options), 1)


def rows() -> Iterator[list[str]]:
    """The table's rows."""
    with tempfile.TemporaryDirectory() as name:
        yield from forecast_rows(folder := Path(name))
        ours, theirs = (first_forecast(folder, command) for command in (MONITOR, release.command()))
        yield faster("From an empty kernel cache to the first forecast", ours, "the first release", theirs)
        (file := folder / "many.jsonl").write_text("".join(lines(1000, 100)))
        yield faster(
            "`replay` of 100,000 events of 1,000 units, on two cores", replay_on(2, file), "one", replay_on(1, file)
        )
