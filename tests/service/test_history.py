"""By default a service keeps every life, counts every run, and keeps a retirement on record."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from monitor import backtest_model
from monitor.evaluation import run_scores
from monitor.events import parse_event
from monitor.recordings.history import History
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, hazard_model, model, reading, simulated
from tests.support.commands import json_lines, serving, write_events
from tests.support.engines import Plant

MODEL = model({"noise": 1}, advice={"lead_time": 10}, forecast={"samples": 64})


def lives(count, unit="u", seed=0):
    """One unit that fails and is replaced so many times."""
    start, events = 0.0, []
    for number in range(count):
        life = simulated(MODEL, Scenario(every=2, until=1000), 1, 1000 * seed + number)
        events += [event("install", start, unit)]
        events += [item | {"unit": unit, "time": start + item["time"]} for item in life if item["type"] != "install"]
        start = events[-1]["time"] + 1
    return events


def count(events, kind):
    return sum(item["type"] == kind for item in events)


def replayed(events):
    fleet = fleet_after(MODEL, *events)
    return {unit: json.loads(fleet.predict(unit).to_json()) for unit in fleet}


def test_every_failure_stays_in_the_journal_and_on_the_scorecard(tmp_path):
    MODEL.save(tmp_path / "m.toml")
    events, serve = lives(45), ("serve", "--model", tmp_path / "m.toml", "--state-dir", tmp_path / "state")
    with serving(tmp_path, *serve, "--journal-lives", 100) as server:
        server.ready().post(events[:1000])
    with serving(tmp_path, *serve) as server:
        server.ready().post(events[1000:])
        assert json_lines(server.request("/api/events")[1]) == events
        (card,) = server.get("/api/scorecard")["models"]
        assert (card["failures"], card["fits"][0]["failures"]) == (45, 45)


def test_totals_give_the_figures_of_the_runs_themselves_and_keep_a_record_small(monkeypatch):
    events = [item for number in range(8) for item in lives(14 if number else 70, f"u{number}", number)]
    plant = Plant(MODEL)
    sizes = []
    for chunk in np.array_split(sorted(events, key=lambda item: item["time"]), 7):
        plant.post(chunk)
        plant.restart()
        sizes.append(len(plant.store.load()["u0"].to_bytes()))
    assert max(sizes) < 15_000
    found = plant.scorecard()

    monkeypatch.setattr(run_scores, "RUNS_KEPT", 1000)
    one_by_one = Plant(MODEL)
    one_by_one.post(events)
    assert len(one_by_one.store.load()["u0"].scores) == 70
    expected = one_by_one.scorecard()
    assert (found["failures"], found["verdict"], found["summary"]) == (168, "signals_help", expected["summary"])
    for key in found.keys() - {"verdict", "summary", "warning_time"}:
        assert found[key] == pytest.approx(expected[key], rel=1e-9), key
    assert found["warning_time"] == pytest.approx(expected["warning_time"], rel=0.02)


def test_a_change_to_a_run_that_is_only_in_the_totals_is_counted():
    events = lives(15)
    first_failure = next(item for item in events if item["type"] == "failure")
    plant = Plant(MODEL)
    plant.post(events)
    plant.post([event("retract", first_failure["time"], of="failure")])
    assert (plant.scorecard()["failures"], plant.scorecard()["replaced_first"]) == (14, 1)


def test_lives_that_the_user_has_deleted_stay_on_the_scorecard():
    events = lives(30)
    plant = Plant(MODEL, journal_lives=2)
    for chunk in np.array_split(events, 5):
        plant.post(chunk)
    assert (count(plant.journal(), "failure") < 10, plant.scorecard()["failures"]) == (True, 30)


def test_the_scores_of_format_2_are_not_said_to_be_no_failures(tmp_path):
    plant = Plant(MODEL, tmp_path)
    plant.post(lives(9))
    record = plant.store.load()["u"]
    plant.store.save({"u": record._replace(scores=[run_scores.RunScore(*score[:7]) for score in record.scores])})
    card = plant.scorecard()
    assert (card["failures"], "scored 9 failures" in card["summary"], "0 failures" in card["summary"]) == (
        9,
        True,
        False,
    )


OLD = [reading(time, time) for time in range(60)]
RETIRE = event("retire", 60)
NEW = [reading(time, (time - 70) / 10) for time in range(70, 100)]


def test_a_retry_does_not_merge_a_retired_machine_with_its_successor():
    plant = Plant(MODEL)
    for batch in ([*OLD, RETIRE, *NEW], [*OLD, RETIRE, *NEW], OLD[20:], [RETIRE]):
        outcome = plant.post(batch)
        assert (outcome.rejections, outcome.ignored) == ([], [])
        plant.restart()
        assert plant.predictions() == replayed(NEW)
    assert plant.journal() == [*OLD, RETIRE, *NEW]
    assert plant.scorecard()["replaced_first"] == 1


def test_a_retired_machine_keeps_its_history_takes_late_events_and_can_be_brought_back():
    plant = Plant(MODEL)
    plant.post([*OLD, RETIRE])
    assert "retract its retirement" in plant.post(OLD).ignored[0].reason
    late = [event("failure", 59.5), event("environment", 65, note="Sold for scrap.")]
    assert (plant.post(late).rejections, plant.predictions(), plant.scorecard()["failures"]) == ([], {}, 1)
    plant.restart()
    plant.post([event("retract", 60, of="retire")])
    assert plant.predictions()["u"] | {"sequence": 0} == replayed([*OLD, *late])["u"] | {"sequence": 0}


def test_a_mistaken_retirement_is_taken_back_also_after_further_readings():
    more = [reading(time, time) for time in range(61, 70)]
    plant = Plant(MODEL)
    plant.post([*OLD, RETIRE | {"id": "slip"}, *more])
    for _ in range(2):
        plant.post([event("retract", 70, id="slip"), RETIRE | {"id": "slip"}])
        assert plant.predictions()["u"] | {"sequence": 0} == replayed([*OLD, *more])["u"] | {"sequence": 0}


@pytest.mark.parametrize("at_once", [1, 7, 1000])
def test_machines_that_each_count_from_zero_stay_apart(at_once):
    def machine(rate, length):
        readings = [reading(time, rate * time) for time in range(length)]
        return [event("install", 0), *readings[:30], event("inspection", 30), *readings[30:]]

    ends = [event("failure", 100), event("retire", 100)]
    earlier, last = [*machine(1, 100), *ends, *machine(0.99, 100), *ends], machine(0.5, 50)
    events, plant = [*earlier, *last], Plant(MODEL)
    for start in range(0, len(events), at_once):
        assert plant.post(events[start : start + at_once]).rejections == []
        plant.restart()
    for retried in ([], events, earlier[:70]):
        plant.post(retried)
        assert (plant.predictions(), plant.journal()) == (replayed(last), events)
    assert (plant.scorecard()["failures"], replayed(plant.journal())) == (2, replayed(last))
    machines = History(map(parse_event, events)).units
    assert {name: len(own) for name, own in machines.items()} == {"u (machine 1)": 104, "u (machine 2)": 104, "u": 52}


@pytest.mark.parametrize("at_once", [1, 1000])
@pytest.mark.parametrize("opening", [[], [event("install", 0), reading(0, 0)]], ids=["no install", "the same install"])
def test_machines_that_are_all_retired_at_one_count_stay_apart(at_once, opening):
    def machine(rate):
        return [*opening, *(reading(time, rate * time) for time in range(1, 30))]

    retire = event("retire", 1000)
    events = [*machine(1), retire, *machine(0.9), retire, *machine(0.8), retire, *machine(0.5)]
    plant = Plant(MODEL)
    for start in range(0, len(events), at_once):
        assert plant.post(events[start : start + at_once]).rejections == []
        plant.restart()
    for retried in ([], [retire], [retire, *machine(0.5)], events):
        plant.post(retried)
        assert (plant.predictions(), plant.journal()) == (replayed(machine(0.5)), events)
    plant.post([retire, reading(30, 15)])
    assert (plant.predictions()["u"]["age"] > 28, plant.scorecard()["replaced_first"]) == (True, 3)


def test_a_backtest_scores_machines_that_count_from_zero_as_if_each_had_its_own_name(tmp_path):
    def report(name_of):
        machines = ((name_of(n), lives(1, name_of(n), n)) for n in range(8))
        events = [item for name, own in machines for item in (*own, event("retire", own[-1]["time"] + 1, name))]
        return backtest_model(write_events(tmp_path / "events.jsonl", events), MODEL).data

    reused, own_names = report(lambda number: f"u{number % 2}"), report(lambda number: f"u{number}")
    assert (reused["verdict"], reused["summary"]) == (own_names["verdict"], own_names["summary"])


def test_a_log_whose_count_starts_again_loses_no_failure():
    ends = [100, 60, 130, 45, None, 80]
    plant = Plant(hazard_model())
    for end in ends:
        failure = [event("failure", end)] if end else []
        assert plant.post([event("install", 0), *failure, event("retire", (end or 70) + 1)]).rejections == []
    assert (plant.scorecard()["failures"], plant.scorecard()["replaced_first"]) == (5, 1)
    assert "first event that differs" in plant.post([event("install", 0)]).ignored[0].reason
    plant.post([event("inspection", 20)])
    assert plant.predictions()["u"]["age"] == 20


def test_a_retry_from_the_middle_of_the_old_count_leaves_the_new_machine_alone():
    new = [reading(time, time / 2 + 0.1) for time in range(41)]
    plant = Plant(MODEL)
    plant.post([*OLD, event("failure", 59.5), RETIRE, *new])
    plant.post([*OLD[41:], event("failure", 59.5), RETIRE])
    assert (plant.predictions(), plant.scorecard()["failures"]) == (replayed(new), 1)


def test_a_new_machine_keeps_its_first_events_although_they_equal_the_old_machines():
    def machine(rate):
        return [event("install", 0), *(reading(time, max(time - 20, 0) * rate) for time in range(50))]

    assert replayed([*machine(1), RETIRE, *machine(2)]) == replayed(machine(2))


def test_a_correction_stays_with_the_retired_machine_and_a_count_begun_by_a_stray_is_undone():
    plant = Plant(MODEL)
    late = [event("retract", 30, of="reading"), reading(30, 30.5), reading(59.2, 59), event("failure", 59.5)]
    late.append(event("environment", 61, running=False))
    plant.post([*OLD, RETIRE, *late])
    assert plant.predictions() == {}
    plant.post([reading(20.5, 20)])
    plant.restart()
    plant.post([event("retract", 60, of="retire")])
    assert plant.predictions() == {"u": replayed([*OLD, *late, reading(20.5, 20)])["u"] | {"sequence": 68}}
    assert (plant.predictions()["u"]["status"], plant.scorecard()["failures"]) == ("failed", 1)


def test_a_new_machine_may_use_the_old_machines_ids():
    def machine(start):
        order = event("order", start + 1, action="inspect", id="annual")
        return [event("install", start, id="1"), order, reading(start + 2, 2)]

    plant = Plant(MODEL)
    for _ in range(2):
        assert plant.post([*machine(0), RETIRE | {"id": "end"}, *machine(100)]).ignored == []
        assert plant.predictions() == replayed(machine(100))
    plant.post([event("retire", 200, id="end")])
    assert (plant.predictions(), "check the name" in plant.post([event("retire", 9, "typo")]).ignored[0].reason) == (
        {},
        True,
    )


def test_a_new_machine_may_use_the_other_kind_of_time():
    dated = [reading(f"2026-01-01T0{hour}:00:00Z", hour) for hour in range(5)]
    assert replayed([*OLD, RETIRE, *dated]) == replayed(dated)
    assert replayed([*dated, event("retire", "2026-01-02T00:00:00Z"), *OLD]) == replayed(OLD)


@pytest.mark.parametrize("mending", [[RETIRE], [RETIRE, event("retract", 60, of="retire")]])
def test_a_damaged_unit_is_mended_by_sending_its_events_again_and_a_retry_does_no_harm(tmp_path, mending):
    plant = Plant(MODEL, tmp_path)
    plant.post(OLD)
    plant.store.journal.connection.execute("UPDATE journal SET value = x'030000'")
    plant.restart()
    assert "is damaged" in plant.post([reading(60, 60)]).rejections[0].reason
    for _ in range(2):
        assert plant.post([*mending, *OLD]).rejections == []
        assert plant.predictions() == replayed(OLD)


def test_the_page_and_the_register_know_a_retired_unit(tmp_path):
    MODEL.save(tmp_path / "m.toml")
    (tmp_path / "assets.csv").write_text("unit,installed\nu,-10\n")
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml", "--assets", tmp_path / "assets.csv") as server:
        server.ready().post([*OLD, event("failure", 59.5), RETIRE])
        assert (server.get("/api/units"), server.get("/api/work")["never_reported"]) == ([], [])
        assert server.get("/api/scorecard")["models"][0]["failures"] == 1
        assert count(json_lines(server.request("/api/events?unit=u")[1]), "failure") == 1
        server.post(NEW)
        assert server.get("/api/units/u")["age"] == 29
        drawn = [trace for figure in server.get("/page/history?unit=u")["figures"] for trace in figure["data"]]
        assert [len(trace["x"]) for trace in drawn if trace.get("name") == "readings"] == [len(NEW)]


def test_a_service_that_was_given_no_folder_loses_nothing(tmp_path):
    MODEL.save(tmp_path / "m.toml")
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml") as server:
        server.ready().post(OLD)
    (folder,) = re.findall(r"The state is kept in (\S+)\. ", server.log)
    assert Plant(MODEL, Path(folder)).predictions() == replayed(OLD)
