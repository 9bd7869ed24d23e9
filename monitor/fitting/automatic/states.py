"""The operating states of a history: as they are named, as its conditions show them, or as a covariate's levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from monitor.events import Environment
from monitor.fitting.automatic.regimes import find_regimes
from monitor.fitting.transitions import pooled_prior
from monitor.model.files import Document
from monitor.model.schema import MOST_STAGES, MOST_STATES
from monitor.recordings.history import Life
from monitor.recordings.reading_table import ReadingTable
from monitor.support.compiled import Floats
from monitor.support.errors import InputError

_LEAST_STAYS = 10
_LEAST_READINGS_IN_STAY = 3
"""Shorter stays seem regular only because the state is seen at readings."""
_LEAST_GAIN = 4.0
"""In log-likelihood, for stays to be taken as Erlang and not exponential. Chance brings it once in 400 times."""
_STAGES_TRIED = np.unique(np.geomspace(1, MOST_STAGES, 60).round())


class Stays(NamedTuple):
    """The state at some ages of each life, in order. It holds until the next."""

    lives: NDArray[np.intp]
    ages: Floats
    labels: NDArray[np.intp]


class States(NamedTuple):
    """`environment` is the model's table of that name, and is empty where there are no states."""

    environment: Document
    labels: NDArray[np.intp]
    """Of each reading; −1 where it is not known."""
    are_covariate_levels: bool = False

    @property
    def number(self) -> int:
        """At least 1."""
        return len(self.environment.get("states", [None]))


def find_states(
    lives: Sequence[Life], table: ReadingTable, conditions: Sequence[str], covariates: Sequence[str]
) -> States:
    """The states, and the prior of the switching between them."""
    named = sorted({e.state for life in lives for e in life.events if isinstance(e, Environment) and e.state})
    if len(named) > MOST_STATES:
        raise InputError(
            f"the data has {len(named)} states, and a model takes {MOST_STATES}; if they are numbers, use --conditions"
        )
    if named:
        labels = np.where(table.states == "", -1, np.searchsorted(named, table.states))
        reports = [_reported_states(life, named) for life in lives]
        stays = Stays(
            *map(np.concatenate, zip(*[(np.full(len(a), n), a, s) for n, (a, s) in enumerate(reports)], strict=True))
        )
        return States(_switching({name: {} for name in named}, stays, table), labels)
    known = table.sensors | table.covariates
    regimes = find_regimes({name: known[name] for name in conditions})
    if are_covariate_levels := not regimes:  # a covariate that switches between a few levels has a random future too
        regimes = find_regimes({n: known[n] for n in covariates if np.diff(known[n])[table.continues].any()})
    if not regimes:
        return States({}, np.zeros(len(table.ages), np.intp))
    states = {
        f"state-{number}": {"conditions": dict(zip(regimes.scales, centre.tolist(), strict=True))}
        for number, centre in enumerate(regimes.centres, 1)
    }
    environment = _switching(states, Stays(table.lives, table.ages, regimes.labels), table)
    environment["conditions"] = regimes.scales
    limit = {} if are_covariate_levels else {"farthest": regimes.farthest}
    return States(environment | limit, regimes.labels, are_covariate_levels)


def _reported_states(life: Life, names: list[str]) -> tuple[Floats, NDArray[np.intp]]:
    """The ages of a life's reports of its state, and of its end; and the state from each."""
    ages = [float(life.ages[0])] * len(life.inherited) + life.ages.tolist()
    events = zip(ages, (*life.inherited, *life.events), strict=True)
    reports = [(age, names.index(e.state)) for age, e in events if isinstance(e, Environment) and e.state]
    reports.append((ages[-1], reports[-1][1] if reports else -1))
    return np.array([age for age, _ in reports]), np.array([label for _, label in reports])


def _switching(states: Document, seen: Stays, table: ReadingTable) -> Document:
    """The keys `states`, with their stages, and `transitions`."""
    count, lives = len(states), int(seen.lives[-1]) + 1
    steps = (np.diff(seen.lives) == 0) & (seen.labels[:-1] >= 0) & (seen.labels[1:] >= 0)
    owners, left, entered = seen.lives[1:][steps], seen.labels[:-1][steps], seen.labels[1:][steps]
    counts, times = np.zeros((lives, count, count)), np.zeros((lives, count))
    np.add.at(counts, (owners, left, entered), left != entered)
    np.add.at(times, (owners, left), np.diff(seen.ages)[steps])

    switches = np.flatnonzero(steps & (np.diff(seen.labels) != 0)) + 1
    lengths, labels, is_whole = _stays(seen)
    gaps = np.diff(table.ages)[table.continues]
    shortest = (
        _LEAST_READINGS_IN_STAY * np.median(gaps) if np.isin(seen.ages[switches], table.ages).all() and len(gaps) else 0
    )
    of_states = [(labels == state) & (lengths > 0) for state in range(count)]
    stages = np.array([_stages(lengths[own & is_whole], lengths[own & ~is_whole], shortest) for own in of_states])
    with_stages = {
        name: keys | ({"stages": own} if own > 1 else {})
        for (name, keys), own in zip(states.items(), stages.tolist(), strict=True)
    }
    return {"states": with_stages, "transitions": pooled_prior(counts * stages[:, None], times * stages)}


def _stays(seen: Stays) -> tuple[Floats, NDArray[np.intp], NDArray[np.bool_]]:
    """Each stay's length and state, and whether it was seen from a switch to a switch."""
    opens_life = np.diff(seen.lives, prepend=-1) != 0
    firsts = np.flatnonzero(opens_life | (np.diff(seen.labels, prepend=-1) != 0))
    following = np.append(firsts[1:], len(seen.lives))
    ends_life = np.append(opens_life, True)[following]
    lengths, labels = seen.ages[following - ends_life] - seen.ages[firsts], seen.labels[firsts]
    is_between_known = (np.roll(labels, 1) >= 0) & (np.roll(labels, -1) >= 0)
    return lengths, labels, ~opens_life[firsts] & ~ends_life & is_between_known


def _stages(whole: Floats, cut_off: Floats, shortest: float) -> int:
    """The likeliest Erlang law of some stays. Those that a record's start or end has `cut_off` were at least so long.

    Left out, they would make a state look regular whose long stays never fit into a life.
    """
    if len(whole) < _LEAST_STAYS or np.median(whole) < shortest:
        return 1
    k = _STAGES_TRIED[:, None]
    rates = k / (whole.mean() + cut_off.sum() / len(whole) * np.linspace(0, 1, 21) ** 2)
    logs = len(whole) * (k * np.log(rates) - special.gammaln(k) + (k - 1) * np.log(whole).mean() - rates * whole.mean())
    for length in cut_off:
        logs += np.log(special.gammaincc(k, rates * length) + 1e-300)
    gains = logs.max(axis=1) - logs[0].max()
    return int(_STAGES_TRIED[gains.argmax()]) if gains.max() > _LEAST_GAIN else 1
