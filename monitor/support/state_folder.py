"""This module says where the embedded service keeps its state."""

from __future__ import annotations

import os
import tempfile
from datetime import datetime
from pathlib import Path

FILE_NAME = "state.sqlite"
UNFINISHED_RESTORE = "unfinished-restore"
"""A backup is copied into this subfolder and checked there, before it becomes the store."""


def state_home() -> Path:
    """Return the user's folder for state that no flag has given a place."""
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "condition-monitor")  # noqa: PTH111


def new_unnamed_folder() -> Path | None:
    """Make a private folder for a service that was given none. Return None if the user has no writable home."""
    parent = state_home() / "unnamed"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f"{datetime.now():%Y-%m-%d-%H%M}-", dir=parent))
    except OSError:
        return None
