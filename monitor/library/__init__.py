"""This package fits, backtests and forecasts on whole tables. Both the commands and notebooks call it."""
