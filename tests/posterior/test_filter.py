import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import Fleet, load_model
from monitor.model.files import with_forecast
from monitor.posterior import update
from tests.support import EXAMPLES, batch
from tests.support.build import environment, event, fleet_after, model, normal, reading

STEPS = st.lists(
    st.tuples(st.floats(0.1, 20), st.sampled_from(["slow", "fast", None, None]), st.floats(-2.5, 2.5)), max_size=12
)


@given(STEPS)
def test_online_equals_batch_after_every_event(steps):
    bearing = with_forecast(load_model(EXAMPLES / "bearing.toml"), samples=16)
    events, time, level = [event("environment", 0, state="slow")], 0, 0
    fleet = fleet_after(bearing, *events)
    for elapsed, state, deviate in steps:
        time, level = time + elapsed, level + elapsed + 2 * deviate * elapsed**0.5
        events.append(event("environment", time, state=state) if state else reading(time, vibration=level))
        fleet.apply(events[-1])
        batch.assert_matches(fleet.predict("u"), bearing, events, 2e-3)


def test_the_rate_has_its_conjugate_posterior():
    rate = fleet_after(model(), reading(0, 0), reading(10, 9), reading(25, 30)).predict("u").signals["wear"].rate
    precision = 1 / 0.2**2 + 25
    assert (rate.mean, rate.sd) == pytest.approx(((1 / 0.2**2 + 30) / precision, precision**-0.5))


def test_a_first_or_repeated_state_is_no_transition():
    states = [event("environment", t, state=s) for t, s in [(2, "fast"), (5, "fast"), (9, "slow"), (10, "slow")]]
    prediction = fleet_after(model(environment=environment(0.2, 0.1)), reading(0, 0), *states).predict("u")
    assert [(r.source, r.shape, 1 / r.scale) for r in prediction.environment.rates] == [
        ("slow", 0.2, pytest.approx(11)),
        ("fast", 1.2, pytest.approx(17)),
    ]


@pytest.mark.parametrize("noise", [0, 0.5])
def test_the_diffusion_is_still_resolved_after_100_000_readings(noise):
    random, count = np.random.default_rng(0), 100_000
    levels = np.cumsum(random.normal(0, 1.37, count)) + random.normal(0, noise, count)
    fleet = Fleet(model({"threshold": 1e6, "rate": normal(0, 0.2), "diffusion": normal(1, 0.4), "noise": noise}))
    for time, level in enumerate([0.0, *levels.tolist()]):
        fleet.apply(reading(time, level))
    diffusion = fleet.predict("u").signals["wear"].diffusion
    assert diffusion.mean == pytest.approx(1.37, abs=3 * diffusion.sd)
    assert 0.99 < diffusion.sd / (1.37 / np.sqrt(2 * count)) < (1.5 if noise else 1.01)


@pytest.mark.parametrize("name", ["bearing", "gearbox"])
def test_a_million_readings_leave_a_valid_covariance_and_no_larger_a_state(name):
    example, random, count = load_model(EXAMPLES / f"{name}.toml"), np.random.default_rng(1), 1_000_000
    fleet = fleet_after(example, event("environment", 0, state=next(iter(example.states))), event("environment", 1))
    cohort = fleet._core.units["u"].cohort
    units = cohort.run_filters()
    before = sum(array.nbytes for array in units.by_name().values()), len(fleet.snapshot("u").partition(b"\n")[2])

    rows = np.zeros((count + 1000, cohort.encoder.width))
    rows[:, update.KIND], rows[:, update.ELAPSED] = update.READING, random.exponential(1e-4, len(rows))
    rows[:, update.DETAIL] = -1
    starts = [signal.as_reading(np.float64(signal.initial.mean)) for signal in example.signals.values()]
    rows[:, update.VALUES :] = starts + random.normal(0, 0.02, (len(rows), len(starts)))
    switches = rows[::1001]
    switches[:, update.KIND], switches[:, update.VALUES :] = update.ENVIRONMENT, np.nan
    switches[:, update.DETAIL] = random.integers(len(example.states), size=len(switches))
    update.apply_events(cohort.arrays, units, rows, update.NO_TRACE, False)

    for triangle in units.covariance[0]:
        covariance = np.zeros_like(cohort.arrays.prior_covariance)
        covariance[np.tril_indices_from(covariance)] = triangle  # the half that eigvalsh reads
        sds = np.sqrt(covariance.diagonal()) + 1e-300
        assert np.linalg.eigvalsh(covariance / sds / sds[:, None]).min() > -1e-9
    assert (
        sum(array.nbytes for array in units.by_name().values()),
        len(fleet.snapshot("u").partition(b"\n")[2]),
    ) == before


@pytest.mark.parametrize(
    ("effect", "after_second"), [("ard1", 15 + 20 * 0.25), ("ard_inf", 35 * 0.25), ("ara_inf", 35 * 0.25)]
)
def test_repairs_follow_the_recursions_when_the_efficiency_varies(effect, after_second):
    events = [reading(0, 0), reading(30, 30), event("repair", 30), reading(30, 15), reading(50, 35)]
    fleet = fleet_after(model(repair={"effect": effect, "efficiency": 0.5}), *events)
    fleet.apply(event("repair", 50, efficiency=0.75))
    assert fleet.predict("u").signals["wear"].level.mean == pytest.approx(after_second)


def test_a_reading_of_a_certain_level_sets_it_and_teaches_nothing():
    wear = fleet_after(model(), reading(0, 3)).predict("u").signals["wear"]
    assert (wear.level.mean, wear.level.sd, wear.rate.mean, wear.rate.sd) == (3, 0, 1, pytest.approx(0.2))


def test_a_unit_is_not_in_a_failure_mode_whose_signal_moves_away_from_failure():
    """The difference of the signals is far from what the second mode expects, and the first would give no end."""
    wear = {"threshold": 1, "initial": 0, "rate": {"mean": 0.01, "sd": 0.004}, "diffusion": 0.001, "noise": 0.02}
    laws = {"a": (-1, 2), "b": (2, 0.1)}
    modes = {
        n: {"share": 0.5, "offset": {"mean": 0, "sd": 0.1}, "slope": {"mean": m, "sd": s}} for n, (m, s) in laws.items()
    }
    fitted = model(signals={"a": wear, "b": wear}, modes={"noise": 0.03, "signals": modes})
    prediction = fleet_after(fitted, *(reading(t, a=-0.004 * t, b=0.01 * t) for t in range(50))).predict("u")
    assert prediction.signals["b"].fails_first > 0.99
    assert prediction.remaining_life.median == pytest.approx(51, rel=0.05)
