"""A window is a time at which work can be done."""

from __future__ import annotations

from typing import NamedTuple

from monitor.support.times import Time


class Window(NamedTuple):
    """A window is a shutdown with room for `capacity` visits, and with a `budget` for them. None sets no limit.

    A window with a `group` serves only the units within that group.
    """

    time: Time
    capacity: int | None
    group: str | None = None
    budget: float | None = None
    all_day: bool = False
    """This says whether the file gave a date alone, which `time` holds as midnight in UTC."""
