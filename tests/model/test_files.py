import pytest

from monitor import ModelError, load_model, new_unit_life
from monitor.model import validate_model
from tests.support import EXAMPLES
from tests.support.build import WEAR, document, environment, normal


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_forecasts(path):
    assert new_unit_life(load_model(path)).quantile(0.5) > 0


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (document({"difusion": 1}), "signals.wear.difusion is not a known key; did you mean 'diffusion'"),
        (document({"rate": {"mean": 1}}), "signals.wear.rate.sd is missing; add sd"),
        (document({"rate": "fast"}), "signals.wear.rate should be a number or"),
        (document({"rate": "fit"}), 'signals.wear.rate: still to be fitted; run "monitor fit"'),
        (document({"rate": normal(1, -1)}), "rate.sd should be greater than or equal to 0"),
        (document({"noise": normal(1, 1)}), "noise cannot be learned per unit"),
        (document({"threshold": 0}), "threshold equals initial"),
        (document({"threshold": float("nan")}), "threshold.mean should be a finite number"),
        (document({"threshold": -1, "transform": "log"}), "threshold should be above 0"),
        (document({"diffusion": 0}), "two readings would fix the rate"),
        (document({"jump_per_severity": 1}), r"needs states; add an \[environment\]"),
        (document({"time_scale": {"power": 2, "exponential": 1}}), "keep one"),
        (document(format=2), "upgrade condition-monitor"),
        (document(environment=environment([[1]], 1)), "transitions.shape should be one number, or 2 rows of 2"),
        (document(environment=environment(1, 1, a={"covariates": {"x": 1}}, b=2)), "states.b lacks the covariate x"),
        (document(environment=environment(1, 1, **{f"s{i}": i for i in range(33)})), "a model takes 1 to 32"),
        (document(signals={f"s{i}": WEAR for i in range(17)}), "a model takes 1 to 16"),
        (document(correlation={"diffusion": [[1, 0], [0, 1]]}), "diffusion has 2 rows; it needs 1"),
        (document(correlation={"units": [[1, 2], [2, 1]]}), "cannot hold together"),
        (document(correlation={"diffusion": {"common_noise": 2}}), "common_noise exceeds"),
        (document(repair={"effect": "ard2", "efficiency": 1}), "repair.effect should be 'ard1', "),
        (document(repair={"effect": "ard1", "efficiency": {"waer": 1}}), "waer is not a signal"),
        (document(costs={"replace": -1, "failure": 1}), "costs.replace should be greater than or equal to 0"),
        (document(costs={"failure": 1}), "costs lacks replace"),
    ],
)
def test_a_bad_model_is_refused_with_its_key_and_the_fix(bad, message):
    with pytest.raises(ModelError, match=message):
        validate_model(bad)


def test_the_largest_model_forecasts():
    wear = WEAR | {"rate_per_severity": normal(0.01, 0.01), "diffusion": normal(1, 0.2)}
    states = environment(1, 0.01, **{f"s{i}": i for i in range(32)})
    largest = document(signals={f"s{i}": wear for i in range(16)}, environment=states, forecast={"samples": 256})
    assert 40 < new_unit_life(validate_model(largest)).quantile(0.5) < 80


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "m.toml").write_text((EXAMPLES / "gearbox.toml").read_text(), encoding, newline="\r\n")
    assert load_model(tmp_path / "m.toml") == load_model(EXAMPLES / "gearbox.toml")


def test_a_model_file_may_be_saved_in_a_code_page(tmp_path):
    laser = (EXAMPLES / "laser.toml").read_text()
    (tmp_path / "m.toml").write_text(f"# 80 °C\n{laser}", "cp1252")
    assert load_model(tmp_path / "m.toml").name == "laser"
    (tmp_path / "m.toml").write_text(laser.replace('"laser"', '"Kühler"'), "cp1252")
    assert load_model(tmp_path / "m.toml").name == "Kühler"
