"""This part times the reading of tables, beside the release."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import release
from benchmarks.speed.timing import costs, faster, seconds
from monitor.recordings import Layout
from monitor.recordings.reader import opened_data
from tests.support import EXAMPLES
from tests.support.commands import MONITOR

UNITS, READINGS, LIVES = 2000, 250, 1_000_000


def write_tables(folder: Path) -> dict[str, list[str]]:
    """Write the same readings in several forms, and return the arguments that replay each."""
    random = np.random.default_rng(0)
    rounds = np.repeat(np.arange(READINGS), UNITS)
    table = pd.DataFrame(
        {
            "unit": np.tile([f"pump-{number}" for number in range(UNITS)], READINGS),
            "time": pd.Timestamp("2025-01-01")
            + pd.to_timedelta(21_600 * rounds + random.integers(0, 3600, len(rounds)), "s"),
            "increase": random.normal(0.012 * rounds, 0.1).round(3),
        }
    ).sort_values("time", kind="stable")
    table.to_csv(folder / "plain.csv", index=False)
    table.to_parquet(folder / "table.parquet", index=False)
    table.to_csv(folder / "commas.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")
    tags = {"tag": table["unit"] + ".increase", "time": table["time"], "value": table["increase"], "quality": "Good"}
    pd.DataFrame(tags).to_csv(folder / "tags.csv", index=False)
    return {
        "CSV": ["plain.csv"],
        "Parquet": ["table.parquet"],
        "CSV with decimal commas and the day first": ["commas.csv"],
        "a long table of tags": ["tags.csv", "--tag-pattern", "{unit}.{signal}"],
    }


def read_lives(path: Path) -> object:
    with opened_data([str(path)], Layout(duration="hours", failed="failed", attributes="make"), []) as data:
        return data.recordings[0].lives()


def rows() -> Iterator[list[str]]:
    """Time whole commands, from the start of the process to its end."""
    run = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for form, arguments in write_tables(folder).items():
            replay = ["replay", *arguments, "--model", str(EXAMPLES / "laser.toml"), "--last"]
            ours = seconds(partial(run, [*MONITOR, *replay], cwd=folder), 2)
            theirs = seconds(partial(run, [*release.command(release.LAST), *replay], cwd=folder), 1)
            yield faster(f"`replay --last` of {UNITS * READINGS:,} readings, as {form}", ours, "The release", theirs)
        random = np.random.default_rng(0)
        lives = {"hours": (1000 * random.weibull(2, LIVES)).round(1), "failed": random.integers(0, 2, LIVES)}
        pd.DataFrame(lives | {"make": random.choice(["A", "B"], LIVES)}).to_csv(
            path := folder / "lives.csv", index=False
        )
        ours = seconds(partial(read_lives, path), 3)
        yield costs(
            f"Reading and checking {LIVES:,} lives",
            ours,
            "Only `pandas.read_csv`",
            seconds(partial(pd.read_csv, path), 3),
        )
