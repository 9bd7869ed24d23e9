"""The unaided fit on plants that are healthy first, have no failures, or run under changing conditions."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal

from benchmarks import true_forms
from benchmarks.onset_simulated import PLANTS, THRESHOLD, bearings
from monitor import load_model
from monitor.events import parse_event
from monitor.fitting.bends import find_bends
from monitor.fitting.candidates import forms, onset
from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.fitting.unaided import fit_unaided
from monitor.fitting.wear.form_search import Proposal
from monitor.fitting.wear.index import Readings, build_index, index_values
from monitor.fitting.wear.states import find_states
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from tests.support import EXAMPLES
from tests.support.build import event, fleet_after, model, reading
from tests.support.candidates import try_only


@pytest.fixture(scope="module")
def cold_start():
    healthy = [own for own in bearings(PLANTS["usual"], 60, 0) if own.onset > 30][:20]
    history = History(item for own in healthy for item in own.events(until=30))
    return choose_candidate(history, Request(time_unit="d", thresholds={"vibration": THRESHOLD}))


def test_a_healthy_month_gives_a_model_that_says_what_it_assumed(cold_start):
    assert sum(text.startswith("Assumed") for text in cold_start.account) == 2
    prediction = fleet_after(cold_start.model, *(reading(day, vibration=2.4) for day in range(5))).predict("u")
    assert [doubt.kind for doubt in prediction.doubts] == ["assumed_wear"]
    assert prediction.remaining_life.beyond_horizon < 0.01
    assert (prediction.onset.probability < 0.1, prediction.recommendation.action) == (True, "none")


@pytest.mark.parametrize("starter", [None, "iso-20816-medium-rigid.toml"])
def test_with_no_failure_on_record_it_sees_wear_coming(cold_start, starter):
    fitted = load_model(EXAMPLES / "starters" / starter) if starter else cold_start.model
    held, limit = [], fitted.signals["vibration"].threshold.mean
    for own in bearings(PLANTS["usual"], 30, 1):
        age = np.floor((own.onset + 2 * own.life) / 3)
        events = [
            replace(item, values={"vibration": item.values["vibration"] * limit / THRESHOLD})
            for item in own.events(age)
        ]
        low, _, high = (
            quantile.life for quantile in fleet_after(fitted, *events).predict(own.name).remaining_life.quantiles
        )
        held.append(low <= own.life - age <= high < 20 * (own.life - age))
    assert np.mean(held) >= 0.8


def test_smooth_conditions_are_taken_out_by_regression():
    random, events = np.random.default_rng(0), []
    for unit in map(str, range(16)):
        rate, life = random.lognormal(0, 0.2), 0
        while (wear := rate * life) < 40:
            speed, load = random.uniform(1, 2, 2)
            events.append(event("environment", life, unit, covariates={"speed": speed, "load": load}))
            events.append(reading(life, wear + 30 * speed + 10 * speed * load + random.normal(0, 0.5), unit))
            life += 1
        events.append(event("failure", life, unit))
    choice = fit_unaided(History(map(parse_event, events)), Request(conditions=["speed", "load"]))
    wear = choice.model.signals["wear"]
    assert choice.model.normal.sensors["wear"].products["speed*load"] == pytest.approx(10, rel=0.1)
    assert wear.noise == pytest.approx(0.5, rel=0.2)


def test_an_index_takes_250_like_sensors():
    random, lives = np.random.default_rng(0), np.repeat(np.arange(12), 40)
    progress = np.tile(np.linspace(0, 1, 40), 12)
    values = 5 * progress[:, None] + random.normal(size=(len(lives), 250))
    readings = Readings([f"s{number}" for number in range(250)], values, lives, 0 * lives, progress, 1)
    index = index_values(readings, build_index(readings, prune=True))
    assert np.corrcoef(index, progress)[0, 1] > 0.99  # one sensor alone has 0.82


def test_a_covariate_that_varies_gets_the_future_that_a_simulation_has():
    law = {"reference": 0, "mean": 0.0, "sd": 0.8, "persistence": 5.0}
    fitted = model({"rate": 1, "diffusion": 0.2, "rate_effects": {"sun": 1}}, covariates={"sun": law})
    random, step, memory = np.random.default_rng(0), 0.1, np.exp(-0.1 / 5)
    for today in (-1.2, 1.2):
        shocks = random.normal(0, 0.8 * np.sqrt(1 - memory**2), (3000, 2500))
        sun = signal.lfilter([1], [1, -memory], shocks) + today * memory ** np.arange(1, 2501)
        wear = (np.exp(sun) * step + random.normal(0, 0.2 * step**0.5, sun.shape)).cumsum(axis=1)
        life = fleet_after(fitted, event("environment", 0, covariates={"sun": today})).life("u")
        expected = np.quantile(step * (wear < 100).sum(axis=1), [0.05, 0.5, 0.95])
        assert [life.quantile(chance) for chance in (0.05, 0.5, 0.95)] == pytest.approx(expected, rel=0.08)


def test_a_forest_leads_only_where_no_form_follows_the_wear():
    def settings(level_at):
        random, events = np.random.default_rng(0), []
        for number in range(24):
            life, unit = int(random.lognormal(4, 0.4)), f"u{number}"
            events += [reading(age, level_at(age, life) + random.normal(0, 0.3), unit) for age in range(life + 1)]
            events.append(event("failure", life, unit))
        return choose_candidate(History(map(parse_event, events)), Request()).model

    def with_a_plateau(age, life):
        return np.interp(age / life, [0, 0.15, 0.75, 1], [0, 50, 52, 100])

    assert settings(lambda age, life: 100 * age / life).learned is None
    odd = settings(with_a_plateau)
    assert odd.blend.learned > 0.5
    fleet = fleet_after(odd, *(reading(age, with_a_plateau(age, 60)) for age in range(31)))
    assert fleet.life("u").quantile(0.05) < 30 < fleet.life("u").quantile(0.95)


@pytest.mark.parametrize(
    ("path", "rows", "words"),
    [
        (true_forms.knee, [onset.healthy_phase, onset.richer_healthy_phase], "a slow first phase"),
        (true_forms.wandering_rate, [forms.wandering_rate], "wandering rate"),
        (true_forms.diffusion_per_unit, [forms.diffusion_per_unit], "diffusion per unit"),
    ],
)
def test_a_richer_form_is_chosen_where_it_is_true(monkeypatch, path, rows, words):
    try_only(monkeypatch, wear_row(lambda search: [Proposal(search.base)]), *rows)
    result = choose_candidate(true_forms.fleet_of(path, 30, 0), Request(time_unit="d"))
    assert words in next(tried.form for tried in result.tried if tried.is_chosen)


def test_a_form_that_is_right_is_left_uncorrected_however_much_the_lives_differ():
    """A score that counts every life once would shorten these forecasts, and the advice would replace too soon."""
    random, events = np.random.default_rng(0), []
    for number in range(40):
        levels = random.normal(1, 4, 600).cumsum()
        life, unit = int((levels > 30).argmax()) + 1, f"u{number}"
        events += [reading(age, level, unit) for age, level in enumerate([0, *levels[: life - 1].tolist()])]
        events.append(event("failure", life, unit))
    settings = choose_candidate(History(map(parse_event, events)), Request(thresholds={"wear": 32})).model
    assert (settings.calibration, settings.similarity) == (None, None)


def test_long_stays_that_no_record_holds_whole_count_against_an_erlang_law():
    def stages(long_stays):
        events = []
        for number in range(12):
            switches = [0, 100] if number < long_stays else range(0, 110, 10)
            own = [event("environment", t, f"u{number}", state="ab"[k % 2]) for k, t in enumerate(switches)]
            events += sorted([*own, *(reading(t, t, f"u{number}") for t in range(105))], key=lambda item: item["time"])
        lives = History(map(parse_event, events)).lives("h")
        return find_states(lives, ReadingTable.of(lives), [], []).environment["states"]["a"].get("stages", 1)

    assert (stages(0), stages(6)) == (200, 1)


def test_one_wild_life_does_not_turn_the_direction_in_which_lives_bend():
    ages = np.arange(40.0)
    rises = [np.maximum(ages - 25, 0) * slope + np.sin(ages) / 10 for slope in (1, 1.2, 0.8, -500)]
    bends = find_bends(np.repeat(np.arange(4), 40), np.tile(ages, 4), np.concatenate(rises), has_slope=True)
    assert bends.worn.tolist() == [True, True, True, False]


def test_dense_readings_whose_noise_wanders_are_joined_so_that_a_run_of_it_is_no_onset():
    """The noise has a memory of three days, and is read four times a day. Wear takes 60 days."""

    def events(units, seed, days):
        random, times = np.random.default_rng(seed), np.arange(4 * days) / 4
        for unit in map(str, range(units)):
            onset = 40 + 400 * random.weibull(2)
            wandering = signal.lfilter([np.sqrt(1 - 0.92**2)], [1, -0.92], random.normal(size=len(times)))
            levels = np.maximum(times - onset, 0) / 5 + 0.5 * wandering + random.normal(0, 0.4, len(times))
            pairs = zip(times.tolist(), levels.tolist(), strict=True)
            yield from (reading(time, level, unit) for time, level in pairs if time < onset + 60)
            yield from [event("failure", onset + 60, unit)] * bool(onset + 60 < days)

    fitted = choose_candidate(History(map(parse_event, events(16, 0, 600))), Request(time_unit="d")).model
    assert fitted.onset and fitted.sample_period
    healthy = fleet_after(fitted, *events(60, 1, 39))
    assert np.mean([healthy.predict(unit).onset.probability > 0.5 for unit in healthy]) <= 0.05
