"""This module imports the dependencies that only some users install."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from monitor.support.errors import ServiceError


def optional_module(name: str, extra: str, purpose: str) -> Any:
    """Import a module, or raise `ServiceError` with the line that installs it."""
    try:
        return import_module(name)
    except ImportError:
        raise ServiceError(f"{purpose} needs an extra package: pip install 'condition-monitor[{extra}]'") from None
