"""This package handles stops, impossible values and joined readings between the journal and the filter.

After the filter, `duty` puts a life in running time on the calendar.
"""
