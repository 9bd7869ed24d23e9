"""The times at which work can be done."""

from __future__ import annotations

from typing import NamedTuple

from monitor.support.times import Time


class Window(NamedTuple):
    """A shutdown with room for `capacity` jobs. With a `group`, it serves only the units within that."""

    time: Time
    capacity: int
    group: str | None = None
