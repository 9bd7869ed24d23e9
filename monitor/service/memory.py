"""This module tunes the interpreter and the heap to suit a service."""

from __future__ import annotations

import asyncio
import ctypes
import gc
import sys

_LARGE_BATCH = 1000
"""The records of this many units take a few megabytes."""
_QUIET_SECONDS = 0.5
_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def collect_garbage_seldom() -> None:
    """Collect garbage less often than by default.

    A batch consists of many small objects that form no cycles. At the default pace, collecting takes a third of the
    time.
    """
    gc.freeze()
    gc.set_threshold(100_000, 2, 2)


def share_the_gil_sooner() -> None:
    """Make threads take turns sooner.

    A request needs the GIL dozens of times, and would wait 5 ms each time while another thread computes.
    """
    sys.setswitchinterval(0.0005)


class Heap:
    """This class returns memory to the system once large batches have stopped, since glibc would keep it."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def note_batch(self, units: int) -> None:
        """Note a batch of so many units. Call this from the event loop."""
        if _TRIM and units >= _LARGE_BATCH:
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(_QUIET_SECONDS, _TRIM, 0)
