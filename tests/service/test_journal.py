"""The embedded service's journal: late work, the export, a new model, the scorecard and refit."""

import json
import math

import numpy as np
import pytest

from monitor import load_model
from monitor.evaluation.scorecard import summary
from monitor.journal import journal, log
from monitor.journal.store import JournalStore
from monitor.model import validate_model
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.support.errors import StateError
from simulators.scenario import Scenario
from tests.support import EXAMPLES
from tests.support.build import environment, event, model, reading, simulated
from tests.support.commands import json_lines, monitor, serving
from tests.support.kafka import SAMPLES, replayed, stream, uncounted, with_any_lateness


def shown(server):
    return {prediction["unit"]: prediction for prediction in server.get("/api/units")}


def applied(engine, events):
    engine.apply(Message(json.dumps(item).encode(), 0) for item in events)
    return engine.finish()


def test_late_work_the_export_and_a_new_model(tmp_path):
    old, new = with_any_lateness(tmp_path), with_any_lateness(tmp_path, "new", ("mean = 0.5", "mean = 0.6"))
    events, serve = stream(3, 60), ("serve", "--samples", SAMPLES, "--state-dir", tmp_path / "state", "--model")
    late = [event("install", 30.5, "unit-1", note="logged a week late"), event("retract", 7, "unit-2", of="reading")]
    kept = [item for item in events if (item["unit"], item["time"], item["type"]) != ("unit-2", 7, "reading")]
    tidy = sorted([*kept, late[0]], key=lambda item: item["time"])
    with serving(tmp_path, *serve, old) as server:
        assert server.ready().post(events + late + events)["rejected"] == []
        assert uncounted(shown(server)) == uncounted(replayed(tidy, old))
        assert replayed(json_lines(server.request("/api/events")[1]), old) == shown(server)
        recent = json_lines(server.request("/api/events?unit=unit-1&since=30.5")[1])
        assert recent == [item for item in tidy if item["unit"] == "unit-1" and item["time"] >= 30.5]
        assert [server.request(f"/api/events?{query}")[0] for query in ("unit=x", "since=soon")] == [404, 400]
    with serving(tmp_path, *serve, new) as server:
        assert uncounted(shown(server.ready())) == uncounted(replayed(tidy, new))
        assert "3 of 3 done" in server.log


def test_a_model_that_cannot_use_the_journal_says_so():
    store, two = JournalStore(), model(ignored=["heat"])
    events = [reading(time, time) for time in range(9)]
    first = applied(Engine(Settings([two]), store), [*events, reading(9, heat=70), reading(0, unit="v", heat=70)])

    def moved(unit):
        engine = Engine(Settings([model({"diffusion": 2})]), store)
        engine.restore({unit: first.changed[unit]})
        engine.rebuild(1)
        return json.loads(engine.finish().changed[unit].prediction)

    assert "cannot use 1 event of the unit's journal: unknown signal 'heat'" in moved("u")["doubts"][0]["message"]
    with pytest.raises(StateError, match=r"cannot use most of its journal.*ignored"):
        moved("v")


def scores(fitted, events):
    records = applied(Engine(Settings([fitted]), JournalStore()), events).changed
    return summary({unit: record.scores for unit, record in records.items()})


def test_the_scorecard_holds_for_the_true_model_also_when_most_units_are_replaced_first():
    true = model(advice={"lead_time": 10, "risk_limit": 0.05})
    events = simulated(true, Scenario(every=1, until=1000), 300, seed=3)
    whole = scores(true, events)
    assert (whole["failures"], whole["replaced_first"]) == (300, 0)
    assert whole["coverage"] == pytest.approx(0.9, abs=0.03)
    assert (whole["verdict"], whole["expected_failures"]) == ("signals_help", pytest.approx(300, abs=3 * 300**0.5))
    assert 10 < whole["warning_time"] < 20

    failing = {item["unit"] for item in events if item["type"] == "failure" and item["time"] < 85}
    installs = [event("install", 85, unit) for unit in {item["unit"] for item in events} - failing]
    cut_short = [item for item in events if item["time"] < 85] + installs
    censored = scores(true, cut_short)
    assert (censored["failures"], censored["replaced_first"]) == (len(failing), 300 - len(failing))
    assert censored["expected_failures"] == pytest.approx(len(failing), abs=3 * len(failing) ** 0.5)
    assert censored["verdict"] == "signals_help"
    assert scores(model({"rate": 0.5, "diffusion": 0.3}), cut_short)["verdict"] == "not_to_be_trusted"


def test_the_scorecard_counts_the_units_that_still_run():
    """The runs that have ended are the short ones. By them alone, the true model would seem to miss most failures."""
    events = simulated(model(), Scenario(every=1, until=90), 300, seed=3)
    found = scores(model(), events)
    assert found["replaced_first"] == 0 < found["failures"] < 150
    assert found["verdict"] == "signals_help"


@pytest.mark.parametrize("has_sensor", [True, False])
def test_scores_do_not_depend_on_batches_or_on_checkpoints(monkeypatch, has_sensor):
    """One unit fails, is renewed and runs on. At once and in one block, every forecast comes from a plain replay."""
    fitted = model({"noise": 1, "rate_per_severity": 0.2}, environment=environment(4, 0.002), lateness=math.inf)
    events = [event("environment", time, state=["slow", "fast"][time % 3 % 2]) for time in range(150)]
    if has_sensor:
        events += [reading(time, time % 80 * 1.2) for time in range(150) if time % 7]
    else:
        fitted = validate_model({"format": 1, "name": "m", "time_unit": "h", "hazard": {"scale": 90, "shape": 3}})
    events = sorted([*events, event("failure", 79.5), event("install", 79.7)], key=lambda item: item["time"])

    def last_scores(at_once):
        engine = Engine(Settings([fitted]), JournalStore())
        outcomes = [applied(engine, events[first : first + at_once]) for first in range(0, len(events), at_once)]
        return [outcome.changed["u"].scores for outcome in outcomes if outcome.changed][-1]

    expected = last_scores(len(events))
    assert [(score.is_open, len(score.chances) > 3) for score in expected] == [(False, True), (True, True)]
    for module in (log, journal):
        monkeypatch.setattr(module, "BLOCK_EVENTS", 4)
    assert [last_scores(at_once) for at_once in (1, 30, len(events))] == [expected] * 3


def test_an_hour_meter_that_comes_behind_the_present_reaches_the_open_runs_score():
    fitted = validate_model({"format": 1, "name": "m", "time_unit": "h", "hazard": {"scale": 90, "shape": 3}})
    others = [event("reading", time, "other", values={}, age=time) for time in range(90)]
    behind, newest = (event("reading", time, values={}, age=35 + time) for time in (5, 89))
    batches = [event("environment", 0), *others[:50]], [behind], [*others[50:], newest]
    in_turn, at_once = (Engine(Settings([fitted]), JournalStore()) for _ in range(2))
    *_, last = [applied(in_turn, batch) for batch in batches]
    expected = applied(at_once, [item for batch in batches for item in batch]).changed["u"].scores
    assert last.changed["u"].scores == expected != []


def test_the_scorecard_of_a_straight_path_by_hand_and_after_a_retraction():
    slow = model({"rate": 0.8, "diffusion": 0.01}, advice={"lead_time": 20}, lateness=math.inf)
    life = [*(reading(time, time) for time in range(100)), event("failure", 100)]
    found = scores(slow, life)
    assert found["error"] == pytest.approx(np.mean((100 - np.ceil(np.arange(0, 100, 125 / 8))) * 0.25) / 100, abs=1e-3)
    assert (found["coverage"], found["warning_time"]) == (0, pytest.approx(16, abs=1))

    engine = Engine(Settings([slow]), JournalStore())
    assert len(applied(engine, life).changed["u"].scores) == 1
    (still_running,) = applied(engine, [event("retract", 100, of="failure")]).changed["u"].scores
    assert (still_running.is_open, still_running.failed) == (True, False)


def test_refit_writes_a_better_model_and_keeps_a_good_one(tmp_path):
    true, wrong, new = EXAMPLES / "laser.toml", tmp_path / "wrong.toml", tmp_path / "new.toml"
    wrong.write_text(true.read_text().replace("0.011", "0.1") + "[costs]\nreplace = 1\nfailure = 9\n")
    with serving(tmp_path, "serve", "--model", wrong, "--state-dir", tmp_path / "state") as server:
        address = f"http://{server.ready().address}"
        server.post([reading(0, unit="young", increase=0)])
        assert "The journal has 0 failures" in " ".join(
            monitor("refit", address, "--model", wrong, "-o", new).stderr.split()
        )
        server.post(simulated(load_model(true), Scenario(every=250, until=1e5), 30, seed=1))
        (card,) = server.get("/api/scorecard")["models"]
        assert (card["failures"], card["fits"][0]["fit"]) == (30, server.get("/api/units/young")["fit"])
        assert 'monitor_scorecard_runs{model="' in server.request("/metrics")[1]

        assert "The current model stays" in monitor("refit", address, "--model", true, "-o", new).stderr
        assert not new.exists()
        assert "address instead" in monitor("refit", tmp_path / "state", "--model", wrong, "-o", new, status=2).stderr
    assert "The new fit is better" in monitor("refit", tmp_path / "state", "--model", wrong, "-o", new).stderr
    refitted = load_model(new)
    assert (refitted.signals["increase"].diffusion.mean, refitted.costs.failure) == (pytest.approx(0.011, rel=0.1), 9)
