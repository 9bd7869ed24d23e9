"""Maxima of the dense likelihood, computed apart from this project."""

import json

import pytest

from monitor import read_events
from monitor.fitting.comparison import compare
from monitor.fitting.fit import fit_history
from monitor.fitting.spec import stand_in
from monitor.model.files import read_document
from monitor.recordings.history import History

REPAIRS = ["repair-after", "repair-before", "repair-between", "repair-mixed"]
TABLES = ["led-m0", "led-m1", "led-m2", "led-m3", "two-cracks"]


def fitted(folder):
    spec = read_document(folder / "model.toml")
    (data,) = (*folder.glob("*.csv"), *folder.glob("*.jsonl"))
    return fit_history(spec, History(read_events(data, stand_in(spec))))


def test_every_case_is_listed(shared):
    assert sorted(path.name for path in (shared / "reference/fit").iterdir()) == sorted(REPAIRS + TABLES)


@pytest.mark.parametrize("case", REPAIRS + TABLES)
def test_reference(shared, case):
    fit = fitted(shared / "reference/fit" / case)
    expected = json.loads((shared / "reference/fit" / case / "expected.json").read_text())
    relative, absolute = (0.005, 0.01) if case in REPAIRS else (0.02, 0.05)
    assert fit.log_likelihood == pytest.approx(expected.pop("log_likelihood"), abs=absolute)
    assert fit.parameters == expected.pop("parameters", 3)
    signals = fit.model.signals.values()
    found = {
        "rate": [signal.rate.mean for signal in signals],
        "power": [signal.time_scale.power.mean for signal in signals],
        "diffusion": [signal.diffusion.mean for signal in signals],
        "efficiency": [fit.model.repair and fit.model.repair.efficiency],
        "diffusion_correlation": [(fit.model.correlation.diffusion or [[0, 0]])[0][1]],
    }
    for key, value in expected.items():
        assert found[key] == pytest.approx(value if isinstance(value, list) else [value], rel=relative)


def test_m1_wins_on_the_leds(shared):
    comparison = compare(fitted(shared / "reference/fit/led-m0"))
    assert comparison.candidates[0].name.startswith("M1")
    assert any(candidate.name.startswith("M4") for candidate in comparison.candidates)
    test = comparison.initial_against_rate
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(2 * (309.987 - 307.913), abs=0.1), 4)
