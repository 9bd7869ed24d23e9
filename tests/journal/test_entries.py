"""What a planner enters: ids, orders, cancels and retractions. The orders that should be open are worked out here."""

import json
import math

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from monitor import EventError
from monitor.events import parse_event
from monitor.journal import journal, log
from monitor.service import export
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.service.sqlite import Store
from tests.support.build import event, fleet_after, model, reading

MODEL = model(
    {"noise": 1},
    lateness=math.inf,
    repair={"effect": "ard1", "efficiency": 0.5},
    advice={"lead_time": 10},
    forecast={"samples": 64},
)
WORN = [reading(time, time) for time in range(0, 90, 4)]
CLOSES = {"install": {"inspect", "repair", "replace"}, "repair": {"inspect", "repair"}, "inspection": {"inspect"}}


def order(name, action="replace", time=88, **keys):
    return event("order", time, action=action, **keys) | ({"id": name} if name else {})


def plain(prediction):
    return json.loads(prediction if isinstance(prediction, bytes) else prediction.to_json()) | {"sequence": 0}


def after(*events):
    return fleet_after(MODEL, *WORN, *events).predict("u")


class Planner(RuleBasedStateMachine):
    """Each entry comes at a later time than the last, as from the page; readings go on in between."""

    def __init__(self):
        super().__init__()
        self.store, self.sent, self.standing, self.time = Store(None), [], [], 0
        self.restart()
        self.read()

    def send(self, item, stands=True):
        self.engine.apply([Message(json.dumps(item).encode(), 0)])
        outcome = self.engine.finish()
        assert outcome.rejections == []
        self.store.save(outcome.changed, outcome.updated)
        self.sent.append(item)
        self.standing += [item] * stands

    def enter(self, kind, **keys):
        self.time += 0.25
        self.send(event(kind, self.time, **{"id": f"e{len(self.sent)}"} | keys))

    def open_orders(self):
        orders = {}
        for item in self.standing:
            if item["type"] == "order":
                orders[item["id"]] = item["action"], item["planned"]
            elif item["type"] == "cancel":
                orders.pop(item["id"], None)
            orders = {name: one for name, one in orders.items() if one[0] not in CLOSES.get(item["type"], ())}
        return orders

    @rule()
    def read(self):
        self.time += 1
        self.send(reading(self.time, self.time % 7))

    @rule(kind=st.sampled_from(["install", "install", "repair", "inspection", "failure", "sensor_change"]))
    def record(self, kind):
        self.enter(kind)

    @rule()
    def note(self):
        self.enter("environment", note="Looks fine.")

    @rule(action=st.sampled_from(["inspect", "repair", "replace"]), wait=st.integers(1, 30))
    def order(self, action, wait):
        self.enter("order", action=action, planned=self.time + wait)

    @precondition(lambda self: self.open_orders())
    @rule(data=st.data(), cancels=st.booleans())
    def move_or_cancel(self, data, cancels):
        name, (action, planned) = data.draw(st.sampled_from(sorted(self.open_orders().items())))
        self.enter("cancel", id=name) if cancels else self.enter("order", id=name, action=action, planned=planned + 1)

    @precondition(lambda self: any("id" in item for item in self.standing))
    @rule(data=st.data())
    def take_back(self, data):
        target = data.draw(st.sampled_from([item for item in self.standing if "id" in item]))
        self.send(event("retract", self.time, id=target["id"], of=target["type"]), stands=False)
        self.standing = [i for i in self.standing if (i.get("id"), i["type"]) != (target["id"], target["type"])]

    @rule(data=st.data())
    def repeat(self, data):
        self.send(data.draw(st.sampled_from(self.sent)), stands=False)

    @rule()
    def restart(self):
        self.engine = Engine(Settings([MODEL]), self.store.journal)
        self.engine.restore(self.store.load())

    def teardown(self):
        served = plain(self.store.load()["u"].prediction)
        assert {one["id"]: (one["action"], one["planned"]) for one in served["orders"]} == self.open_orders()
        ordered = {item["id"] for item in self.standing if item["type"] == "order"}
        standing = [item for item in self.standing if item["type"] != "cancel" or item["id"] in ordered]
        exported = b"".join(export.unit_lines(self.store.journal, "u", None)).splitlines()
        assert served == plain(fleet_after(MODEL, *standing).predict("u"))
        assert served == plain(fleet_after(MODEL, *exported).predict("u"))


def test_the_service_equals_a_replay_of_the_entries_that_stand(monkeypatch):
    for module in (log, journal):
        monkeypatch.setattr(module, "BLOCK_EVENTS", 4)
    Planner.TestCase.settings = settings(max_examples=120, stateful_step_count=40)
    Planner.TestCase().runTest()


def test_an_entry_is_saved_once_whenever_it_is_sent_and_anew_under_a_new_id(caplog):
    install = event("install", 90, id="a")
    assert after(install, install | {"time": 95}).time == 90
    taken_back = [install, event("retract", 99, id="a")]
    assert plain(after(*taken_back, install)) == plain(after())
    assert "repeats an event that was taken back" in caplog.text
    assert after(*taken_back, install | {"id": "b"}).age == 0
    assert after(install, install | {"age": 5}).age == 0
    assert "another event of this type has its id" in caplog.text


def test_a_retraction_takes_only_the_entry_that_it_names():
    both = [order("a", planned=95), order("b", planned=99)]
    assert [one.id for one in after(*both, event("retract", 88, id="a")).orders] == ["b"]
    assert after(*both, event("retract", 88, of="order")).orders == []
    with pytest.raises(EventError, match="several events have the id 'a'; add of, with one of install, order"):
        after(*both, event("install", 89, id="a"), event("retract", 89, id="a"))


def test_orders_stand_side_by_side_and_keep_their_reference_when_moved():
    found = after(order(None, planned=92, reference="WO-1"), order(None, "inspect", planned=90))
    assert ([one.action for one in found.orders], found.order) == (["replace", "inspect"], found.orders[0])
    first = order(None, planned=92, reference="WO-1")
    moved = after(first, order(found.order.id, planned=93))
    assert [(one.planned, one.reference) for one in moved.orders] == [(93, "WO-1")]
    assert after(first, order(found.order.id, planned=93), event("retract", 0, id=found.order.id)).orders == []
    assert after(first, event("cancel", 1, id=found.order.id)).recommendation == after().recommendation
    with pytest.raises(EventError, match="nothing to cancel"):
        after(first, event("cancel", 88, id="other"))


@pytest.mark.parametrize("step", [0, 0.01], ids=["at one time", "at rising times"])
def test_moving_an_order_reads_no_more_of_the_journal_the_more_often_it_was_moved(monkeypatch, step):
    parsed = []
    for module in (journal, log):
        monkeypatch.setattr(module, "parse_event", lambda line: parsed.append(line) or parse_event(line))

    def events_parsed(moves):
        parsed.clear()
        moved = after(*(order("a", time=88 + step * number, planned=100 + number) for number in range(moves)))
        assert [one.planned for one in moved.orders] == [99 + moves]
        return len(parsed)

    assert events_parsed(400) <= 6 * events_parsed(100)  # a quadratic cost would make it 16 times


def test_open_orders_are_limited_in_number_and_in_size_also_when_they_come_late():
    fleet = fleet_after(MODEL, *WORN, *(order(f"a{number}", planned=99) for number in range(200)))
    with pytest.raises(EventError, match="200 open orders already"):
        fleet.apply(order("one more", planned=99))
    fleet.apply(event("install", 89, id="wrong"))
    with pytest.raises(EventError, match="would take over 393,216 bytes"):
        for number in range(200):
            fleet.apply(order(f"{number}{'𝔸' * 250}", time=90 + number / 1000, reference="𝔹" * 256))
    fleet.apply(event("retract", 90, id="wrong"))
    reopened = fleet.predict("u")
    assert (len(reopened.orders), "200 open orders already" in reopened.doubts[-1].message) == (200, True)


def test_with_no_ids_a_new_order_moves_the_old_one():
    assert [one.planned for one in after(order(None, planned=92), order(None, time=89, planned=93)).orders] == [93]


def test_only_an_order_for_a_time_to_come_quiets_the_advice():
    advised = [after(*orders).recommendation.action for orders in ([], [order("a", planned=91)])]
    assert advised == ["replace", "none"]
    for keys, words in (({}, "no date"), ({"planned": 80}, "overdue by 8 h")):
        found = after(order("a", **keys))
        assert (found.recommendation.action, found.order.needs_date) == ("replace", True)
        assert words in found.recommendation.reason


def test_work_that_is_entered_after_its_order_closes_it_even_if_dated_before():
    ordered, install = order("a", planned=95), event("install", 86, id="b")
    assert after(ordered, install).orders == []
    assert len(after(install, ordered).orders) == 1  # this order is about the new part
    assert len(after(ordered, install | {"time": 10}).orders) == 1  # and this install is old news
    assert plain(after(ordered, install, event("retract", 86, id="b"))) == plain(after(ordered))


def test_a_note_changes_nothing_and_holds_up_no_reading():
    strict = MODEL.model_copy(update={"lateness": 0.0})
    for time in (95, 5000):
        noted = fleet_after(strict, *WORN, event("environment", time, note="Noisy."))
        assert plain(noted.predict("u")) == plain(after())
        noted.apply(reading(92, 92))
        assert noted.predict("u").remaining_life == after(reading(92, 92)).remaining_life


def test_a_jump_is_dated_and_a_sensor_change_just_before_it_leaves_no_false_wear():
    fitted = model({"noise": 0.3, "diffusion": 0.1, "outliers": 5}, lateness=math.inf)
    stopped = [event("environment", 35.5, running=False), event("environment", 60.5, running=True)]
    readings = [reading(t, t + 30 * (t >= 30)) for t in range(36)]
    fleet = fleet_after(fitted, *readings, *stopped, *(reading(t + 25, t + 30) for t in range(36, 40)))
    (jump,) = [doubt for doubt in fleet.predict("u").doubts if doubt.kind == "shifted"]
    assert jump.time == pytest.approx(30)
    fleet.apply(event("sensor_change", 29.999))
    assert fleet.predict("u").signals["wear"].level.mean == pytest.approx(39, abs=0.5)


def test_as_of_carries_a_forecast_forward_for_a_unit_that_is_still_short_of_its_threshold():
    fleet = fleet_after(model({"rate": 1}), reading(0, 0), reading(50, 50))
    random = np.random.default_rng(0)
    gaps = 100 - random.normal(98, 48**0.5, 400_000)
    lives = random.wald(gaps[gaps > 0], gaps[gaps > 0] ** 2)
    assert fleet.predict("u", as_of=98).remaining_life.median == pytest.approx(np.median(lives), rel=0.03)
