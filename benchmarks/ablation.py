"""This study measures what each proposal of forms and each forecast method earns.

Run it as `python -m benchmarks.ablation [forms] [methods]`.

For the forms, each history's search is run again without one proposal. A cell holds the left-out loss of the model that
is then chosen, with its forest, as a share of the loss with all proposals. The wear model's own share follows in
brackets. The same losses made the choice, so small gains look better than they are.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import gearboxes, in_service, true_forms, turbofans
from benchmarks.common import SHARED, heading, row
from benchmarks.onset_simulated import Plant, bearings
from benchmarks.speed import release
from benchmarks.speed.timing import shown, side_by_side
from monitor import Fleet, InputError, fit_model, load_model, read_events
from monitor.fitting import choice
from monitor.fitting.candidates import CANDIDATES, wear
from monitor.fitting.candidates.search import Row, Search
from monitor.fitting.choice import best_model, choose_candidate, try_candidates
from monitor.fitting.request import Request
from monitor.fitting.wear.form import Form
from monitor.fitting.wear.trial import Trial
from monitor.recordings.history import History
from monitor.risks.wear.methods import METHODS, SampledPaths
from tests.support.build import query_of

_CHANCES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95])


class _EnoughError(Exception):
    """This error stops a fit once the rest of the fit is not needed."""


def fits(folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield the name of each history, and a function that fits a model to the history."""
    failed = {"run_to_failure": True}
    for file, flags in {
        "virkler.csv": failed | {"unit": "specimen", "time": "cycles"},
        "filter.csv": failed | {"unit": "filter", "time": "seconds", "covariates": "dust_feed"},
        "alloy_a.csv": {"unit": "specimen", "time": "megacycles", "threshold": {"inches": 1.6}},
        "battery.csv": {"unit": "battery", "time": "cycle", "threshold": {"capacity_ah": 1.4}},
        "cells.csv": failed,
        "bearings.csv.gz": failed,
    }.items():
        yield file.partition(".")[0], partial(fit_model, SHARED / "data" / file, **flags)
    for name in ("FD001", "FD003"):
        table = turbofans.as_table(f"train_{name}", folder)
        yield name, partial(fit_model, table, conditions=",".join(turbofans.CONDITIONS), **failed)
    days = Request(time_unit="d")
    worn = (event for bearing in bearings(Plant(), 40, 0) for event in bearing.events())
    yield "simulated bearings", partial(choose_candidate, History(worn), days)
    yield "shocks", partial(choose_candidate, in_service.wearing_fleet(100, 0, 0, in_service.SHOCK_LIFE)[0], days)
    yield "gearboxes", partial(fit_model, gearboxes.gearboxes(20, 730, 0).table, conditions="load,ambient")
    for path in (true_forms.knee, true_forms.wandering_rate, true_forms.diffusion_per_unit, true_forms.wandering_noise):
        yield path.__name__.replace("_", " "), partial(choose_candidate, true_forms.fleet_of(path, 30, 0), days)


def forms() -> None:
    """Print what each proposal of forms earns. A form is fitted and tried once, however many searches reach it."""
    form_rows = CANDIDATES[: CANDIDATES.index(wear.leading_form)]
    heading("Without", *(form_row.__name__ for form_row in form_rows[1:]))

    def ablate(name: str, search: Search) -> None:
        if not (forms := search.forms):
            raise _EnoughError
        outcomes: dict[Form, Trial | None] = {}
        fitted: dict[object, Any] = {}
        fit = forms.fit

        def fit_once(form: Form, guesses: Any, effort: Any = None) -> Any:
            if (form, effort) not in fitted:
                fitted[form, effort] = fit(form, guesses, effort)
            return fitted[form, effort]

        def leader_without(left_out: Row | None) -> Trial:
            forms.trials = {}
            for form_row in (form_row for form_row in form_rows if form_row is not left_out):
                for proposal in list(form_row.__wrapped__(forms)):
                    if proposal.form not in outcomes:
                        with search.attempting(str(proposal.form)):
                            forms.try_out(proposal, forms.screening_evaluator, forms.folds)
                        outcomes[proposal.form] = forms.trials.get(proposal.form)
                    if trial := outcomes[proposal.form]:
                        forms.trials[proposal.form] = trial
            return forms.leader()

        losses: dict[Form, tuple[float, float]] = {}

        def losses_without(left_out: Row | None) -> tuple[float, float]:
            leader = leader_without(left_out)
            if leader.form not in losses:
                search.finalists = {}
                vars(search).pop("leader", None)
                try_candidates(search, CANDIDATES[len(form_rows) :])
                cases = best_model(search)[1].cases
                losses[leader.form] = cases.loss() if cases else leader.loss, leader.loss
            return losses[leader.form]

        forms.fit = fit_once
        best = losses_without(None)
        shares = (np.divide(losses_without(form_row), best) for form_row in form_rows[1:])
        row([name, *("" if (pair == 1).all() else "{:.2f} ({:.2f})".format(*pair) for pair in shares)])
        raise _EnoughError

    with tempfile.TemporaryDirectory() as folder:
        for name, fit in fits(Path(folder)):
            with patch.object(choice, "CANDIDATES", [partial(ablate, name)]), suppress(_EnoughError, InputError):
                fit()


def methods() -> None:
    """Print the time and the error of each case's method, beside the sampler's.

    Errors are measured against 2¹⁸ paths.
    """
    heading("Case", "Method", "Took", "The sampler", "Worst error in a chance", "The sampler's")
    with tempfile.TemporaryDirectory() as name:
        cases = release.onset_cases(Path(name)) | release.cases(Path(name))
        for work, line in cases.items():
            model_file, events, unit_name = line.split()
            fleet = Fleet(model := load_model(model_file))
            for event in read_events(events, model):
                fleet.apply(event)
            query = query_of(fleet, unit_name)
            serving = (method(query.setting) for method in METHODS if method.serves(model))
            forecasters = next(method for method in serving if method.life(query)), SampledPaths(query.setting)
            times = [*map(SampledPaths(query.setting, 1 << 18).life(query).quantile, _CHANCES)]
            errors = [
                abs([*map(forecaster.life(query).failure_probability, times)] - _CHANCES).max()
                for forecaster in forecasters
            ]
            taken = side_by_side(*(partial(forecaster.life, query) for forecaster in forecasters), turns=10)
            row([work, type(forecasters[0]).__name__, *map(shown, taken), *(f"{error:.4f}" for error in errors)])


if __name__ == "__main__":
    for study in (forms, methods):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
