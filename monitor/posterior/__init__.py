"""This package applies one event to one unit: it filters the signals, counts changes of state, and makes repairs."""
