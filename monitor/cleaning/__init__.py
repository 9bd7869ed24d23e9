"""From a history as it was recorded to a tidy one, for fitting and backtests. `usage` does the same for live units."""
