"""Fitting, backtesting and forecasting on whole tables. The commands and notebooks both call these."""
