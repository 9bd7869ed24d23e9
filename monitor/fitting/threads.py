"""How a fit uses the cores: whole pieces of work side by side, and one thread for each piece's linear algebra."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from monitor.support.compiled import available_cores

_Item = TypeVar("_Item")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
THREADS = min(available_cores(), 8)
_POOL = ThreadPoolExecutor(THREADS, "fit")


def on_all_cores(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """For work that mostly leaves the GIL free, and does not itself call this."""
    return list(_POOL.map(work, items))


def with_one_blas_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A fit's matrices are tiny. More threads gain nothing, and on a busy machine they mostly wait for each other."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with threadpool_limits(1, "blas"):
            return function(*arguments, **keywords)

    return limited
