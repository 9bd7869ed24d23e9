"""Unaided fitting, on made-up engines whose wear has a form that the fit can try: it grows exponentially.

The fit has to find that form, the speeds, the sensors that matter and the two failure modes.
"""

from dataclasses import replace

import numpy as np
import pytest

from monitor import EventError, InputError
from monitor.evaluation.backtest import backtest
from monitor.events import parse_event
from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.fitting.wear.form_search import Proposal
from monitor.fitting.wear.regimes import find_regimes
from monitor.recordings.history import History
from tests.support.build import event, fleet_after, plain, reading
from tests.support.candidates import try_only
from tests.support.coverage import coverage_on, coverage_tolerance

SPEEDS = np.array([900.0, 1500.0, 3000.0])
MODES = np.array([[3, -2, 1, 2, 0.5], [2, 2, -2, 1, 3]])


def engines(units, seed, every=1):
    """Two failure modes, three speeds that shift every sensor far more than wear does, a dead and an idle sensor."""
    random = np.random.default_rng(seed)
    for number in range(units):
        unit, life, mode = f"e{number}", int(random.lognormal(4.2, 0.3)), MODES[random.integers(2)]
        for time in [*range(0, life, every), life]:
            speed, wear = random.choice(SPEEDS), np.expm1(3 * time / life) / np.expm1(3)
            values = speed / 50 + (1 + speed / 6000) * (mode * wear + random.normal(0, 0.15, 5))
            conditions = {"speed": speed + random.normal(0, 5), "humidity": round(random.normal(50, 2))}
            yield event("environment", time, unit, covariates=conditions)
            yield reading(
                time, unit=unit, dead=1.0, idle=random.normal(), **dict(zip("abcde", values.tolist(), strict=True))
            )
        yield event("failure", life, unit)


def history(events):
    return History(map(parse_event, events))


@pytest.fixture(scope="module")
def choice():
    return choose_candidate(history(engines(40, 0)), Request(conditions=["speed", "humidity"]))


def test_it_finds_the_states_and_the_sensors_that_matter(choice):
    model = choice.model
    assert [state.conditions for state in model.states.values()] == [{"speed": pytest.approx(s, abs=1)} for s in SPEEDS]
    assert set("acde") <= set(model.channels) <= set("abcde")  # b only tells the two modes apart
    assert all(signal.time_scale.exponential.mean for signal in model.signals.values())
    assert (choice.judgement.verdict, model.fitted.verdict) == ("signals_help", "signals_help")


def test_new_units_are_forecast_better_than_by_age(choice):
    result = backtest(choice.model, history(engines(60, 1)))
    assert result.scores.crps < 0.4 * result.age_only.crps
    late = result.through_life.where(np.isclose(result.fractions, 0.7))
    assert np.median(abs(late.medians / late.truths - 1)) < 0.1


def test_the_chosen_form_gives_honest_intervals(choice, monkeypatch):
    """A fit to 40 lives may miss 90 % by 10 points by chance, so the form is fitted to 200 lives here.

    To save time, the search tries only that form, and the engines are read at every sixth cycle.
    """

    def chosen_form(forms):
        yield Proposal(replace(forms.base, shape="exponential", curve_per_unit=True, two_modes=True))

    try_only(monkeypatch, wear_row(chosen_form))
    large = choose_candidate(history(engines(200, 0, every=6)), Request(conditions=["speed", "humidity"]))
    assert [tried.form for tried in large.tried] == [tried.form for tried in choice.tried if tried.is_chosen]
    # With other seeds, and a reading at every cycle, the share that a life holds has a standard deviation of 0.11.
    tolerance = coverage_tolerance(200, 300, sd_between_lives=0.15)  # 0.049
    assert coverage_on(large.model, history(engines(300, 1, every=6))) == pytest.approx(0.9, abs=tolerance)


def test_live_readings_may_carry_their_conditions_and_lack_a_sensor(choice):
    model, events = choice.model, list(engines(1, 2))[:-21]
    whole = fleet_after(model, *events).predict("e0")
    merged = [r | {"values": r["values"] | e["covariates"]} for e, r in zip(events[::2], events[1::2], strict=True)]
    assert fleet_after(model, *merged).predict("e0").remaining_life == whole.remaining_life
    least = min(
        "acde",
        key=lambda name: sum(abs(own.sensors[name].share) for own in model.signals.values() if name in own.sensors),
    )
    lacking = fleet_after(model, *(r | {"values": r["values"] | {least: None}} for r in merged)).predict("e0")
    assert lacking.remaining_life.median == pytest.approx(whole.remaining_life.median, rel=0.15)
    with pytest.raises(EventError, match="speed = 9000 are like those of no state"):
        fleet_after(model, event("environment", 0, covariates={"speed": 9000}))


def test_a_stuck_sensor_of_an_index_is_named(choice):
    events = [e | {"values": e["values"] | {"c": 30.0}} if "values" in e else e for e in list(engines(1, 2))[:-21]]
    prediction = fleet_after(choice.model, *events).predict("e0")
    assert {"signal": "c", "kind": "stuck"} in plain(prediction)["disagreements"]


def test_a_signal_that_only_tells_the_age_is_said_to_do_no_better():
    random, events = np.random.default_rng(3), []
    for number in range(30):
        life = int(random.lognormal(3.5, 0.25))
        events += [reading(t, t + random.normal(), f"u{number}") for t in range(life)] + [
            event("failure", life, f"u{number}")
        ]
    assert [
        doubt.kind
        for doubt in fleet_after(choose_candidate(history(events), Request()).model, reading(3, 3)).predict("u").doubts
    ] == ["age_only"]


def test_without_failures_it_asks_for_a_threshold():
    with pytest.raises(InputError, match="--threshold wear=VALUE"):
        choose_candidate(history(reading(t, t) for t in range(9)), Request())


@pytest.mark.parametrize(
    ("draw", "states"),
    [
        (lambda r: r.normal(size=3000), 1),
        (lambda r: r.normal(0, 2, 3000).round(), 1),
        (lambda r: r.exponential(size=300), 1),
        (lambda r: r.integers(6, size=3000) * 1.0, 6),
        (lambda r: r.choice([0, 7, 50], 3000, p=[0.6, 0.35, 0.05]) + r.normal(size=3000), 3),
    ],
)
def test_the_number_of_states_is_found(draw, states):
    values = draw(np.random.default_rng(0))
    regimes = find_regimes({"load": values})
    assert (len(regimes.centres) if regimes else 1) == states
