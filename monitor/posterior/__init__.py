"""One event's effect on one unit: the signal filter, the environment's counts, and repairs."""
