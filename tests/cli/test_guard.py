"""No command writes over a file that it reads, or over a file of another kind."""

import json
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow
import pytest
from pyarrow import parquet

from monitor import InputError
from monitor.cli import console
from monitor.service.sqlite import Store
from tests.support import EXAMPLES
from tests.support.build import reading
from tests.support.commands import json_lines, write_events

REPLAY = "replay data.csv --model m.toml"
INPUT = "both an input and the output"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def plant(tmp_path):
    """Fill the test's folder with one file of every kind that a user has."""
    for folder in ("waves", "lake", "state"):
        (tmp_path / folder).mkdir()
    for name in ("m.toml", "own.toml"):
        shutil.copy(EXAMPLES / "laser.toml", tmp_path / name)
    texts = {
        "data.csv": "unit,time,increase\na,0,0\na,250,0.5\n",
        "assets.csv": "unit,model\na,own.toml\n",
        "windows.csv": "time,capacity\n500,1\n",
        "list.toml": 'format = 1\n[[table]]\npath = "data.csv"\n',
        "notes.txt": "The pump was noisy.\nAsk the night shift.\n",
        "key.pem": "-----BEGIN PRIVATE KEY-----\nnone\n",
        "password": "hunter2",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    shutil.copy(min((EXAMPLES / "bridges").glob("*.toml")), tmp_path / "mapping.toml")
    write_events(tmp_path / "events.jsonl", [reading(0, increase=0), reading(250, increase=0.5)])
    parquet.write_table(pyarrow.table({"unit": ["a"], "time": [0], "increase": [0]}), tmp_path / "lake/part.parquet")
    for hour in (1, 2):
        np.savetxt(tmp_path / f"waves/a_{hour}.csv", np.random.default_rng(hour).normal(size=4096))
    Store(tmp_path / "state").close()
    (tmp_path / "soft.csv").symlink_to("assets.csv")
    (tmp_path / "hard.csv").hardlink_to(tmp_path / "assets.csv")
    return tmp_path


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{REPLAY} --assets assets.csv -o assets.csv", INPUT),
        (f"{REPLAY} --assets assets.csv -o soft.csv", INPUT),
        (f"{REPLAY} --assets soft.csv -o hard.csv", INPUT),
        (f"{REPLAY} --assets assets.csv -o waves/../assets.csv", INPUT),
        ("replay list.toml --model m.toml -o data.csv", INPUT),
        ("schedule data.csv --model m.toml --windows windows.csv --assets assets.csv -o assets.csv", INPUT),
        ("simulate --model m.toml --assets assets.csv --truth assets.csv", INPUT),
        ("refit events.jsonl --model m.toml -o m.toml", INPUT),
        ("refit events.jsonl --model m.toml --assets assets.csv -o own.toml", INPUT),
        ("fit data.csv --model m.toml --assets assets.csv -o own.toml", INPUT),
        ("record --kafka 127.0.0.1:1 --kafka-key key.pem -o key.pem", INPUT),
        ("refit state --model m.toml -o state/state.sqlite", "is a service's store"),
        ("replay lake --model m.toml -o lake/part.parquet", "is a table of data"),
        ("features waves --sample-rate 8000 -o waves/a_1.csv", "is a table of data"),
        ("fit events.jsonl -o data.csv", "is a table of data"),
        ("fit events.jsonl -o list.toml", "is a TOML file that is no model"),
        ("fit events.jsonl -o mapping.toml", "is a TOML file that is no model"),
        (f"{REPLAY} -o own.toml", "is a model file"),
        (f"{REPLAY} -o events.jsonl", "is a recording of events"),
        (f"{REPLAY} -o windows.csv", "is a table of data"),
        (f"{REPLAY} -o notes.txt", "is a file of another kind"),
        ("fit data.csv -o new.json --report waves/../new.json", "--report and --output are the same file"),
        ("simulate --model m.toml -o new --truth ./new", "are the same file"),
        ("backtest data.csv --model m.toml --report none/r.json", "there is no folder none"),
    ],
)
def test_a_slip_is_refused_and_changes_no_file(plant, run, line, message):
    before = contents(plant)
    with pytest.raises(InputError, match=message):
        run(line)
    assert contents(plant) == before


def test_a_file_that_a_variable_names_is_an_input(plant, run, monkeypatch):
    monkeypatch.setenv("MONITOR_KAFKA_PASSWORD_FILE", "password")
    with pytest.raises(InputError, match=INPUT):
        run("record --kafka 127.0.0.1:1 --kafka-username plant -o password")
    assert (plant / "password").read_text() == "hunter2"


def test_redirected_streams_are_files_too(plant, run, monkeypatch):
    before = contents(plant)
    with (plant / "data.csv").open() as source, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", source)
        with pytest.raises(InputError, match=INPUT):
            run("replay - --model m.toml -o data.csv")
    with (plant / "data.csv").open("a") as sink, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", sink)
        with pytest.raises(InputError, match="standard output goes to a file that is also an input"):
            run(REPLAY)
    assert contents(plant) == before


@pytest.mark.parametrize(
    "line",
    [
        *(f"{REPLAY} -o {name}" for name in ("out", "out.csv", "out.tsv.gz", "out.jsonl", "out.parquet", "/dev/null")),
        "replay lake --model m.toml -o lake/out.csv",
        "features waves --sample-rate 8000 -o waves/table.csv",
        "features waves --sample-rate 8000 -o table.parquet",
        "simulate --model m.toml --units 1 -o out.jsonl.gz --truth truth.jsonl",
        "schedule data.csv --model costly.toml --windows windows.csv -o out.json",
    ],
)
def test_a_command_replaces_its_own_earlier_output_and_keeps_its_permissions(plant, run, line):
    (plant / "costly.toml").write_text((plant / "m.toml").read_text() + "[costs]\nreplace = 1\nfailure = 9\n")
    before = contents(plant)
    run(line)
    made = contents(plant).keys() - before.keys()
    inodes = {path: path.stat().st_ino for path in made}
    for path in made:
        path.chmod(0o640)
    run(line)
    assert contents(plant).keys() == made | before.keys()
    assert made or line.endswith("/dev/null")
    for path in made:
        assert stat.S_IMODE(path.stat().st_mode) == 0o640
        assert path.stat().st_ino != inodes[path]


def test_a_link_to_the_output_stays_a_link(plant, run):
    (plant / "latest").symlink_to("monday")
    (plant / "monday").touch()
    (plant / ".monday.partial").write_text("mine")
    run(f"{REPLAY} -o latest")
    assert (plant / "latest").is_symlink()
    assert [prediction["time"] for prediction in json_lines((plant / "monday").read_text())] == [0, 250]
    assert (plant / ".monday.partial").read_text() == "mine"


def test_a_new_command_is_protected_without_declaring_anything(plant):
    from monitor.cli.guard import guarded

    @guarded
    def command(index: Path, output: Path, extra: Path | None = None):
        Path(json.loads(index.read_text())).read_text()
        with console.output(extra or output) as stream:
            stream.write("a,b,c\n1,2,3\n")

    index = plant / "index"
    index.write_text(json.dumps(str(plant / "data.csv")))
    before = contents(plant)
    with pytest.raises(InputError, match=INPUT):
        command(index=index, output=plant / "data.csv")
    with pytest.raises(InputError, match=INPUT):
        command(index=index, output=plant / "new", extra=plant / "windows.csv")
    with pytest.raises(InputError, match="is a model file"):
        command(index=index, output=plant / "m.toml")
    assert contents(plant) == before


def test_a_terminated_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("precious")
    program = """
import pathlib, signal
from monitor.cli import console
with console.output(pathlib.Path("out")) as stream:
    stream.write("half")
    signal.raise_signal(signal.SIGTERM)
"""
    status = subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode
    assert contents(tmp_path) == {tmp_path / "out": b"precious"}
    assert status == 128 + signal.SIGTERM
