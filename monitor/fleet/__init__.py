"""Events in, predictions out, for many units. Nothing here reads or writes a file or a socket."""

from monitor.fleet.fleet import Fleet, new_unit_life

__all__ = ["Fleet", "new_unit_life"]
