"""Data that a form does not suit can take its numbers beyond what floats hold.

That is the data's answer, and no crash.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from monitor.support.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_numerical_errors_named(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """An overflow, a singular matrix or a value that no model can have raises `InputError`."""

    @wraps(function)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **keywords)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:  # LinAlgError and pydantic's errors are ValueErrors
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"
            raise InputError(f"the model does not suit the data, and its fit broke down ({cause})") from error

    return guarded
