"""Bian's Approach II follows only the state sequences that make the expected number of visits to each state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from monitor.model import Model
from monitor.posterior.state import UNKNOWN_STATE
from monitor.risks.lives import LifeDistribution
from monitor.risks.wear.future import Future, Profiles
from monitor.risks.wear.methods.method import Method
from monitor.risks.wear.methods.sampled.paths import SampledPaths
from monitor.risks.wear.query import Query, Setting
from monitor.support.compiled import Floats
from monitor.support.errors import ForecastError

MOST_SEQUENCES = 20_000
MOST_SWITCHES = 500
_SPANS = np.geomspace(1e-5, 1, 300)
"""Visits are counted for these spans of time, which are shares of the longest span."""
_SETTLED = 0.999


class ExpectedProfile(Method):
    """This method lists the expected sequences of states, and has the sampler follow them."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._sampler = SampledPaths(setting)

    @staticmethod
    def serves(model: Model) -> bool:
        """Return whether the model asks for this method."""
        return model.forecast.method == "expected-profile"

    def life(self, query: Query) -> LifeDistribution | None:
        """Return the life, or None for a unit whose state does not switch at random."""
        if not len(query.future.shape):
            return None
        return _forecast(query.future, self._end, partial(self._sampler.life_under, query.posterior))


def expected_visits(rates: Floats, start: int, spans: Floats) -> Floats:
    """Return the expected visits as [span, state]: the Markov renewal function of eq. 7, or ∫ exp(Qt) dt · rates."""
    from scipy.linalg import expm  # This import is slow, and only this method needs it.

    count = len(rates)
    generator = np.zeros((2 * count, 2 * count))
    generator[:count] = np.hstack([rates - np.diag(rates.sum(axis=1)), rates])
    return expm(generator * spans[:, None, None])[:, start, count:]


def sequences(start: int, visits: Sequence[int], possible: Floats) -> list[tuple[int, ...]]:
    """Return every order of these visits in which each transition is possible.

    >>> sequences(0, [1, 1, 1], 1 - np.eye(3))
    [(1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    """
    if sum(visits) > MOST_SWITCHES:
        raise _refusal(f"expects over {MOST_SWITCHES} switches")
    partial: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((start,), tuple(visits))]
    for remaining in range(sum(visits), 0, -1):
        partial = [
            ((*order, state), (*left[:state], count - 1, *left[state + 1 :]))
            for order, left in partial
            if 2 * max(left) <= remaining + 1  # Otherwise a state would have to follow itself.
            for state, count in enumerate(left)
            if count and possible[order[-1], state]
        ]
        if len(partial) > MOST_SEQUENCES:
            raise _refusal(f"would go through over {MOST_SEQUENCES:,} orders of {sum(visits)} switches")
    return [order[1:] for order, _ in partial]


def _forecast(future: Future, end: float, sample: Callable[[Future], LifeDistribution]) -> LifeDistribution:
    """Evaluate eq. 9, with its weights normalised, at the posterior mean of the transition rates.

    Each span has its own visits, and so its own sequences. Visits that no sequence can make keep the
    sequences of the span before.
    """
    if future.state == UNKNOWN_STATE:
        raise _refusal("needs the unit's state, and none has been reported")
    rates = future.shape / future.exposure
    spans = end * _SPANS
    visits = np.rint(expected_visits(rates, future.state, spans)).astype(int)
    life = sample(future._replace(profiles=_profiles(rates, future.state, [()]), averaging=False))
    times = []
    probabilities = []
    since = 0.0
    for index in np.flatnonzero(np.diff(visits, axis=0, prepend=0).any(axis=1)):
        if life.failure_probability(spans[index]) >= _SETTLED:
            break
        if orders := sequences(future.state, visits[index].tolist(), rates):
            times.append(_times_between(life, since, spans[index]))
            probabilities.append(np.interp(times[-1], life.times, life.probabilities))
            life = sample(future._replace(profiles=_profiles(rates, future.state, orders), averaging=False))
            since = spans[index]
    times.append(_times_between(life, since, end))
    probabilities.append(np.interp(times[-1], life.times, life.probabilities))
    rising = np.maximum.accumulate(np.concatenate(probabilities))
    return LifeDistribution(np.concatenate(times), rising, life.fails_first)


def _profiles(rates: Floats, start: int, orders: list[tuple[int, ...]]) -> Profiles:
    """Return profiles in which each state is held for its mean holding time, and the last state is held for good."""
    states = np.array([(start, *order) for order in orders])
    left = states[:, :-1]
    entered = states[:, 1:]
    leaving = rates.sum(axis=1)[left]
    log_weights = np.log(rates[left, entered] / leaving).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max()).cumsum()
    times = np.hstack([(1 / leaving).cumsum(axis=1), np.full((len(orders), 1), np.inf)])
    return Profiles(weights / weights[-1], times, np.roll(states, -1, axis=1))


def _times_between(life: LifeDistribution, since: float, until: float) -> Floats:
    inside = life.times[(life.times > since) & (life.times < until)]
    return np.sort(np.concatenate(([since, until], inside, np.nextafter(inside, 0))))


def _refusal(reason: str) -> ForecastError:
    return ForecastError(f"the method expected-profile {reason}; use the method auto")
