"""Keeping linear algebra to one thread while fitting."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_one_blas_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A fit's matrices are tiny. More threads gain nothing, and on a busy machine they mostly wait for each other."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with threadpool_limits(1, "blas"):
            return function(*arguments, **keywords)

    return limited
