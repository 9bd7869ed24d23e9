"""Signals that cannot fail, and the second index that `fit` makes of several sensors."""

import numpy as np
import pytest

from monitor import ModelError
from monitor.evaluation.backtest import backtest
from monitor.evaluation.comparison import lead
from monitor.events import parse_event
from monitor.fitting.candidates.forms import second_index
from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.choice import choose_candidate
from monitor.fitting.fit import fit_history
from monitor.fitting.request import Request
from monitor.fitting.wear.form_search import Proposal
from monitor.model.files import with_forecast
from monitor.model.limits import channel_limits
from monitor.recordings.history import History
from simulators.scenario import Scenario
from tests.support.build import WEAR, event, fleet_after, model, normal, reading, simulated
from tests.support.candidates import try_only
from tests.support.coverage import coverage_on, coverage_tolerance

HEAT = {"threshold": 1, "can_fail": False, "initial": 0, "rate": normal(0, 1), "diffusion": 0.01}
TIED_RATES = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.9], [0, 0, 0.9, 1]]
TOLD = model(signals={"wear": WEAR, "heat": HEAT}, correlation={"units": TIED_RATES})


@pytest.mark.parametrize("samples", [None, 8192])
def test_a_signal_that_cannot_fail_teaches_the_rate_of_one_that_can(samples):
    """The heat shows its own rate, 1.5. That of the wear is then normal, with the mean 1 + 0.9 · 0.2 · 1.5."""
    events = reading(0, heat=0), reading(10, heat=15)
    told = fleet_after(with_forecast(TOLD, samples=samples), *events).predict("u")
    alone = model({"rate": normal(1.27, 0.2 * (1 - 0.9**2) ** 0.5)})
    expected = fleet_after(alone, event("install", 0), event("environment", 10)).predict("u")
    lives = [[own.life for own in each.remaining_life.quantiles] for each in (told, expected)]
    assert lives[0] == pytest.approx(lives[1], rel=0.01)
    assert (told.status, told.signals["heat"].fails_first, told.signals["heat"].health) == ("ok", 0, 1)


@pytest.mark.parametrize(
    "tables",
    [
        {"signals": {"heat": HEAT}},
        {"signals": {"heat": HEAT, "wear": WEAR}},
        {"signals": {"wear": WEAR | {"noise": 1}, "heat": HEAT | {"noise": 1}}, "onset": {"scale": 9, "shape": 2}},
    ],
)
def test_where_it_cannot_work_it_is_refused(tables):
    with pytest.raises(ModelError, match=r"signals\.heat"):
        model(**tables)


@pytest.mark.parametrize(
    "tables",
    [
        {"repair": {"effect": "ard1", "efficiency": 0.5}, "costs": {"replace": 10, "failure": 100, "repair": 1}},
        {"inspection": {"miss_probability": 0.2}, "costs": {"replace": 50, "inspection": 2, "downtime_rate": 10}},
    ],
)
def test_one_that_tells_nothing_changes_nothing_beside_repairs_or_hidden_failures(tables):
    events = [reading(time, time, heat=time / 2) for time in range(0, 60, 5)]
    events += [event("repair", 58)] * ("repair" in tables) + [event("environment", 59)]
    fitted = model(signals={"wear": WEAR, "heat": HEAT}, **tables), model(ignored=["heat"], **tables)
    told, alone = (fleet_after(one, *events).predict("u") for one in fitted)
    assert told.remaining_life.median == pytest.approx(alone.remaining_life.median, rel=0.01)
    assert told.recommendation.action == alone.recommendation.action
    # The cheapest interval lies in a flat dip, so it moves with the sampled lives.
    assert told.recommendation.due_in == pytest.approx(alone.recommendation.due_in, rel=0.15)


def engines(units, seed):
    """Wear shows faintly in every sensor. A unit that wears fast also drifts clearly along another pattern."""
    random = np.random.default_rng(seed)
    for number in range(units):
        speed = 1 + 0.25 * np.clip(random.normal(), -2.5, 2.5)
        life, pattern = int(40 / speed), 4 * (speed - 1) + random.normal(0, 0.15)
        for age in range(life + 1):
            values = age / life + pattern * age / 40 * np.array([2, -2, 0]) + random.normal(0, 0.12, 3)
            yield reading(age, unit=f"e{number}", **dict(zip("abc", values.tolist(), strict=True)))
        yield event("failure", life, f"e{number}")


def history(events):
    return History(map(parse_event, events))


@pytest.fixture(scope="module")
def choice():
    return choose_candidate(history(engines(40, 0)), Request())


def test_fit_adds_a_second_index_where_it_forecasts_better(choice):
    assert [signal.can_fail for signal in choice.model.signals.values()] == [True, False]
    with_second = min(tried.loss for tried in choice.tried if "second index" in tried.form)
    assert with_second < min(tried.loss for tried in choice.tried if "second index" not in tried.form)
    result = backtest(choice.model, history(engines(150, 99)))
    spec = choice.fit.spec | {"signals": {"health": choice.fit.spec["signals"]["health"]}, "correlation": {}}
    without = fit_history(spec | {"ignored": list("abc")}, history(engines(40, 0))).model
    assert lead(result.cases, backtest(without, history(engines(150, 99))).cases) > 3


def test_a_second_index_gives_honest_intervals(monkeypatch):
    """A fit to 40 lives may miss 90 % by 10 points by chance, so this fit has 300 lives.

    To save time, the search tries only a straight path, with and without a second index.
    """
    try_only(monkeypatch, wear_row(lambda forms: [Proposal(forms.base)]), second_index)
    fitted = choose_candidate(history(engines(300, 0)), Request()).model
    assert [signal.can_fail for signal in fitted.signals.values()] == [True, False]
    assert channel_limits(fitted)["a"].is_valid(-7)  # slow units read so low
    # With other seeds, the share that a life holds has a standard deviation of 0.17.
    tolerance = coverage_tolerance(300, 500, sd_between_lives=0.2)  # 0.043
    assert coverage_on(fitted, history(engines(500, 99))) == pytest.approx(0.9, abs=tolerance)


def test_without_one_of_its_sensors_it_teaches_nothing(choice):
    events = [own | {"values": own["values"] | {"b": None}} for own in list(engines(1, 2))[:15]]
    read, unread = (fleet_after(choice.model, *own).predict("e0") for own in (list(engines(1, 2))[:15], events))
    assert unread.signals["health_pattern"].level.sd > 3 * read.signals["health_pattern"].level.sd


def test_its_model_can_be_simulated(choice):
    scores = backtest(choice.model, history(simulated(choice.model, Scenario(every=1, until=400), 80, 0))).scores
    assert 0.83 < scores.coverage_90 < 0.97
