"""This package turns forecasts into a work list, and into a schedule for shutdowns that have limited room."""
