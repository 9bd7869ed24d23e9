"""This module finds a history's operating states, from their names, from conditions, or from a covariate's levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.events import Environment
from monitor.fitting.transitions import pooled_prior
from monitor.fitting.wear.regimes import find_regimes
from monitor.model.files import Document
from monitor.model.schema import MOST_STAGES, MOST_STATES
from monitor.recordings.history import Life
from monitor.recordings.reading_table import ReadingTable
from monitor.support.arrays import Floats, Indices, Mask, opens, steps_within
from monitor.support.errors import InputError

_LEAST_STAYS = 10
_LEAST_READINGS_IN_STAY = 3
"""Shorter stays seem regular only because the state is seen at readings."""
_LEAST_GAIN = 4.0
"""Stays count as Erlang if that gains this much log-likelihood on exponential stays, as chance does once in 400."""
_STAGES_TRIED = np.unique(np.geomspace(1, MOST_STAGES, 60).round())


class Stays(NamedTuple):
    """Stays hold the states reported at some ages of each life, in order. A state holds until the next report."""

    lives: Indices
    ages: Floats
    labels: Indices


class States(NamedTuple):
    """This holds a history's states. `environment` is the model's table of that name, and is empty with no states."""

    environment: Document
    labels: Indices
    """This holds the state of each reading, or −1 where it is not known."""
    are_covariate_levels: bool = False

    @property
    def number(self) -> int:
        """Return the number of states, which is at least 1."""
        return len(self.environment.get("states", [None]))

    @property
    def conditions(self) -> list[str]:
        """Return the numbers by which the states are told apart."""
        return list(self.environment.get("conditions", ()))


def find_states(
    lives: Sequence[Life], table: ReadingTable, conditions: Sequence[str], covariates: Sequence[str]
) -> States:
    """Return the states, and the prior of the switching between them."""
    named = sorted({e.state for life in lives for e in life.events if isinstance(e, Environment) and e.state})
    if len(named) > MOST_STATES:
        raise InputError(
            f"the data has {len(named)} states, and a model takes {MOST_STATES}; if they are numbers, use --conditions"
        )
    if named:
        labels = np.where(table.states == "", -1, np.searchsorted(named, table.states))
        return States(_switching({name: {} for name in named}, _reported_states(lives, named), table), labels)
    known = table.numbers
    regimes = find_regimes({name: known[name] for name in conditions})
    # A covariate that switches between a few levels has a random future too.
    if are_covariate_levels := not regimes:
        regimes = find_regimes({n: known[n] for n in covariates if steps_within(table.lives, known[n]).any()})
    if not regimes:
        return States({}, np.zeros(len(table.ages), np.intp))
    states = {
        f"state-{number}": {"conditions": dict(zip(regimes.scales, centre.tolist(), strict=True))}
        for number, centre in enumerate(regimes.centres, 1)
    }
    environment = _switching(states, Stays(table.lives, table.ages, regimes.labels), table)
    environment["conditions"] = regimes.scales
    if not are_covariate_levels:
        environment["farthest"] = regimes.farthest
    return States(environment, regimes.labels, are_covariate_levels)


def _reported_states(lives: Sequence[Life], names: list[str]) -> Stays:
    """Return each life's reports of its state, with one more report at the life's end."""
    rows = []
    for number, life in enumerate(lives):
        label = -1
        for age, event in life.timeline():
            if isinstance(event, Environment) and event.state:
                label = names.index(event.state)
                rows.append((number, age, label))
        rows.append((number, life.ages[-1], label))
    return Stays(*map(np.array, zip(*rows, strict=True)))


def _switching(states: Document, seen: Stays, table: ReadingTable) -> Document:
    """Return the keys `states`, with their stages, and `transitions`."""
    count = len(states)
    lives = int(seen.lives[-1]) + 1
    steps = (np.diff(seen.lives) == 0) & (seen.labels[:-1] >= 0) & (seen.labels[1:] >= 0)
    owners = seen.lives[1:][steps]
    left = seen.labels[:-1][steps]
    entered = seen.labels[1:][steps]
    counts = np.zeros((lives, count, count))
    times = np.zeros((lives, count))
    np.add.at(counts, (owners, left, entered), left != entered)
    np.add.at(times, (owners, left), np.diff(seen.ages)[steps])

    switches = np.flatnonzero(steps & (np.diff(seen.labels) != 0)) + 1
    lengths, labels, is_whole = _stays(seen)
    gaps = steps_within(table.lives, table.ages)
    shortest = (
        _LEAST_READINGS_IN_STAY * np.median(gaps) if np.isin(seen.ages[switches], table.ages).all() and len(gaps) else 0
    )
    of_states = [(labels == state) & (lengths > 0) for state in range(count)]
    stages = np.array([_stages(lengths[stays & is_whole], lengths[stays & ~is_whole], shortest) for stays in of_states])
    for keys, number in zip(states.values(), stages.tolist(), strict=True):
        if number > 1:
            keys["stages"] = number
    return {"states": states, "transitions": pooled_prior(counts * stages[:, None], times * stages)}


def _stays(seen: Stays) -> tuple[Floats, Indices, Mask]:
    """Return each stay's length and state, and whether it was seen from a switch to a switch."""
    opens_life = opens(seen.lives)
    firsts = np.flatnonzero(opens_life | opens(seen.labels))
    following = np.append(firsts[1:], len(seen.lives))
    ends_life = np.append(opens_life, True)[following]
    lengths = seen.ages[following - ends_life] - seen.ages[firsts]
    labels = seen.labels[firsts]
    is_between_known = (np.roll(labels, 1) >= 0) & (np.roll(labels, -1) >= 0)
    return lengths, labels, ~opens_life[firsts] & ~ends_life & is_between_known


def _stages(whole: Floats, cut_off: Floats, shortest: float) -> int:
    """Return the likeliest Erlang law's stages.

    Stays that a record's start or end has `cut_off` count as at least as long as they were seen to be.
    Without those stays, a state whose long stays never fit into a life would look regular.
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
