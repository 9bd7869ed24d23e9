"""The settings of the interpreter and the heap that suit a service."""

from __future__ import annotations

import asyncio
import ctypes
import gc
import sys

_LARGE_BATCH = 1000
"""Units. The records of so many take a few megabytes."""
_QUIET_SECONDS = 0.5
_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def collect_garbage_seldom() -> None:
    """A batch is many small objects in no cycle. At the default pace, collecting takes a third of the time."""
    gc.freeze()
    gc.set_threshold(100_000, 2, 2)


def share_the_gil_sooner() -> None:
    """A request needs the GIL dozens of times, and would wait 5 ms each time while another thread computes."""
    sys.setswitchinterval(0.0005)


class Heap:
    """glibc keeps the room of large batches for reuse. This gives it back to the system once they have stopped."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def note_batch(self, units: int) -> None:
        """Call it from the event loop."""
        if _TRIM and units >= _LARGE_BATCH:
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(_QUIET_SECONDS, _TRIM, 0)
