"""Answers computed apart from this project, by dense conditioning and 300,000 small-step paths."""

import json

import pytest

from monitor import load_model, read_events
from monitor.model.files import with_forecast
from tests.support.build import fleet_after, plain

SWITCHING = ["two-states", "five-states-large-jumps", "fast-switching"]
CASES = [*SWITCHING, "ard1", "ard-inf", "ara1", "ara-inf", "correlated-diffusion", "unit-effects-with-gaps"]


def check(folder, tolerance, **settings):
    model = with_forecast(load_model(folder / "model.toml"), **settings)
    prediction = plain(fleet_after(model, *read_events(folder / "events.jsonl")).predict("unit-1"))
    expected = json.loads((folder / "expected.json").read_text())

    pairs = zip(prediction["remaining_life"]["failure_probability"], expected["failure_probability"], strict=True)
    for got, wanted in pairs:
        limit = min(tolerance, 0.005) if wanted["probability"] < 0.02 else tolerance
        assert got == pytest.approx(wanted, abs=limit)
    for name, signal in expected["signals"].items():
        assert prediction["signals"][name]["fails_first"] == pytest.approx(signal["fails_first"], abs=0.03)
        for part in ("level", "rate", "diffusion"):
            got, wanted = prediction["signals"][name][part], signal[part]
            assert got["mean"] == pytest.approx(wanted["mean"], abs=0.05 * wanted["sd"] + 1e-5)  # five decimals given
            assert got["sd"] == pytest.approx(wanted["sd"], rel=0.05, abs=1e-9)
    assert prediction["environment"]["rates"] == [
        rate | {key: pytest.approx(rate[key], rel=1e-9) for key in ("shape", "scale")}
        for rate in expected["environment_rates"]
    ]


def test_every_case_is_listed(shared):
    assert sorted(path.name for path in (shared / "reference/forecast").iterdir()) == sorted(CASES)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("samples", "tolerance"), [(None, 0.02), (65536, 0.006)])
def test_reference(shared, case, samples, tolerance):
    check(shared / "reference/forecast" / case, tolerance, samples=samples)


@pytest.mark.parametrize("case", SWITCHING)
def test_reference_by_path_average(shared, case):
    check(shared / "reference/forecast" / case, 0.02, method="path-average")
