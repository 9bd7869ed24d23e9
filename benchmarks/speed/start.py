"""This part times the first forecast from an empty kernel cache, with our way to inline kernels and with Numba's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.speed.fleets import BEARING
from benchmarks.speed.timing import faster, seconds

_NUMBAS_WAY = """
from monitor.support import inline_compiler
inline_compiler.inline_pipeline = lambda: inline_compiler.compiler.Compiler
"""
_FORECAST = f"""
from monitor import Fleet, load_model
fleet = Fleet(load_model({str(BEARING)!r}))
fleet.apply(dict(type="reading", unit="u", time=1, values=dict(vibration=1)))
fleet.predict("u")
"""


def from_empty_cache(program: str) -> float:
    """Return the seconds that a program takes when no kernel has been compiled."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"MONITOR_CACHE_DIR": cache}
        return seconds(lambda: subprocess.run([sys.executable, "-c", program], check=True, env=environment), 1)


def rows() -> Iterator[list[str]]:
    """Yield the table's row."""
    ours = from_empty_cache(_FORECAST)
    numbas = from_empty_cache(_NUMBAS_WAY + _FORECAST)
    yield faster("The library's first forecast, from an empty cache", ours, "Numba's own way to inline", numbas)
