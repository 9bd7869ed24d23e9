"""This part times forecasts, the first start and a replay, beside the release."""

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
from benchmarks.speed.timing import faster, seconds
from monitor import load_model, read_events
from monitor.model import validate_model
from tests.support.commands import MONITOR

REFERENCE = SHARED / "reference/forecast"
_TURNS = 40


def cases(folder: Path) -> dict[str, str]:
    """Return each case as a line for the probe.

    The release fits the turbofan model, so that both versions can read it.
    """
    train = turbofans.as_table("train_FD001", folder)
    fitted = folder / "fan.toml"
    engine = folder / "fan.jsonl"
    fit = "fit", train, "--conditions", ",".join(turbofans.CONDITIONS), "--run-to-failure", "-o", fitted
    subprocess.run([*release.command(release.LAST), *fit], check=True, capture_output=True)
    events = (event for event in read_events(train, load_model(fitted)) if event.unit == "1" and event.time <= 120)
    engine.write_text("".join(event.to_json() + "\n" for event in events))
    two = REFERENCE / "two-states"
    three = REFERENCE / "unit-effects-with-gaps"
    correlation = {"diffusion": (0.5 + 0.5 * np.eye(3)).tolist()}
    document = load_model(three / "model.toml").model_dump() | {"correlation": correlation}
    validate_model(document).save(folder / "three.toml")
    return {
        "A forecast with advice and JSON, two states": f"{two}/model.toml {two}/events.jsonl unit-1",
        "The fitted turbofan model": f"{fitted} {engine} 1",
        "Three correlated signals": f"{folder}/three.toml {three}/events.jsonl unit-1",
    }


def onset_cases(folder: Path) -> dict[str, str]:
    """Return the probe's lines for the models that have an onset.

    These are the two-state model with noise, and a bearing whose wear grows exponentially.
    """
    document = load_model(REFERENCE / "two-states/model.toml").model_dump()
    document["signals"]["vibration"] |= {"noise": 2.0, "diffusion": 2.0}
    validate_model(document | {"onset": {"scale": 100.0, "shape": 2.0, "speed_sd": 0.3}}).save(folder / "onset.toml")
    wear = {"threshold": 100, "initial": 1, "rate": {"mean": 0.3, "sd": 0.08}, "diffusion": 0.2, "noise": 1}
    bearing = {"signals": {"vibration": wear | {"time_scale": {"exponential": 0.08}}}, "environment": None}
    validate_model(document | bearing | {"onset": {"scale": 400.0, "shape": 2.0}}).save(folder / "bearing.toml")
    found = {}
    state = [{"type": "environment", "time": 0, "state": "s1"}]
    for number, (work, model, rate, first) in enumerate(
        [
            ("With onset and two states, a healthy unit", "onset", 0, state),
            ("With onset and two states, a worn unit", "onset", 1, state),
            ("A healthy bearing", "bearing", 0, []),
        ]
    ):
        events = [{"type": "reading", "time": t, "values": {"vibration": rate * t + t % 3}} for t in range(0, 100, 4)]
        file = folder / f"{number}.jsonl"
        file.write_text("".join(json.dumps(event | {"unit": "u"}) + "\n" for event in [*first, *events]))
        found[work] = f"{folder}/{model}.toml {file} u"
    return found


def forecast_rows(folder: Path) -> Iterator[list[str]]:
    """Yield the rows that time forecasts. Our process and the release's process take turns."""
    with ExitStack() as stack:
        probe = Path(__file__).with_name("probe.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        ours, theirs = (
            stack.enter_context(subprocess.Popen([python, mode, probe], text=True, **pipes))
            for python, mode in ((sys.executable, "-P"), (release.python(release.LAST), "-I"))
        )

        def best(*asked: tuple[subprocess.Popen[str], str]) -> list[float]:
            turns = [
                [print(line, file=process.stdin, flush=True) or process.stdout.readline() for process, line in asked]
                for _ in range(_TURNS)
            ]
            return np.array(turns, float).min(axis=0).tolist()

        (batch := folder / "batch.jsonl").write_text("".join(lines(500, 20)))
        together = {"From a forecast to its JSON, in batches of 500": f"{BEARING} {batch}"}
        for work, line in (cases(folder) | onset_cases(folder) | together).items():
            taken, before = best((ours, line), (theirs, line))
            yield faster(work, taken, "the release", before)


def first_forecast(folder: Path, command: list[str]) -> float:
    """Time a short replay that starts with an empty kernel cache."""
    (file := folder / "few.jsonl").write_text("".join(lines(1, 5)))
    environment = os.environ | {"MONITOR_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
    arguments = [*command, "replay", file, "--model", BEARING]
    return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True, env=environment), 1)


def replay_with(command: list[str], file: Path) -> float:
    """Time the whole `replay` command, with a prediction for every event."""
    arguments = [*command, "replay", file, "--model", BEARING, "-o", file.with_suffix(".out.jsonl")]
    return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True), 1)


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    with tempfile.TemporaryDirectory() as name:
        yield from forecast_rows(folder := Path(name))
        ours, theirs = (first_forecast(folder, command) for command in (MONITOR, release.command(release.LAST)))
        yield faster("From an empty kernel cache to the first forecast", ours, "the release", theirs)
        (file := folder / "many.jsonl").write_text("".join(lines(1000, 100)))
        ours, theirs = (replay_with(command, file) for command in (MONITOR, release.command(release.LAST)))
        yield faster("`replay` of 100,000 events of 1,000 units", ours, "the release", theirs)
