"""Wear from the first day: straight or curved, and on the scale of the readings or a transformed one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from monitor.fitting.automatic.form import LONG_RUN_READINGS, Shape
from monitor.fitting.automatic.search import Candidate, Search
from monitor.fitting.automatic.trial import Trial

_SHAPES: tuple[Shape, ...] = ("straight", "power", "exponential")
_FAR_AHEAD = 0.8
"""Onset with under this share of the best plain form's loss is not going to be caught up by a curve per unit."""


def plain_shapes(search: Search) -> Iterator[Candidate]:
    """Always."""
    transforms = (False, True) if search.builder.can_be_transformed else (False,)
    for transform, shape in product(transforms, _SHAPES):
        yield Candidate(replace(search.base, shape=shape, transform=transform))


def long_run_fits(search: Search) -> Iterator[Candidate]:
    """The best plain shapes, fitted to a few readings of each life; where lives have many."""
    if search.validator.readings_per_life > 2 * LONG_RUN_READINGS and not search.leader().form.onset:
        for trial in _plain_trials(search)[: 4 if search.builder.can_be_transformed else 2]:
            yield Candidate(replace(trial.form, long_run=True))


def curves_per_unit(search: Search) -> Iterator[Candidate]:
    """Where there are lives enough to show how curves differ."""
    leader, plain = search.leader(), _plain_trials(search)
    is_settled = plain and leader.form.onset and leader.loss < _FAR_AHEAD * plain[0].loss
    for shape in _SHAPES[1:] if search.builder.has_many_lives and not is_settled else ():
        yield Candidate(replace(search.base, shape=shape, own_shape=True), replace(search.base, shape=shape))


def _plain_trials(search: Search) -> list[Trial]:
    """The best first."""
    return sorted((trial for trial in search.trials.values() if not trial.form.onset), key=lambda trial: trial.loss)
