"""This module runs the parts that are named, or all parts if none is named."""

import sys
from importlib import import_module

from benchmarks.common import heading, row

PARTS = (
    "survey",
    "start",
    "release",
    "fits",
    "forecasts",
    "hazard",
    "learned",
    "fleets",
    "embedded",
    "service",
    "journal",
    "tables",
    "waveforms",
)

heading("Work", "Took", "Beside", "Took", "Ratio")
for part in sys.argv[1:] or PARTS:
    for cells in import_module(f"benchmarks.speed.{part}").rows():
        row(cells)
