"""Conditional Monte Carlo uses a few hundred smooth curves in place of thousands of hitting times.

Given the path of the environment, the signal X(t) is Gaussian. Take ℓ, a linear function of its random inputs that is
nearly its level at a usual time of failure. A sampled path can then be moved along that one direction,

    X(t) + shift · loading(t),    where loading(t) = Cov(X(t), ℓ) ≥ 0,

and there is a least shift that makes it fail by t. Since ℓ is normal, the chance of surviving given all else is exactly

    Φ((ℓ − E[ℓ] + least shift · Var[ℓ]) / sd[ℓ])

The forecast is the mean of these curves. `one_signal` is the method. `prior` has the start, `grid` the times,
and `curves` the paths. `several` does the same for several signals, under steady conditions.
"""
