import numba
import numpy as np
import pytest

from monitor.posterior import elementary

SIZES = np.geomspace(1e-200, 690, 4001)
CASES = {
    "exp": np.concatenate([SIZES, -SIZES, np.linspace(-5, 5, 4001), [-np.inf, np.inf, 800, -800, np.nan]]),
    "expm1": np.concatenate([SIZES, -SIZES, np.linspace(-5, 5, 4001), [-np.inf, np.inf, 800, -800, np.nan]]),
    "log": np.concatenate([np.geomspace(1e-299, 1e308, 4001), np.linspace(0, 3, 4001), [np.inf, np.nan]]),
    "log1p": np.concatenate([SIZES, -SIZES[SIZES < 1], np.linspace(-1, 3, 4001), [np.inf, np.nan]]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_functions_agree_with_the_c_library(name):
    function, values = getattr(elementary, name), CASES[name]
    compiled = numba.njit(lambda value: function(value))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([compiled(value) for value in values], getattr(np, name)(values), rtol=1e-15)
