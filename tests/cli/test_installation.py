"""The product as a user installs it: outside the checkout, with no extras."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.commands import serving, wait_for


def run(*command, folder):
    subprocess.run(list(map(str, command)), cwd=folder, check=True)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """Both ways share it, so that the libraries are installed once."""
    run(sys.executable, "-m", "venv", "--without-pip", ".", folder=(folder := tmp_path_factory.mktemp("venv")))
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_once_installed(tmp_path, venv, source):
    copy = tmp_path / "project"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", copy, folder=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    else:
        for arguments in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm test"):
            run("git", *arguments.split(), folder=copy)
        target = f"git+{copy.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", venv / "bin/python"]
    if (venv / "bin/monitor").exists():
        run(*pip, "uninstall", "--yes", "condition-monitor", folder=tmp_path)
    run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", target, folder=tmp_path)
    shutil.rmtree(copy)

    with serving(tmp_path, "demo", command=[venv / "bin/monitor"], cwd=tmp_path) as demo:
        wait_for(lambda: "most urgent" in demo.log or demo.process.poll(), 300)
        units = demo.get("/api/units")
        assert {unit["recommendation"]["action"] for unit in units} >= {"none", "replace"}
        assert demo.request("/")[0] == 200
        assert demo.stop() == 0
