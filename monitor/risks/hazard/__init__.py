"""This package works out the hazard from age, attributes, counters and levels, and estimates it from lives."""
