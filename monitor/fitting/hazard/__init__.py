"""This package fits a [hazard] table to lives, attributes and counters."""
