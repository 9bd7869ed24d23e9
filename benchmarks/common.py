"""This module holds what the studies share."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHARED = ROOT / os.environ.get("MONITOR_SHARED", "../shared")


def monitor(*arguments: object) -> str:
    """Run the real command, and return its standard output."""
    result = subprocess.run([sys.executable, "-m", "monitor", *map(str, arguments)], capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return result.stdout


def heading(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    row(cells)
    print("|---" * len(cells) + "|")


def row(cells: Iterable[object]) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
