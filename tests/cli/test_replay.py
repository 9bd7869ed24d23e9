import csv
import gzip
import os
import pty

import jsonschema
import pytest

from monitor.predictions import read_prediction, urgency
from tests.support import EXAMPLES
from tests.support.build import event, reading
from tests.support.commands import MONITOR, json_lines, monitor, write_events

LASER, GEARBOX = EXAMPLES / "laser.toml", EXAMPLES / "gearbox.toml"
GOOD = [reading(0, increase=0), reading(250, increase=0.5)]


def test_the_lasers_that_fail_are_the_most_urgent_halfway(shared):
    data = shared / "data/gaas_laser.csv"
    failing = {row["unit"] for row in csv.DictReader(data.read_text().splitlines()) if float(row["increase"]) >= 10}
    predictions = map(read_prediction, monitor("replay", data, "--time", "hours", "--model", LASER).stdout.splitlines())
    halfway = sorted((p for p in predictions if p.time == 2000), key=urgency)
    assert len(failing) == 3
    assert {prediction.unit for prediction in halfway[:3]} == failing


def test_a_simulated_stream_replays_and_both_fit_their_schemas(tmp_path):
    events, truth = tmp_path / "events.jsonl.gz", tmp_path / "truth.jsonl"
    plant = ["--repair-every", 90, "--covariate", "oil_temperature=50:70", "--every", 20, "--interleave"]
    monitor("simulate", "--model", GEARBOX, "--units", 2, "--seed", 1, "-o", events, "--truth", truth, *plant)
    stream = json_lines(gzip.decompress(events.read_bytes()))
    each = json_lines(monitor("replay", events, "--model", GEARBOX, "--samples", 64).stdout)
    last = json_lines(monitor("replay", events, "--model", GEARBOX, "--samples", 64, "--last").stdout)

    assert [(p["unit"], p["time"]) for p in each] == [(event["unit"], event["time"]) for event in stream]
    assert last == list({prediction["unit"]: prediction for prediction in each}.values())
    assert {p["unit"]: p["time"] for p in last} == {t["unit"]: t["failure_time"] for t in json_lines(truth.read_text())}
    for name, documents in (("event", stream), ("prediction", each)):
        (schema,) = json_lines(monitor("schema", name).stdout.replace("\n", ""))
        validator = jsonschema.Draft202012Validator(schema)
        assert all(map(validator.is_valid, documents))
        assert not validator.is_valid({"unit": "u"})


def test_a_bad_event_is_reported_with_its_line_and_the_stream_goes_on(tmp_path):
    path = write_events(tmp_path / "e.jsonl", [GOOD[0], event("retire", -1, GOOD[0]["unit"]), GOOD[1]])
    result = monitor("replay", path, "--model", LASER)
    assert [prediction["sequence"] for prediction in json_lines(result.stdout)] == [1, 2]
    assert f"{path}, line 2: time runs backwards" in result.stderr
    assert "2 rows used, 1 rejected" in result.stderr
    assert len(monitor("replay", path, "--model", LASER, "--strict", status=2).stdout.splitlines()) == 1


@pytest.mark.parametrize(
    ("content", "message"), [("", "empty"), ("{broken\n", "nothing could be used"), ("a,b\n1,2\n", "--time")]
)
def test_a_replay_of_nothing_exits_2_and_keeps_the_old_output(tmp_path, content, message):
    (tmp_path / "out").write_text("precious")
    assert message in monitor("replay", "-", "--model", LASER, "-o", tmp_path / "out", input=content, status=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "precious")]


def test_mistakes_in_the_arguments_are_named(tmp_path):
    path = write_events(tmp_path / "e.jsonl", GOOD)
    assert "No such file" in monitor("replay", tmp_path / "none", "--model", LASER, status=2).stderr
    assert "not valid TOML" in monitor("replay", path, "--model", path, status=2).stderr
    (tmp_path / "m.toml").write_text("format =\u00a01\n", encoding="utf-8")
    assert r"the line is 'format =\xa01'" in monitor("replay", path, "--model", tmp_path / "m.toml", status=2).stderr
    assert "forecast.samples" in monitor("replay", path, "--model", LASER, "--samples", 1, status=2).stderr
    assert "both an input and the output" in monitor("replay", path, "--model", LASER, "-o", path, status=2).stderr


def test_a_terminal_gets_a_table_in_which_names_are_only_text(tmp_path, capfd):
    path = write_events(tmp_path / "e.jsonl", [event | {"unit": "[b]\x1b[2J"} for event in GOOD])
    status = pty.spawn([*MONITOR, "replay", str(path), "--model", str(LASER), "--last"], stdin_read=lambda _: b"")
    shown = capfd.readouterr().out
    assert os.waitstatus_to_exitcode(status) == 0
    assert "Life left" in shown
    assert r"[b]\x1b[2J" in shown


@pytest.mark.parametrize("note", ["", "A long recording is shared from its start. " * 6], ids=["short", "long"])
def test_two_threads_give_what_one_does(tmp_path, note):
    events = [
        reading(time, unit=f"u{unit}", increase=time / 900 + unit / 99) | {"note": note or None}
        for time in range(80)
        for unit in range(90)
    ]
    path = write_events(tmp_path / "e.jsonl", [*events[:7000], {"type": "wrong"}, *events[7000:]])
    one, two = (monitor("replay", path, "--model", LASER, "--jobs", jobs) for jobs in (1, 2))
    assert (two.stdout, two.stderr) == (one.stdout, one.stderr)
    assert len(two.stdout.splitlines()) == len(events)
    strict = monitor("replay", path, "--model", LASER, "--strict", status=2)
    assert strict.stdout.splitlines() == one.stdout.splitlines()[:7000]
