"""Secrets come only from variables or files, so that no process listing or log shows them."""

from __future__ import annotations

import os
from pathlib import Path

from monitor.support.errors import InputError


def secret(variable: str) -> str | None:
    """The value of a variable, or the contents of the file that its twin, ending in _FILE, names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            value = Path(path).read_text("utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot read {variable}_FILE, {path}: {getattr(error, 'strerror', 'it is not text')}"
            ) from None
        if not value:
            raise InputError(f"{variable}_FILE, {path}, is empty")
        return value
    return os.environ.get(variable) or None
