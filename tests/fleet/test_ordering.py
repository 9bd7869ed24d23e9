import json
import math
from datetime import UTC, datetime
from functools import partial

import msgspec
import numpy as np
import pytest

from monitor import EventError, Fleet, load_model
from monitor.events import parse_event
from monitor.model.files import with_forecast
from simulators.scenario import Faults, Scenario
from tests.support import EXAMPLES
from tests.support.build import event, fleet_after, model, plain, reading, simulated
from tests.support.family import CASES

STEADY = [reading(time, time) for time in range(6)]


def learned(fleet, unit="u"):
    return plain(fleet.predict(unit), "sequence")


def test_late_and_repeated_events_give_the_clean_streams_prediction_across_restores():
    example = with_forecast(CASES["switching"][0], lateness=12)
    for seed in range(8):
        clean = simulated(example, Scenario(2, 60), 1, seed)
        fleet = Fleet(example)
        for item in simulated(example, Scenario(2, 60, faults=Faults(late=0.3, duplicates=0.3)), 1, seed):
            fleet.apply(item)
            fleet.restore(fleet.snapshot("unit-1"))
        assert fleet.predict("unit-1") == fleet_after(CASES["switching"][0], *clean).predict("unit-1")


def test_an_event_later_than_the_lateness_is_rejected():
    fleet = fleet_after(model(lateness=2), *STEADY, reading(3, 3), reading(3.5, 3))
    with pytest.raises(EventError, match=r"2\.5 is before 5, and lateness allows 2"):
        fleet.apply(reading(2.5, 3))
    assert fleet.predict("u").sequence == 7


def test_only_an_exact_duplicate_is_ignored():
    repaired = model({"noise": 1}, repair={"effect": "ard_inf", "efficiency": 0.5})
    once = [*STEADY, event("repair", 5), reading(5, 2)]
    assert fleet_after(repaired, *once, *once[-3:]).snapshot("u") == fleet_after(repaired, *once).snapshot("u")
    assert fleet_after(repaired, *once, reading(5, 2.1)).predict("u").sequence == 9


@pytest.mark.parametrize("lateness", [0, 3])
@pytest.mark.parametrize("position", [0, 1, 4])
def test_a_time_far_ahead_is_withdrawn_by_the_next_event(lateness, position, caplog):
    fleet = fleet_after(model(lateness=lateness), *STEADY[:position], reading(1e9, 3))
    fleet.restore(fleet.snapshot("u"))
    for item in STEADY[position:]:
        fleet.apply(item)
    assert learned(fleet) == learned(fleet_after(model(), *STEADY))
    assert "at 1000000000 is withdrawn" in caplog.text


def test_a_long_gap_that_later_events_bear_out_stays():
    fleet = fleet_after(model(lateness=0), *STEADY, *(reading(5000 + time, 9) for time in range(6)))
    with pytest.raises(EventError, match="backwards"):
        fleet.apply(reading(6, 6))
    assert fleet.predict("u").age == 5005


def test_a_duplicate_is_known_however_old_and_whatever_the_lateness():
    events = [reading(time / 100, time / 100) for time in range(3000)]
    fleet = fleet_after(model(lateness=0), *events)
    before = fleet.predict("u")
    for item in (events[0], events[1500], events[-1] | {"values": {"wear": 29.99}}):
        fleet.apply(item)
    assert fleet.predict("u") == before
    with pytest.raises(EventError, match="backwards"):
        fleet.apply(reading(15, 14))


@pytest.mark.parametrize("lateness", [0, math.inf])
@pytest.mark.parametrize("time", [0, 2, 5, 1e9])
def test_a_mistyped_reading_is_taken_back_and_stays_so_when_all_is_sent_again(time, lateness):
    mistake, retraction = reading(time, 77), event("retract", time, of="reading", note="a typing error")
    events = [*sorted([*STEADY, mistake], key=lambda item: item["time"]), retraction, reading(6, 6)]
    fleet = fleet_after(model(lateness=lateness), *events, *events)
    assert learned(fleet) == learned(fleet_after(model(), *(e for e in [*STEADY, reading(6, 6)] if e["time"] != time)))


def test_a_retraction_of_nothing_is_refused_and_one_of_everything_leaves_no_unit():
    fleet = fleet_after(model(), reading(1, 1))
    for wrong in (
        event("retract", 2, of="reading"),
        event("retract", 1, of="repair"),
        event("retract", 1, "v", of="reading"),
    ):
        with pytest.raises(EventError, match="nothing to retract"):
            fleet.apply(wrong)
    assert list(fleet) == ["u"]
    fleet.apply(event("retract", 1, of="reading"))
    assert list(fleet) == []


def test_an_event_that_differs_only_in_its_note_is_applied_once():
    repaired = model({"noise": 1}, repair={"effect": "ard_inf", "efficiency": 0.5})
    noted = fleet_after(
        repaired, *STEADY, event("repair", 5, note="greased"), event("repair", 5, note="by the night shift")
    )
    assert learned(noted) == learned(fleet_after(repaired, *STEADY, event("repair", 5)))


def test_with_any_lateness_a_time_far_ahead_waits_in_view_until_the_clock_gets_there():
    fleet = fleet_after(model(lateness=math.inf), *STEADY[:4], reading(400, 50), *STEADY[4:])
    fleet.restore(fleet.snapshot("u"))
    waiting = learned(fleet)
    assert [(doubt["kind"], "from 400" in doubt["message"]) for doubt in waiting["doubts"]] == [("dated_ahead", True)]
    assert waiting | {"doubts": []} == learned(fleet_after(model(), *STEADY))
    fleet.apply(reading(390, 49))
    assert learned(fleet) == learned(fleet_after(model(), *STEADY, reading(390, 49), reading(400, 50)))


def long_lives(count):
    """Each has more readings than fit in a block."""
    for start in range(0, 80 * count, 80):
        yield event("install", start)
        yield from (reading(start + step / 10, step / 10) for step in range(1, 800))


def keeping_two_lives(*events):
    fleet = Fleet(model(), journal_lives=2)
    for item in events:
        fleet.apply(item)
    return fleet


def test_the_journal_keeps_every_life_unless_told_otherwise():
    assert fleet_after(model(), *long_lives(3), reading(9.05, 9)).predict("u").sequence == 2401
    fleet = keeping_two_lives(*long_lives(3), reading(81.05, 1))
    with pytest.raises(EventError, match=r"older than the journal: 9.05 is before 80.*keeps 2 lives"):
        fleet.apply(reading(9.05, 9))
    with pytest.raises(EventError, match="the life before it is older than the journal"):
        fleet.apply(event("retract", 80, of="install"))


@pytest.mark.parametrize("times", [[80, 80.001], [10, 20, 30, 40], [500, 600, 700], range(80, 380)])
def test_no_run_of_installs_pushes_out_the_life_that_they_can_be_taken_back_to(times):
    fleet = keeping_two_lives(*long_lives(1))
    before = learned(fleet)
    for item in (*(event("install", time) for time in times), *(event("retract", t, of="install") for t in times)):
        fleet.apply(item)
        fleet.snapshot("u")  # which lets go of the lives that are no longer kept
    assert learned(fleet) == before


def test_a_stuck_clock_is_refused_before_its_record_outgrows_a_kafka_message():
    fleet = fleet_after(model(), reading(0, 0))
    with pytest.raises(EventError, match="is its clock stuck"):
        for number in range(200):
            fleet.apply(reading(1, number) | {"note": "x" * 2000})


def test_a_snapshot_with_the_whole_journal_moves_to_a_new_fit():
    snapshot = fleet_after(model(lateness=math.inf), *STEADY).snapshot("u")
    refitted = Fleet(model({"diffusion": 2}))
    refitted.restore(snapshot)
    assert refitted.predict("u") == fleet_after(model({"diffusion": 2}), *STEADY).predict("u")
    assert refitted.predict("u").fit != fleet_after(model(), *STEADY).predict("u").fit


def test_mappings_may_hold_numpys_numbers_and_timestamps():
    stamp = datetime(2026, 3, 1, 8, tzinfo=UTC)
    rich = {"type": np.str_("reading"), "unit": 7, "time": stamp, "values": {np.str_("wear"): np.float32(0.5)}}
    expected = parse_event(json.dumps(reading("2026-03-01T08:00:00Z", 0.5, "7")))
    assert parse_event(rich) == expected
    for resolution in ("h", "s", "ns"):
        assert parse_event(rich | {"unit": np.int64(7), "time": np.datetime64("2026-03-01T08", resolution)}) == expected
    assert parse_event(event("environment", np.uint8(3), running=np.True_)).running is True
    assert parse_event(event("install", 3, closes=[np.str_("a")])).closes == ["a"]
    for wrong in (np.datetime64("NaT", "ns"), np.timedelta64(5, "ns"), np.True_):
        with pytest.raises(EventError, match="time should be"):
            parse_event(event("install", wrong))


def test_a_failure_that_is_logged_late_counts_in_a_model_file_that_does_not_mention_lateness():
    fleet = fleet_after(load_model(EXAMPLES / "bearing.toml"), *(reading(time, vibration=time) for time in range(6)))
    fleet.apply(event("failure", 4.5))
    assert fleet.predict("u").status == "failed"


@pytest.mark.parametrize("padded", ["u ", " u", "u\t", "u\xa0", "\ufeffu", "u\u200b"])
def test_spaces_around_a_name_or_an_id_make_no_new_unit_or_order(padded):
    orders = [event("order", 5, action="inspect", id=name, planned=8 + len(name)) for name in ("u", padded)]
    fleet = fleet_after(model(), *STEADY[:3], *(item | {"unit": padded} for item in STEADY[3:]), *orders)
    assert (list(fleet), padded in fleet) == (["u"], True)
    assert (fleet.predict(padded).age, [order.planned for order in fleet.predict("u").orders]) == (5, [10])


def test_a_bad_message_is_rejected_also_where_msgspecs_errors_are_no_value_errors(request):
    """They are not before its version 0.21, and pyproject.toml allows older ones."""
    request.addfinalizer(partial(setattr, msgspec.DecodeError, "__bases__", msgspec.DecodeError.__bases__))
    msgspec.DecodeError.__bases__ = (msgspec.MsgspecError,)
    for bad, reason in ((b"{", "broken JSON"), (json.dumps(reading(1, "high")), "wear should be a valid number")):
        with pytest.raises(EventError, match=reason):
            parse_event(bad)
