"""Fitting normal behaviour."""
