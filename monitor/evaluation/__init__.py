"""This package plays raw events through the served code, and judges the forecasts by what then happened."""
