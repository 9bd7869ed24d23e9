"""This module holds the candidate that assumes no form, a survival forest.

The forest uses every sensor, covariate, attribute and alarm.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from monitor.fitting.blending import with_forest
from monitor.fitting.candidates.search import FOREST, Candidate, Search
from monitor.fitting.learned.inputs import inputs_of, names_besides_sensors
from monitor.fitting.learned.search import has_enough_failures


def survival_forest(search: Search) -> Iterator[Candidate]:
    """Yield a forest beside the finalist that leads, where enough lives have failed.

    Measuring points get no forest, since their part's life is the worst point's, and each point would count the forest
    again.
    """
    if not search.recorded.machines and search.can_weigh and has_enough_failures(search.final_evaluator):
        runs = search.final_evaluator.scored_runs
        if inputs := inputs_of(runs, {*search.sensors, *search.request.conditions, *names_besides_sensors(runs)}):
            yield Candidate(FOREST, partial(with_forest, search.finalists[search.leader], inputs))
