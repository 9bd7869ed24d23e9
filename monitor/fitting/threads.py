"""This module sets how a fit uses the cores.

Whole pieces of work run side by side, and each piece's linear algebra gets one thread.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from monitor.support.compiled import available_cores

THREADS = min(available_cores(), 8)
POOL = ThreadPoolExecutor(THREADS, "fit")
"""The pool is for work that mostly leaves the GIL free, and that does not itself wait for the pool."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. A fit's matrices are tiny, and on a busy machine more threads wait for each other."""
    with threadpool_limits(1, "blas"):
        yield
