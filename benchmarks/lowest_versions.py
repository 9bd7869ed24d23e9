"""Run the quick tests with the lowest version of each dependency that pyproject.toml allows. This needs uv.

    python -m benchmarks.lowest_versions [FOLDER]

A FOLDER keeps the environment and its compiled kernels, so that the next run is quicker.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT

EXTRAS = ["avro", "mqtt", "waveforms"]


def install(folder: Path) -> Path:
    """Put the product's dependencies at their floors into an environment, and return its Python.

    The tests' own tools come afterwards, at any version that leaves those floors as they are.
    """
    python = folder / "bin/python"
    if not python.exists():
        subprocess.run(["uv", "venv", "-q", "-p", sys.executable, folder], check=True)
    floors = folder / "floors.txt"
    floors.unlink(missing_ok=True)  # Otherwise uv would prefer the versions that the file already has.
    extras = [f"--extra={extra}" for extra in EXTRAS]
    resolve = ["uv", "pip", "compile", "-q", "-p", python, "--resolution", "lowest-direct", *extras]
    subprocess.run([*resolve, "pyproject.toml", "-o", floors], cwd=ROOT, check=True)
    subprocess.run(["uv", "pip", "install", "-q", "-p", python, "-r", floors, "-e", ".[dev]"], cwd=ROOT, check=True)
    subprocess.run(["uv", "pip", "list", "-p", python], check=True)
    return python


def main() -> None:
    """Install the floors, run the tests, and exit with their status."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve()
        python = install(folder)
        environment = os.environ | {"MONITOR_CACHE_DIR": str(folder / "kernels"), "OPENBLAS_NUM_THREADS": "1"}
        sys.exit(subprocess.run([python, "-m", "pytest", "-q", "--quick"], cwd=ROOT, env=environment).returncode)


if __name__ == "__main__":
    main()
