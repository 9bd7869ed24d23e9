"""Units that are read a few times each, are first seen in mid-life, and are mended with no log entry."""

import numpy as np
import pytest

from monitor.cleaning.mends import survey_mends
from monitor.cleaning.tidy import tidy_for
from monitor.evaluation.backtest import backtest_as_of
from monitor.evaluation.runs import runs_of
from monitor.events import parse_event
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.fitting.wear.cold_start import shows_too_little_wear
from monitor.fitting.wear.data import WearData
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from tests.support.build import event, fleet_after, model, reading

REQUEST = Request(time_unit="y", signals=["wear"], thresholds={"wear": 100})
ONSET = {"onset": {"scale": 30, "shape": 2}}


def history(events):
    return History(map(parse_event, events))


def panel(units, visits, most_worn=125, seed=0):
    """Wear of 4 a year is read every two years. Half the units that are past 100 are mended before the next visit."""
    random = np.random.default_rng(seed)
    for unit in map(str, range(units)):
        level = random.uniform(0, most_worn)
        for visit in range(visits):
            yield reading(2 * visit, level, unit)
            if level > 100 and random.random() < 0.5:
                level = random.uniform(0, 40)
            level += random.normal(8, 4)


def readings(*values):
    return [reading(2 * visit, value) for visit, value in enumerate(values)]


def test_a_sparse_panel_is_fitted_and_counts_the_later_crossings():
    whole = history(panel(300, 6))
    result = choose_candidate(whole.up_to(4.0), REQUEST)
    signal = result.model.signals["wear"]
    assert result.judgement.verdict == "signals_help"
    assert result.model.onset is None
    assert signal.rate.mean == pytest.approx(4, rel=0.1)

    mended = fleet_after(result.model, *readings(95, 108, 20)).predict("u")
    assert (mended.status, mended.model_disagrees) == ("ok", False)
    assert mended.remaining_life.median == pytest.approx(20, rel=0.2)

    cases = backtest_as_of(result.model, whole, 4.0, None).cases
    assert len(cases) == sum(events[2].values["wear"] < 100 for events in whole.units.values())
    assert cases.expected_failures().sum() == pytest.approx(cases.failed.sum(), rel=0.2)


def test_short_records_show_wear_before_any_crosses():
    recorded = history(panel(40, 3, most_worn=50))
    assert not shows_too_little_wear(WearData(recorded, ReadingTable.of(recorded.lives("y")), REQUEST))


def test_lasting_mends_make_a_longer_record_sparse_and_spikes_do_not():
    assert survey_mends(history(panel(30, 15)).lives("y"), REQUEST.thresholds)["wear"].direction == 1
    spiky = (reading(t, 6 * t + 50 * (t == 3 + unit), str(unit)) for unit in range(10) for t in range(20))
    assert not survey_mends(history(spiky).lives("y"), REQUEST.thresholds)


@pytest.mark.parametrize("tables", [{}, ONSET])
@pytest.mark.parametrize("level", [1, 60])
def test_one_reading_shows_a_mend(tables, level):
    keys = {"least_mend": 20, "noise": 1, "rate": {"mean": 4, "sd": 1}}
    prediction = fleet_after(model(keys, **tables), *readings(95, 108, level)).predict("u")
    assert prediction.status == "ok"
    assert prediction.signals["wear"].level.mean == pytest.approx(level, abs=2)
    assert [doubt.kind for doubt in prediction.doubts] == ["renewal"]


@pytest.mark.parametrize("work", ["repair", "sensor_change"])
def test_logged_work_is_no_mend(work):
    stated = model({"least_mend": 20, "noise": 1}, repair={"effect": "ard_inf", "efficiency": 0.5})
    events = [reading(0, 0), reading(80, 80), event(work, 81), reading(82, 41)]
    assert fleet_after(stated, *events).predict("u").age == 82
    assert not tidy_for(stated, history(events)).notes


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((105, 110, 115), []),
        ((105, 30, 40), [(2, "none")]),
        ((90, 110, 30, 40), [(1, "failure"), (2, "none")]),
        ((96, 104, 98, 99, 101), [(1, "failure"), (3, "failure")]),
        ((80, 90, 30), [(2, "work")]),
    ],
)
def test_a_run_lasts_while_the_readings_are_sound(values, expected):
    stated = model({"least_mend": 20})
    runs = runs_of(tidy_for(stated, history(readings(*values))).history, "h", stated)
    assert [(run.end - run.start, run.ending) for run in runs] == expected
