"""This part times `monitor features`, beside only reading the same files."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import costs, seconds
from monitor.recordings.waveforms.extraction import Request
from monitor.recordings.waveforms.features import Bearing
from monitor.recordings.waveforms.table import feature_rows

FILES, RATE = 200, 25_600


def rows() -> Iterator[list[str]]:
    """Yield the row that times every feature of files that hold two channels of one second each."""
    request = Request(RATE, 1800, Bearing(9, 7.94, 39.04))
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            first := Path(folder, "first"), random.normal(size=(RATE, 2)), "%.5f", ",", header="a,b", comments=""
        )
        paths = [Path(folder, f"p_{number}.csv") for number in range(FILES)]
        for path in paths:
            path.write_bytes(first.read_bytes())
        ours = seconds(lambda: feature_rows(paths, None, request), 2)
        reading = seconds(lambda: [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths], 2)
    yield costs(f"`features` of {FILES} CSV files of {2 * RATE:,} samples", ours, "only `numpy.loadtxt`", reading)
