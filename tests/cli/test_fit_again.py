"""A fit that writes over a model file loses nothing that the user wrote."""

import math
from pathlib import Path

import pytest

from monitor import fit_model, load_model
from tests.support import EXAMPLES

LASER = (EXAMPLES / "laser.toml").read_text()
COSTS = "\n# Prices of March\n[costs]\nreplace = 1234567.89  # with labour\nfailure = 9000000\n"
FIT = "fit events.jsonl --model spec.toml -o m.toml"


@pytest.fixture
def history(run):
    Path("true.toml").write_text(LASER)
    Path("spec.toml").write_text(LASER.replace("0.011", '"fit"'))
    run("simulate --model true.toml --units 8 --every 500 -o events.jsonl")


def test_fit_keeps_the_costs_and_says_so(run, history):
    run(FIT)
    path = Path("m.toml")
    first = load_model(path)
    assert first.lateness == math.inf
    path.write_text(path.read_text().replace("lateness = inf", "lateness = 5") + COSTS)
    path.chmod(0o600)
    said = run(FIT)
    second = load_model(path)
    assert (second.costs.replace, second.costs.failure, second.lateness) == (1234567.89, 9000000, 5)
    assert second.signals == first.signals
    assert COSTS in path.read_text()
    assert "Kept from the old m.toml: lateness, [costs], your comments." in said
    assert path.stat().st_mode & 0o777 == 0o600
    assert not list(Path().glob("m.toml.*"))


def test_refit_takes_the_users_words_from_the_current_model(run, history):
    wrong = LASER.replace("0.011", "0.2") + COSTS
    Path("wrong.toml").write_text(wrong)
    said = run("refit events.jsonl --model wrong.toml -o better.toml --folds 2")
    assert load_model("better.toml").signals["increase"].diffusion.mean < 0.02
    assert COSTS in Path("better.toml").read_text()
    assert "[signals.increase]  # per cent" in Path("better.toml").read_text()
    assert "Kept from wrong.toml" in said
    assert Path("wrong.toml").read_text() == wrong


def test_saving_a_fitted_model_writes_that_model_and_keeps_an_edited_file(history):
    fitted = fit_model("events.jsonl", model="spec.toml")
    fitted.save("m.toml")
    fitted.save("m.toml")
    edited = Path("m.toml").read_text() + COSTS
    Path("m.toml").write_text(edited)
    fitted.save("m.toml")
    assert load_model("m.toml") == fitted
    assert [path.read_text() for path in Path().glob("m.toml.*")] == [edited]
