"""Fuzz each parser in a process of its own, with caps on memory and on each input's time.

python -m benchmarks.fuzz [SECONDS [FIRST_SEED [PARSER...]]]
"""

from __future__ import annotations

import multiprocessing
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from benchmarks.common import heading, row
from tests.support.fuzz import PARSERS, attempt

MOST_BYTES, MOST_SECONDS_FOR_AN_INPUT = 3 << 30, 10


def fuzz(parser: str, seconds: float, first_seed: int) -> tuple[int, int, dict[str, str]]:
    """Return how many inputs were tried and accepted, and the first seed that ended in each kind of fault."""

    def hang(*_: object) -> None:
        raise KeyboardInterrupt

    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGVTALRM, hang)
    seed, taken, faults, deadline = first_seed, 0, {}, time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS_FOR_AN_INPUT)
            try:
                taken += attempt(parser, seed, Path(folder, "input"))
            except (Exception, KeyboardInterrupt) as error:
                place = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "site-packages" not in frame.filename
                ][-1]
                kind = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
                faults.setdefault(kind, f"seed {seed}: {str(error)[:100]!r}")
            seed += 1
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return seed - first_seed, taken, faults


def main() -> None:
    """Fuzz the parsers, and exit with status 1 if there was any fault."""
    seconds, first_seed = (int(text) for text in [*sys.argv[1:3], *["600", "0"][len(sys.argv) - 1 :]])
    parsers = sys.argv[3:] or list(PARSERS)
    with multiprocessing.get_context("spawn").Pool(len(parsers)) as pool:
        results = pool.starmap(fuzz, [(parser, seconds, first_seed) for parser in parsers])
    heading("Parser", "Inputs", "Taken", "Faults")
    for parser, (tried, taken, faults) in zip(parsers, results, strict=True):
        row([parser, f"{tried:,}", f"{taken:,}", len(faults)])
    messages = [
        f"{parser}: {kind}, {seed}"
        for parser, result in zip(parsers, results, strict=True)
        for kind, seed in result[2].items()
    ]
    sys.exit("\n".join(messages) or None)


if __name__ == "__main__":
    main()
