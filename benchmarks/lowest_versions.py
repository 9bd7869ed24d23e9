"""Install the lowest version of each dependency that pyproject.toml allows, and run the main job. It needs uv."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT

TESTS = ["tests/cli/test_replay.py", "tests/recordings/test_messages.py", "tests/recordings/test_tables.py"]
TESTS += ["tests/forecast/test_conditional.py", "tests/service/test_embedded.py"]


def main() -> None:
    """The tests' own tools are installed afterwards, at any version."""
    with tempfile.TemporaryDirectory() as folder:
        python, install = Path(folder, "bin/python"), ["uv", "pip", "install", "-q", "-p", Path(folder, "bin/python")]
        subprocess.run(["uv", "venv", "-q", "-p", sys.executable, folder], check=True)
        extras = ["--extra", "mqtt", "--extra", "avro", "-r", ROOT / "pyproject.toml"]
        subprocess.run([*install, "--resolution", "lowest-direct", "--only-binary", ":all:", *extras], check=True)
        tools = "pytest", "pytest-asyncio", "hypothesis", "playwright", "confluent-kafka"
        subprocess.run([*install, *tools, "-e", ROOT], check=True)
        subprocess.run(["uv", "pip", "list", "-q", "-p", python], check=True)
        environment = os.environ | {"MONITOR_CACHE_DIR": folder}
        sys.exit(subprocess.run([python, "-m", "pytest", "-q", *TESTS], cwd=ROOT, env=environment).returncode)


if __name__ == "__main__":
    main()
