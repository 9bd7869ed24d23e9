"""This package forecasts the life left by a survival forest, from features that each event updates."""
