"""The product as a user installs it: outside the checkout, with no extras."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.commands import serving, wait_for


def run(*command, folder):
    subprocess.run(list(map(str, command)), cwd=folder, check=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_once_installed(tmp_path, source):
    copy = tmp_path / "project"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", copy, folder=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    else:
        for arguments in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm test"):
            run("git", *arguments.split(), folder=copy)
        target = f"git+{copy.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", "venv", folder=tmp_path)
    pip = [sys.executable, "-m", "pip", "--python", "venv/bin/python", "install", "--quiet", "--no-compile"]
    run(*pip, "-c", ROOT / "constraints.txt", target, folder=tmp_path)
    shutil.rmtree(copy)

    with serving(tmp_path, "demo", command=[tmp_path / "venv/bin/monitor"], cwd=tmp_path) as demo:
        wait_for(lambda: "most urgent" in demo.log or demo.process.poll(), 300)
        units = demo.get("/api/units")
        assert {unit["recommendation"]["action"] for unit in units} >= {"none", "replace"}
        assert demo.request("/")[0] == 200
        assert demo.stop() == 0
