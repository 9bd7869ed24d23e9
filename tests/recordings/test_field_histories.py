"""Logs and life tables after public bug reports. Each gives its twin's history, or a question that one flag answers."""

from collections import Counter

import pytest

from monitor import InputError, fit_model, forecast_table
from monitor.library.inputs import layout_of
from monitor.recordings.whole import inspected, read_history

ORDERS = {"words": "CM=failure,PM=install", "every_row": "install"}
LIVES = {"duration": "hours", "failed": "failed"}


def lives(path, **flags):
    """Each unit's events, whatever the unit is called."""
    history = read_history([str(path)], layout_of(flags), None)
    keys = ("type", "time", "code", "attributes")
    return Counter(
        repr([[getattr(event, key, None) for key in keys] for event in events]) for events in history.units.values()
    )


@pytest.mark.parametrize(
    ("name", "flags", "twin"),
    [
        ("attribute-spellings-split/input.csv", LIVES | {"attributes": "make"}, {}),
        ("hash-serial-lives-dropped/input.csv", LIVES, {}),
        ("life-status-codes/words.csv", LIVES | {"failed": "status"}, {}),
        ("number-attribute-as-text/input.csv", LIVES | {"attributes": "load"}, {}),
        ("tab-export-split-at-spaces/input.csv", ORDERS, {}),
        ("undone-orders-counted/input.csv", ORDERS | {"time": "Date"}, {}),
        ("undone-orders-counted/other-heading.csv", ORDERS | {"time": "Date"}, {}),
        ("unit-name-case-split/input.csv", ORDERS, {}),
        ("zero-date-drops-order/input.csv", ORDERS, {}),
    ],
)
def test_it_is_settled_with_no_question(shared, name, flags, twin):
    path = shared / "field" / name
    assert lives(path, **flags) == lives(path.with_name("control.csv"), **flags | twin)


@pytest.mark.parametrize(
    ("name", "flags", "question", "answer", "twin"),
    [
        (
            "alarm-ack-rows-raise/input.csv",
            {"code": "code"},
            "--where transition=Active",
            {"where": "transition=Active"},
            {},
        ),
        ("alarm-class-taken-for-failure/input.toml", {}, "--ignore type", {"ignore": "type"}, {}),
        ("alarm-log-other-names/input.toml", {}, "--unit-pattern 'SITE.{unit}'", {"unit_pattern": "SITE.{unit}"}, {}),
        (
            "censored-column-inverted/input.csv",
            LIVES | {"failed": "censored"},
            "--censored censored",
            {"failed": None, "censored": "censored"},
            LIVES,
        ),
        ("life-counts-ignored/input.csv", LIVES, "--count quantity", {"count": "quantity"}, {}),
        (
            "life-status-codes/input.csv",
            LIVES | {"failed": "status"},
            "'2' (16), '1' (14)",
            {"words": "1=running,2=failure"},
            {},
        ),
        ("life-status-codes/letters.csv", LIVES | {"failed": "status"}, "--words C=", {"words": "C=running"}, {}),
        ("life-units-mixed/input.csv", LIVES | {"duration": "life"}, "--time-unit h", {"time_unit": "h"}, {}),
        ("one-job-many-failures/input.csv", ORDERS, "--same-job 4h", {"same_job": "4h"}, {}),
        ("same-asset-two-sites/input.csv", ORDERS, "--unit siteid,assetnum", {"unit": "siteid,assetnum"}, {}),
    ],
)
def test_it_is_a_question_that_one_flag_answers(shared, name, flags, question, answer, twin):
    path = shared / "field" / name
    with pytest.raises(InputError) as error:
        lives(path, **flags)
    assert question in str(error.value)
    assert lives(path, **flags | answer) == lives(path.with_stem("control"), **flags | twin)


def test_one_word_among_an_attributes_numbers_costs_only_its_cell(shared):
    found, twin = (
        fit_model(shared / "field/number-attribute-as-text" / name, attributes="load", **LIVES).hazard.attributes[
            "load"
        ]
        for name in ("one-word.csv", "control.csv")
    )
    assert found.effect == pytest.approx(twin.effect, rel=0.1)


def test_a_model_remembers_the_answers(shared):
    path = shared / "field/one-job-many-failures/input.csv"
    fitted = fit_model(path, same_job="4h", **ORDERS)
    assert (fitted.hazard.scale, fitted.hazard.shape) == pytest.approx((211.4, 2.78), rel=0.002)
    assert forecast_table(path, fitted, last=True).num_rows == 8


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("bridges.csv", {}),
        ("mains/breaks.csv", {"every_row": "failure"}),
        ("gpus.csv.gz", {"duration": "years", "failed": "dead", "attributes": "batch"}),
        ("textbook/bearingcage.csv", {"duration": "hours", "failed": "event", "count": "count"}),
        ("textbook/halfbeak.csv", {"time": "hours", "words": "Start=install,report=failure,end=retire"}),
        ("textbook/valveseat.csv", {"unit": "engine", "time": "days", "words": "Replacement=failure,end=retire"}),
        (
            "excavators.csv",
            {
                "unit": "Asset",
                "time": "BscStartDate",
                "where": "PMType=PM01",
                "ignore": "Action",
                "component": "Part",
                "every_row": "failure",
            },
        ),
    ],
)
def test_public_data_raises_no_question_and_loses_no_row(shared, name, flags):
    found = inspected([str(shared / "data" / name)], layout_of(flags), None, None)
    assert (found.data.findings.questions, found.tally.counts()["rejected"]) == ([], 0)
