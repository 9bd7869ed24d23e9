"""What becomes of each kind of edit when a new fit takes a model file's place."""

import math
import tomllib

import pytest

from monitor import load_model
from monitor.cli.model_output import write_model
from monitor.model.annotated_file import parse_annotated
from monitor.model.writer import model_text
from tests.support import EXAMPLES
from tests.support.build import WEAR, document, model

COSTS = "[costs]\nreplace = 1\nfailure = 9\n"
THRESHOLD = "threshold = 100  # the level at failure\n"


def fitted(rate=1, **tables):
    """Return the text that a fit would write."""
    keys = {"name": "m", "lateness": math.inf, "fitted": {"automatic": True, "keys": {"signals.wear.rate": "fit"}}}
    remarks = {"signals.wear.rate": f"{rate / 2:g} to {rate * 2:g}"}
    return model_text(document({"rate": rate}, **keys | tables), [f"The rate is {rate}."], remarks)


def machine(*parts):
    return fitted(signals={}, components={part: {"signals": {f"{part}_wear": WEAR}} for part in parts})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "m.toml"


@pytest.fixture
def replace(path):
    """Write a new fit over an old text. Return the warnings, which come exactly when the old file is kept."""

    def write(old, new, encoding="utf-8"):
        path.write_text(old, encoding)
        account = write_model(path, new)
        copies = [copy.read_text(encoding) for copy in path.parent.glob("m.toml.old-*")]
        assert copies == ([old] if account.warnings else [])
        return "".join(account.warnings)

    return write


def test_an_untouched_file_is_simply_replaced(path, replace):
    assert not replace(fitted(table={"time": "hours"}, ignored=["x"], sample_period=3), fitted(2))
    assert path.read_text() == fitted(2)


def test_every_setting_and_comment_outlasts_several_fits(path, replace):
    settings = 'lateness = 0\nunits = ["P-*"]\nstopped_states = ["off"]\nignored = ["note", "wear"]\n'
    settings += "advice.lead_time = 3 # ask"
    old = "# Owner: Ann\n" + fitted().replace("lateness = inf", settings).replace('name = "m"', 'name = "pumps"')
    old = old.replace(THRESHOLD, f'# From the maker\n{THRESHOLD}measured_in = "mm #2"\nvalid = [0, 500]\n')
    old = old.replace("0.5 to 2", "0.5 to 2; seems slow")
    old += f"\n{COSTS}inspection = 1\ndowntime_rate = 9\n#repair = 5\n\n"
    old += "[forecast]\nwithin = [\n  24, # a day\n  168,\n]\n[inspection]\n\n# The end\n"
    assert not replace(old, fitted(2, ignored=["spare"]))
    text = path.read_text()
    assert not replace(text, fitted(2, ignored=["spare"]))
    assert path.read_text() == text

    new = load_model(path)
    wear = new.signals["wear"]
    assert (new.name, new.lateness, new.units, new.stopped_states) == ("pumps", 0, ["P-*"], ["off"])
    assert (new.ignored, new.advice.lead_time, new.forecast.within) == (["spare", "note"], 3, [24, 168])
    assert (wear.rate.mean, wear.measured_in, wear.valid, new.costs.failure) == (2, "mm #2", [0, 500], 9)
    assert new.inspection is not None
    assert text.startswith("# Owner: Ann\n#| The rate is 2.\n")
    assert text.endswith("\n# The end\n")
    for lines in (f"# From the maker\n{THRESHOLD}", "1 to 4  # seems slow\n", "9\n#repair = 5\n", "# a day\nwithin"):
        assert lines in text
    assert "lead_time = 3  # ask" in text
    assert "0.5 to 2" not in text


@pytest.mark.parametrize(
    ("in_file", "in_spec", "expected", "is_kept"),
    [(10, 30, 30, False), (20, 10, 20, False), (20, 30, 30, True)],
    ids=["spec changed", "file changed", "both changed"],
)
def test_the_setting_that_has_changed_counts(path, replace, in_file, in_spec, expected, is_kept):
    old = fitted(advice={"lead_time": 10}).replace("lead_time = 10", f"lead_time = {in_file}")
    assert bool(replace(old, fitted(2, advice={"lead_time": in_spec}))) == is_kept
    assert load_model(path).advice.lead_time == expected


@pytest.mark.parametrize("old_unit", ["h", "Hours"])
def test_times_are_converted_to_a_new_unit(path, replace, old_unit):
    old = fitted(time_unit=old_unit).replace("lateness = inf", "lateness = 6")
    old += f"{COSTS}lead_time = 48\ndowntime_rate = 2\n[forecast]\nwithin = [24, 168]\n"
    assert not replace(old, fitted(24, time_unit="d"))
    new = load_model(path)
    assert (new.lateness, new.forecast.within) == (0.25, [1, 7])
    assert (new.costs.lead_time, new.costs.downtime_rate, new.costs.failure) == (2, 48, 9)


def test_times_that_cannot_be_converted_stay_in_the_old_file(path, replace):
    warning = replace(f"{fitted()}{COSTS}lead_time = 48\n", fitted(time_unit="cycles"))
    assert "costs.lead_time = 48 counts in h, and the new model in cycles" in warning
    assert (load_model(path).costs.failure, load_model(path).costs.lead_time) == (9, None)


def test_the_unit_that_the_user_gave_to_a_columns_heading_stays(path, replace):
    old = fitted(time_unit="t").replace('time_unit = "t"', 'time_unit = "h"') + f"{COSTS}lead_time = 48\n"
    for rate in (2, 3):
        assert not replace(old, fitted(rate, time_unit="t"))
        old = path.read_text()
        assert (load_model(path).time_unit, load_model(path).costs.lead_time) == ("h", 48)


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        ("threshold = 100", "threshold = 90", "--threshold wear=90"),
        ("diffusion = 1", "diffusion = 1.5", "It was edited"),
        ("The rate is 1.", "The rate is 1. Ann doubts it.", "It was edited"),
        ("[signals.wear]", "[advice]\nlead_tim = 3\n[signals.wear]", "[advice] does not suit the new model"),
        ("[signals.wear]", "[notes]\nby = 'Ann'\n[signals.wear]", "It was edited"),
        ("#| Checksums", "#| Sums", "no checksums"),
    ],
)
def test_an_edit_that_cannot_be_carried_keeps_the_old_file(path, replace, before, after, reason):
    warning = replace(fitted().replace(before, after) + COSTS, fitted(2))
    assert reason in warning
    assert "m.toml.old-1" in warning
    assert load_model(path).signals == model({"rate": 2}).signals
    assert load_model(path).costs.failure == 9


def test_a_part_keeps_its_settings_unless_it_is_gone(path, replace):
    old = machine("seal", "belt") + f"{COSTS}[components.seal.costs]\nreplace = 2\n"
    old += "[components.belt.advice]  # slow to come\nlead_time = 7\n"
    warning = replace(old, machine("seal"))
    assert load_model(path).components["seal"].costs.replace == 2
    assert "it has no components.belt" in warning
    assert "The comments on components.belt.advice" in warning


def test_a_hand_written_file_is_kept_and_its_settings_carried(path, replace):
    old = "# 80 °C\n" + (EXAMPLES / "laser.toml").read_text()
    assert "is kept as" in replace(old, fitted(), "cp1252")
    assert (load_model(path).advice.lead_time, load_model(path).forecast.within) == (500, [1000, 2000])


def test_a_file_of_an_earlier_release_passes_on_its_costs_but_not_the_fits_words(path, replace):
    lines = fitted(table={"time": "hours"}).splitlines(keepends=True)
    old = "# The rate is 1.\n" + "".join(line for line in lines if not line.startswith("#|")) + COSTS
    assert "table.time was 'hours'" in replace(old, fitted(2))
    assert (load_model(path).costs.failure, load_model(path).table.time) == (9, None)
    assert "The rate is 1." not in path.read_text()


def test_files_that_do_not_parse_are_kept_under_names_that_overwrite_nothing(path):
    for text in ("[costs\nreplace = 1", "[costs\nreplace = 2"):
        path.write_text(text)
        assert "not valid TOML" in write_model(path, fitted()).warnings[0]
    assert [copy.read_text()[-1] for copy in sorted(path.parent.glob("m.toml.old-*"))] == ["1", "2"]
    assert path.read_text() == fitted()


def test_the_users_settings_stay_the_users_through_a_refit(path, replace, tmp_path):
    current = tmp_path / "current.toml"
    current.write_text(fitted(name="current").replace('"current"', '"pumps"\nstopped_states = ["off"]'))
    write_model(path, fitted(2, name="pumps"), current)
    assert not replace(path.read_text(), fitted(3))
    assert (load_model(path).name, load_model(path).stopped_states) == ("pumps", ["off"])


def test_the_writer_neither_rounds_a_setting_nor_drops_an_empty_inspection():
    written = tomllib.loads(fitted(1 / 3, costs={"replace": 123456789.5, "failure": 1e9}, inspection={}))
    assert written["signals"]["wear"]["rate"] == 0.3333333
    assert (written["costs"]["replace"], written["inspection"]) == (123456789.5, {})


def test_the_comment_on_covariates_is_not_taken_for_the_users():
    text = model_text(document(covariates={"make": {"reference": 0, "source": "attribute"}}))
    assert "a unit's attribute, becomes a stress that is 0 at its reference.\n[covariates]" in text
    assert not parse_annotated(text).comments
