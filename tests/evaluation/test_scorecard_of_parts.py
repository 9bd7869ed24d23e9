"""The scorecard of machines with parts: every failure counts once, under the part that failed."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from monitor.model import validate_model
from tests.support.build import event
from tests.support.engines import Plant

LAWS = {"belt": {"scale": 100, "shape": 3}, "motor": {"scale": 250, "shape": 2}}


def machine(**keys):
    parts = {name: {"hazard": law} | keys for name, law in LAWS.items()}
    return validate_model({"format": 1, "name": "m", "time_unit": "h", "components": parts})


def counts(plant):
    card = plant.scorecard()
    return {"all": card["failures"]} | {part["component"]: part["failures"] for part in card["components"]}


def after(*events, model=None):
    plant = Plant(model or machine())
    for item in (event("install", 0), *events):
        assert plant.post([item]).rejections == []
    return plant


def test_two_parts_fail_on_one_day():
    plant = after(event("failure", 90, component="belt"), event("failure", 90, component="motor"))
    assert counts(plant) == {"all": 2, "belt": 1, "motor": 1}


def test_a_part_fails_when_another_is_replaced_or_while_another_is_down():
    plant = after(
        event("install", 60, component="belt"),
        event("failure", 60, component="motor"),
        event("failure", 130, component="belt"),
    )
    assert counts(plant) == {"all": 2, "belt": 1, "motor": 1}
    assert plant.scorecard()["replaced_first"] == 1


def test_a_failure_that_names_no_part_is_that_of_the_part_which_is_worked_on_next():
    plant = after(event("failure", 90))
    assert counts(plant) == {"all": 1, "belt": 0, "motor": 0}
    plant.post([event("install", 92, component="belt")])
    assert counts(plant) == {"all": 1, "belt": 1, "motor": 0}
    plant.post([event("retract", 92, of="install"), event("install", 95, component="motor")])
    assert counts(plant) == {"all": 1, "belt": 0, "motor": 1}
    plant.post([event("install", 95, component="belt")])
    assert counts(plant) == {"all": 1, "belt": 0, "motor": 0}


def test_a_model_that_gains_its_parts_counts_no_failure_twice():
    whole = validate_model({"format": 1, "name": "m", "time_unit": "h", "hazard": LAWS["belt"]})
    plant = after(event("failure", 90), event("install", 91), model=whole)
    plant.restart(machine())
    plant.post([event("failure", 200, component="belt")])
    assert counts(plant) == {"all": 2, "belt": 1, "motor": 0}


def test_an_alarm_that_brings_advice_counts_as_a_warning():
    law = {"scale": 1000, "shape": 1, "alarms": {"E1": {"effect": 7, "lasts": 3}}}
    plant = after(
        event("alarm", 88, code="E1"),
        event("failure", 90, component="belt"),
        model=machine(hazard=law, advice={"lead_time": 2}),
    )
    assert (plant.scorecard()["warning_time"], plant.scorecard()["failures_without_warning"]) == (2, 0)


WORK = st.tuples(st.sampled_from(["failure", "install"]), st.sampled_from([None, *LAWS]), st.integers(0, 2))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(WORK, min_size=1, max_size=10), st.randoms(use_true_random=False), st.booleans())
def test_the_scorecard_does_not_depend_on_the_order_of_arrival(work, chance, is_renewed):
    time, events = 20, {}
    for kind, part, gap in work:
        time += 40 * gap
        events[kind, part, time] = event(kind, time, **({"component": part} if part else {}))
    events = [*events.values(), event("environment", time + 1)]
    model = machine(renewed_at_failure=is_renewed)
    at_once = Plant(model)
    at_once.post([event("install", 0), *events])
    rank = {time: chance.random() for time in sorted({item["time"] for item in events})}
    one_by_one = after(*sorted(events, key=lambda item: rank[item["time"]]), model=model)  # one time keeps its order
    assert counts(one_by_one) == counts(at_once)
    assert one_by_one.scorecard()["replaced_first"] == at_once.scorecard()["replaced_first"]


def work_orders(seed, machines=25, hours=900):
    """Each part is replaced when it fails, by the laws above."""
    chance, events = random.Random(seed), []
    for number in range(machines):
        events.append(event("install", 0, unit=f"m{number}"))
        for part, law in LAWS.items():
            time = 0
            while (time := time + round(chance.weibullvariate(law["scale"], law["shape"]) + 0.5)) < hours:
                events += [event(kind, time, unit=f"m{number}", component=part) for kind in ("failure", "install")]
    return sorted(events, key=lambda item: item["time"])


@pytest.mark.parametrize("seed", [1, 2])
def test_the_fit_the_backtest_and_the_scorecard_give_one_verdict_on_the_same_work_orders(seed, tmp_path):
    events, path = work_orders(seed), tmp_path / "orders.jsonl"
    path.write_text("".join(json.dumps(item) + "\n" for item in events))
    fitted = monitor.fit_model(path, time_unit="h")
    tested = monitor.backtest_model(path, fitted)
    plant = Plant(fitted)
    plant.post(events)
    assert counts(plant)["all"] == sum(item["type"] == "failure" for item in events)
    assert {fitted.fitted.verdict, tested.data["verdict"], plant.scorecard()["verdict"]} == {"age_only"}
