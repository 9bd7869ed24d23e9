"""The one list of candidates, and what a fit costs."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks import in_service as fleets
from monitor import fit_model
from monitor.fitting import choice
from monitor.fitting.candidates import CANDIDATES
from monitor.fitting.candidates.search import AGE, Candidate
from monitor.fitting.request import Request
from monitor.model import Model
from monitor.recordings.tables import cells, sheets
from tests.support.build import hazard_model


def test_a_new_row_is_judged_beside_the_others_and_a_row_that_fails_is_listed(monkeypatch):
    def clairvoyant(search):
        def try_out(evaluator, folds):
            outcomes = evaluator.outcomes()
            spread = np.linspace(0.9, 1.1, outcomes.quantiles.shape[1])
            document = hazard_model(attributes={"make": {"values": {"B": 1.0}}}).model_dump()
            cases = outcomes.with_forecasts(lambda part: part.truths[:, None] * spread)
            return replace(search.finalists[AGE], document=document, cases=cases)

        yield Candidate("a clairvoyant", try_out)

    def broken(search):
        yield Candidate("a singular one", lambda evaluator, folds: np.linalg.inv(np.zeros((2, 2))))

    monkeypatch.setattr(choice, "CANDIDATES", [*CANDIDATES[:-1], broken, clairvoyant])
    result = choice.choose_candidate(fleets.noise_fleet(2.0, 30, 0), Request(time_unit="d"))
    chosen = {tried.form: tried.is_chosen for tried in result.finalists}
    assert chosen == {"a hazard with factors": False, "a clairvoyant": True, AGE: False}
    assert (result.judgement.verdict, result.model.attribute_names) == ("signals_help", ["make"])
    assert "LinAlgError" in result.unfitted["a singular one"]


@pytest.fixture
def table(tmp_path):
    readings = (event for event in fleets.wearing_fleet(12, 0)[0].events() if event.type == "reading")
    rows = [f"{event.unit},{event.time},{event.values['wear']}" for event in readings]
    (tmp_path / "t.csv").write_text("\n".join(["unit,time,wear", *rows]))
    return tmp_path / "t.csv"


def test_no_whole_model_is_validated_for_a_point_of_the_likelihood():
    with patch.object(Model, "model_validate", wraps=Model.model_validate) as validate:
        choice.choose_candidate(fleets.wearing_fleet(12, 0)[0], Request(time_unit="d"))
    assert 0 < validate.call_count < 200  # the likelihood is taken at over 1,000 points


def test_a_fit_splits_its_file_once(table):
    with patch.object(sheets, "text_blocks", wraps=sheets.text_blocks) as split:
        fit_model(table, time_unit="d")
    assert split.call_count == 1


def test_files_that_are_too_large_to_hold_are_read_from_the_disk(table, monkeypatch):
    held = fit_model(table, time_unit="d")
    monkeypatch.setattr(cells, "_MOST_BYTES_HELD", 10)
    assert fit_model(table, time_unit="d") == held
