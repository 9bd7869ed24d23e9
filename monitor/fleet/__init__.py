"""This package turns the events of many units into predictions. Only the journal's store touches a file."""

from monitor.fleet.fleet import Fleet, new_unit_life

__all__ = ["Fleet", "new_unit_life"]
