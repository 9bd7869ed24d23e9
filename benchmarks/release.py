"""This module installs earlier releases from this repository's history, each into an environment of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import venv
from functools import cache
from pathlib import Path

from benchmarks.common import ROOT

FIRST = "1a93ae691f2016fa4889c44094682cfbe5b932eb"
SECOND = "317b910615cf7b2dc38bf5cbd9e12e0d3b65dd3b"
LAST = "a7bf5f3edfe3720db9808fe4af8194e6d48353b5"


@cache
def python(commit: str = SECOND) -> str:
    """Return the interpreter that has a release, and install the release if this has not been done yet."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "condition-monitor", commit[:7])
    if not (folder / "bin/monitor").exists():
        print(f"Installing release {commit[:7]}, once.", file=sys.stderr)
        venv.create(folder, with_pip=True)
        install = ["-m", "pip", "install", "-q", "-c", ROOT / "constraints.txt", f"git+{ROOT.as_uri()}@{commit}"]
        subprocess.run([folder / "bin/python", *install], check=True)
    return str(folder / "bin/python")


def command(commit: str = SECOND) -> list[str]:
    """Return a release's `monitor` command. The flag -I keeps Python from importing the current checkout instead."""
    return [python(commit), "-I", "-m", "monitor"]
