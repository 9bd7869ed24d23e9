"""This module reports numerical errors as faults of the input, so that they do not crash a fit.

Data that a form does not suit can take the form's numbers beyond what floats hold.

A *form* is one structure for the wear model, such as exponential growth with an onset.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from monitor.support.errors import InputError


@contextmanager
def numerical_errors_named() -> Iterator[None]:
    """Turn an overflow, a singular matrix or a value that no model can have into an `InputError`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:  # LinAlgError and pydantic's errors are ValueErrors.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"
        raise InputError(f"the model does not suit the data, and its fit broke down ({cause})") from error
