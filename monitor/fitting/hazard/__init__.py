"""Lives, attributes and counters -> a [hazard] table."""
