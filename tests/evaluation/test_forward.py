"""The forward check, and what a fit says of the things that its data cannot show."""

import numpy as np
import pandas as pd
import pytest
from msgspec import structs

from benchmarks import in_service as fleets
from monitor import Fleet, fit_model
from monitor.evaluation.backtest import backtest
from monitor.evaluation.verdict import Evidence, judge
from monitor.events import Install
from monitor.fitting.challenge import challenge
from monitor.fitting.choice import choose_candidate
from monitor.fitting.refit import refitter
from monitor.fitting.request import Request
from monitor.recordings.history import History
from tests.support.build import event

DAYS = Request(time_unit="d")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_change_in_the_later_parts_is_named(seed, factor):
    verdict, summary = choose_candidate(fleets.changing_log(seed, factor, units=60), DAYS).judgement
    assert verdict == "not_to_be_trusted"
    assert summary.startswith("The fleet has changed. Among the parts that were installed after time 3")


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_fleet_passes_and_the_report_gives_the_figures(seed):
    result = choose_candidate(fleets.changing_log(seed, 1), DAYS)
    assert result.judgement.verdict == "age_only"
    assert "a fit to the record until then expected" in result.account[-1]


def test_a_change_that_an_attribute_explains_is_followed():
    history = fleets.changing_log(0, 1 / 3)
    for events in history.units.values():
        events[:] = [
            structs.replace(one, attributes={"batch": "new" if one.time > 375 else "old"})
            if isinstance(one, Install)
            else one
            for one in events
        ]
    result = choose_candidate(history, DAYS)
    assert result.judgement.verdict == "signals_help"
    fleet = Fleet(result.model)
    fleet.apply(event("install", 0, attributes={"batch": "new"}))
    assert fleet.life("u").quantile(0.5) == pytest.approx(100 / 3 * np.log(2) ** 0.5, rel=0.2)


def test_a_backtest_with_folds_gives_the_same_verdict():
    history = fleets.changing_log(0, 1 / 3)
    result = choose_candidate(history, DAYS)
    assert backtest(result.model, history, folds=4, refit=refitter(result.model)).judgement == result.judgement


def test_refit_does_not_call_a_changed_fleet_sound():
    current = choose_candidate(fleets.changing_log(1, 1), DAYS).model
    verdict, summary = challenge(current, fleets.changing_log(0, 1 / 3), 3, lambda doing: None).judgement
    assert (verdict, summary[:22]) == ("not_to_be_trusted", "The fleet has changed.")


def test_wear_that_has_become_faster_is_a_change():
    events = []
    for number, (unit, lived) in enumerate(fleets.wearing_fleet(48, 0)[0].units.items()):
        start = 20.0 * number
        pace = 3 if number >= 39 else 1
        events += [structs.replace(one, unit=unit, time=start + one.time / pace) for one in lived]
    verdict, summary = choose_candidate(History(events), DAYS).judgement
    assert (verdict, summary[:22]) == ("not_to_be_trusted", "The fleet has changed.")


def test_times_that_are_only_ages_get_no_forward_check():
    result = choose_candidate(fleets.noise_fleet(2.0, 60, 0), DAYS)
    assert not any("record until then" in words for words in result.account)


def test_a_verdict_mentions_intervals_that_held_poorly_even_if_that_may_be_chance():
    verdict, summary = judge(Evidence(3000, 480, 490.0, 0.34, 0.2, 0.001), "batch")
    assert verdict == "signals_help"
    assert "But only 66 % of the 90 % intervals held" in summary


def lives_seen_briefly(failing_ages):
    """3,000 units are each watched for 20 days, from ages between 100 and 2,000 days."""
    entry = np.linspace(100, 2000, 3000)
    failed = np.isin(np.arange(3000), entry.searchsorted(failing_ages))
    table = pd.DataFrame({"entry": entry, "days": entry + np.where(failed, 10, 20), "failed": failed.astype(int)})
    return fit_model(table, duration="days", entry="entry", failed="failed", time_unit="d")


def doubts_at(model, age):
    fleet = Fleet(model)
    fleet.apply(event("install", 0, age=age))
    return [doubt.message for doubt in fleet.predict("u").doubts if doubt.kind == "extrapolated"], fleet.life("u")


def test_a_shape_at_the_bound_of_its_search_has_no_interval_and_is_not_followed_back_to_new_units():
    model = lives_seen_briefly(np.geomspace(100, 400, 20))
    (weibull,) = (law for law in model.report.data["life_data"]["laws"] if law["law"] == "weibull")
    assert weibull["is_at_bound"]
    assert [weibull[key]["low"] for key in ("scale", "shape", "b10", "median")] == [None] * 4
    assert "b10" in weibull["extrapolated"]
    (doubt,), new = doubts_at(model, 0.001)
    assert "no unit younger than 100 d" in doubt
    assert new.failure_probability(10) == pytest.approx(doubts_at(model, 100)[1].failure_probability(10))


def test_a_median_far_beyond_the_oldest_unit_is_marked_as_extrapolated():
    model = lives_seen_briefly(np.linspace(150, 1950, 8))
    assert "median" in model.report.data["life_data"]["laws"][0]["extrapolated"]
    (doubt,), _ = doubts_at(model, 500)
    assert doubt.startswith("The life left is extrapolated: the fit saw no unit older than 2,020 d.")
