"""This module supplies the scrambled Sobol points with which paths start."""

from __future__ import annotations

import math
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from monitor.risks.wear.draws import COMPONENT, LEADING_NORMAL, NORMALS
from monitor.support.compiled import Floats, cache_folder

_MOST_CACHED = 1 << 15
_LEAN = 1.5


class Points(NamedTuple):
    """These are the first draws of every path, and the weight that each path counts for."""

    values: Floats
    """[column, path] holds the draws."""
    weights: Floats


@lru_cache(maxsize=8)
def sobol_points(samples: int, normals: int, scramble: int = 0) -> Points:
    """Return points for paths that each start with this many normal draws.

    The points lean toward early failures, because advice rests on them.
    """
    values = uniform_points(samples, NORMALS + normals - 1, scramble)
    values = values[values[:, COMPONENT].argsort()]
    weights = values[:, LEADING_NORMAL] ** (_LEAN - 1)
    values[:, LEADING_NORMAL] = ndtri(values[:, LEADING_NORMAL] ** _LEAN)
    values[:, NORMALS:] = ndtri(values[:, NORMALS:])
    return Points(np.ascontiguousarray(values.T), weights)


def uniform_points(samples: int, columns: int, scramble: int) -> Floats:
    """Return uniform Sobol points as [point, column].

    They are cached beside the compiled kernels, since SciPy's statistics take a second to import.
    """
    folder = cache_folder(__name__) if samples <= _MOST_CACHED else None
    file = Path(folder or "", f"uniform-{samples}-{columns}-{scramble}.npy")
    with suppress(OSError, ValueError, EOFError):
        if folder:
            return np.load(file)
    from scipy.stats import qmc

    values = qmc.Sobol(columns, rng=scramble).random_base2(math.ceil(math.log2(samples)))[:samples] + 2.0**-31
    if folder:
        with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as partial:
            np.save(partial, values)
            partial.flush()
            Path(partial.name).replace(file)
    return values
