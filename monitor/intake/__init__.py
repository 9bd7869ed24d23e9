"""The intake prepares each reading before any model learns from it, in the service and in a fit alike.

The stages are the checks of each sensor, normal behaviour, stops, the hour meter, and the joining of readings.
"""
