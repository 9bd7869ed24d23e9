"""The first release, installed from this repository's history into an environment of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import venv
from functools import cache
from pathlib import Path

from benchmarks.common import ROOT

COMMIT = "1a93ae691f2016fa4889c44094682cfbe5b932eb"


@cache
def python() -> str:
    """The interpreter that has the release. It is installed once."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "condition-monitor", COMMIT[:7])
    if not (folder / "bin/monitor").exists():
        print(f"Installing release {COMMIT[:7]}, once.", file=sys.stderr)
        venv.create(folder, with_pip=True)
        install = ["-m", "pip", "install", "-q", "-c", ROOT / "constraints.txt", f"git+{ROOT.as_uri()}@{COMMIT}"]
        subprocess.run([folder / "bin/python", *install], check=True)
    return str(folder / "bin/python")


def command() -> list[str]:
    """Its `monitor`. With -I, the checkout that the benchmark runs in cannot stand in for it."""
    return [python(), "-I", "-m", "monitor"]
