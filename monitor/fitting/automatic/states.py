"""The operating states of a history: as they are named, as its conditions show them, or as a covariate's levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.events import Environment
from monitor.fitting.automatic.reading_table import ReadingTable
from monitor.fitting.automatic.regimes import find_regimes
from monitor.fitting.transitions import pooled_prior
from monitor.model.files import Document
from monitor.model.schema import MOST_STATES
from monitor.recordings.history import Life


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
        environment = {"states": {name: {} for name in named}, "transitions": _transitions(table, labels, len(named))}
        return States(environment, labels)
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
    environment = {
        "states": states,
        "conditions": regimes.scales,
        "transitions": _transitions(table, regimes.labels, len(states)),
    }
    limit = {} if are_covariate_levels else {"farthest": regimes.farthest}
    return States(environment | limit, regimes.labels, are_covariate_levels)


def _transitions(table: ReadingTable, labels: NDArray[np.intp], count: int) -> Document:
    steps = table.continues & (labels[:-1] >= 0) & (labels[1:] >= 0)
    lives, left, entered = table.lives[1:][steps], labels[:-1][steps], labels[1:][steps]
    counts, times = np.zeros((table.lives[-1] + 1, count, count)), np.zeros((table.lives[-1] + 1, count))
    np.add.at(counts, (lives, left, entered), left != entered)
    np.add.at(times, (lives, left), np.diff(table.ages)[steps])
    return pooled_prior(counts, times)
